"""`method="auto"` against the limit and the cascade, and whether its intervals hold.

Run with `python -m benchmarks.auto [part ...]`.
"""

import warnings
from typing import Any

import numpy as np

import bayes_aetc as ba
from benchmarks import awkward, traps
from benchmarks.cases import AWKWARD, DATA_COSTS, ROUGH, case, is_available
from benchmarks.everyday import Score, scores, summary
from benchmarks.everyday_problems import BASIC, Everyday
from benchmarks.parts import Rows, main

FIRST_SEED = 7001
AIRFOIL = "airfoil drag, interpolated"
CELLS = [
    *((name, 200) for name in ("ishigami", "useless", *AWKWARD, *ROUGH)),
    ("monomial", 100),
    ("tunable", 100),
    ("square", 1e5),
    ("square, solved", 1e5),
    *zip(DATA_COSTS, (20_000, 600, 37_000, 77_709, 20_000), strict=True),
]
TRAPS = {
    "rare jump": (awkward.rare_jump(), 200),
    "jump": (traps.rare_jump(0.06), 420),
    "cheap jump": (traps.cheap_jump(), 200),
    "many useless": (traps.many_useless(), 80),
    "saturation": (traps.saturation(), 150),
}


def errors(problem: ba.Problem, truth: float, budget: float, method: str, runs: int) -> Any:
    """The mean squared error, its standard error, and the coverage."""
    squares, covered = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        result = ba.estimate(problem, budget, method=method, seed=seed)
        low, high = result.interval()
        squares.append((result.mean - truth) ** 2)
        covered.append(low - 1e-12 <= truth <= high + 1e-12)
    return np.mean(squares), np.std(squares, ddof=1) / runs**0.5, np.mean(covered)


def airfoil() -> Rows:
    """Over the limit for independent rows."""
    if is_available(AIRFOIL):
        found = case(AIRFOIL)
        error, spread, coverage = errors(found.problem, found.truth, 77_709, "auto", 100)
        limit = found.limit(77_709)
        yield AIRFOIL, {"error": error / limit, "error_se": spread / limit, "coverage": coverage}


def versus_cascade() -> Rows:
    """Where a dozen studies do not show `auto` far ahead, there are more. The cascade is quicker,
    and gets 300."""
    cells = {
        name: ((case(name).problem, case(name).truth), budget)
        for name, budget in CELLS
        if is_available(name)
    }
    for name, (known, budget) in (cells | TRAPS).items():
        usual, usual_spread, usual_coverage = errors(*known, budget, "cascade", 300)
        for runs in (12, 150):
            error, spread, coverage = errors(*known, budget, "auto", runs)
            if error + 3 * spread < usual and coverage == 1:
                break
        ratio_se = np.hypot(spread, usual_spread * error / usual) / usual
        figures = {"studies": runs, "ratio": error / usual, "ratio_se": ratio_se}
        figures["coverage"] = coverage
        yield f"{name}, {budget:g}", figures | {"cascade_coverage": usual_coverage}


def everyday() -> Rows:
    """At a budget of 3,000. The statistics are slow, so only the first studies have them scored."""
    for name, one in BASIC.items():
        found: dict[str, list[Score]] = {"mean": []}
        for at in range(100):
            result = ba.estimate(one.problem, 3000, method="auto", seed=FIRST_SEED + at)
            scored = scores(result, one.truth) if at < 60 else _of_mean(result, one)
            for statistic, score in scored.items():
                found.setdefault(statistic, []).append(score)
        yield name, {statistic: summary(each) for statistic, each in found.items()}


def _of_mean(result: ba.Result, one: Everyday) -> dict[str, Score]:
    (low, high), truth = result.interval(), one.truth["mean"]
    is_noted = any(
        note.code.startswith("unmet-") or note.severity != "info" for note in result.notes
    )
    covered = low - 1e-9 <= truth <= high + 1e-9
    return {"mean": Score(result.mean - truth, (high - low) / 2, covered, is_noted)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main("auto", airfoil=airfoil, cascade=versus_cascade, everyday=everyday)
