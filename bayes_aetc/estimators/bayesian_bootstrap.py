"""Posterior draws of the cheap outputs' distribution, as weights on some of their rows.

Rubin's bootstrap gives each row an exponential weight. A dearer link has fewer rows, so these share
out the weight that the cheaper link gave to their stratum of its predictions. The weights thus vary
only as much as the cheapest runs leave in doubt.
"""

from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.estimators.quadrature import tail_bins
from bayes_aetc.posterior.curves import BLOCK_ROWS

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
        return np.asarray(_shared(totals, self._strata, shares) * self._ratios)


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
    return np.asarray(shares * (totals / np.bincount(strata, shares))[strata])
