"""Regression on cheap outputs and input terms, the terms under a prior that can switch them off.

    y = a + b'x + phi'w + noise,    a, b flat,    w_k ~ Normal(0, sigma^2 tau scale_k(rho)^2)

With w integrated out this is generalised least squares with V = I + tau Phi D Phi'. One singular
value decomposition for each rho then serves every tau and every component. Residuals of 1e-8 of
the output are usual, so V^-1/2 is always applied as a sum of its parts, never as a difference.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_aetc.regression.fit import RANK_TOLERANCE, least_squares, standardise, triangle
from bayes_aetc.regression.kernels import KernelTerms
from bayes_aetc.regression.polynomials import InputTerms

DECAYS = (0.03, 0.15, 0.5)
_STRENGTHS = 10.0 ** np.arange(-3, 15)
# Terms are used only if they raise the log marginal likelihood by this much. Some of the 54 priors
# will always gain a little by chance, and would then add noise and understate it.
_MARGIN = 3
_ROUNDING = 1e-15
_GROUPS_AT_ONCE = 16


class Design:
    """The input terms on one link's rows, factorised.

    Attributes:
        span: Orthonormal columns `(n, k)` that span the terms.
        factors: For each decay, U `(k, k)`, s `(k,)` and D^1/2 V `(terms, k)`.
        margin: What the terms must gain. A kernel must instead beat the polynomials afterwards.
    """

    def __init__(self, terms: InputTerms | KernelTerms, rows: slice | np.ndarray) -> None:
        values = terms.at(rows).T
        self.is_complete = len(values) <= len(terms)
        if self.is_complete:
            self.span = np.eye(len(values))
        else:
            self.span, values = linalg.qr(values, mode="economic", check_finite=False)
        self.factors, self.margin = [], _MARGIN if terms.has_degrees else 0
        for decay in DECAYS if terms.has_degrees else DECAYS[:1]:
            scales = terms.prior_scales(decay)
            left, singular, right = _svd(values * scales)
            singular[singular < RANK_TOLERANCE * singular[0]] = 0
            self.factors.append((left, singular, (right * scales).T))

    def split(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`columns` `(..., n)` as coordinates in the span `(..., k)`, and what lies outside it."""
        inside = columns @ self.span
        return inside, 0 * columns if self.is_complete else columns - inside @ self.span.T


class RidgeFit(NamedTuple):
    """One response for each of g groups, on p regressors and n rows.

    Attributes:
        x_mean, y_mean: The fit is y_mean `(g, 1)` + slopes `(g, 1, p)` (x - x_mean) + phi'w.
        coefficients: w `(g, terms)`.
        decay, strength: rho and tau `(g,)`; tau is 0 where the terms are switched off.
        noise, dof: The estimate of sigma^2 `(g,)`, and its degrees of freedom.
        left_out: Each row's residual `(g, n)` from a fit without that row.
        root: `(g, 1 + p, 1 + p)`; root root' sigma^2 is the covariance of (y_mean, slopes).
        influence: `(g, 1 + p, n)`; root influence y gives (y_mean, slopes).
        plain_left_out: The mean of `left_out`^2 `(g,)` without the terms.
    """

    x_mean: np.ndarray
    y_mean: np.ndarray
    slopes: np.ndarray
    coefficients: np.ndarray
    decay: np.ndarray
    strength: np.ndarray
    noise: np.ndarray
    dof: np.ndarray
    left_out: np.ndarray
    root: np.ndarray
    influence: np.ndarray
    plain_left_out: np.ndarray

    def lever(self, target: np.ndarray) -> np.ndarray:
        """`(g, 1, 1 + p)`; times `influence`, the rows' weights in the line at `target`."""
        offset = target - self.x_mean
        return np.append(np.ones((len(offset), 1)), offset, axis=1)[:, None] @ self.root

    def linear_part(self, x: np.ndarray) -> np.ndarray:
        """The prediction `(g, n)` at regressors `(g or 1, p, n)`, less phi'w."""
        return self.y_mean + (self.slopes @ (x - self.x_mean[..., None]))[:, 0]


def ridge(design: Design, x: np.ndarray, y: np.ndarray) -> RidgeFit:
    """Fit `y` `(g or 1, n)` on `x` `(g or 1, p, n)` and the terms, each group under the prior with
    the largest marginal likelihood."""
    groups = max(len(x), len(y))
    x, y = np.broadcast_to(x, (groups, *x.shape[1:])), np.broadcast_to(y, (groups, y.shape[1]))
    blocks = [slice(at, at + _GROUPS_AT_ONCE) for at in range(0, groups, _GROUPS_AT_ONCE)]
    fits = [_fit(design, x[block].copy(), y[block].copy()) for block in blocks]
    return RidgeFit(*map(np.concatenate, zip(*fits, strict=True)))


def _fit(design: Design, x: np.ndarray, y: np.ndarray) -> RidgeFit:
    (groups, regressors, rows), ones = x.shape, np.ones((len(x), 1, x.shape[2]))
    y_mean, length = standardise(y)
    length = np.where(np.isfinite(length), length, 0)[:, None]
    plain = least_squares(x, y[:, None].copy())
    dof = np.maximum(rows - 1 - plain.rank, 1)
    inside, outside = design.split(np.concatenate([ones, plain.basis, y[:, None]], axis=1))
    # One made-up row for each direction that the regressors lack holds its slope at zero.
    lacking: np.ndarray = np.column_stack([np.zeros(groups), ~plain.whitener.any(axis=-1)])
    pins = np.eye(regressors + 2) * np.append(lacking, _ROUNDING * ones[:, 0, :1], axis=1)[:, None]
    chosen, strength = _best_prior(design, inside, np.hstack([triangle(outside.mT), pins]), dof)
    strength[rows - 1 - plain.rank < 2] = 0

    left, singular, right = (np.array(part)[chosen] for part in zip(*design.factors, strict=True))
    damping = (1 + strength[:, None] * singular**2)[:, None] ** -0.5

    def damped(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        return outside + (inside @ left * damping) @ left.mT @ design.span.T

    white = damped(inside, outside)
    basis, factor = np.linalg.qr(np.concatenate([white[:, :-1].mT, pins[:, :-1, :-1]], axis=1))
    basis, inverse = basis[:, :rows].mT, np.linalg.inv(factor)
    loadings = basis @ white[:, -1:].mT
    white_residuals = white[:, -1:] - loadings.mT @ basis
    both = damped(*design.split(np.concatenate([basis, white_residuals], axis=1)))
    influence, residuals = both[:, :-1], both[:, -1]

    spare = 0 if design.is_complete else np.maximum(1 - np.sum(design.span**2, axis=1), 0)
    precision = spare + np.sum((design.span @ (left * damping)) ** 2, axis=-1)
    unseen = np.maximum(precision - np.sum(influence**2, axis=1), 1e-9 * precision)
    pull = white_residuals @ design.span @ left * damping * (strength[:, None] * singular)[:, None]

    units = np.zeros_like(inverse)
    units[:, 0, 0], units[:, 1:, 1:] = 1, plain.whitener.mT
    root = units @ inverse
    line = (root @ loadings)[..., 0] * length
    plain_left_out = plain.residuals[:, 0] * length / np.maximum(1 - plain.leverages, 1e-9)
    return RidgeFit(
        x_mean=plain.x_mean,
        y_mean=y_mean[:, None] + line[:, :1],
        slopes=line[:, None, 1:],
        coefficients=(pull @ right.mT)[:, 0] * length,
        decay=np.array(DECAYS)[chosen],
        strength=strength,
        noise=np.sum((white_residuals[:, 0] * length) ** 2, axis=1) / dof,
        dof=dof,
        left_out=residuals / unseen * length,
        root=root,
        influence=influence,
        plain_left_out=np.mean(plain_left_out**2, axis=1),
    )


def _best_prior(
    design: Design, inside: np.ndarray, outside: np.ndarray, dof: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The position in `DECAYS`, and tau, `(g,)` each. The log marginal likelihood is

    -(log|V| + log|X' V^-1 X| + dof log RSS)/2.
    """
    strengths, scores = np.append(0, _STRENGTHS), []
    fixed = np.broadcast_to(outside[:, None], (len(outside), len(strengths), *outside.shape[1:]))
    for left, singular, _ in design.factors:
        damping = (1 + strengths[:, None] * singular**2) ** -0.5
        stacked = np.concatenate([(inside @ left).mT[:, None] * damping[..., None], fixed], axis=2)
        logs = np.log(np.abs(np.diagonal(triangle(stacked), axis1=-2, axis2=-1)))
        score = np.log(damping).sum(axis=1) - logs[..., :-1].sum(-1) - dof[:, None] * logs[..., -1]
        scores.append(score - design.margin * (strengths > 0))
    decay, strength = np.divmod(np.hstack(scores).argmax(axis=1), len(strengths))
    return decay, strengths[strength]


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return linalg.svd(matrix, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:
        # The fast driver now and then fails to converge.
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
