"""The README's picture: what its example's budget buys."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bayes_aetc as ba

PICTURE = Path(__file__).parents[1] / "docs" / "img" / "example.png"
METHODS = {
    "plain Monte Carlo": {"method": "mc"},
    "AETC as published": {"method": "aetc"},
    "Bayesian AETC": {"method": "bayes"},
    "cascade": {},
    "auto": {"method": "auto"},
}
TRUE_MEAN = np.sinh(1) + 0.05


def main() -> None:
    fine = ba.Model(lambda x: np.exp(x[0]) + 0.1 * x[1], cost=100, name="fine")
    coarse = ba.Model(lambda x: 1 + x[0] + x[0] ** 2 / 2, cost=1, name="coarse")
    problem = ba.Problem([fine, coarse], inputs=[stats.uniform(-1, 2), stats.uniform()])
    results = [ba.estimate(problem, 5000, seed=1, **options) for options in METHODS.values()]
    figure, (means, cdf) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    for at, result in enumerate(results):
        half = result.interval()[1] - result.mean
        means.errorbar(result.mean, at, xerr=half, color="C0", marker="o", capsize=4)
        means.text(result.mean, at - 0.17, f" ±{half:.2g}")
    means.axvline(TRUE_MEAN, color="grey", linestyle=":", zorder=0, label="true mean")
    means.set_yticks(range(len(METHODS)), METHODS)
    means.set(ylim=(len(METHODS) - 0.5, -0.6), title="95% intervals at the same budget")
    means.legend(loc="lower left")
    ba.plots.distribution(results[-1], ax=cdf).set_title("The distribution, from the same runs")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
