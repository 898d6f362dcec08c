"""The posterior of the trusted link under `emulate=True`, in closed form.

    y = a + b'x + phi'w + noise,    p(a, b, sigma) ~ 1/sigma,    w_k ~ Normal(0, (sigma scale_k)^2)

The scales are those that the fit chose. Given sigma, (a, b, w) is its fitted value plus sigma
times a linear map of standard normals. With w integrated out the rows have the covariance
sigma^2 V, where V = I + Phi diag(scale^2) Phi'.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_aetc.posterior.conjugate import linked_normals, shared_chi_squares
from bayes_aetc.regression.bases import ChosenFit
from bayes_aetc.regression.ridge import DECAYS, Design, RidgeFit
from bayes_aetc.regression.subsets import EXACT_FIT, is_exact_fit


class LineDraws(NamedTuple):
    """`sigma` `(g, draws)`, and the standard `normals` `(g, 1 + p, draws)` behind (a, b)."""

    sigma: np.ndarray
    normals: np.ndarray

    def errors(self, fit: RidgeFit) -> np.ndarray:
        """(a, b) less their fitted values, `(g, 1 + p, draws)`."""
        return fit.root @ self.normals * self.sigma[:, None]


def exact_line_draws(fit: RidgeFit, count: int, rng: np.random.Generator) -> LineDraws:
    """Independent draws. Components move together as their left-out residuals do."""
    groups, size = fit.root.shape[:2]
    variance = (_noise(fit) * fit.dof)[:, None] / shared_chi_squares(fit.dof, count, rng)
    normals = linked_normals(fit.left_out[:, None], size * count, rng)
    return LineDraws(np.sqrt(variance), normals.reshape(groups, size, count))


class TermsLink:
    """The `fit` of one group to `y` `(n,)`, on `x` `(p, n)` and a `design` of terms.

    Attributes:
        x: Less its mean.
        scales: `(terms,)`; zeros where the fit switched the terms off.
        sigma: The fit's estimate.
        precision, left_out_precision: sigma^2 over the variance `(n,)` of a row given the others,
            with (a, b) known and unknown.
    """

    def __init__(
        self, design: Design, unit_scales: np.ndarray, fit: RidgeFit, x: np.ndarray, y: np.ndarray
    ) -> None:
        self.fit, self.x, self.y, self._design = fit, x - fit.x_mean.T, y, design
        left, singular, right = design.factors[DECAYS.index(fit.decay[0])]
        self.scales, self.sigma = fit.strength[0] ** 0.5 * unit_scales, _noise(fit)[0] ** 0.5
        self._left, self._right = design.span @ left, right / unit_scales[:, None]
        self._singular = fit.strength[0] ** 0.5 * singular
        self._damping = 1 / np.hypot(1, self._singular)
        self._lines = fit.root[0].T @ np.vstack([np.ones(len(y)), self.x])

        spare = 0 if design.is_complete else np.maximum(1 - np.sum(design.span**2, axis=1), 0)
        self.precision = spare + np.sum((self._left * self._damping) ** 2, axis=1)
        unseen = self.precision - np.sum(fit.influence[0] ** 2, axis=0)
        self.left_out_precision = np.maximum(unseen, 1e-9 * self.precision)

    @property
    def is_exact_fit(self) -> bool:
        """Also where the terms and the line span y, and only the prior's pull is left."""
        line = self.fit.y_mean[0] + self.fit.slopes[0, 0] @ self.x
        outside = self._design.split(self.y - line)[1]
        has_spare_rows = len(self.y) > len(self.scales) + 1
        left = min(self.sigma**2, np.mean(outside**2) if has_spare_rows else np.inf)
        return is_exact_fit(left, self.y.var())

    @property
    def free(self) -> np.ndarray:
        """Which of the line's normals `(1 + p,)` move it; a duplicate regressor's does not."""
        return np.asarray(self.fit.influence[0].any(axis=1) & self.fit.root[0].any(axis=0))

    @property
    def centre(self) -> np.ndarray:
        """The fitted (a, b, w)."""
        fit = self.fit
        return np.concatenate([fit.y_mean[0], fit.slopes[0, 0], fit.coefficients[0]])

    @property
    def axes(self) -> np.ndarray:
        """Given sigma, (a, b, w) = `centre` + sigma `axes` @ standard normals."""
        right, root = self._right, self.fit.root[0]
        own = np.eye(len(right)) + right * (self._damping - 1) @ right.T
        # The terms take up what a move of the line leaves in the rows.
        taken = right * (self._singular * self._damping**2) @ (self._lines @ self._left).T
        of_terms = self.scales[:, None] * np.hstack([-taken, own])
        return np.vstack([np.pad(root, [(0, 0), (0, len(right))]), of_terms])

    def given_other_rows(self, draws: LineDraws, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The first rows' errors and variances `(rows, draws)`, each predicted from the other rows
        and one group's drawn line, with w integrated out."""
        moved = self.fit.influence[0].T @ draws.normals[0] * draws.sigma
        scores = (self.fit.left_out[0] * self.left_out_precision)[:, None] - moved
        precision = self.precision[:rows, None]
        return scores[:rows] / precision, draws.sigma**2 / precision

    def left_out(self, replicates: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Left-out residuals `(1 + replicates, n)`, each row over its own estimate of sigma: those
        of the runs, then those of rows that the model makes up. And each one's deviation `(n,)`."""
        basis = np.linalg.qr(self._whitened(self._lines[self.free]).T)[0]
        white = rng.standard_normal((replicates, len(self.y)))
        white -= white @ basis @ basis.T
        white /= np.sqrt(np.sum(white**2, axis=1, keepdims=True) / self.fit.dof)
        made_up = self._whitened(white) / self.left_out_precision
        return np.vstack([self.fit.left_out / self.sigma, made_up]), self.left_out_precision**-0.5

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        """V^-1/2 times `columns` `(..., n)`."""
        inside = (columns @ self._left * self._damping) @ self._left.T
        return inside + self._design.split(columns)[1]


def terms_links(
    groups: Sequence[ChosenFit], rows: slice | np.ndarray, x: np.ndarray, y: np.ndarray
) -> list[TermsLink]:
    """One for each of the `groups`, fitted to `y` `(groups, n)` on `x` `(groups, p, n)`."""
    designs = {basis: Design(basis, rows) for basis in {one.bases[0] for one in groups}}
    return [
        TermsLink(designs[basis], basis.prior_scales(fit.decay[0]), fit, *its)
        for (fit, (basis,)), *its in zip(groups, x, y, strict=True)
    ]


def _noise(fit: RidgeFit) -> np.ndarray:
    """sigma^2 `(g,)`, kept above rounding so that a perfect fit has a finite likelihood."""
    return np.maximum(fit.noise, EXACT_FIT**1.5 * (fit.plain_left_out + fit.y_mean[:, 0] ** 2))
