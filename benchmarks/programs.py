"""The error and cover of users' programs, refitted on the same runs and driving whole studies.

A refit's table has a fixed size, so each program is compiled once.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import bayes_aetc as ba
from benchmarks.posterior_cover import normal, pair, uniform

RESULTS = Path(__file__).parent / "results" / "programs.json"
TRUSTED_ROWS, CHEAP_ROWS, BUDGET = 40, 20_000, 10_000
REFITS, SPLINE_REFITS, STUDIES = 150, 60, 50


def growth(x: Any, y: Any = None) -> None:
    size = numpyro.sample("size", dist.LogNormal(0, 1))
    rate = numpyro.sample("rate", dist.Normal(0, 3))
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    mu = numpyro.deterministic("mu", size * jnp.exp(rate * x[:, 0]))
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


def wrong(x: Any, y: Any = None) -> None:
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("mu", 5 + x[:, 0]), sigma), obs=y)


EXPONENTIAL = pair(lambda z: np.exp(2 * z[:, 0]) + 0.3 * z[:, 1], uniform, cost=0.1), np.sinh(2) / 2
QUIET = pair(lambda z: np.exp(2 * z[:, 0]) + 0.02 * z[:, 1], uniform, cost=0.1), np.sinh(2) / 2
PARABOLA = pair(lambda z: z[:, 0] + 0.5 * z[:, 0] ** 2 + 0.1 * z[:, 1], normal), 0.5
DEGREES = {f"degree={degree}": ({"degree": degree}, REFITS) for degree in (1, 2, 3, 4)}
SPLINE = {"spline": ({"program": ba.programs.spline}, SPLINE_REFITS)}
OWN = {"growth": ({"program": growth}, REFITS), "wrong": ({"program": wrong}, REFITS)}


def table(problem: ba.Problem, seed: int) -> ba.Result:
    inputs = problem.inputs(np.random.default_rng(seed), CHEAP_ROWS)
    fine, coarse = problem.models
    return ba.analyze({"fine": fine.fn(inputs[:TRUSTED_ROWS]), "coarse": coarse.fn(inputs)})


def summary(results: list[ba.Result], truth: float) -> dict[str, float]:
    errors = np.array([result.mean - truth for result in results])
    intervals = np.array([result.interval() for result in results])
    figures = {
        "rmse": np.sqrt(np.mean(errors**2)),
        "rmse_of_first": np.sqrt(np.mean(errors[:SPLINE_REFITS] ** 2)),
        "bias": errors.mean(),
        "bias_se": errors.std(ddof=1) / len(errors) ** 0.5,
        "half_width": np.median(np.ptp(intervals, axis=1)) / 2,
        "cover": np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])),
        "trusted_runs": np.mean([result.counts["fine"] for result in results]),
        "unconverged": np.mean([any("converge" in n for n in one.notes) for one in results]),
    }
    return {"runs": len(results)} | {name: float(f"{one:.3g}") for name, one in figures.items()}


def main() -> None:
    warnings.simplefilter("ignore", ba.AETCWarning)
    cells: list[dict[str, Any]] = []

    def record(**cell: Any) -> None:
        cells.append(cell)
        print(cell, flush=True)
        RESULTS.write_text(json.dumps(cells, indent=1) + "\n")

    for name, (problem, truth), fits in (
        ("exponential", EXPONENTIAL, DEGREES | OWN | SPLINE),
        ("parabola", PARABOLA, DEGREES | SPLINE),
    ):
        tables = [table(problem, seed) for seed in range(1, REFITS + 1)]
        for fit, (options, runs) in fits.items():
            refits = [one.refit(**options) for one in tables[:runs]]
            record(problem=name, refit=fit, **summary(refits, truth))
    problem, truth = QUIET
    for method in ("bayes", "cascade"):
        for fit, program in (("line", None), ("growth", growth)):
            seeds = range(1, STUDIES + 1)
            found = [
                ba.estimate(problem, BUDGET, method=method, seed=s, program=program) for s in seeds
            ]
            record(problem="quiet", method=method, program=fit, **summary(found, truth))


if __name__ == "__main__":
    main()
