"""Two kernels, and their lengths by restricted maximum likelihood.

    y = a + b'x + f(u) + noise,    a, b flat,    Cov y = s^2 (K + g I)

With H = (1, x), C = K + g I and P = C^-1 - C^-1 H (H' C^-1 H)^-1 H' C^-1, the lengths and the
nugget g minimise (log|C| + log|H' C^-1 H| + dof log y'Py)/2, less their log priors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_aetc.regression.fit import least_squares

# The mean and the standard deviation of the nugget's logarithm, a priori.
_LOG_NUGGET, _NUGGET_SPREAD = -6.0, 4.0
# Below this nugget the factorisation of C can fail.
_NUGGET_RANGE = (1e-10, 1e3)
_LENGTH_RANGE = (0.02, 1e3)
# From long lengths the search would take a fine wave for noise, so it may start with one cut short.
_SHORT_START, _MOST_STARTS = 1 / 16, 12
_SEARCH = {"maxfun": 40, "ftol": 1e-4}


class Kernel(NamedTuple):
    """Functions of q = sum ((u - u')/length)^2: the correlation k, and -2 dk/dq."""

    correlation: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]

    def between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """K `(m, n)` of points `(m, axes)` and `(n, axes)`, given in units of the lengths."""
        return self.correlation(_squared_distances(left, right))


def _matern(q: np.ndarray) -> np.ndarray:
    r = np.sqrt(5 * q)
    return np.asarray((1 + r * (1 + r / 3)) * np.exp(-r))


def _matern_slope(q: np.ndarray) -> np.ndarray:
    r = np.sqrt(5 * q)
    return np.asarray(5 / 3 * (1 + r) * np.exp(-r))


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

    return np.asarray(cdist(left, right, "sqeuclidean"))
