"""Draws of everything that a result's posterior speaks of, in the user's units."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_aetc.checks.loss_terms import explained_parts, k1_draws, k2_draws
from bayes_aetc.estimators.chain import cheaper_models, fit_chain
from bayes_aetc.estimators.cheap_means import cheap_means
from bayes_aetc.estimators.earlier_means import pooling
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.prior import earlier_means
from bayes_aetc.posterior.conjugate import Conjugate, LinkDraws, exact_draws
from bayes_aetc.posterior.terms import moved_terms, origins
from bayes_aetc.problem.options import SCRAMBLINGS
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import require_varied, trusted_posterior

if TYPE_CHECKING:
    from bayes_aetc.posterior.sampled import Sampled

# Keeps these draws apart from the streams that the same seed gives to inputs and decisions.
_STREAM = 0xA21


class Draws(NamedTuple):
    """The trusted link's closed form, its draws, and the NUTS run behind them if there was one."""

    closed_form: Conjugate
    link: LinkDraws
    sampled: "Sampled | None"


def generator(solution: Solution, seed: int | None = None) -> np.random.Generator:
    return np.random.default_rng([_STREAM, (solution.seed or 0) if seed is None else seed])


def has_closed_form(solution: Solution) -> bool:
    return solution.options.noise == "normal" and solution.options.program is None


def link_draws(
    solution: Solution, sampler: str, chains: int, draws: int, rng: np.random.Generator
) -> Draws:
    """NUTS needs a scalar output and some noise; otherwise the closed form stands in."""
    require_varied(solution)
    posterior, options = trusted_posterior(solution)[0], solution.options
    if sampler == "exact" or solution.runs.components > 1 or posterior.is_exact_fit:
        return Draws(posterior, exact_draws(posterior, chains * draws, rng), None)
    from bayes_aetc.posterior.sampled import sample_link

    sampled = sample_link(posterior, options.noise, options.program, chains, draws, rng)
    return Draws(posterior, sampled.draws, sampled)


def line_variables(
    solution: Solution, posterior: Conjugate, link: LinkDraws
) -> dict[str, np.ndarray]:
    """`coefficients` `(g, p, draws)` of the raw outputs' powers, `intercept` and `sigma`."""
    height = (solution.runs.origin(0) + posterior.y_mean)[:, None] + link.level
    line = raw_line(solution, posterior.x_mean, height, posterior.whitener.mT @ link.loadings)
    return line | {"sigma": np.sqrt(link.variance)}


def raw_line(
    solution: Solution, x_mean: np.ndarray, height: np.ndarray, slopes: np.ndarray
) -> dict[str, np.ndarray]:
    """`coefficients` and `intercept` of lines with `slopes` that have this `height` at `x_mean`."""
    runs, chain = solution.runs, cheaper_models(solution.links)
    matrix, constant = moved_terms(-origins(runs, chain), runs.degree)
    rise = ((constant - x_mean)[:, None] @ slopes)[:, 0]
    variables = {"coefficients": matrix.mT @ slopes} if chain else {}
    return variables | {"intercept": height + rise}


def rule_variables(
    solution: Solution, drawn: Draws, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """`k2` `(draws,)`, and `k1` where there are costs and cheap models."""
    chain, k2 = cheaper_models(solution.links), k2_draws(solution, drawn.closed_form, drawn.link)
    if solution.costs is None or not chain:
        return {"k2": k2}
    parts = explained_parts(
        solution, chain, drawn.closed_form.whitener.mT @ drawn.link.loadings, rng
    )
    return {"k1": k1_draws(solution, chain, parts, k2), "k2": k2}


def mean_draws(solution: Solution, drawn: Draws, rng: np.random.Generator) -> np.ndarray:
    """The estimand `(g, draws)`: each drawn line, read at a draw of the cheap models' means."""
    posterior, link = drawn.closed_form, drawn.link
    if solution.options.sampling == "sobol":
        errors = rng.standard_t(SCRAMBLINGS - 1, link.level.shape)
        return solution.estimate.mean[:, None] + solution.estimate.stderr[:, None] * errors
    means = cheap_means(solution.runs, solution.links, link.level.shape[1], rng)
    runs, chain = solution.runs, cheaper_models(solution.links)
    earlier = earlier_means(solution.options.prior, runs, chain, solution.names, solution.seed)
    if earlier is not None and (pooled := pooling(fit_chain(runs, solution.links)[1], earlier)):
        means = pooled.conditioned(means[0], rng)[None]
    lever = posterior.whitener @ (means - posterior.x_mean[..., None])
    level = link.level + np.sum(lever * link.loadings, axis=1)
    return (solution.runs.origin(0) + posterior.y_mean)[:, None] + level


def estimate_errors(estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """Student draws `(parts, g, draws)` of the error of each part of the estimate."""
    errors = rng.standard_t(estimate.dofs[..., None], (*estimate.dofs.shape, count))
    return errors * np.sqrt(estimate.variances)[..., None]
