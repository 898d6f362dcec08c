"""The stopping rule's figures for each posterior draw."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.policies.allocation import pooled_ratios
from bayes_aetc.posterior.conjugate import Conjugate, LinkDraws
from bayes_aetc.posterior.covariance import explained_roots
from bayes_aetc.regression.risk import weigh
from bayes_aetc.solution import Solution


def k2_draws(solution: Solution, posterior: Conjugate, draws: LinkDraws) -> np.ndarray:
    """The residual variance `(draws,)`; of a vector output, its weighted sum."""
    weights = solution.weights
    if weights is None or weights.ndim == 1 or len(posterior.rss) == 1:
        return np.sum(weigh(np.sqrt(draws.variance), weights) ** 2, axis=0)
    # A matrix of weights mixes components, which are correlated as their residuals are.
    mixed = np.sum(weigh(posterior.residuals, weights) ** 2)
    return draws.variance.sum(axis=0) * mixed / posterior.rss.sum()


def explained_parts(
    solution: Solution,
    chain: Sequence[int],
    slopes: np.ndarray,
    rng: np.random.Generator,
    stop: int | None = None,
) -> np.ndarray:
    """d_j `(models, draws)` for draws of the `slopes` `(g, p, draws)`, each with its own Sigma."""
    roots = weigh(explained_roots(solution.runs, chain, slopes, rng, stop), solution.weights)
    by_term = np.sum(roots**2, axis=0)
    return by_term.reshape(len(chain), solution.runs.degree, slopes.shape[-1]).sum(axis=1)


def k1_draws(
    solution: Solution, chain: Sequence[int], parts: np.ndarray, k2: np.ndarray
) -> np.ndarray:
    """c(S) sum d_j `(draws,)`; for a cascade (sum c_j sqrt(q_j))^2."""
    assert solution.costs is not None
    costs = solution.costs[[*chain, 0], None] * np.ones_like(k2)
    if runs_equally(solution):
        return costs[:-1].sum(axis=0) * parts.sum(axis=0)
    ratios = pooled_ratios(np.vstack([parts, k2]), costs)
    return np.sum(costs[:-1] * np.sqrt(ratios[:-1]), axis=0) ** 2


def runs_equally(solution: Solution) -> bool:
    """Whether the chosen cheap models all run equally often."""
    return solution.options.method in ("aetc", "bayes")
