"""The picture in the guide "Check and improve the model"."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bayes_aetc as ba

PICTURE = Path(__file__).parents[1] / "docs" / "img" / "refit.png"


def main() -> None:
    fine = ba.Model(lambda u: np.exp(2 * u[0]) + 0.02 * u[1], cost=100, name="fine")
    coarse = ba.Model(lambda u: u[0], cost=0.1, name="coarse")
    line = ba.estimate(ba.Problem([fine, coarse], [stats.uniform(-1, 2)] * 2), 10_000, seed=1)
    cubic, unused = line.refit(degree=3), plt.figure().subplots()
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
    axes[1].sharey(axes[0])
    for axis, result, title in zip(axes, (line, cubic), ("the line", "degree=3"), strict=False):
        ba.plots.fit(result, ax=[unused, axis])
        axis.set_title(f"Residuals of {title}")
    ba.plots.posterior(line, cubic, ax=axes[2]).set_title("The same runs, twice")
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    main()
