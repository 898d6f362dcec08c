"""The posterior of the cheap models' covariance Sigma, and so of the variance b' Sigma b.

Each regressor is regressed on the earlier ones, on every row that has them. Under the reference
prior these regressions are independent, which on equal rows is an inverse Wishart.
"""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.posterior.conjugate import Conjugate, LinkDraws, shared_chi_squares
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.risk import weigh
from bayes_aetc.regression.runs import Runs

# Rows past this many values would narrow Sigma's posterior by less than can be seen.
_MOST_VALUES = 2**21
# A kurtosis from few rows is rough, so it starts from the normal's with the weight of these rows.
_NORMAL_ROWS = 30


def k2_draws(posterior: Conjugate, draws: LinkDraws, weights: np.ndarray | None) -> np.ndarray:
    """The residual variance `(draws,)`; of a vector output, its weighted sum."""
    if weights is None or weights.ndim == 1 or len(posterior.rss) == 1:
        return np.sum(weigh(np.sqrt(draws.variance), weights) ** 2, axis=0)
    # A matrix of weights mixes components, which are correlated as their residuals are.
    mixed = np.sum(weigh(posterior.residuals, weights) ** 2)
    return draws.variance.sum(axis=0) * mixed / posterior.rss.sum()


def explained_parts(
    runs: Runs,
    chain: Sequence[int],
    slopes: np.ndarray,
    weights: np.ndarray | None,
    rng: np.random.Generator,
    stop: int | None = None,
) -> np.ndarray:
    """d_j `(models, draws)` for draws of the `slopes` `(g, p, draws)`, each with its own Sigma."""
    by_term = np.sum(weigh(explained_roots(runs, chain, slopes, rng, stop), weights) ** 2, axis=0)
    return by_term.reshape(len(chain), runs.degree, slopes.shape[-1]).sum(axis=1)


def explained_roots(
    runs: Runs,
    chain: Sequence[int],
    slopes: np.ndarray,
    rng: np.random.Generator,
    stop: int | None = None,
) -> np.ndarray:
    """Signed roots `(g, p, draws)` of the variance that each regressor adds to the earlier ones,
    for draws of the `slopes` `(g, p, draws)`. Only rows before `stop` count."""
    effects, count = slopes.copy(), slopes.shape[-1]
    for length in range(len(chain), 0, -1):
        models = chain[:length]
        groups = max(runs.outputs[model].shape[1] for model in models)
        shared = min(runs.counts[model] for model in models)
        last = min(shared, _MOST_VALUES // groups, stop or np.inf)
        columns = runs.columns(models, runs.succeeded(models, 0, int(last)))
        for at in range(columns.shape[1] - 1, columns.shape[1] - 1 - runs.degree, -1):
            fit = least_squares(columns[:, :at].copy(), columns[:, at : at + 1].copy())
            residuals, dof = fit.residuals[:, 0], np.maximum(fit.rows - 1 - fit.rank, 1)
            rss = np.sum(residuals**2, axis=1)
            worth = np.maximum(dof * 2 / (_kurtosis(residuals, rss) - 1), 1)
            chi_squares = shared_chi_squares(worth, count, rng)
            deviation = np.sqrt((rss * worth / dof)[:, None] / chi_squares)
            errors = fit.whitener.mT @ rng.standard_normal((at, count)) * deviation[:, None]
            # This regressor passes part of its effect down to the earlier ones that predict it.
            effects[:, :at] += (fit.slopes.mT + errors) * effects[:, at : at + 1]
            effects[:, at] *= deviation
    return effects


def _kurtosis(residuals: np.ndarray, rss: np.ndarray) -> float:
    """A variance from N rows of kurtosis k is as sure as one from 2 N/(k - 1) normal rows."""
    rows, varied = residuals.shape[1], rss > 0
    if not varied.any():
        return 3.0
    shares = residuals[varied] ** 2 / rss[varied, None]
    seen = (rows + 2) * np.sum(shares**2, axis=1).mean()
    return float((rows * seen + 3 * _NORMAL_ROWS) / (rows + _NORMAL_ROWS))
