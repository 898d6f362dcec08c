"""The exact posterior of the cheap models' means, link by link.

Given the cheaper means mu, a link of r columns on N rows with p regressors has means that are
multivariate Student-t with N - p - r degrees of freedom, centred on its line at mu, with the
residual scatter times (1/N + (mu - xbar)' Sxx^-1 (mu - xbar))/dof as the scale.
"""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import Link, fit_chain
from bayes_aetc.posterior.conjugate import linked_normals, shared_chi_squares, signed_qr
from bayes_aetc.regression.fit import triangle
from bayes_aetc.regression.runs import Runs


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
