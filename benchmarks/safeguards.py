"""What each of the cascade's guards is worth, and where a small budget goes.

`python -m benchmarks.safeguards` switches each guard off in turn. With `--budget` it splits the
error of two studies whose pilots are dear into its causes, and varies the constants behind them.
"""

import argparse
import json
import math
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import bayes_aetc as ba
from bayes_aetc.policies.tuning import Tuning
from benchmarks import traps
from benchmarks.cases import Case, case, is_available, sobol_table
from benchmarks.spending import CAUSES, errors_by_cause, unused_share

RESULTS = Path(__file__).parent / "results" / "safeguards.json"
RUNS = 200

TRAPS = {
    "many useless": traps.many_useless,
    "ladder": traps.ladder,
    "short link": traps.short_link,
    "jump": partial(traps.rare_jump, 0.06),
    "rarer jump": partial(traps.rare_jump, 0.015),
    "jump, no noise": partial(traps.rare_jump, 0.015, noise=0),
    "jump, some noise": partial(traps.rare_jump, 0.06, noise=0.006),
    "jump, much noise": partial(traps.rare_jump, 0.01, noise=0.04),
    "jump, cheap middle": partial(traps.rare_jump, 0.07, noise=0, middle_cost=0.01),
    "jump, dear middle": partial(traps.rare_jump, 0.05, middle_cost=0.3),
    "small jump": traps.small_jump,
    "cheap jump": traps.cheap_jump,
    "rare disagreement": traps.rare_disagreement,
    "exact copy": traps.exact_copy,
    "skewed residual": traps.skewed_residual,
    "saturation": traps.saturation,
}
# Each guard's constant, the value that switches it off, and the problems and budgets to try it on.
GUARDS: dict[str, tuple[Any, list[tuple[str, float]]]] = {
    "first_pilot_share": (1, [("many useless", 80)]),
    "longest_pilot_share": (1, [("monomial", 14), ("square", 6e4)]),
    "outsiders_share": (1, [("many useless", 80)]),
    "unseen_misses": (0, [("indicator", 200), ("zeros", 200), ("rare disagreement", 2000)]),
    "clear_gain": (1, [("equal_costs", 200), ("reversed_costs", 200)]),
    "carried_share": (0, [("small jump", 420), ("zeros", 200)]),
    "surprise": (math.inf, [("jump, dear middle", 400)]),
    "stages": ((1, 1), [("jump", 420)]),
    "trusted_growth": (1e9, [("jump, cheap middle", 420)]),
    "short_rows_per_term": (0, [("short link", 30)]),
    "unsettled_share": (1, [("jump, much noise", 400)]),
    "rows_per_term": (0, [("jump", 420)]),
    "least_terms": (0, [("jump", 420)]),
    "least_trusted_share": (0, [("rarer jump", 2500)]),
    "floor_share": (1, [("short link", 60)]),
    "exact_fit_share": (0, [("jump, no noise", 420)]),
    "cheap_link_share": (0, [("cheap jump", 200)]),
    "enough_rows": (10**9, [("exact copy", 10_000)]),
    "doubt": (0, [("skewed residual", 400), ("cof_xe_kr", 37_000)]),
    "tail_rows": (0, [("jump, some noise", 120), ("cof_xe_kr", 37_000)]),
    "extrapolation": (0, [("saturation", 150)]),
}
# The last problem shows what a longer first pilot costs where it finds nothing.
_DEAR_PILOTS = {
    ("airfoil_drag", 77_709): [
        {"first_pilot_share": 0.45},
        {"longest_pilot_share": 0.42},
        {"floor_share": 0, "cheap_link_share": 0, "doubt": 0, "tail_rows": 0, "extrapolation": 0},
    ],
    ("square", 1e5): [
        {"first_pilot_share": 0.45},
        {"longest_pilot_share": 0.45},
        {"first_pilot_share": 0.45, "longest_pilot_share": 0.45},
    ],
    ("many useless", 80): [{"first_pilot_share": 0.45}],
}


@cache
def problem_case(name: str) -> Case:
    if name not in TRAPS:
        return case(name)
    problem, truth = TRAPS[name]()
    return Case(problem, truth, sobol_table(problem, 15))


def tuned_study(problem: ba.Problem, budget: float, seed: int, tuning: Tuning) -> ba.Study:
    study = ba.Study(problem, budget, seed=seed)
    study._tuning = tuning
    return study


@cache
def summary(name: str, budget: float, tuning: Tuning, runs: int) -> dict[str, Any]:
    """`error` is the mean squared error over the limit. `expected` is the part that the run counts
    and the true covariance explain, which has far less noise."""
    found = problem_case(name)
    best, rows = ba.oracle(found.table, found.problem.costs, budget), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.AETCWarning)
        for seed in range(runs):
            result = tuned_study(found.problem, budget, seed, tuning).run(progress=False)
            low, high = result.interval()
            error, held = (result.mean - found.truth) ** 2 / best.limit, low <= found.truth <= high
            causes = errors_by_cause(found, budget, best, result)
            rows.append([error, held, unused_share(found, result), *causes])
    means = np.mean(rows, axis=0).round(3).tolist()
    spreads = (np.std(rows, axis=0, ddof=1) / runs**0.5).round(3).tolist()
    return {
        **dict(zip(("error", "cover", "unused_share"), means[:3], strict=True)),
        **{"error_se": spreads[0], "expected": means[-1], "expected_se": spreads[-1], "runs": runs},
        "causes": dict(zip(CAUSES, means[3:], strict=True)),
    }


def measure(name: str, budget: float, changes: dict[str, Any], runs: int) -> None:
    """Save and print one cell, after the same study with nothing changed."""
    if not is_available(name):
        print(f"{name}: skipped, for want of its data")
        return
    cells = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for changed in ({}, changes):
        label = ", ".join(f"{constant}={value}" for constant, value in changed.items())
        key = f"{name} | {budget:g} | {label or 'as shipped'}"
        cells[key] = summary(name, budget, Tuning(**changed), runs)
        print(key, cells[key], flush=True)
    lines = [f" {json.dumps(key)}: {json.dumps(cells[key])}" for key in sorted(cells)]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guards", nargs="+", choices=GUARDS, default=GUARDS)
    parser.add_argument("--budget", action="store_true")
    parser.add_argument("--runs", type=int, default=RUNS)
    given = parser.parse_args()
    if given.budget:
        cells = [(*where, one) for where, changes in _DEAR_PILOTS.items() for one in changes]
    else:
        cells = [(*where, {x: GUARDS[x][0]}) for x in given.guards for where in GUARDS[x][1]]
    for name, budget, changes in cells:
        measure(name, budget, changes, given.runs)


if __name__ == "__main__":
    main()
