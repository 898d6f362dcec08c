"""Whether `noise="student_t"` biases the mean when the residuals are skewed.

Each study's final line is refitted with Student's noise, as `estimate` does it. The estimate is set
beside least squares on the same runs, and beside what would follow from also taking Student's
intercept. The decisions use the closed form, which makes a repeat about ten times shorter.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.chain import fit_chain
from bayes_aetc.estimators.estimate import chain_estimate
from bayes_aetc.estimators.link_models.least_squares import UNCONVERGED
from bayes_aetc.estimators.link_models.sampled_line import StudentNoise
from benchmarks import cases, flaws

RESULTS = Path(__file__).parent / "results" / "robustness.json"
RUNS, JOINT_ROWS = 30, 100


def skewed() -> tuple[ba.Problem, float]:
    """One cheap model, with log-normal residuals; and the true mean."""

    def fine(z: np.ndarray) -> np.ndarray:
        return z[:, 0] + 0.3 * np.exp(z[:, 1])

    models = [ba.Model(fine, 100, vectorized=True), ba.Model(flaws.coarse, 1, vectorized=True)]
    return ba.Problem(models, [stats.norm()] * 2), 0.3 * np.exp(0.5)


def selectivity() -> tuple[ba.Problem, float]:
    case = cases.case("cof_xe_kr")
    return case.problem, case.truth


def study(problem: ba.Problem, seed: int, **options: str) -> ba.Result:
    budget = JOINT_ROWS * sum(problem.costs)
    return ba.estimate(problem, budget, seed=seed, progress=False, **options)


def estimates(result: ba.Result) -> tuple[dict[str, float], float, bool]:
    """Three estimates from a result's runs; the robust one's half-width, and if it converged."""
    data = result._solution.data
    runs, links = data.runs, data.links
    belief = StudentNoise.belief(
        replace(data, options=replace(data.options, inference="nuts")), data.rows
    )
    robust = chain_estimate(runs, links, None, belief.line)
    residuals = fit_chain(runs, links, belief.line)[1][-1].fit.residuals.ravel()
    found = {
        "student_t": robust.mean[0],
        "least_squares": fit_chain(runs, links)[0][0],
        "student_intercept": robust.mean[0] + stats.t.fit(residuals)[1],
    }
    return found, robust.half_width(0.95)[0], UNCONVERGED not in belief.notes


def cell(problem: ba.Problem, truth: float) -> dict[str, Any]:
    repeats = [estimates(study(problem, seed)) for seed in range(RUNS)]
    found, half_widths, converged = zip(*repeats, strict=True)
    errors = {name: np.array([one[name] for one in found]) - truth for name in found[0]}
    errors["student_t less least_squares"] = errors["student_t"] - errors["least_squares"]
    return {
        "runs": RUNS,
        "truth": round(truth, 4),
        "cover": float(np.mean(np.abs(errors["student_t"]) <= half_widths)),
        "unconverged": converged.count(False),
        **{
            name: {
                "bias": round(one.mean(), 4),
                "bias_se": round(stats.sem(one), 4),
                "rmse": round(np.sqrt(np.mean(one**2)), 4),
            }
            for name, one in errors.items()
        },
    }


def main() -> None:
    warnings.simplefilter("ignore", ba.AETCWarning)
    problems = {"cof_xe_kr": selectivity} if cases.is_available("cof_xe_kr") else {}
    cells = {}
    for name, make in (problems | {"skewed": skewed}).items():
        cells[name] = cell(*make())
        print(name, cells[name], flush=True)
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
