"""Dependent inputs: a Gaussian copula with a given Spearman matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_aetc.errors import InputError

_ROUNDING = 1e-10


class Copula:
    """Normal scores with the Pearson correlation 2 sin(pi rho / 6) have the Spearman one rho."""

    def __init__(self, given: Any, names: Sequence[str] | None, size: int) -> None:
        self.spearman = _checked(_in_order(given, names), size)
        pearson = 2 * np.sin(np.pi * self.spearman / 6)
        try:
            # Unlike eigenvectors, this root is the same on every machine.
            self._root = np.linalg.cholesky(pearson + _ROUNDING * np.eye(size))
        except np.linalg.LinAlgError:
            raise InputError(
                "No Gaussian copula has this correlation: its entries contradict each other (the "
                "matrix is not positive semi-definite). Weaken the strongest ones."
            ) from None

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Dependent uniform points `(n, d)`."""
        return self._from_scores(rng.standard_normal((n, len(self._root))))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Independent uniform `points` `(n, d)` made dependent."""
        return self._from_scores(ndtri(points))

    def _from_scores(self, scores: np.ndarray) -> np.ndarray:
        return ndtr(scores @ self._root.T).clip(2.0**-53, 1 - 2.0**-53)


def _in_order(given: Any, names: Sequence[str] | None) -> Any:
    """A labelled matrix, such as `DataFrame.corr` gives, is matched to the inputs by name."""
    if names is None or not hasattr(given, "loc") or not hasattr(given, "columns"):
        return given
    if not any(isinstance(label, str) for label in given.columns):
        return given
    if set(given.columns) != set(names):
        raise InputError(
            f"correlation is labelled {list(given.columns)}, and the inputs are {list(names)}."
        )
    rows = given.index if set(given.index) == set(names) else given.columns
    return given.set_axis(rows).loc[list(names), list(names)]


def _checked(given: Any, size: int) -> np.ndarray:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"correlation must be a matrix of numbers: {error}") from None
    if matrix.shape != (size, size):
        raise InputError(
            f"correlation must be a {size} x {size} matrix, with a row for each input; got shape "
            f"{matrix.shape}."
        )
    if not np.allclose(np.diag(matrix), 1) or not (np.abs(matrix) <= 1 + _ROUNDING).all():
        raise InputError("correlation must have 1 on its diagonal and entries between -1 and 1.")
    if not np.allclose(matrix, matrix.T):
        raise InputError("correlation must be symmetric; fill in both of its triangles.")
    np.fill_diagonal(matrix, 1)
    return matrix
