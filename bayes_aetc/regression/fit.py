"""Least squares with an intercept, for each group of columns at once."""

from typing import NamedTuple

import numpy as np

# A unit column that lies this close to the span of the others adds nothing.
RANK_TOLERANCE = 1e-10


class Fit(NamedTuple):
    """Responses `(g, r, n)` regressed on regressors `(g or 1, p, n)`.

    Attributes:
        x_mean, y_mean: `(g, p)` and `(g, r)`.
        basis: Orthonormal rows `(g, p, n)` that span the centred regressors; a direction that
            the regressors lack is a row of zeros.
        whitener: `(g, p, p)`, with basis = whitener @ centred regressors.
        slopes: `(g, r, p)`.
        residuals: `(g, r, n)`.
    """

    x_mean: np.ndarray
    y_mean: np.ndarray
    basis: np.ndarray
    whitener: np.ndarray
    slopes: np.ndarray
    residuals: np.ndarray

    @property
    def rows(self) -> int:
        return self.residuals.shape[-1]

    @property
    def rank(self) -> np.ndarray:
        """Independent regressors in each group `(g,)`."""
        return self.whitener.any(axis=-1).sum(axis=-1)

    @property
    def leverages(self) -> np.ndarray:
        """Each row's weight `(g, n)` in its own fitted value."""
        return 1 / self.rows + np.sum(self.basis**2, axis=1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The responses `(g, r)` at one point `(g, p)`."""
        return self.y_mean + (self.slopes @ (x - self.x_mean)[..., None])[..., 0]


def least_squares(x: np.ndarray, y: np.ndarray) -> Fit:
    """Regress `y` on `x`, overwriting both. Constant and duplicate regressors are harmless."""
    y_mean = centre(y)
    if not x.shape[1]:
        empty = np.zeros((len(x), 0, 0))
        return Fit(np.zeros((len(x), 0)), y_mean, x, empty, np.zeros((*y.shape[:2], 0)), y)
    x_mean, lengths = standardise(x)
    basis, rotation = _orthonormal(x)
    whitener, loadings = rotation / lengths[:, None], y @ basis.mT
    fitted = combined(loadings, basis)
    residuals = np.subtract(y, fitted, out=fitted)
    return Fit(x_mean, y_mean, basis, whitener, loadings @ whitener, residuals)


def _orthonormal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """A basis of standardised `columns`, and the matrix that takes them to it."""
    if columns.shape[1] == 1:
        return columns, 1.0
    left, singular, right = np.linalg.svd(columns.mT, full_matrices=False)
    if (lacking := singular <= RANK_TOLERANCE).any():
        left.mT[lacking], singular[lacking] = 0, np.inf
    return left.mT, right / singular[..., None]


def combined(loadings: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """`loadings @ basis`. With one row in the basis, a plain product is several times faster."""
    return loadings * basis if basis.shape[1] == 1 else loadings @ basis


def centre(columns: np.ndarray) -> np.ndarray:
    """Subtract each column's mean in place, and return the means."""
    means = columns.sum(axis=-1) / columns.shape[-1]
    columns -= means[..., None]
    return means


def standardise(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre and scale to unit length in place; return the means and lengths.

    A constant column becomes zeros, and its length infinite.
    """
    means = centre(columns)
    lengths = np.sqrt(np.vecdot(columns, columns))
    lengths[lengths <= 1e-14 * np.abs(means) * columns.shape[-1] ** 0.5] = np.inf
    columns /= lengths[..., None]
    return means, lengths


def triangle(rows: np.ndarray) -> np.ndarray:
    """The R factor of `rows` `(..., n, columns)`: at most `columns` rows with the same products."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
