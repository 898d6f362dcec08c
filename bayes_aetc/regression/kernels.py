"""A Gaussian process of the inputs: its lengths, and its terms for ridge regression.

    y = a + b'x + f(u) + noise,    a, b flat,    Cov y = s^2 (K + g I)

With H = (1, x), C = K + g I and P = C^-1 - C^-1 H (H' C^-1 H)^-1 H' C^-1, the lengths and the
nugget g minimise (log|C| + log|H' C^-1 H| + dof log y'Py)/2, less their log priors.

With centres Z and L L' = k(Z, Z), the terms are L^-1 k(Z, u), less their means. Under independent
normal coefficients their sum is the process itself wherever the centres reach (Nystrom's method).
The means come from free input rows, so a fit's intercept is Bayesian quadrature.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.polynomials import Coordinates

# The mean and the standard deviation of the nugget's logarithm, a priori.
_LOG_NUGGET, _NUGGET_SPREAD = -6.0, 4.0
# Below this nugget the factorisation of C can fail.
_NUGGET_RANGE = (1e-10, 1e3)
_LENGTH_RANGE = (0.02, 1e3)
# From long lengths the search would take a fine wave for noise, so it may start with one cut short.
_SHORT_START, _MOST_STARTS = 1 / 16, 12
_SEARCH = {"maxfun": 40, "ftol": 1e-4}
MOST_CENTRES = 300
_BLOCK_VALUES = 2**14
# A centre adds nothing once the others leave it less than this of its prior variance.
_LEAST_VARIANCE = 1e-13
_BATCHES = 8
_SPREAD_ROWS = 1024
_MOST_LEVELS = 32


class Kernel(NamedTuple):
    """Functions of q = sum ((u - u')/length)^2: the correlation k, and -2 dk/dq."""

    correlation: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]

    def between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """K `(m, n)` of points `(m, axes)` and `(n, axes)`, given in units of the lengths."""
        return self.correlation(_squared_distances(left, right))


def _matern(q: np.ndarray) -> np.ndarray:
    r = np.sqrt(5 * q)
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def _matern_slope(q: np.ndarray) -> np.ndarray:
    r = np.sqrt(5 * q)
    return 5 / 3 * (1 + r) * np.exp(-r)


def _bell(q: np.ndarray) -> np.ndarray:
    # Subnormal numbers would slow every product that follows.
    return np.exp(np.maximum(q * -0.5, -100))


#: Matern 5/2, which bears a kink, and the squared exponential, which suits an analytic output.
KERNELS = (Kernel(_matern, _matern_slope), Kernel(_bell, _bell))


def fitted_lengths(
    kernel: Kernel,
    points: np.ndarray,
    owners: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    usual: np.ndarray,
    spread: float,
) -> tuple[np.ndarray, float]:
    """The most probable lengths `(inputs,)` and minus their log posterior.

    Args:
        points, owners: The rows' inputs `(n, axes)`, and the input `(axes,)` behind each axis.
        x, y: The regressors `(p, n)` and the response `(n,)`.
        usual, spread: The median and the spread of the lengths' log-normal priors.
    """
    from scipy.optimize import minimize

    line = least_squares(x[None].copy(), y[None, None].copy())
    residuals, basis = line.residuals[0, 0], line.basis[0]
    if not residuals.any():
        return usual, 0.0
    trend = np.column_stack([np.ones(len(y)), basis[basis.any(axis=1)].T])
    residuals = residuals / np.abs(residuals).max()
    centre = np.append(np.log(np.clip(usual, *_LENGTH_RANGE)), _LOG_NUGGET)
    spreads = np.append(np.full(len(usual), spread), _NUGGET_SPREAD)

    def objective(scores: np.ndarray) -> tuple[float, np.ndarray]:
        found = np.exp(centre + spreads * scores)
        value, by_axis, by_nugget = restricted_loss(
            kernel, points / found[owners], found[-1], trend, residuals
        )
        gradient = np.append(np.bincount(owners, by_axis), by_nugget)
        return value + scores @ scores / 2, gradient * spreads + scores

    ends = np.log([*[_LENGTH_RANGE] * len(usual), _NUGGET_RANGE])
    bounds = (ends - centre[:, None]) / spreads[:, None]
    shortened = np.eye(len(usual), len(centre))[:_MOST_STARTS] * np.log(_SHORT_START) / spread
    starts = np.vstack([0 * centre, shortened])
    start = min(np.clip(starts, *bounds.T), key=lambda scores: objective(scores)[0])
    best = minimize(objective, start, jac=True, bounds=bounds, options=_SEARCH)
    return np.exp(centre + spreads * best.x)[:-1], float(best.fun)


def restricted_loss(
    kernel: Kernel, points: np.ndarray, nugget: float, trend: np.ndarray, y: np.ndarray
) -> tuple[float, np.ndarray, float]:
    """Minus the restricted log likelihood of `y` with H = `trend`, up to a constant, and its
    derivatives by the logarithms of each axis's length `(axes,)` and of the nugget."""
    q, dof = _squared_distances(points, points), len(y) - trend.shape[1]
    covariance = kernel.correlation(q) + nugget * np.eye(len(y))
    root = linalg.cholesky(covariance, lower=True, check_finite=False)
    whitener = linalg.lapack.dtrtri(root, lower=1)[0]
    basis, factor = np.linalg.qr(whitener @ trend)
    projected = whitener - basis @ (basis.T @ whitener)
    white = projected @ y
    squares, pull = white @ white, white @ projected
    logs = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(factor))).sum()

    by_covariance = (projected.T @ projected - dof / squares * np.outer(pull, pull)) / 2
    by_squares = by_covariance * kernel.slope(q)
    by_axis = 2 * (by_squares.sum(axis=1) @ points**2 - np.sum(points * (by_squares @ points), 0))
    return logs + dof * np.log(squares) / 2, by_axis, nugget * np.trace(by_covariance)


def _squared_distances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    return cdist(left, right, "sqeuclidean")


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
        axes = [len(self._levels.get(at, [0])) for at in range(len(scores))]
        self.owners = np.repeat(np.arange(len(scores)), axes)
        self.free = self.points(scores)

    def points(self, scores: np.ndarray) -> np.ndarray:
        """Of coordinates `(inputs, n)`: `(n, axes)`."""
        points = ((scores.T - self._centres) / self._spreads)[:, self.owners]
        for at, levels in self._levels.items():
            points[:, self.owners == at] = scores[at][:, None] == levels
        return points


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
        return self.batch_means.mean(axis=1, keepdims=True)

    def _points(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.embedding.points(self.coordinates.at(rows))

    def _kernels(self, points: np.ndarray) -> Iterator[np.ndarray]:
        step, lengths = _BLOCK_VALUES // len(self), self.lengths[self.embedding.owners]
        for start in range(0, len(points), step):
            yield self.kernel.between(self.centres, points[start : start + step] / lengths)

    def _whitened(self, kernels: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self.root, kernels, lower=True)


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
    no_means = np.zeros((count, 1))
    terms = KernelTerms(coordinates, embedding, kernel, lengths, centres, root, no_means)
    batches = np.split(embedding.free[:free_rows], _BATCHES if embedding.is_even else 1)
    means = [sum(block.sum(axis=1) for block in terms._kernels(one)) / len(one) for one in batches]
    return replace(terms, batch_means=np.transpose(means))
