"""Every method's error and interval cover, on every benchmark problem.

Run with `python -m benchmarks.accuracy`; it takes some hours of one core. Each cell is saved as
it ends, and `--methods`, `--problems` or `--budgets` reruns some. `--show` prints the saved tables.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from benchmarks import dakota_blue, peer
from benchmarks.cases import AWKWARD, DATA_COSTS, case, is_available
from benchmarks.repeats import summary

RESULTS = Path(__file__).parent / "results" / "accuracy.json"
RUNS = 1000
# These call a solver for every run, where the others read a table or a formula.
_FEWER_RUNS = {"square, solved": 200, "square d=20, solved": 200}
# One of Dakota's runs takes from under a second to about a minute.
_DAKOTA_RUNS = dict.fromkeys(dakota_blue.SETTINGS, 100)
_PEERS = {"AETCMC": peer, **dict.fromkeys(dakota_blue.SETTINGS, dakota_blue)}

_ON_INDEPENDENT_ROWS = ("mc", "mfmc", "AETCMC", *dakota_blue.SETTINGS, "aetc", "bayes", "cascade")
_REFERENCE = [
    ("square", 1e5),
    ("square", 4e5),
    ("L-shape", 4e5),
    ("square d=20", 4e5),
    ("monomial", 100),
    ("monomial", 1000),
    ("tunable", 100),
    ("ishigami", 200),
    ("useless", 100),
    *[
        (name, round(150 * sum(DATA_COSTS[name]), 6))
        for name in ("spring_mass", "benzene", "cof_xe_kr")
    ],
    ("airfoil_drag", 77_709),
    ("airfoil_drag", 4e5),
    ("fracture", 20_000),
]
_SOBOL = [
    ("square, solved", 4e5),
    ("square d=20, solved", 4e5),
    ("monomial", 100),
    ("ishigami", 200),
    ("tunable", 100),
    ("useless", 100),
    ("kink", 200),
    ("discontinuous", 200),
]
# Each table's rows, its methods, and the method whose intervals it shows.
TABLES = [
    (_REFERENCE, _ON_INDEPENDENT_ROWS, "cascade"),
    ([(name, 200) for name in AWKWARD], ("mc", "mfmc", "cascade"), "cascade"),
    (_SOBOL, ("one scrambling", "sobol mc", "sobol"), "sobol"),
]


def saved() -> dict[str, Any]:
    return json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def measure(name: str, budget: float, method: str, runs: int) -> None:
    figures = summary(case(name), budget, method, range(runs))
    cells = saved() | {_key(name, budget, method): figures}
    lines = [f" {json.dumps(key)}: {json.dumps(cells[key])}" for key in sorted(cells)]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(name, f"{budget:g}", method, error_text(figures), flush=True)


def error_text(figures: dict[str, Any]) -> str:
    if "error" not in figures:
        return "failed" if figures else ""
    failed = f" ({figures['failed']} failed)" if figures.get("failed") else ""
    return f"{_short(figures['error'], 3)} ± {_short(figures['error_se'], 1)}{failed}"


def show() -> None:
    cells = saved()
    for rows, methods, covered in TABLES:
        lines = [["Problem", "Budget", *methods, "50% / 95% / 99% cover"]]
        lines.append(["---"] * len(lines[0]))
        for name, budget in rows:
            found = {method: cells.get(_key(name, budget, method), {}) for method in methods}
            cover = " / ".join(f"{100 * x:.1f}" for x in found[covered].get("cover", {}).values())
            lines.append([name, f"{budget:,.0f}", *map(error_text, found.values()), cover])
        print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")
    for method in dakota_blue.SETTINGS:
        _show_dakota(cells, method)


def _show_dakota(cells: dict[str, Any], method: str) -> None:
    print(f"\n| {method} | Budget | Runs | 95% cover | Mean / largest spend, % of budget |")
    print("| --- " * 5 + "|")
    for name, budget in _REFERENCE:
        if "cover" in (found := cells.get(_key(name, budget, method), {})):
            spend = " / ".join(f"{100 * found[x] / budget:.0f}" for x in ("spent", "most_spent"))
            cover = 100 * found["cover"]["95%"]
            print(f"| {name} | {budget:,.0f} | {found['runs']} | {cover:.0f} | {spend} |")


def _key(name: str, budget: float, method: str) -> str:
    return f"{name} | {budget:g} | {method}"


def _short(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}" if 1e-3 <= rounded < 1e5 else f"{value:.{min(digits - 1, 1)}e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--budgets", nargs="+", type=float)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--show", action="store_true")
    given = parser.parse_args()
    for rows, methods, _ in [] if given.show else TABLES:
        for name, budget in rows:
            for method in methods:
                asked = (name, given.problems), (budget, given.budgets), (method, given.methods)
                if any(chosen and value not in chosen for value, chosen in asked):
                    continue
                if is_available(name) and (method not in _PEERS or _PEERS[method].is_installed()):
                    usual = _DAKOTA_RUNS.get(method, _FEWER_RUNS.get(name, RUNS))
                    measure(name, budget, method, given.runs or usual)
                else:
                    print(f"{name} {method}: skipped, for want of its data or its package")
    show()


if __name__ == "__main__":
    main()
