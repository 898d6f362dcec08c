"""The cheap models' means: their exact posterior, and their pooling with an earlier study's.

Given the cheaper means mu, a link of r columns on N rows with p regressors has means that are
multivariate Student-t with N - p - r degrees of freedom, centred on its line at mu, with the
residual scatter times (1/N + (mu - xbar)' Sxx^-1 (mu - xbar))/dof as the scale.

Pooling takes each study's error as normal. It is generalised least squares on the models that they
share, in square-root form, since the means are nearly collinear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayes_aetc.estimators.chain import FittedLink, Link, fit_chain
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.notes import doubt
from bayes_aetc.posterior.conflict import CONFLICT_LEVEL
from bayes_aetc.posterior.conjugate import linked_normals, shared_chi_squares, signed_qr
from bayes_aetc.regression.fit import RANK_TOLERANCE, triangle
from bayes_aetc.regression.runs import Runs

MOVED = doubt(
    "prior-means-differ",
    "The cheap models' means differ from those of the prior's study, so its cheap runs "
    "were set aside. cheap_runs=True needs the same cheap models and the same inputs.",
)


def cheap_means(
    runs: Runs, links: Sequence[Link], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws `(g or 1, p, count)` of the means of the trusted link's regressors."""
    means = np.zeros((1, 0, count))
    for link in fit_chain(runs, links)[1][:-1]:
        fit, offset = link.fit, means - link.fit.x_mean[..., None]
        root = signed_qr(triangle(fit.residuals.mT))[1]
        dof = np.maximum(fit.rows - fit.rank - fit.y_mean.shape[1], 1)
        lever = 1 / fit.rows + np.sum((fit.whitener @ offset) ** 2, axis=1)
        size = np.sqrt(lever / shared_chi_squares(dof, count, rng))
        errors = root.mT @ linked_normals(fit.residuals, count, rng) * size[:, None]
        drawn = fit.y_mean[..., None] + fit.slopes @ offset + errors
        cheaper = np.broadcast_to(means, (len(drawn), *means.shape[1:]))
        means = np.concatenate([cheaper, drawn], axis=1)
    return means


class Means(NamedTuple):
    """`mean` `(p,)` of the regressors at `columns` of a chain, with covariance root @ root.T."""

    mean: np.ndarray
    root: np.ndarray
    columns: np.ndarray


class Pooling(NamedTuple):
    """The pooled means are `own.mean` + `gain` @ (`earlier.mean` - the same columns of own)."""

    own: Means
    earlier: Means
    gain: np.ndarray

    def applied(self, estimate: Estimate, slopes: np.ndarray) -> Estimate:
        """The estimate of a chain whose trusted link has these `slopes` `(p,)`."""
        own, earlier, pull = self.own, self.earlier, slopes @ self.gain
        before = np.sum((slopes @ own.root) ** 2)
        after = np.sum((slopes @ own.root - pull @ own.root[earlier.columns]) ** 2)
        after += np.sum((pull @ earlier.root) ** 2)
        variances = estimate.variances.copy()
        variances[:-1] *= after / before if before else 1
        return estimate._replace(
            mean=estimate.mean + pull @ (earlier.mean - own.mean[earlier.columns]),
            variances=variances,
            risk=estimate.risk * float(variances.sum() / (estimate.variances.sum() or 1)),
        )

    def conditioned(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws `(p, count)` of this study's means, turned into draws of the pooled ones."""
        mean, root, columns = self.earlier
        earlier = mean[:, None] + root @ rng.standard_normal((root.shape[1], draws.shape[1]))
        return draws + self.gain @ (earlier - draws[columns])


def chain_means(fitted: Sequence[FittedLink]) -> Means:
    """The means of a scalar chain's regressors. Each link passes the cheaper ones' errors on."""
    root = np.zeros((0, 0))
    for link in fitted[:-1]:
        fit, lever = link.fit, link.lever
        free = max(fit.rows - 1 - int(fit.rank[0]), 1)
        own = triangle(fit.residuals[0].T).T * np.sqrt((1 / fit.rows + lever @ lever) / free)
        root = np.block([[root, np.zeros((len(root), own.shape[1]))], [fit.slopes[0] @ root, own]])
    return Means(fitted[-1].target[0], root, np.arange(len(root)))


def pooling(fitted: Sequence[FittedLink], earlier: Means) -> Pooling | None:
    """None if the two studies' means are too far apart to be of the same models."""
    own = chain_means(fitted)
    errors = np.hstack([own.root[earlier.columns], earlier.root])
    sizes = np.linalg.norm(errors, axis=1)
    sizes[sizes == 0] = 1
    whitener = np.linalg.pinv(errors / sizes[:, None], RANK_TOLERANCE) / sizes
    gap = whitener @ (earlier.mean - own.mean[earlier.columns])
    if chdtrc(len(errors), gap @ gap) < CONFLICT_LEVEL:
        return None
    return Pooling(own, earlier, own.root @ whitener[: own.root.shape[1]])
