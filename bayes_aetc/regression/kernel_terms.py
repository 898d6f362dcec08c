"""A Gaussian process of the inputs, as terms that ridge regression takes in place of polynomials.

With centres Z and L L' = k(Z, Z), the terms are L^-1 k(Z, u), less their means. Under independent
normal coefficients their sum is the process itself wherever the centres reach (Nystrom's method).
The means come from free input rows, so a fit's intercept is Bayesian quadrature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_aetc.regression.kernels import Kernel
from bayes_aetc.regression.polynomials import Coordinates

MOST_CENTRES = 300
_BLOCK_VALUES = 2**14
# A centre adds nothing once the others leave it less than this of its prior variance.
_LEAST_VARIANCE = 1e-13
_BATCHES = 8
_SPREAD_ROWS = 1024
_MOST_LEVELS = 32


class Embedding:
    """The inputs as points, in units of their standard deviations. Any two values of a category
    are equally far apart.

    Attributes:
        free: The points `(count, axes)` of input rows that no model need run.
        owners: The input `(axes,)` that each axis belongs to.
    """

    def __init__(self, coordinates: Coordinates, count: int) -> None:
        self.is_even = coordinates.even_rows is not None
        if coordinates.even_rows is None:
            scores = coordinates.scores(0, int(min(count, coordinates.free_rows or count)))
        else:
            scores = coordinates.scale(coordinates.even_rows(count))
        self._centres, spreads = scores.mean(axis=1), scores.std(axis=1)
        self._spreads = np.where(np.ptp(scores, axis=1) > 0, spreads, np.inf)
        levels = {at: np.unique(scores[at]) for at in coordinates.categories}
        self._levels = {at: one for at, one in levels.items() if 2 < len(one) <= _MOST_LEVELS}
        self.owners = np.repeat(
            np.arange(len(scores)), [len(self._levels.get(at, [0])) for at in range(len(scores))]
        )
        self.free = self.points(scores)

    def points(self, scores: np.ndarray) -> np.ndarray:
        """Of coordinates `(inputs, n)`: `(n, axes)`."""
        points = ((scores.T - self._centres) / self._spreads)[:, self.owners]
        for at, levels in self._levels.items():
            points[:, self.owners == at] = scores[at][:, None] == levels
        return np.asarray(points)


@dataclass(frozen=True, eq=False)
class KernelTerms:
    """Attributes:
    lengths: The kernel's length `(inputs,)` in each input.
    centres, root: Z `(terms, axes)` over the lengths, and L.
    batch_means: Of k(Z, u) `(terms, batches)`, on equal parts of the free rows.
    """

    coordinates: Coordinates
    embedding: Embedding
    kernel: Kernel
    lengths: np.ndarray
    centres: np.ndarray
    root: np.ndarray
    batch_means: np.ndarray

    has_degrees = False

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def labels(self) -> list[str]:
        return [f"kernel {at}" for at in range(len(self))]

    def on(self, numbers: np.ndarray) -> "KernelTerms":
        """The same functions, on these input rows `(n, inputs)` in place of the study's."""
        return replace(self, coordinates=self.coordinates.on(numbers))

    def prior_scales(self, decay: float) -> np.ndarray:
        return np.ones(len(self))

    def at(self, rows: slice | np.ndarray) -> np.ndarray:
        """The terms `(terms, n)` on a few thousand rows, given in rising order."""
        return self._whitened(np.hstack(list(self._kernels(self._points(rows)))) - self._means)

    def combined(self, coefficients: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """`coefficients` `(k, terms)` times the terms, on any number of rows: `(k, n)`."""
        weights = linalg.solve_triangular(self.root, coefficients.T, trans="T", lower=True).T
        blocks = self._kernels(self._points(rows))
        return np.hstack([weights @ (block - self._means) for block in blocks])

    def input_weights(self, coefficients: np.ndarray) -> np.ndarray:
        """How much `(k, inputs)` a combination of the terms varies with each input, roughly."""
        return np.outer(coefficients.any(axis=1), self.lengths**-2.0)

    def unreached(self, values: np.ndarray) -> np.ndarray:
        """The share `(n,)` of the process's variance that the terms `(terms, n)` leave out."""
        return np.maximum(1 - np.sum((values + self._whitened(self._means)) ** 2, axis=0), 0)

    def mean_error(self, coefficients: np.ndarray) -> np.ndarray:
        """The standard error `(k,)` that the terms' means leave in a combination of them."""
        free = self.embedding.free
        if self.embedding.is_even:
            kernels, count = self.batch_means, _BATCHES
        else:
            some = free[:: max(len(free) // _SPREAD_ROWS, 1)]
            kernels, count = np.hstack(list(self._kernels(some))), len(free)
        return np.std(coefficients @ self._whitened(kernels - self._means), 1, ddof=1) / count**0.5

    @cached_property
    def _means(self) -> np.ndarray:
        return np.asarray(self.batch_means.mean(axis=1, keepdims=True))

    def _points(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.embedding.points(self.coordinates.at(rows))

    def _kernels(self, points: np.ndarray) -> Iterator[np.ndarray]:
        step, lengths = _BLOCK_VALUES // len(self), self.lengths[self.embedding.owners]
        for start in range(0, len(points), step):
            yield self.kernel.between(self.centres, points[start : start + step] / lengths)

    def _whitened(self, kernels: np.ndarray) -> np.ndarray:
        return np.asarray(linalg.solve_triangular(self.root, kernels, lower=True))


def kernel_terms(
    coordinates: Coordinates,
    embedding: Embedding,
    kernel: Kernel,
    lengths: np.ndarray,
    points: np.ndarray,
    free_rows: int,
) -> KernelTerms:
    """With the centres among `points` that a pivoted Cholesky factorisation takes first, and the
    means on so many of the embedding's free rows."""
    scaled = points / lengths[embedding.owners]
    covariance = kernel.between(scaled, scaled)
    root, order, rank, _ = linalg.lapack.dpstrf(covariance, _LEAST_VARIANCE, lower=1)
    count = min(rank, MOST_CENTRES)
    centres, root = scaled[order[:count] - 1], np.tril(root[:count, :count])
    terms = KernelTerms(
        coordinates, embedding, kernel, lengths, centres, root, np.zeros((count, 1))
    )
    batches = np.split(embedding.free[:free_rows], _BATCHES if embedding.is_even else 1)
    means = [sum(block.sum(axis=1) for block in terms._kernels(one)) / len(one) for one in batches]
    return replace(terms, batch_means=np.transpose(means))
