"""Each link's share of the estimate's variance: the larger of the model's and the jackknife's.

With weights w_i = 1/N + (x_i - xbar)' Sxx^-1 (mu - xbar), leverages h_i and residuals r_i,

    model = sum w^2 * sum r^2/(N - p - 1)        u_i = (w_i r_i/(1 - h_i))^2
    variance = max(model, sum u)                 dof = min(N - p - 1, 3 (sum u)^2/sum u^2)
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import FittedLink, contribution, split_rows
from bayes_aetc.regression.fit import combined, triangle
from bayes_aetc.regression.risk import weigh, weigh_variances
from bayes_aetc.regression.runs import Runs
from bayes_aetc.regression.ties import unseen_step

_CHUNK_VALUES = 2**16
_KURTOSIS_ROWS = 256
_LEAST_SLACK = 1e-9


class Spread(NamedTuple):
    """One link's figures, each `(components,)`.

    Attributes:
        residual: The variance of one row's residual, as it reaches the estimate.
        model, jackknife: Two estimates of the variance that the link adds.
    """

    residual: np.ndarray
    model: np.ndarray
    jackknife: np.ndarray
    dof: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.model, self.jackknife)


def link_spread(runs: Runs, link: FittedLink, weights: np.ndarray | None = None) -> Spread:
    """The link's variance for each component, or for each row of `weights`."""
    fit, gradient = link.fit, link.gradient
    free = np.maximum(fit.rows - 1 - fit.rank, 1)[:, None]
    lever = (fit.whitener @ (link.target - fit.x_mean)[..., None]).mT
    squared_weights = 1 / fit.rows + np.vecdot(lever, lever)
    scales = np.array([1 / free, squared_weights / free])

    totals: tuple[Any, Any, Any] = 0.0, 0.0, 0.0
    sums, norm, largest_weight = totals
    step = max(_CHUNK_VALUES // fit.residuals[..., 0].size, 64)
    for start in range(0, fit.rows, step):
        chunk = np.s_[..., start : start + step]
        residuals, basis = fit.residuals[chunk], fit.basis[chunk]
        largest, deletion = _row_weights(basis, lever, fit.rows)
        is_simple = gradient.shape[1] == 1 and not _is_wide(residuals, gradient)
        is_mixed = len(residuals) > 1 and weights is not None and weights.ndim == 2
        summed = _own_sums if is_simple and not is_mixed else _joint_sums
        found = summed(residuals, deletion, scales, gradient, weights)
        sums, norm = sums + found[:3], np.hypot(norm, found[3])
        largest_weight = np.maximum(largest_weight, largest)
    residual, model, jackknife = sums

    first, _ = split_rows(link.rows, max(256, 2048 // len(gradient)))
    steps = unseen_step(runs.columns(link.link.models, first))
    if steps.any():
        misses = gradient * steps * largest_weight
        unseen = weigh_variances(np.vecdot(misses, misses), weights)
        jackknife, norm = jackknife + unseen, np.hypot(norm, unseen)
    return Spread(residual, model, jackknife, tail_dof(jackknife, norm, free.min()))


def deleted_residuals(link: FittedLink, rows: int) -> np.ndarray:
    """w r/(1 - h) `(g, r, n)` on the link's first `rows`."""
    fit = link.fit
    lever = (fit.whitener @ (link.target - fit.x_mean)[..., None]).mT
    _, deletion = _row_weights(fit.basis[..., :rows], lever, fit.rows)
    return fit.residuals[..., :rows] * deletion[:, None]


def _row_weights(basis: np.ndarray, lever: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest |w| `(g, 1)`, and each w/(1 - h) `(g, n)`; `(1, 1)` without regressors."""
    if not basis.size:
        return np.array([[1 / rows]]), np.array([[1 / rows / max(1 - 1 / rows, _LEAST_SLACK)]])
    weights, slack = combined(lever, basis)[:, 0], np.einsum("gpn,gpn->gn", basis, basis)
    weights += 1 / rows
    np.maximum(np.subtract(1 - 1 / rows, slack, out=slack), _LEAST_SLACK, out=slack)
    return np.abs(weights).max(axis=1, keepdims=True), np.divide(weights, slack, out=slack)


def _joint_sums(
    residuals: np.ndarray,
    deletion: np.ndarray,
    scales: np.ndarray,
    gradient: np.ndarray,
    weights: np.ndarray | None,
) -> np.ndarray:
    """sum r^2 times each of the two `scales`, sum u and sqrt(sum u^2): `(4, components)`."""
    plain, deleted = _condensed(residuals, gradient), residuals * deletion[:, None]
    total = _squares(_condensed(deleted, gradient), gradient, weights)
    scaled = [_squares(plain, gradient * scale**0.5, weights) for scale in scales]
    return np.array([*scaled, total, _norm_of_squares(deleted, total, gradient, weights)])


def _own_sums(
    residuals: np.ndarray,
    deletion: np.ndarray,
    scales: np.ndarray,
    gradient: np.ndarray,
    weights: np.ndarray | None,
) -> np.ndarray:
    """`_joint_sums` where each component rests on one column, so the gradient can come last."""
    shares = np.square(residuals[:, 0])
    plain = shares.sum(axis=1)
    if deletion.shape[1] == 1:
        total, factor = plain, deletion[:, 0] ** 2
    else:
        shares *= np.square(deletion)
        total, factor = shares.sum(axis=1), 1
    shares *= 1 / np.maximum(total, 1e-300)[:, None]
    total = total * factor
    sums = [*(plain * scales[..., 0]), total, total * np.sqrt(np.vecdot(shares, shares))]
    return np.square(weigh(gradient[:, 0], weights) * np.sqrt(sums))


def tail_dof(total: np.ndarray, norm: np.ndarray, most: float) -> np.ndarray:
    """min(most, 3 (sum u)^2/sum u^2), from total = sum u and norm = sqrt(sum u^2)."""
    ratio = np.divide(total, norm, out=np.full(np.shape(total), np.inf), where=norm > 0)
    return np.minimum(np.maximum(3 * ratio**2, 1), most)


def _is_wide(columns: np.ndarray, gradient: np.ndarray) -> bool:
    """Scalar models that feed a large field: never form (components, rows) for them."""
    return len(columns) == 1 and len(gradient) > 16 and columns.shape[-1] > _KURTOSIS_ROWS


def _condensed(columns: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Fewer rows with the same sums of squares, where that saves work."""
    return triangle(columns.mT).mT if _is_wide(columns, gradient) else columns


def _squares(columns: np.ndarray, gradient: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    values = weigh(contribution(columns, gradient), weights)
    return np.vecdot(values, values)


def _norm_of_squares(
    columns: np.ndarray, total: np.ndarray, gradient: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """sqrt(sum u^2), given total = sum u. A wide link counts only its largest rows exactly."""
    rows = columns.shape[-1]
    if _is_wide(columns, gradient):
        sizes = np.sum(columns[0] ** 2, axis=0)
        columns = columns[..., np.argpartition(sizes, -_KURTOSIS_ROWS)[-_KURTOSIS_ROWS:]]
    # Dividing by the total first keeps fourth powers of very large or small outputs in range.
    scaled = weigh(contribution(columns, gradient), weights)
    scaled /= np.sqrt(np.where(total > 0, total, 1))[:, None]
    shares = np.square(scaled, out=scaled)
    rest = (1 - shares.sum(axis=1)) ** 2 / rows if columns.shape[-1] < rows else 0
    return total * np.sqrt(np.vecdot(shares, shares) + rest)
