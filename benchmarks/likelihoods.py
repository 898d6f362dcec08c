"""What a program's likelihood does for the tails, where it is right and where it is wrong.

Run with `python -m benchmarks.likelihoods [output ...]`. Each table has 60 trusted and 8,000 cheap
runs.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import optimize, stats

import bayes_aetc as ba
from benchmarks.parts import Rows, main

TRUSTED_ROWS, CHEAP_ROWS = 60, 8000
SEEDS = range(7001, 7101)
LEVELS = (0.01, 0.99)
# Half the default's draws, which halves the time and is ample for a few parameters.
_DRAWS = 500


def _line(x: Any) -> Any:
    return numpyro.sample("a", dist.Normal(0, 5)) + numpyro.sample("b", dist.Normal(0, 5)) * x[:, 0]


def log_line(x: Any, y: Any = None) -> None:
    numpyro.sample("y", dist.LogNormal(_line(x), numpyro.sample("s", dist.HalfNormal(1))), obs=y)


def widening_line(x: Any, y: Any = None) -> None:
    size, rate = numpyro.sample("s", dist.HalfNormal(2)), numpyro.sample("r", dist.Normal(0, 1))
    numpyro.sample("y", dist.Normal(_line(x), size * jnp.exp(rate * x[:, 0])), obs=y)


def even_line(x: Any, y: Any = None) -> None:
    numpyro.sample("y", dist.Normal(_line(x), numpyro.sample("s", dist.HalfNormal(3))), obs=y)


class Output(NamedTuple):
    """Its distribution `given` a standard normal cheap output, and programs by their role."""

    given: Callable[[np.ndarray], Any]
    programs: dict[str, Callable[..., None]]

    def quantile(self, level: float) -> float:
        nodes, weights = np.polynomial.hermite_e.hermegauss(200)
        given = self.given(nodes)
        return float(
            optimize.brentq(lambda t: np.average(given.cdf(t), weights=weights) - level, -50, 50)
        )

    def table(self, seed: int, trusted_rows: int = TRUSTED_ROWS) -> ba.Result:
        rng = np.random.default_rng(seed)
        x = rng.standard_normal(CHEAP_ROWS)
        with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
            return ba.analyze(
                {"fine": self.given(x[:trusted_rows]).rvs(random_state=rng), "coarse": x}
            )


OUTPUTS = {
    "lognormal": Output(lambda x: stats.lognorm(0.4, scale=np.exp(0.8 * x)), {"right": log_line}),
    "growing noise": Output(
        lambda x: stats.norm(2 * x, 0.5 * np.exp(0.6 * x)),
        {"right": widening_line, "wrong": even_line},
    ),
    "normal": Output(lambda x: stats.norm(x, 0.5), {}),
}


def scored(result: ba.Result, truth: np.ndarray, model_based: bool) -> np.ndarray:
    """For each level: the error, the interval's width, whether it covers, and whether a note says
    that the runs contradict the model."""
    found = result.quantile(LEVELS, model_based=model_based)
    low, high = found.interval()
    noted = any(note.code == "model-contradicted" for note in found.notes)
    covered = (low <= truth) & (truth <= high)
    return np.array([found.value - truth, high - low, covered, [noted] * len(truth), low])


def summary(scores: np.ndarray) -> dict[str, float | None]:
    errors, widths, covered, noted, lows = scores.T
    figures = {
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": covered.mean(),
        "finite": np.isfinite(widths).mean(),
        "noted": noted.mean(),
        "misses_noted": noted[covered == 0].mean() if not covered.all() else np.nan,
        "lowest_end": lows.min(),
    }
    return {name: float(f"{x:.3g}") if np.isfinite(x) else None for name, x in figures.items()}


def rows(name: str, seeds: range = SEEDS) -> Rows:
    output = OUTPUTS[name]
    truth = np.array([output.quantile(level) for level in LEVELS])
    for role, program in ({"line": None} | output.programs).items():
        scores = []
        for seed in seeds:
            result = output.table(seed).refit(program=program, draws=_DRAWS)
            scores.append([scored(result, truth, model_based) for model_based in (False, True)])
        for kind, found in zip(("default", "model-based"), np.swapaxes(scores, 0, 1), strict=True):
            for at, level in enumerate(LEVELS):
                yield f"{role}, {kind}, {level}", summary(found[..., at])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main("likelihoods", **{name: partial(rows, name) for name in OUTPUTS})
