"""The panels that several experiments draw."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.experiment import Record, select

COLOURS = {
    "mc": "#777777",
    "mfmc": "#CC79A7",
    "aetc": "#0072B2",
    "aetc-re": "#56B4E9",
    "bayes": "#E69F00",
    "cascade": "#009E73",
}
# These three nearly coincide, so each is drawn wider than the one that comes on top of it.
_WIDER = {"aetc": {"linewidth": 5, "markersize": 12}, "aetc-re": {"linewidth": 3, "markersize": 8}}
ORACLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 5}


def line_style(method: str) -> dict[str, Any]:
    usual = {"linewidth": 1.3, "markersize": 5, "marker": ".", "color": COLOURS[method]}
    return usual | _WIDER.get(method, {})


def panels(rows: int, columns: int, height: float = 3.4) -> tuple[Figure, Any]:
    figure = Figure((12, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def against_budget(ax: Axes, cells: list[Record], key: str, **style: Any) -> None:
    """A mean with one standard error either side."""
    mean, error = np.array([cell[key] for cell in cells]).T
    ax.errorbar(budget_axis(ax, cells), mean, error, elinewidth=1, **{"marker": "."} | style)


def budget_axis(ax: Axes, cells: list[Record]) -> np.ndarray:
    ax.set_xlabel("budget / 100,000")
    return np.array([cell["budget"] for cell in cells]) / 1e5


def by_method(records: list[Record], problem: str, key: str) -> dict[str, list[Record]]:
    """This problem's cells, for each method that has `key`."""
    found = {method: select(records, problem=problem, method=method) for method in COLOURS}
    return {method: cells for method, cells in found.items() if cells and key in cells[0]}


def errors(ax: Axes, records: list[Record], problem: str) -> None:
    """Every method's mean squared error, and the oracle's two."""
    for method, cells in by_method(records, problem, "mse").items():
        against_budget(ax, cells, "mse", label=method, **line_style(method))
    oracle = select(records, problem=problem, method="oracle")
    for key, label, line in [("loss", "oracle AETC", "--"), ("limit", "limit", ":")]:
        values = [cell[key] for cell in oracle]
        ax.plot(budget_axis(ax, oracle), values, **ORACLE | {"linestyle": line}, label=label)
    ax.set(yscale="log", title=problem, ylabel="mean squared error")


def quantiles(ax: Axes, records: list[Record], problem: str) -> None:
    """The 5, 50 and 95% quantiles, over pilots, of the error given the pilot."""
    for method, cells in by_method(records, problem, "quantiles_given_pilot").items():
        low, median, high = np.array([cell["quantiles_given_pilot"] for cell in cells]).T
        budgets = budget_axis(ax, cells)
        ax.plot(budgets, median, **line_style(method))
        ax.fill_between(budgets, low, high, color=COLOURS[method], alpha=0.2)
    ax.set(yscale="log", ylabel="error given the pilot: 5, 50, 95%")


def limiting(ax: Axes, records: list[Record], problem: str) -> None:
    """How often the oracle's subset is chosen. Recycling changes no decision."""
    for method in ("aetc", "bayes"):
        if cells := select(records, problem=problem, method=method):
            against_budget(ax, cells, "limiting", **line_style(method))
    ax.set(ylim=(0, 1.03), ylabel="share choosing the oracle's subset")


def overview(records: list[Record], problems: tuple[str, ...]) -> Figure:
    """One row of errors, quantiles and choices for each problem."""
    figure, axes = panels(len(problems), 3)
    for row, problem in zip(np.atleast_2d(axes), problems, strict=True):
        for ax, panel in zip(row, (errors, quantiles, limiting), strict=True):
            panel(ax, records, problem)
    legend(figure, figure.axes[0])
    return figure


def legend(figure: Figure, ax: Axes) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False
    )
