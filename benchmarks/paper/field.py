"""The 51 x 51 displacement field, with error maps: `python -m benchmarks.paper.field`.

The records hold the seed of the run at each quantile of the total error; the plot repeats those.

The paper's single runs at a budget of 2e5, and the condition number of the subset's covariance
(ours, on 50,000 rows, is that of the nine points in paper_oracles.json):

               subset      pilot rows  fresh rows  condition number
    square     4, 5, 6             26       2,762               712
    L-shape    3, 4, 5, 6          12       1,581             6,487
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from benchmarks.paper import problems
from benchmarks.paper.experiment import Experiment, Record, main, select
from benchmarks.paper.sweep import QUANTILES, measured, repeated, summary

PROBLEMS = ("square, field", "L-shape, field")
BUDGET = 200_000
DECADES = 3


def measure(method: str, runs: int) -> Iterator[Record]:
    for name in PROBLEMS:
        figures = measured(name, BUDGET, method, runs)
        seeds = np.argsort([run["error"] for run in figures])
        at_quantiles = [int(seeds[round(quantile * (runs - 1))]) for quantile in QUANTILES]
        yield {**summary(name, BUDGET, method, figures), "quantile_seeds": at_quantiles}


def plot(records: list[Record]) -> dict[str, Figure]:
    figure = Figure((12, 5.2), layout="constrained")
    for half, name in zip(figure.subfigures(1, 2), PROBLEMS, strict=True):
        cells, truth = select(records, problem=name), problems.table(name).mean
        maps = np.abs(
            [
                [
                    one.mean - truth
                    for one in repeated(name, BUDGET, cell["method"], cell["quantile_seeds"])
                ]
                for cell in cells
            ]
        )
        scale = LogNorm(maps.max() / 10**DECADES, maps.max())
        axes = half.subplots(
            len(QUANTILES), len(cells), subplot_kw={"xticks": [], "yticks": []}, squeeze=False
        )
        for (row, column), ax in np.ndenumerate(axes):
            image = ax.imshow(maps[column, row].clip(scale.vmin), origin="lower", norm=scale)
            ax.set(
                title="" if row else cells[column]["method"],
                ylabel="" if column else f"{QUANTILES[row]:.0%}",
            )
        half.colorbar(
            image, ax=axes, location="bottom", shrink=0.7, label=f"absolute error: {name}"
        )
    return {"paper_field": figure}


EXPERIMENT = Experiment("paper_field", ["mc", "aetc", "bayes", "cascade"], measure, plot, runs=100)

if __name__ == "__main__":
    main(__doc__, EXPERIMENT)
