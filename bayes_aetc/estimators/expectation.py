"""The expectation of any function h of the trusted output, from each link's predictions.

With g_j = E h(Normal(prediction_j, v_j)), the sum

    mean g_1 + sum_j mean (g_(j+1) - g_j) + mean (h(Y) - g_s),

each mean over its own link's rows, telescopes. A poor prediction costs precision and never bias.
A program's likelihood is one more link, whose g is the mean of h over its drawn outputs. Under
other input distributions, each mean is weighted by its rows' density ratios.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayes_aetc.estimators.neighbour_variance import RowErrors, balanced_variance
from bayes_aetc.estimators.predictive import Predictive, linear_prediction
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.problem.options import SCRAMBLINGS

#: g(predictions, their variance). A variance of 0 gives h itself.
Expected = Callable[[np.ndarray, float], np.ndarray]

SAMPLE_ROWS, _DRAWN_ROWS = 4096, 1024
# On fewer rows, a correction's slopes follow one or two large squares and add to the error.
_CORRECTED_ROWS = 200


class Expectation(NamedTuple):
    """A value and its error.

    Attributes:
        variances, dofs: The independent parts of its error, `(parts,)`.
        by_row: The variance of one row's term in each link, `(links,)`.
        shift: How far it would move if the predictions were off by one residual throughout.
        correction: The part of the value that the trusted link adds.
        withheld: What has been taken off the value since. Its interval is centred as before.
    """

    value: float
    variances: np.ndarray
    dofs: np.ndarray
    by_row: np.ndarray
    shift: float
    correction: float = 0.0
    withheld: float = 0.0

    @property
    def stderr(self) -> float:
        return float(np.sqrt(self.variances.sum()))

    def half_width(self, level: float) -> float:
        return float(np.sqrt(stdtrit(self.dofs, (1 + level) / 2) ** 2 @ self.variances))

    def widened(self, stderr: float) -> "Expectation":
        """With one more part of the error, which is an allowance and not an estimate."""
        variances, dofs = np.append(self.variances, stderr**2), np.append(self.dofs, np.inf)
        return self._replace(variances=variances, dofs=dofs)


def expectation(
    predictive: Predictive,
    expected: Expected,
    scrambled: bool,
    bandwidths: Sequence[float] | None = None,
    corrected: bool = False,
) -> Expectation:
    """Each link's bandwidth, squared, is added to both variances of its difference. Without
    bandwidths each g can be `corrected`, where the normal model misses its shape."""
    values, variances = predictive.values, predictive.variances
    counts = np.array([len(level) for level in values])
    weights = np.ones(counts[0]) if predictive.weights is None else predictive.weights
    sizes = np.array([weights[:rows].sum() for rows in counts])
    value, errors, bias = 0.0, np.zeros(counts[0]), 0.0
    seen, modelled = np.zeros((2, len(counts)))
    corrections = _corrections(predictive, expected) if corrected else []
    for at, (rows, size) in enumerate(zip(counts, sizes, strict=True)):
        blur = bandwidths[at] ** 2 if bandwidths else 0.0
        terms = _g(expected, predictive.at(at), variances[at] + blur)
        if at:
            terms = terms - _g(expected, predictive.at(at - 1)[:rows], variances[at - 1] + blur)
        if at and not predictive.is_drawn(at):
            modelled[at] = np.mean(_moves(predictive, expected, at, blur) ** 2)
            bias = np.hypot(bias, _smoothing_bias(predictive, expected, at, blur))
        if corrections:
            before = terms.var()
            terms = terms + corrections[at] - (corrections[at - 1][:rows] if at else 0)
            modelled[at] *= min(terms.var() / before, 1) if before else 1
        if predictive.ratios is None:
            mean = float(np.average(terms, weights=weights[:rows]))
            terms = terms - mean
        else:
            ratios = predictive.scaled_ratios(rows)
            mean = float(np.mean(ratios * terms))
            # A heavy row pulls the mean towards itself, which its residual must not profit from.
            terms = ratios * (terms - mean) * (rows - 1) / np.maximum(rows - ratios, 1)
        if at < len(predictive.rules):
            mean = _mean_by_rules(predictive, expected, at, blur)
        value += mean
        seen[at] = weights[:rows] @ terms**2 / max(size - 1, 1)
        errors[:rows] += terms / np.sqrt(size * max(size - 1, 1))
    # A modelled variance that was scaled by the rows' own is no second opinion.
    opinions = 1 if corrected else 2
    if scrambled:
        parts = _by_scrambling(weights * errors)
    else:
        parts = _by_link(errors, weights, counts, modelled, opinions)
        parts = _on_balanced_rows(parts[0], errors, sizes, predictive), parts[1]
    last, by_row = len(counts) - 1, np.maximum(seen, modelled)
    widest = 0 if predictive.drawn is None else last - 1
    shift = abs(np.mean(_moves(predictive, expected, last, 0, on=widest))) if last else 0
    if predictive.drawn is not None:  # drawing costs no run
        by_row = np.delete(by_row, -2)
    return Expectation(value, *parts, by_row, float(shift), mean).widened(bias)


def _g(expected: Expected, level: np.ndarray, variance: float) -> np.ndarray:
    """`(rows,)`, from predictions `(rows,)` or from drawn outputs `(rows, draws)`."""
    found = expected(level, variance)
    return found if level.ndim == 1 else found.mean(axis=1)


def _mean_by_rules(predictive: Predictive, expected: Expected, link: int, blur: float) -> float:
    means = [
        weights @ expected(nodes, predictive.variances[link - back] + blur)
        for back, (nodes, weights) in enumerate(predictive.rules[link])
    ]
    return float(means[0] - sum(means[1:]))


def _corrections(predictive: Predictive, expected: Expected) -> list[np.ndarray]:
    """What a regression of the next link's g, on this link's g and prediction, adds to each g."""
    values, variances = predictive.values, predictive.variances
    found = [np.zeros(len(values[-1]))]
    dearer = expected(values[-1], variances[-1])
    for link in reversed(range(len(values) - 1)):
        level, rows = values[link], len(dearer)
        own = _g(expected, predictive.at(link), variances[link])
        correction = np.zeros(len(level))
        if rows >= _CORRECTED_ROWS:
            x, y = np.array([[own, level]]), (dearer - own[:rows])[None]
            correction = linear_prediction(x, y, np.arange(rows))[0]
        found.append(correction)
        dearer = own + correction
    return found[::-1]


def _by_scrambling(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sums = errors.reshape(-1, SCRAMBLINGS).sum(axis=0)
    return np.array([sums @ sums * SCRAMBLINGS / (SCRAMBLINGS - 1)]), np.array([SCRAMBLINGS - 1.0])


def _by_link(
    errors: np.ndarray, weights: np.ndarray, counts: np.ndarray, modelled: np.ndarray, opinions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's variance and degrees of freedom. A row counts in its dearest link.

    The rows can miss the few places where a link's terms are large. So a variance below the
    `modelled` one is averaged with it, and that second opinion doubles the degrees of freedom.
    """
    totals, norms, sizes = np.zeros((3, len(counts)))
    for link, (start, stop) in enumerate(zip([*counts[1:], 0], counts, strict=True)):
        squares, its = errors[start:stop] ** 2, weights[start:stop]
        total = its @ squares
        totals[link], sizes[link] = total, weights[:stop].sum()
        norms[link] = total * np.sqrt(its @ (squares / (total or 1)) ** 2)
    dofs = opinions * tail_dof(totals, norms, np.inf)
    return np.maximum(totals, (totals + modelled / sizes) / 2), np.clip(sizes - 1, 1, dofs)


def _on_balanced_rows(
    variances: np.ndarray, errors: np.ndarray, sizes: np.ndarray, predictive: Predictive
) -> np.ndarray:
    """What is left of the `variances` of `_by_link`, if the rows are balanced."""
    ids, balance = predictive.ids, predictive.balance
    if ids is None or balance is None:
        return variances
    spans, places = pairwise([*map(round, sizes), 0]), [*map(len, predictive.values[1:]), 0]
    left = []
    for variance, (stop, start), at in zip(variances, spans, places, strict=True):
        part = RowErrors(ids[start:stop], errors[None, at : at + min(stop - start, SAMPLE_ROWS)])
        left.append(balanced_variance(variance[None], part, balance))
    return np.concatenate(left)


def _smoothing_bias(predictive: Predictive, expected: Expected, link: int, blur: float) -> float:
    """Smoothing leaves the shape within its width to the normal model. That matters at a peak of
    the density, where one residual moves more probability than it does under a wider smoothing."""
    if not blur:
        return 0.0
    level = predictive.at(link - 1)[:_DRAWN_ROWS]
    noise = predictive.variances[link - 1] if level.ndim == 1 else np.median(level.var(axis=1))
    width = blur + float(noise)
    peak = _moves(predictive, expected, link, 0) - _moves(predictive, expected, link, 4 * width)
    # One or two rows that happen to lie close make no peak.
    beyond_noise = max(peak.mean() ** 2 - 2 * peak.var() / len(peak), 0)
    return float(np.sqrt(beyond_noise * blur / width))


def _moves(
    predictive: Predictive, expected: Expected, link: int, blur: float, on: int | None = None
) -> np.ndarray:
    """How much one of the link's residuals moves g, on the rows of a link that has more."""
    variances, on = predictive.variances, link - 1 if on is None else on
    sample, variance = predictive.at(on)[:SAMPLE_ROWS], variances[on] + blur
    size = max(variances[link - 1] - variances[link], 0) ** 0.5
    if predictive.is_drawn(on):
        sample = sample[:_DRAWN_ROWS]
        size = sample.std(axis=1, keepdims=True)
    moves = (_g(expected, sample + size, variance) - _g(expected, sample - size, variance)) / 2
    return moves * predictive.scaled_ratios(len(moves))
