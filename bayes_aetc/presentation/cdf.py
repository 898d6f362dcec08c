"""The trusted output's distribution, as a figure and as a section of the report."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_aetc.estimators.distribution import Distribution
from bayes_aetc.presentation.figures import drawing_axes, literal
from bayes_aetc.presentation.pictures import picture
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import require_varied, shown_component
from bayes_aetc.solution.statistics import distributions_of, statistic, table_rows
from bayes_aetc.text.html_tags import Html, table, tag

_THRESHOLDS = 48
_MOST_COMPONENTS = 12


def cdf_figure(solution: Solution, component: Any = None, *, ax: Axes | None = None) -> Axes:
    at, label = shown_component(require_varied(solution), component)
    ours = next(islice(distributions_of(solution), at, None))
    (axis,) = drawing_axes(ax, 1)
    low, high = runs_range = ours.trusted[[0, -1]]
    low, high = min(low, ours.quantile(0.01).value), max(high, ours.quantile(0.99).value)
    ends = low - 0.04 * (high - low), high + 0.04 * (high - low)
    even = np.linspace(*ends, _THRESHOLDS // 2)
    shown = np.quantile(ours.trusted, np.linspace(0, 1, _THRESHOLDS), method="inverted_cdf")
    _curve(axis, ours.alone(), even, shown, f"{len(ours.trusted):,} trusted runs alone", "grey")
    if solution.subset or solution.model.effects is not None:
        dense = np.concatenate([even, shown[::2]])
        _curve(axis, ours, dense, np.intersect1d(shown, ours.atoms), "all runs", "C0")
    for end, name in zip(runs_range, ("range of the trusted runs", None), strict=True):
        axis.axvline(end, color="grey", linestyle=":", linewidth=1, label=name)
    axis.set(xlabel=literal(label), ylabel="CDF, with 95% band", ylim=(-0.02, 1.02))
    axis.locator_params(axis="x", nbins=6)
    axis.legend(loc="lower right", fontsize="small")
    return axis


def distribution_section(solution: Solution) -> Iterator[Html]:
    if solution.runs.is_constant:
        return
    yield tag("h2", "Spread and percentiles")
    which = " of the least certain component" if solution.runs.shape else ""
    drawn = picture(cdf_figure, solution, f"The cumulative distribution{which}.")
    if solution.runs.components > _MOST_COMPONENTS:
        yield drawn
        return
    found = statistic(solution, "std"), statistic(solution, "quantile", [0.05, 0.5, 0.95], "q")
    rows = [row for one in found for row in table_rows(one, 3 * _MOST_COMPONENTS)]
    yield tag(
        "div", table([("", "value", "standard error", "95% interval"), *rows]), drawn, css="pair"
    )
    yield from (tag("p", note, css="aside") for one in found for note in one.notes)


def _curve(
    axis: Axes, found: Distribution, points: np.ndarray, jumps: np.ndarray, name: str, colour: str
) -> None:
    thresholds = np.unique([*points, *jumps, *np.nextafter(jumps, -np.inf)])
    figures = [found.cdf(t) for t in thresholds]
    low, high = np.transpose([one.bounds(0.95) for one in figures])
    axis.fill_between(thresholds, low, high, color=colour, alpha=0.25, linewidth=0)
    axis.plot(thresholds, [one.value for one in figures], color=colour, linewidth=1.2, label=name)
