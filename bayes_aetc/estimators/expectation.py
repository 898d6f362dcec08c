"""The expectation of any function h of the trusted output, from each link's predictions.

With g_j = E h(Normal(prediction_j, v_j)), the sum

    mean g_1 + sum_j mean (g_(j+1) - g_j) + mean (h(Y) - g_s),

each mean over its own link's rows, telescopes. A poor prediction costs precision and never bias.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayes_aetc.estimators.predictive import Predictive, linear_prediction
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.problem.options import SCRAMBLINGS

#: g(predictions, their variance). A variance of 0 gives h itself.
Expected = Callable[[np.ndarray, float], np.ndarray]

_SAMPLE_ROWS = 4096
# On fewer rows, a correction's slopes follow one or two large squares and add to the error.
_CORRECTED_ROWS = 200


class Expectation(NamedTuple):
    """A value and its error.

    Attributes:
        variances, dofs: The independent parts of its error, `(parts,)`.
        by_row: The variance of one row's term in each link, `(links,)`.
        shift: How far it would move if the predictions were off by one residual throughout.
    """

    value: float
    variances: np.ndarray
    dofs: np.ndarray
    by_row: np.ndarray
    shift: float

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
    value, errors, bias = 0.0, np.zeros(counts[0]), 0.0
    seen, modelled = np.zeros((2, len(counts)))
    corrections = _corrections(predictive, expected) if corrected else []
    for at, (level, rows) in enumerate(zip(values, counts, strict=True)):
        blur = bandwidths[at] ** 2 if bandwidths else 0.0
        terms = expected(level, variances[at] + blur)
        if at:
            terms = terms - expected(values[at - 1][:rows], variances[at - 1] + blur)
            modelled[at] = np.mean(_moves(predictive, expected, at, blur) ** 2)
            bias = np.hypot(bias, _smoothing_bias(predictive, expected, at, blur))
        if corrections:
            before = terms.var()
            terms = terms + corrections[at] - (corrections[at - 1][:rows] if at else 0)
            modelled[at] *= min(terms.var() / before, 1) if before else 1
        mean = float(terms.mean())
        value, terms = value + mean, terms - mean
        seen[at] = terms @ terms / max(rows - 1, 1)
        errors[:rows] += terms / np.sqrt(rows * max(rows - 1, 1))
    # A modelled variance that was scaled by the rows' own is no second opinion.
    opinions = 1 if corrected else 2
    parts = _by_scrambling(errors) if scrambled else _by_link(errors, counts, modelled, opinions)
    last = len(counts) - 1
    shift = abs(np.mean(_moves(predictive, expected, last, 0, on=0))) if last else 0
    return Expectation(value, *parts, np.maximum(seen, modelled), float(shift)).widened(bias)


def _corrections(predictive: Predictive, expected: Expected) -> list[np.ndarray]:
    """What a regression of the next link's g, on this link's g and prediction, adds to each g."""
    values, variances = predictive.values, predictive.variances
    found = [np.zeros(len(values[-1]))]
    dearer = expected(values[-1], variances[-1])
    for level, variance in zip(values[-2::-1], variances[-2::-1], strict=True):
        own, rows = expected(level, variance), len(dearer)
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
    errors: np.ndarray, counts: np.ndarray, modelled: np.ndarray, opinions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's variance and degrees of freedom. A row counts in its dearest link.

    The rows can miss the few places where a link's terms are large. So a variance below the
    `modelled` one is averaged with it, and that second opinion doubles the degrees of freedom.
    """
    squares = [errors[a:b] ** 2 for a, b in zip([*counts[1:], 0], counts, strict=True)]
    totals = np.array([one.sum() for one in squares])
    shares = [one / (total or 1) for one, total in zip(squares, totals, strict=True)]
    norms = totals * np.array(list(map(np.linalg.norm, shares)))
    dofs = opinions * tail_dof(totals, norms, np.inf)
    return np.maximum(totals, (totals + modelled / counts) / 2), np.clip(counts - 1, 1, dofs)


def _smoothing_bias(predictive: Predictive, expected: Expected, link: int, blur: float) -> float:
    """Smoothing leaves the shape within its width to the normal model. That matters at a peak of
    the density, where one residual moves more probability than it does under a wider smoothing."""
    if not blur:
        return 0.0
    width = blur + predictive.variances[link - 1]
    peak = _moves(predictive, expected, link, 0) - _moves(predictive, expected, link, 4 * width)
    # One or two rows that happen to lie close make no peak.
    beyond_noise = max(peak.mean() ** 2 - 2 * peak.var() / len(peak), 0)
    return float(np.sqrt(beyond_noise * blur / width))


def _moves(
    predictive: Predictive, expected: Expected, link: int, blur: float, on: int | None = None
) -> np.ndarray:
    """How much one of the link's residuals moves g, on the rows of a link that has more."""
    values, variances = predictive.values, predictive.variances
    on = link - 1 if on is None else on
    size = max(variances[link - 1] - variances[link], 0) ** 0.5
    sample, variance = values[on][:_SAMPLE_ROWS], variances[on] + blur
    return (expected(sample + size, variance) - expected(sample - size, variance)) / 2
