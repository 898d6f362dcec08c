"""A Gaussian process for each link in turn, taught by the links before it.

A kernel's lengths start from theirs. The polynomials get a second prior, whose variances are the
squares of their coefficients: what a dearer model adds tends to lie in the terms that they have.
"""

from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.chain import split_rows
from bayes_aetc.regression.bases import CLEAR_GAIN, ChosenFit, best_of, fit_on, picked
from bayes_aetc.regression.kernels import (
    KERNELS,
    MOST_CENTRES,
    Embedding,
    fitted_lengths,
    kernel_terms,
)
from bayes_aetc.regression.polynomials import InputTerms
from bayes_aetc.regression.ridge import Design, RidgeFit
from bayes_aetc.regression.runs import spaced
from bayes_aetc.regression.subsets import is_exact_fit

# The rows that lengths are fitted to. Time goes with their cube.
_LENGTH_ROWS = 200
# The first lengths' prior median, in standard deviations.
_FIRST_LENGTH = 4.0
# The spread of a length's logarithm about that, and about a cheaper link's length.
_FIRST_SPREAD, _TAUGHT_SPREAD = 1.2, 0.7
# What a dearer model adds is finer in scale. Lengths from too few rows are not handed on.
_SHORTENING, _TEACHING_ROWS = 0.5, 40
# A kernel's mean on the free rows must be far better than the mean of the link's own rows.
_FREE_ROWS_A_ROW = 4
_FREE_ROWS = (2**14, 2**16)
# So many components get lengths of their own. The others take the best of those.
_OWN_LENGTHS = 4
_LEAST_DOF = 3
# A fit can pass close to each row and swing between them. Its mean's variance shows that.
_UNSTEADY = 2
# It can also carry a bend on into a tail that no row met. Its mean then lies more than this many
# of the polynomials' standard errors from theirs.
_ASTRAY = 3
# Normal noise stays within this many times its median size.
_NOISE_REACH = 5
#: The rows that lengths are fitted to could not tell more lengths than these.
MOST_INPUTS = 100


class LinkKernels:
    """For a chain with these `polynomials`, whose cheapest link has so many `rows`."""

    def __init__(self, polynomials: InputTerms, rows: int) -> None:
        self._coordinates = polynomials.coordinates
        self._polynomials, self._spectrum = polynomials, np.zeros(len(polynomials))
        self._embedding = Embedding(self._coordinates, self._free_rows(rows))
        # The part of the error in a kernel's mean that the polynomials would not have too.
        self._excess = max(1 - len(self._embedding.free) / (polynomials.mean_rows or np.inf), 0)
        self._lengths: dict[int, np.ndarray] = {}
        self._has_won = np.array(False)

    def improved(
        self,
        chosen: ChosenFit,
        fitted: slice | np.ndarray,
        rows: int,
        x: np.ndarray,
        y: np.ndarray,
        means: np.ndarray,
    ) -> ChosenFit:
        """The better of `chosen` and a Gaussian process, for a link of so many `rows`.

        `y` `(groups, n)` and its regressors `x` `(groups, p, n)` are on the `fitted` ones. The
        cheaper links' columns come first in `x`, and have these `means`.
        """
        coordinates, embedding = self._coordinates, self._embedding
        if self._excess and _FREE_ROWS_A_ROW * rows > len(embedding.free):
            return chosen
        left = zip(np.mean(chosen.fit.left_out**2, axis=1), y.var(axis=1), strict=True)
        is_exact = np.array([is_exact_fit(*one) for one in left])
        groups = np.flatnonzero(~is_exact & (chosen.fit.dof >= _LEAST_DOF))
        points = embedding.points(coordinates.at(split_rows(fitted, 2 * MOST_CENTRES)[0]))
        fits, some = [chosen], slice(_LENGTH_ROWS)
        # On more rows than terms, a link's own rows find its spectrum.
        if self._spectrum.any() and len(groups) and rows < len(self._spectrum):
            taught = replace(self._polynomials, spectrum=self._spectrum / self._spectrum.max())
            fits.append(fit_on(taught, Design(taught, fitted), x, y))
        if rows >= _TEACHING_ROWS:
            squares = chosen.fit.coefficients**2
            self._spectrum += np.sum(squares / np.maximum(squares.sum(axis=1), 1e-300)[:, None], 0)
        first = self._lengths.get(0, np.full((len(KERNELS), len(coordinates.names)), _FIRST_LENGTH))
        spread = _TAUGHT_SPREAD if self._lengths else _FIRST_SPREAD
        for group in spaced(groups, _OWN_LENGTHS):
            seen = points[some], embedding.owners, x[group, :, some], y[group, some]
            priors = zip(KERNELS, self._lengths.get(group, first), strict=True)
            found = [fitted_lengths(kernel, *seen, usual, spread) for kernel, usual in priors]
            lengths, losses = zip(*found, strict=True)
            if rows >= _TEACHING_ROWS:
                self._lengths[group] = _SHORTENING * np.array(lengths)
            at, free = int(np.argmin(losses)), self._free_rows(rows)
            terms = kernel_terms(coordinates, embedding, KERNELS[at], lengths[at], points, free)
            fits.append(fit_on(terms, Design(terms, fitted), x, y))
        # One model's difference from another is like the next, so there a win need not be clear.
        best = best_of(fits, np.where(self._has_won, 0, CLEAR_GAIN), self._excess * rows)
        variance = _jackknife(chosen.fit, means)
        is_steady = _jackknife(best.fit, means) <= _UNSTEADY * variance
        gap = np.abs(_mean(best.fit, means) - _mean(chosen.fit, means))
        is_steady &= gap <= _ASTRAY * np.sqrt(variance)
        best = picked([chosen, best], (is_steady | self._has_won).astype(int))
        self._has_won = ~best.uses(chosen.bases[0]) & bool(x.shape[1])
        return best

    def _free_rows(self, rows: int) -> int:
        wanted = 2 ** (_FREE_ROWS_A_ROW * rows).bit_length()
        return int(np.clip(wanted, *_FREE_ROWS) if self._coordinates.even_rows else _FREE_ROWS[1])


def least_variance(best: ChosenFit, polynomials: ChosenFit, means: np.ndarray) -> np.ndarray:
    """A floor `(groups,)` under the variance of a mean: the geometric mean of both fits' variances.

    On few rows, a kernel's lengths can bend it round a kink so that no left-out residual shows it.
    """
    if best.fit.left_out.shape[1] >= _TEACHING_ROWS:
        return np.zeros(len(best.bases))
    return np.sqrt(_jackknife(best.fit, means)) * np.sqrt(_jackknife(polynomials.fit, means))


def _jackknife(fit: RidgeFit, means: np.ndarray) -> np.ndarray:
    """The variance `(groups,)` of the fit's mean."""
    weights = (fit.lever(_target(fit, means)) @ fit.influence)[:, 0]
    return np.sum((weights * fit.left_out) ** 2, axis=1)


def _mean(fit: RidgeFit, means: np.ndarray) -> np.ndarray:
    return fit.linear_part(_target(fit, means)[..., None])[:, 0]


def _target(fit: RidgeFit, means: np.ndarray) -> np.ndarray:
    target = fit.x_mean.copy()
    target[:, : means.shape[1]] = means
    return target


def unmet_jump(fit: RidgeFit, level: float = 0.99) -> np.ndarray:
    """The size `(groups,)` of the left-out residuals that stand out of a smooth fit, as at a jump:
    their quantile at this `level`, less what noise would reach.

    A dearer model's jump may lie a little elsewhere, where none of its few runs fell.
    """
    sizes = np.abs(fit.left_out)
    typical, large = np.quantile(sizes, [0.5, level], axis=1)
    explained = 1 - np.mean(sizes**2, axis=1) / np.maximum(fit.plain_left_out, 1e-300)
    return np.maximum(large - _NOISE_REACH * typical, 0) * np.maximum(explained, 0)
