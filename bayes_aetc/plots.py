"""Plots of a result. Each takes `ax=` and returns the axes that it drew on.

Trace, forest and predictive plots are ArviZ's: give it `result.to_arviz()`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_aetc.errors import InputError
from bayes_aetc.failure_probability import RareEvent
from bayes_aetc.presentation import figures
from bayes_aetc.presentation.cdf import cdf_figure
from bayes_aetc.presentation.indices import index_figure
from bayes_aetc.presentation.rare_page import rare_figure
from bayes_aetc.result import Result
from bayes_aetc.solution import Solution

__all__ = [
    "budget",
    "distribution",
    "fit",
    "history",
    "importance",
    "posterior",
    "ranking",
    "rare_event",
    "sensitivity",
]


def history(*results: Result, ax: Sequence[Axes] | None = None) -> np.ndarray:
    """k1, k2 and m of the leading subset at each decision, on three axes, for each result.

    The bands hold 90% of the closed-form posterior on the same rows, for `aetc` too. They allow
    for the cheap models' uncertain covariance. A program that predicts has none.
    """
    return figures.history(*map(_solution, results), ax=ax)


def ranking(result: Result, top: int = 8, *, ax: Axes | None = None) -> Axes:
    """The posterior median and 90% band of the loss, for the chosen subset and its best rivals."""
    return figures.ranking(_solution(result), top, ax=ax)


def budget(result: Result, *, ax: Axes | None = None) -> Axes:
    """What each model cost, in the pilot and after it; without costs, its runs."""
    return figures.budget(_solution(result), ax=ax)


def fit(result: Result, component: Any = None, *, ax: Sequence[Axes] | None = None) -> np.ndarray:
    """The trusted runs, and their residuals, against the model's prediction, on two axes.

    With input terms, each row is predicted by a fit that left it out.

    Of a vector output it shows `component`, an index or a name; by default the least certain one.
    """
    return figures.fit(_solution(result), component, ax=ax)


def posterior(*results: Result, component: Any = None, ax: Axes | None = None) -> Axes:
    """The posterior density of the mean for each result, with its estimate and 95% interval below.

    Of a vector output it shows `component`, by default the first result's least certain one.
    """
    return figures.posterior(*map(_solution, results), component=component, ax=ax)


def distribution(result: Result, component: Any = None, *, ax: Axes | None = None) -> Axes:
    """The trusted output's CDF with its pointwise 95% band, beside that of the trusted runs alone.

    Of a vector output it shows `component`, an index or a name; by default the least certain one.
    """
    return cdf_figure(_solution(result), component, ax=ax)


def importance(result: Result, top: int = 12, *, ax: Sequence[Axes] | None = None) -> np.ndarray:
    """`result.emulation` on two axes: the `top` inputs' shares of the trusted output's variance,
    and the share of each link that the input terms explain. It needs `emulate=`."""
    return figures.importance(_solution(result), top, ax=ax)


def sensitivity(
    result: Result, top: int = 12, *, component: Any = None, ax: Axes | None = None
) -> Axes:
    """The first-order and total Sobol indices of the `top` inputs, with their 95% intervals.

    Of a vector output it shows `component`, an index or a name; by default the least certain one.
    """
    return index_figure(_solution(result), top, component, ax=ax)


def rare_event(found: RareEvent, *, ax: Sequence[Axes] | None = None) -> np.ndarray:
    """On two axes: the trusted outputs as the search moved them to the threshold, and each
    region's most likely failing inputs as normal scores."""
    if not isinstance(found, RareEvent):
        raise InputError(f"This plot takes what rare_event returns; got {found!r:.80}.")
    return rare_figure(found._findings, ax=ax)


def _solution(result: Any) -> Solution:
    if not isinstance(result, Result):
        raise InputError(f"A plot takes a Result; got {result!r:.80}.")
    return result._solution
