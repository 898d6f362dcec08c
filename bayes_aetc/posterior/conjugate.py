"""The closed-form posterior of y ~ Normal(a + b'x, sigma), in whitened coordinates.

With p(a, b, sigma^2) ~ 1/sigma^2, and a conjugate prior as further rows,

    sigma^2 ~ InvGamma(dof/2, RSS/2)        level | sigma ~ Normal(y_mean, sigma^2/rows)
    loadings | sigma ~ Normal(least squares, sigma^2 I)        b = whitener' loadings

Arrays start with the components g, or with 1 where all components share the regressors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.regression.fit import Fit, least_squares, triangle
from bayes_aetc.regression.subsets import EXACT_FIT

_LINKING_ROWS = 256
# E[sigma^2] exists once the rows exceed the regressors by this many.
SPARE_ROWS = 4


class PseudoRows(NamedTuple):
    """A conjugate prior for one regression; its columns are the regressors, then the response.

    Attributes:
        weight: The rows that `mean` `(p + 1,)` is worth.
        added_dof: The rows that it adds to the degrees of freedom.
        scatter: Rows `(r, p + 1)` whose products are the centred sums of squares.
        observed: They summarise real runs, so they also tell how the regressors vary.
    """

    weight: float
    added_dof: float
    mean: np.ndarray
    scatter: np.ndarray
    observed: bool


class Conjugate(NamedTuple):
    """Attributes:
    rows: The weight of the level: the t real rows and the prior's.
    whitener: `(g, k, p)`. Direction i is what regressor i adds to the earlier ones.
    basis, residuals: The real rows' whitened regressors `(g, k, t)` and residuals `(g, t)`.
    spread: `(k, k)`; (spread @ loadings)^2 is the variance that each direction explains.
    """

    rows: float
    x_mean: np.ndarray
    y_mean: np.ndarray
    whitener: np.ndarray
    loadings: np.ndarray
    basis: np.ndarray
    residuals: np.ndarray
    rss: np.ndarray
    dof: np.ndarray
    spread: np.ndarray
    pseudo: PseudoRows | None

    @property
    def t(self) -> int:
        return self.residuals.shape[-1]

    @property
    def active(self) -> np.ndarray:
        """Which directions `(g, k)` the regressors have; those they lack come last."""
        return np.asarray(self.whitener.any(axis=-1))

    @property
    def is_exact_fit(self) -> bool:
        total = self.rss + np.sum(self.loadings**2, axis=-1)
        return bool(np.all(self.rss <= 100 * EXACT_FIT * total))


class LinkDraws(NamedTuple):
    """Draws of one regression, the draws last.

    Attributes:
        level: `(g, draws)`, the mean response at `x_mean`, less `y_mean`.
        loadings: `(g, k, draws)`.
        variance: `(g, draws)`, the variance of a residual.
    """

    level: np.ndarray
    loadings: np.ndarray
    variance: np.ndarray

    def predicted(self, basis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New outputs `(g, rows, draws)`, less `y_mean`, at whitened regressors `(g, k, rows)`."""
        line = self.level[:, None] + basis.mT @ self.loadings
        return line + np.sqrt(self.variance)[:, None] * rng.standard_normal(line.shape)


def conjugate(x: np.ndarray, y: np.ndarray, pseudo: PseudoRows | None = None) -> Conjugate:
    """The posterior given `x` `(g or 1, p, t)` and `y` `(g, 1, t)`; with a prior g is 1."""
    t = y.shape[-1]
    if pseudo is None:
        fit = _ordered(x, y)
        rows, count, x_mean, y_mean = float(t), float(t), fit.x_mean, fit.y_mean[:, 0]
        basis, residuals = fit.basis, fit.residuals[:, 0]
    else:
        real, rows, count = np.vstack([x[0], y[0]]).T, t + pseudo.weight, t + pseudo.added_dof
        mean = (real.sum(axis=0) + pseudo.weight * pseudo.mean) / rows
        pooled = np.vstack([real - mean, pseudo.scatter, pseudo.weight**0.5 * (pseudo.mean - mean)])
        # Mirrored rows have these products and a mean of zero, so centring leaves them alone.
        mirrored = np.vstack([pooled, -pooled]).T[None] / 2**0.5
        fit = _ordered(mirrored[:, :-1], mirrored[:, -1:])
        x_mean, y_mean = mean[None, :-1], mean[-1:]
        basis, residuals = fit.basis[..., :t] * 2**0.5, fit.residuals[:, 0, :t] * 2**0.5

    loadings = fit.slopes[:, 0]
    rss = np.sum(fit.residuals[:, 0] ** 2, axis=-1)
    rss = np.maximum(rss, EXACT_FIT * (rss + np.sum(loadings**2, axis=-1)))
    spread = np.eye(basis.shape[1]) / max(rows - 1, 1) ** 0.5
    if pseudo is not None and not pseudo.observed and t > 1:
        root = triangle((basis[0] - basis[0].mean(axis=1, keepdims=True)).T) / (t - 1) ** 0.5
        spread = np.pad(root, [(0, len(spread) - len(root)), (0, 0)])
    dof = count - 1 - fit.rank
    return Conjugate(
        rows, x_mean, y_mean, fit.whitener, loadings, basis, residuals, rss, dof, spread, pseudo
    )


def prior_alone(pseudo: PseudoRows) -> Conjugate:
    return conjugate(np.zeros((1, len(pseudo.mean) - 1, 0)), np.zeros((1, 1, 0)), pseudo)


def exact_draws(posterior: Conjugate, count: int, rng: np.random.Generator) -> LinkDraws:
    """Independent draws. Each component's are exact; components move together as their
    residuals do."""
    variance = posterior.rss[:, None] / shared_chi_squares(posterior.dof, count, rng)
    directions = posterior.loadings.shape[1]
    normals = linked_normals(posterior.residuals[:, None], (1 + directions) * count, rng)
    errors = normals.reshape(len(variance), 1 + directions, count) * np.sqrt(variance)[:, None]
    loadings = posterior.loadings[..., None] + errors[:, 1:] * posterior.active[..., None]
    return LinkDraws(errors[:, 0] / posterior.rows**0.5, loadings, variance)


def explained_draws(posterior: Conjugate, loadings: np.ndarray) -> np.ndarray:
    """Signed roots `(g, p, draws)` of the variance that each regressor adds to the earlier ones,
    with Sigma at its value on these rows."""
    roots = posterior.spread @ loadings
    return np.pad(roots, [(0, 0), (0, posterior.x_mean.shape[1] - roots.shape[1]), (0, 0)])


def explained_by_model(posterior: Conjugate, moments: np.ndarray, degree: int) -> np.ndarray:
    """Each model's d_j `(models,)`, where `moments` @ `moments`.T is E[loadings loadings']."""
    by_term = np.sum(explained_draws(posterior, moments[None])[0] ** 2, axis=1)
    return by_term.reshape(-1, degree).sum(axis=1)


def normal_density(errors: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(np.log(2 * np.pi * variance) + errors**2 / variance) / 2


def shared_chi_squares(dof: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Chi-squared draws `(g, count)`, the same ones for groups with equal `dof` `(g,)`."""
    distinct, which = np.unique(dof, return_inverse=True)
    return rng.chisquare(distinct[:, None], (len(distinct), count))[which]


def linked_normals(residuals: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normals `(g, min(r, n), count)`, correlated between groups as `residuals`
    `(g, r, n)` are. No g x g matrix is formed."""
    groups, responses, rows = residuals.shape
    if groups == 1:
        return rng.standard_normal((1, min(responses, rows or responses), count))
    basis, _ = signed_qr(residuals[..., : max(_LINKING_ROWS, responses)].mT)
    return basis.mT @ rng.standard_normal((basis.shape[1], count))


def signed_qr(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """QR with a diagonal that is never negative, so that similar matrices get similar factors."""
    basis, root = np.linalg.qr(matrices)
    signs = np.where(np.diagonal(root, axis1=-2, axis2=-1) < 0, -1, 1)
    return basis * signs[..., None, :], root * signs[..., None]


def _ordered(x: np.ndarray, y: np.ndarray) -> Fit:
    """Least squares with the basis turned into the regressors' order, and slopes on that basis."""
    fit = least_squares(x.copy(), y.copy())
    turn = signed_qr(fit.basis @ (x - fit.x_mean[..., None]).mT)[0].mT
    basis = turn @ fit.basis
    loadings = (y - fit.y_mean[..., None]) @ basis.mT
    return fit._replace(basis=basis, whitener=turn @ fit.whitener, slopes=loadings)


def noise_variance(rss: np.ndarray, t: int, regressors: ArrayLike) -> np.ndarray:
    """E[sigma^2] = RSS/(t - p - 3), for t rows under the reference prior."""
    return rss / (t - np.asarray(regressors) - 3)


def explained_variance(
    rss_drop: np.ndarray, t: int, regressors: ArrayLike, noise: np.ndarray
) -> np.ndarray:
    """E[b' Sigma b] = (drop in RSS + p E[sigma^2])/(t - 1), for the p regressors behind it."""
    return (np.maximum(rss_drop, 0) + np.asarray(regressors) * noise) / (t - 1)


def slope_price(rows: ArrayLike, regressors: ArrayLike) -> np.ndarray:
    """(N - 2)/(N - p - 2): the factor by which estimating p slopes raises a link's variance."""
    spare = np.asarray(rows) - 2.0
    return np.maximum(spare, 0.5) / np.maximum(spare - regressors, 0.5)
