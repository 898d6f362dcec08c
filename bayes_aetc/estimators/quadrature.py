"""Millions of cheap rows condensed to a few thousand, for the sums that a statistic repeats."""

import numpy as np

from bayes_aetc.estimators.expectation import SAMPLE_ROWS
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.problem.options import SCRAMBLINGS

# More rows than these are put in bins, where even a step in g moves a probability by under 1e-4.
_SUMMED_ROWS = 2**18
_BINS = 8192
# A difference of two steps is 0 on most rows, so its variance needs more rows than a mean does.
_STRATA = 2**15


def condensed(predictive: Predictive, scrambled: bool) -> Predictive:
    """With a quadrature rule in place of the rows that only the first link has, if they are many.

    Those rows enter only through sums over their predictions, in any order within a scrambling.
    """
    first, *dearer = predictive.values
    streams = SCRAMBLINGS if scrambled else 1
    kept = len(dearer[0]) + SAMPLE_ROWS if dearer else len(first)
    if len(first) - kept <= _SUMMED_ROWS or predictive.ratios is not None:
        return predictive
    nodes, weights = _two_point_rules(np.sort(first[kept:].reshape(-1, streams), axis=0))
    values = [np.append(first[:kept], nodes), *dearer]
    return predictive._replace(values=values, weights=np.append(np.ones(kept), weights))


def thinned(predictive: Predictive) -> Predictive:
    """With a stratified sample in place of a middle link's rows, if they are many.

    The sample gives the variance of the link's differences. Their mean is a difference of two sums,
    and each of those gets a quadrature rule.
    """
    if predictive.ratios is not None:
        return predictive
    values = predictive.values
    weights = np.ones(len(values[0])) if predictive.weights is None else predictive.weights
    sample, shares = list(values), weights
    for link in range(1, len(values) - 1):
        start, stop = len(values[link + 1]) + SAMPLE_ROWS, len(values[link])
        if stop - start > _SUMMED_ROWS:
            firsts, rows = tail_bins(stop - start, _STRATA)
            picked = start + np.argsort(values[link][start:stop])[firsts + rows // 2]
            for at, level in enumerate(sample[: link + 1]):
                sample[at] = np.concatenate([level[:start], level[picked], level[stop:]])
            shares = np.concatenate([shares[:start], rows, shares[stop:]])
    if len(shares) == len(weights):
        return predictive
    rules = [
        [_rule(one[: len(level)], weights) for one in values[max(link - 1, 0) : link + 1][::-1]]
        for link, level in enumerate(values if predictive.drawn is None else values[:-2])
    ]
    return predictive._replace(values=sample, weights=shares, rules=rules)


def _rule(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and weights that add up to 1, for the weighted mean of a function of the values."""
    weights = weights[: len(values)]
    if np.count_nonzero(single := weights == 1) > _SUMMED_ROWS:
        nodes, shares = _two_point_rules(np.sort(values[single])[:, None])
        values, weights = np.append(nodes, values[~single]), np.append(shares, weights[~single])
    return values, weights / weights.sum()


def tail_bins(count: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and sizes of bins of sorted rows, which shrink to single rows in the tails."""
    levels = np.sin(np.linspace(0, np.pi / 2, most, endpoint=False)) ** 2
    starts = np.unique((count * levels).astype(int))
    return starts, np.diff(starts, append=count)


def _two_point_rules(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss' nodes and weights `(2 bins, streams)` for bins of the values `(rows, streams)`.

    They keep each bin's first three moments.
    """
    starts, rows = tail_bins(len(ordered), _BINS)

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) / rows[:, None]

    lowest = ordered[starts]
    widths = ordered[starts + rows - 1] - lowest
    scaled = (ordered - lowest.repeat(rows, 0)) / np.where(widths, widths, 1).repeat(rows, 0)
    squares, mean = scaled**2, means(scaled)
    variance = np.where(widths, means(squares) - mean**2, 1)
    lean = (means(squares * scaled) - 3 * mean * variance - mean**3) / (2 * variance)
    reach = np.sqrt(variance + lean**2)
    nodes = [lowest + widths * (mean + lean + side * reach) for side in (-1, 1)]
    weights = [rows[:, None] * (1 - side * lean / reach) / 2 for side in (-1, 1)]
    return np.concatenate(nodes), np.concatenate(weights)
