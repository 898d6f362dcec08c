"""A statistic's posterior under the link model itself, with no correction by the trusted runs.

Each draw of the parameters gives a new output on each cheap row, and the Bayesian bootstrap gives
the rows weights. The statistic of those weighted outputs is one draw.

Rubin's bootstrap gives each row an exponential weight. A dearer link has fewer rows, so these share
out the weight that the cheaper link gave to their stratum of its predictions. The weights thus vary
only as much as the cheapest runs leave in doubt.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.distribution import TAIL_ROWS
from bayes_aetc.estimators.interval_estimate import Figure, Support
from bayes_aetc.estimators.link_models.protocol import Outputs
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.estimators.quadrature import tail_bins
from bayes_aetc.posterior.curves import BLOCK_DRAWS, BLOCK_ROWS
from bayes_aetc.problem.targets import Target

_PROBABILITIES = ("above", "below")
# The bootstrap of k rows has (k - 1)/(k + 1) of their sampling variance, so strata are not smaller.
_STRATUM_ROWS = 16
_MOST_STRATA = 128


class _Cells(NamedTuple):
    """A link's rows, counted by the cheaper link's stratum and their own; each `(cells,)`."""

    cheaper: np.ndarray
    own: np.ndarray
    rows: np.ndarray


class Bootstrap:
    """Attributes:
    ids: The rows that get a weight: those of the dearest cheap link, or a sample of them that is
        densest in the tails.
    """

    def __init__(self, predictive: Predictive) -> None:
        assert predictive.ids is not None
        links = len(predictive.values) - 1 - (predictive.drawn is not None)
        levels = predictive.values[: max(links, 1)]
        picked, self._stands_for = np.arange(len(levels[-1])), np.ones(len(levels[-1]))
        if len(picked) > BLOCK_ROWS:
            starts, self._stands_for = tail_bins(len(picked), BLOCK_ROWS)
            picked = np.argsort(levels[-1])[starts + self._stands_for // 2]
        self.ids, self._cells = predictive.ids[picked], list[_Cells]()
        cheaper: np.ndarray = np.zeros(len(levels[0]), int)
        passed_on = [*(np.arange(len(level)) for level in levels[1:]), picked]
        for level, rows in zip(levels, passed_on, strict=True):
            own = _strata(level, level[rows])
            cells, counts = np.unique(cheaper * _MOST_STRATA + own, return_counts=True)
            self._cells.append(_Cells(*np.divmod(cells, _MOST_STRATA), counts))
            cheaper = own[rows]
        self._strata, self._ratios = cheaper, predictive.scaled_ratios(len(levels[-1]))[picked]

    def weights(self, rng: np.random.Generator) -> np.ndarray:
        """One draw `(rows,)`, which adds up to 1 unless the rows have importance weights."""
        totals: np.ndarray = np.ones(1)
        for cells in self._cells:
            totals = np.bincount(cells.own, _shared(totals, cells.cheaper, rng.gamma(cells.rows)))
        shares = self._stands_for * rng.standard_exponential(len(self.ids))
        return _shared(totals, self._strata, shares) * self._ratios


def _strata(values: np.ndarray, passed_on: np.ndarray) -> np.ndarray:
    """Each value's stratum. Every stratum holds some of the values that are `passed_on`."""
    distinct = np.unique(passed_on)
    count = int(np.clip(len(distinct) // _STRATUM_ROWS, 1, _MOST_STRATA))
    if len(distinct) * _STRATUM_ROWS <= len(passed_on):
        count = min(len(distinct), _MOST_STRATA)
    firsts = np.arange(1, count) * len(distinct) // count
    middles = (distinct[firsts - 1] + distinct[firsts]) / 2
    return np.searchsorted(np.minimum(middles, np.nextafter(distinct[firsts], -np.inf)), values)


def _shared(totals: np.ndarray, strata: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return shares * (totals / np.bincount(strata, shares))[strata]


class StatisticDraws(NamedTuple):
    """Attributes:
    values: `(targets, draws)`.
    tail_rows: How many rows `(targets,)` a typical draw has on the emptier side of each threshold.
    rows: All the rows.
    """

    values: np.ndarray
    tail_rows: np.ndarray
    rows: int


def statistic_draws(
    outputs: Outputs,
    bootstrap: Bootstrap,
    draws: np.ndarray,
    targets: Sequence[Target],
    unit: float,
    rng: np.random.Generator,
) -> StatisticDraws:
    """At the `draws` in these positions. An output of 1 is `unit` in the user's terms."""
    count = len(bootstrap.ids)
    # Few rows are each drawn several times, so that the drawing itself adds little noise.
    places = np.tile(np.arange(count), BLOCK_ROWS // count)
    found = []
    for start in range(0, len(draws), BLOCK_DRAWS):
        for drawn in outputs(draws[start : start + BLOCK_DRAWS], bootstrap.ids[places], rng):
            order = np.argsort(drawn)[: np.count_nonzero(~np.isnan(drawn))]
            sample = _Sample(drawn[order] * unit, bootstrap.weights(rng), places[order])
            with np.errstate(all="ignore"):  # a wide prior gives infinite outputs
                found.append([sample.figure(target) for target in targets])
    values, tail_rows = np.transpose(found)
    return StatisticDraws(values, np.median(tail_rows, axis=1), count)


def posterior_figures(found: StatisticDraws, targets: Sequence[Target]) -> list[Figure]:
    """A probability's value is its posterior mean, and any other figure's its median."""
    figures = []
    for target, draws, tail_rows in zip(targets, found.values, found.tail_rows, strict=True):
        value = float(np.mean(draws) if target.kind in _PROBABILITIES else np.median(draws))
        support = Support.RUNS if tail_rows >= TAIL_ROWS else Support.NONE
        bounds = partial(_bounds, draws, target, support, found.rows)
        size = np.abs(draws).max() or 1  # squares of the draws may leave the floats
        stderr = float(size * np.std(draws / size))
        figures.append(Figure(value, stderr, bounds, support=support, draws=draws))
    return figures


def _bounds(
    draws: np.ndarray, target: Target, support: Support, rows: int, level: float
) -> tuple[float, float]:
    """Equal tails. Where hardly a row lies beyond, the draws cannot bound that side."""
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()
    if support is Support.RUNS or target.at is None:
        return low, high
    if target.kind in _PROBABILITIES:
        unseen = -np.log((1 - level) / 2) / rows
        return (0.0, min(high + unseen, 1)) if high < 0.5 else (max(low - unseen, 0), 1.0)
    return (low, np.inf) if target.at > 0.5 else (-np.inf, high)


class _Sample:
    """Sorted outputs, each with the weight of the row that it was drawn on."""

    def __init__(self, outputs: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
        self._outputs, self._rows = outputs, rows
        self._weights = weights[rows] / weights[rows].sum()
        self._below = np.append(0, np.cumsum(self._weights))

    def figure(self, target: Target) -> tuple[float, float]:
        """The statistic, and the rows on the emptier side of its threshold."""
        outputs, weights = self._outputs, self._weights
        if not len(outputs):
            return np.nan, 0
        if target.at is None:
            mean = weights @ outputs
            variance = weights @ (outputs - mean) ** 2
            return {"mean": mean, "variance": variance, "std": variance**0.5}[target.kind], np.inf
        if target.kind in _PROBABILITIES:
            cut = int(np.searchsorted(outputs, target.at, "right"))
            value = weights[:cut].sum() if target.kind == "below" else weights[cut:].sum()
            return min(value, 1), self._tail_rows(cut)
        cut = min(int(np.searchsorted(self._below, target.at)), len(outputs))
        value = outputs[cut - 1]
        if target.kind == "cvar":
            value += weights[cut:] @ (outputs[cut:] - value) / (1 - target.at)
        return value, self._tail_rows(cut)

    def _tail_rows(self, cut: int) -> int:
        return len(np.unique(min(self._rows[:cut], self._rows[cut:], key=len)))
