"""The groups that have a value for each trusted row. Arrays are `(components, ..., draws)`."""

import numpy as np
from scipy import stats

from bayes_aetc.checks.draws import Draws, line_variables
from bayes_aetc.estimators.chain import cheaper_models, link_rows
from bayes_aetc.posterior.conjugate import LinkDraws, exact_draws, prior_alone
from bayes_aetc.posterior.terms import origins
from bayes_aetc.solution import Solution

Groups = dict[str, dict[str, np.ndarray]]

# These groups grow as rows x components x draws, so they keep the first rows of some components.
MOST_ROWS = 2048
_MOST_COMPONENTS = 16


def kept_rows(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The components and the row ids that these groups hold."""
    runs = solution.runs
    varying = np.flatnonzero(~runs.constant_components())
    kept = varying[
        np.unique(np.linspace(0, len(varying) - 1, _MOST_COMPONENTS).round().astype(int))
    ]
    rows = np.arange(runs.counts[0])[link_rows(runs, solution.links)]
    return kept, rows[: MOST_ROWS // len(kept)]


def data_groups(solution: Solution, kept: np.ndarray, rows: np.ndarray) -> Groups:
    runs, chain = solution.runs, cheaper_models(solution.links)
    linear = runs.columns(chain, rows)[:, :: runs.degree] + origins(runs, chain)[..., None]
    terms = _of(kept, linear)[:, :, None] ** np.arange(1, runs.degree + 1)[:, None]
    return {
        "observed_data": {"y": runs.outputs[0][rows][:, kept].T},
        "constant_data": {"x": terms.reshape(len(terms), -1, len(rows))} if chain else {},
    }


def row_groups(
    solution: Solution, drawn: Draws, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Groups]:
    """The components and row ids that are kept, and the data, likelihood and predictions.

    A program has a likelihood of its own, which `standardised_groups` gives.
    """
    runs, posterior, (kept, rows) = solution.runs, drawn.closed_form, kept_rows(solution)
    groups: Groups = {}
    if drawn.sampled is None or drawn.sampled.own_line is drawn.link:
        link = LinkDraws(*(values[kept] for values in drawn.link))
        basis = _of(kept, posterior.basis)[..., : len(rows)]
        moved = link.level[:, None] + basis.mT @ (link.loadings - posterior.loadings[kept, :, None])
        errors = posterior.residuals[kept, : len(rows), None] - moved
        height = (runs.origin(0) + posterior.y_mean)[kept, None, None]
        groups["log_likelihood"] = {"y": normal_density(errors, link.variance[:, None])}
        groups["posterior_predictive"] = {"y": height + _predicted(basis, link, rng)}
    return kept, rows, groups | data_groups(solution, kept, rows)


def conjugate_prior_groups(
    solution: Solution, drawn: Draws, rows: int, rng: np.random.Generator
) -> tuple[Groups, dict[str, np.ndarray]]:
    """A `Prior`'s draws and its predictions for the first `rows`, if it is proper and was used;
    and its log density at each posterior draw: of sigma, then the slopes, then the intercept."""
    posterior, link, runs = drawn.closed_form, drawn.link, solution.runs
    if posterior.pseudo is None:
        return {}, {}
    prior = prior_alone(posterior.pseudo)
    if prior.dof[0] < 1 or prior.active.sum() < posterior.active.sum():
        return {}, {}
    stated = exact_draws(prior, link.level.shape[1], rng)
    x = runs.columns(cheaper_models(solution.links), link_rows(runs, solution.links))
    basis = prior.whitener @ (x[..., :rows] - prior.x_mean[..., None])
    groups = {
        "prior": line_variables(solution, prior, stated),
        "prior_predictive": {"y": runs.origin(0) + prior.y_mean + _predicted(basis, stated, rng)},
    }

    slopes, variance = posterior.whitener[0].T @ link.loadings[0], link.variance[0]
    height = posterior.y_mean[0] + link.level[0] + (prior.x_mean - posterior.x_mean)[0] @ slopes
    whitener = prior.whitener[0, prior.active[0]]
    errors = np.linalg.lstsq(whitener.T, slopes, 0)[0] - prior.loadings[prior.active][:, None]
    stretch = np.sum(np.log(np.linalg.svd(whitener, compute_uv=False)))
    noise = stats.invgamma(prior.dof[0] / 2, scale=prior.rss[0] / 2)
    log_prior = {
        "coefficients": normal_density(errors, variance).sum(axis=0) - stretch,
        "intercept": normal_density(height - prior.y_mean[0], variance / prior.rows),
        "sigma": noise.logpdf(variance) + np.log(2 * variance**0.5),
    }
    return groups, log_prior


def standardised_groups(
    solution: Solution, drawn: Draws, rng: np.random.Generator, with_prior: bool
) -> tuple[Groups, dict[str, np.ndarray]]:
    """The likelihood, predictions and prior of a `program(x, y, scale)`, in the user's units; and
    its sites' log prior densities, in its own."""
    from bayes_aetc.posterior.sites import posterior_sites, prior_sites, substituted

    sampled, posterior = drawn.sampled, drawn.closed_form
    assert sampled is not None
    program, task, unit = sampled.program, sampled.task, sampled.unit
    height = solution.runs.origin(0) + posterior.y_mean
    sites = posterior_sites(substituted, program, sampled.sites, task.args, rng)
    groups = {
        "log_likelihood": {"y": sites.log_likelihood.T[None, task.rows] - np.log(unit)},
        "posterior_predictive": {"y": height + unit * sites.predicted.T[None, task.rows]},
    }
    if with_prior and (prior := prior_sites(program, task.args, len(sites.predicted), rng)):
        loadings = np.zeros_like(drawn.link.loadings)
        loadings[posterior.active] = prior.values["coefficients"].T * unit * posterior.rows**0.5
        level, sigma = (unit * prior.values[name][None] for name in ("intercept", "sigma"))
        groups["prior"] = line_variables(solution, posterior, LinkDraws(level, loadings, sigma**2))
        groups["prior_predictive"] = {"y": height + unit * prior.predicted.T[None, task.rows]}
    return groups, sites.log_prior


def normal_density(errors: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(np.log(2 * np.pi * variance) + errors**2 / variance) / 2


def _predicted(basis: np.ndarray, link: LinkDraws, rng: np.random.Generator) -> np.ndarray:
    line = link.level[:, None] + basis.mT @ link.loadings
    return line + np.sqrt(link.variance)[:, None] * rng.standard_normal(line.shape)


def _of(kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values if len(values) == 1 else values[kept]
