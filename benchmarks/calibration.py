"""Simulation-based calibration of the NumPyro program under a proper prior.

Each round draws a line and its noise from the prior with SciPy, makes a table of runs, and ranks
the true values among thinned posterior draws. A right posterior gives uniform ranks (Talts et al.
2018, arXiv:1804.06788). Data with more noise than the prior states must fail the same test.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.link_models.protocol import DrawRequest
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.solution.refit import refit

RESULTS = Path(__file__).parent / "results" / "calibration.json"
PICTURE = Path(__file__).parents[1] / "docs" / "img" / "calibration.png"
ROUNDS, DRAWS, THIN, BINS = 400, 99, 10, 10

NAMES = ("coarse", "medium")
ROWS = {"coarse": 60, "medium": 25, "fine": 10}
AT, SLOPES, SLOPE_SDS = np.array([100.0, 101.0]), np.array([-0.3, 1.3]), np.array([0.05, 0.05])
HEIGHT, HEIGHT_SD, SIGMA, SIGMA_ROWS = 102.0, 0.004, 0.003, 6
# The cheap models are nearly collinear and far from zero, as meshes are.
CHEAP_MEANS, CHEAP_ROOT = np.array([100.2, 101.2]), np.array([[1.0, 1.0], [0.0, 0.03]])
PRIOR = ba.Prior(
    dict(zip(NAMES, zip(SLOPES, SLOPE_SDS, strict=True), strict=True)),
    intercept=(HEIGHT, HEIGHT_SD),
    sigma=SIGMA,
    rows=SIGMA_ROWS,
    at=dict(zip(NAMES, AT, strict=True)),
)


def simulated(rng: np.random.Generator, noise: float) -> tuple[ba.Result, dict[str, float]]:
    """A table's result, and the truth behind it. `noise` multiplies the prior's sigma."""
    variance = stats.invgamma(SIGMA_ROWS / 2, scale=SIGMA_ROWS * SIGMA**2 / 2).rvs(random_state=rng)
    sigma = noise * variance**0.5
    height = rng.normal(HEIGHT, HEIGHT_SD * sigma / SIGMA)
    slopes = rng.normal(SLOPES, SLOPE_SDS * sigma / SIGMA)
    x = CHEAP_MEANS + rng.standard_normal((ROWS["coarse"], 2)) @ CHEAP_ROOT
    y = rng.normal(height + (x - AT) @ slopes, sigma)
    table = {"fine": y, **dict(zip(NAMES, x.T.copy(), strict=True))}
    for name, column in table.items():
        column[ROWS[name] :] = np.nan
    truth = {
        **dict(zip(NAMES, slopes, strict=True)),
        "intercept": height - AT @ slopes,
        "sigma": sigma,
        # The cheap means have the improper reference prior, so they are fixed and not drawn.
        "mean": height + (CHEAP_MEANS - AT) @ slopes,
    }
    return ba.analyze(table), truth


def ranks(sampler: str, rounds: int, noise: float = 1) -> dict[str, np.ndarray]:
    """For each variable, the truth's rank `(rounds,)` among `DRAWS` draws."""
    rng, found = np.random.default_rng(0), []
    while len(found) < rounds:
        result, truth = simulated(rng, noise)
        if len(result.subset) < len(NAMES):
            continue
        model = refit(result._solution, prior=PRIOR).model
        request = DrawRequest(sampler, FitSettings(chains=1, draws=DRAWS * THIN), rng)
        draws = model.posterior(request).groups["posterior"]
        draws |= dict(zip(NAMES, draws["coefficients"][0], strict=True))
        found.append([np.sum(draws[name].ravel()[::THIN] < truth[name]) for name in truth])
    return dict(zip(truth, np.array(found).T, strict=True))


def histogram(ranks: np.ndarray) -> np.ndarray:
    return np.bincount(ranks * BINS // (DRAWS + 1), minlength=BINS)


def p_values(found: dict[str, np.ndarray]) -> dict[str, float]:
    """Of the chi-squared test that each variable's ranks are uniform."""
    return {name: float(stats.chisquare(histogram(one)).pvalue) for name, one in found.items()}


def draw(panels: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    """A row of rank histograms for each label."""
    import matplotlib.pyplot as plt

    shape = len(panels), max(map(len, panels.values()))
    size = 9, 0.6 + 1.3 * len(panels)
    figure, grid = plt.subplots(
        *shape, figsize=size, sharex=True, sharey=True, layout="constrained", squeeze=False
    )
    for axes, (label, found) in zip(grid, panels.items(), strict=True):
        for axis, (name, one) in zip(axes, found.items(), strict=True):
            axis.axhspan(*stats.binom(len(one), 1 / BINS).interval(0.99), color="0.88")
            axis.stairs(histogram(one), np.linspace(0, DRAWS + 1, BINS + 1), linewidth=1.5)
            axis.set_title(name if axes[0] is grid[0, 0] else "")
        axes[0].set_ylabel(label)
    for axis in grid[-1]:
        axis.set_xlabel("rank of the truth")
    figure.savefig(path, dpi=90)


def main() -> None:
    studies = {
        "nuts": ranks("nuts", ROUNDS),
        "exact": ranks("exact", 10 * ROUNDS),
        "exact, noise 1.3 times the prior's": ranks("exact", ROUNDS, noise=1.3),
    }
    summary = {
        label: {
            "rounds": len(found["mean"]),
            "p_values": {name: float(f"{p:.3g}") for name, p in p_values(found).items()},
            "histograms": {name: " ".join(map(str, histogram(one))) for name, one in found.items()},
        }
        for label, found in studies.items()
    }
    RESULTS.write_text(json.dumps(summary, indent=1) + "\n")
    print(RESULTS.read_text())
    draw({"rounds": studies["nuts"]}, PICTURE)


if __name__ == "__main__":
    main()
