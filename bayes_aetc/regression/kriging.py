"""Universal kriging with one length for all inputs, which is quick enough to refit every round.

    y = b'x + f(u) + noise,    b flat,    f ~ Matern 5/2

The length and the nugget maximise the restricted likelihood over a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_aetc.regression.kernels import KERNELS

# Lengths in units of the root of the dimension, and whether the inputs' squares count as inputs.
# The longest makes f all but linear in them, which is the classic response surface.
_SHAPES = ((1.0, False), (2.5, False), (7.0, False), (40.0, False), (40.0, True))
_NUGGETS = 10.0 ** np.arange(-11, 4, 0.5)
_BLOCK_ROWS = 512
_MATERN = KERNELS[0]


class Kriging(NamedTuple):
    """Attributes:
    points: The rows, as the kernel of this `shape` takes them.
    slopes, duals: The prediction is x'slopes + k(u)'duals.
    inverse: The pseudo-inverse `(p, n)` of the regressors.
    covariance: That of y `(n, n)`, over `scale`.
    root: root root' is the precision of y once the regressors are taken out.
    """

    shape: tuple[float, bool]
    points: np.ndarray
    slopes: np.ndarray
    duals: np.ndarray
    inverse: np.ndarray
    covariance: np.ndarray
    root: np.ndarray
    scale: float

    def at(self, points: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f `(m,)` at these points, and the variance `(m,)` of a new y with the regressors `x`."""
        moved = self.inverse @ self.covariance
        along, among = moved @ self.root, moved @ self.inverse.T
        effects, variances = np.empty((2, len(points)))
        for start in range(0, len(points), _BLOCK_ROWS):
            some = slice(start, start + _BLOCK_ROWS)
            k = _MATERN.between(placed(points[some], self.shape), self.points)
            of_line = np.vecdot(x[some], x[some] @ among - 2 * k @ self.inverse.T)
            learnt = k @ self.root - x[some] @ along
            effects[some] = k @ self.duals
            variances[some] = self.covariance[0, 0] + of_line - np.vecdot(learnt, learnt)
        return effects, self.scale * np.maximum(variances, self.covariance[0, 0] - 1)


def kriging(points: np.ndarray, x: np.ndarray, y: np.ndarray) -> Kriging:
    """Fit `y` `(n,)` at `points` `(n, d)` with the regressors `x` `(n, p)`, n > p.

    The scale is that of the left-out residuals in all rows or their later half, if larger.
    """
    free, fits = linalg.null_space(x.T, rcond=1e-10), []
    for shape in _SHAPES:
        kernel = _MATERN.between(placed(points, shape), placed(points, shape))
        values, vectors = np.linalg.eigh(free.T @ kernel @ free)
        spreads = np.maximum(values, 0) + _NUGGETS[:, None]
        squares = (vectors.T @ (free.T @ y)) ** 2 + 1e-300
        losses = np.log(spreads).mean(axis=1) + np.log(np.sum(squares / spreads, axis=1))
        best = losses.argmin()
        fits.append((losses[best], shape, kernel, vectors / np.sqrt(spreads[best]), best))
    _, shape, kernel, vectors, best = min(fits, key=lambda one: one[0])
    root, inverse = free @ vectors, np.linalg.pinv(x, rtol=1e-10)
    covariance, duals = kernel + _NUGGETS[best] * np.eye(len(y)), root @ (root.T @ y)
    left_out = duals**2 / np.maximum(np.vecdot(root, root), 1e-300)
    scale = float(max(left_out.mean(), left_out[len(y) // 2 :].mean()))
    slopes = inverse @ (y - covariance @ duals)
    return Kriging(shape, placed(points, shape), slopes, duals, inverse, covariance, root, scale)


def placed(points: np.ndarray, shape: tuple[float, bool]) -> np.ndarray:
    length, has_squares = shape
    features = np.hstack([points, points**2 / 4]) if has_squares else points
    return features / (length * np.sqrt(points.shape[1]))
