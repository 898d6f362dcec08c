"""What a prior from an earlier result does on the elasticity square, when right and when wrong.

The earlier study's trusted model is the present one plus a shift, in residual standard deviations.
Every repeat has its own earlier study, whose cost is not counted.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import bayes_aetc as ba
from bayes_aetc.estimators.prior import CONFLICT
from benchmarks.cases import case

RESULTS = Path(__file__).parent / "results" / "priors.json"
RUNS, BUDGET, EARLIER_BUDGET = 60, 4e5, 2e6
# The shift, or None for no prior, and whether the prior brings its cheap runs.
PRIORS = ((None, False), (0, False), (0, True), (1, False))


def shifted(problem: ba.Problem, shift: float) -> ba.Problem:
    trusted, *cheap = problem.models
    moved = replace(trusted, fn=lambda rows: trusted.fn(rows) + shift)
    return ba.Problem([moved, *cheap], problem.inputs)


def cell(method: str, shift: float | None, cheap_runs: bool) -> dict[str, Any]:
    square, rows = case("square"), []
    y, x = square.table[:, 0], np.insert(square.table[:, 4:], 0, 1, axis=1)
    residual = np.std(y - x @ np.linalg.lstsq(x, y)[0])
    for seed in range(RUNS):
        prior = None
        if shift is not None:
            similar = shifted(square.problem, shift * residual)
            earlier = ba.estimate(similar, EARLIER_BUDGET, method=method, seed=RUNS + seed)
            prior = ba.Prior.from_result(earlier, 0.5, cheap_runs=cheap_runs)
        result = ba.estimate(square.problem, BUDGET, method=method, seed=seed, prior=prior)
        low, high = result.interval()
        error = (result.mean - square.truth) ** 2
        covered, flagged = low <= square.truth <= high, CONFLICT in result.notes
        rows.append(
            [result.n_explore, result.counts[square.problem.names[0]], error, covered, flagged]
        )
    figures = np.array(rows) / [1, 1, square.limit(BUDGET), 1, 1]
    names = ("pilot_rows", "trusted_runs", "error", "cover", "flagged")
    found = dict(zip(names, figures.mean(axis=0).round(3).tolist(), strict=True))
    error_se = round(figures[:, 2].std(ddof=1) / RUNS**0.5, 3)
    about = {"method": method, "shift": shift, "cheap_runs": cheap_runs, "runs": RUNS}
    return about | found | {"error_se": float(error_se)}


def main() -> None:
    warnings.simplefilter("ignore", ba.AETCWarning)
    cells = []
    for method in ("bayes", "cascade"):
        for shift, cheap_runs in PRIORS:
            cells.append(cell(method, shift, cheap_runs))
            print(cells[-1], flush=True)
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
