"""The posterior of a user's `program(x, y=None)`, with the mean and the rule's figures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.checks.loss_terms import explained_parts, k1_draws
from bayes_aetc.estimators.chain import cheaper_models, link_rows
from bayes_aetc.estimators.cheap_means import cheap_means
from bayes_aetc.estimators.prediction import with_prediction
from bayes_aetc.estimators.predictor import first_mu
from bayes_aetc.posterior.contract import trace_at
from bayes_aetc.posterior.program_fit import ProgramFit, fit_program
from bayes_aetc.posterior.sites import Sites, posterior_sites
from bayes_aetc.solution import Solution


class ProgramDraws(NamedTuple):
    """`variables` are ours, and `posterior` the program's own sites."""

    fit: ProgramFit
    variables: dict[str, np.ndarray]
    posterior: Sites


def program_draws(
    solution: Solution, chains: int, draws: int, seed: int | None, rng: np.random.Generator
) -> ProgramDraws:
    """With the default settings these are the very draws behind the estimate."""
    runs, links, program = solution.runs, solution.links, solution.options.program
    assert program is not None
    seed = (solution.seed or 0) if seed is None else seed
    fit = fit_program(
        program, runs, cheaper_models(links), link_rows(runs, links), seed, chains, draws
    )
    return ProgramDraws(
        fit,
        derived_variables(solution, fit, rng),
        posterior_sites(trace_at, program, fit.draws, (fit.x, fit.y), rng),
    )


def derived_variables(
    solution: Solution, fit: ProgramFit, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """`k1` and `k2` `(draws,)`, and `mean` and `model_mean` `(1, draws)`.

    `model_mean` is each draw's E mu: the chain's posterior of E g, plus the mean of mu - g on the
    first cheap runs. `mean` adds the posterior mean of that draw's own residuals.
    """
    runs, links, prediction = solution.runs, solution.links, solution.prediction
    assert prediction is not None
    chain, rows, count = cheaper_models(links), link_rows(runs, links), len(fit.draws)
    extended, longer, line = with_prediction(runs, links, prediction)
    mu = first_mu(fit, runs, chain, links[-2].stop)
    g = prediction.values[~np.isnan(prediction.values)][: mu.shape[1]]
    of_g = extended.origin(-1) + cheap_means(extended, longer, count, rng)[0, -runs.degree]
    model_mean = of_g + mu.mean(axis=1) - g.mean()

    misses = runs.outputs[0][rows, 0] - prediction.values[rows]
    residuals, fitted = fit.y - fit.terms.mu, len(fit.y)
    variance = fitted * residuals.var(axis=1) / rng.chisquare(fitted - 1, count)
    # Trusted rows past the fitted ones correct the mean too.
    level = residuals.mean(axis=1) + misses.mean() - misses[:fitted].mean()
    level += np.sqrt(variance / len(misses)) * rng.standard_normal(count)

    scale = 1.0 if solution.weights is None else float(np.sum(solution.weights**2))
    variables = {"k2": scale * variance}
    if solution.costs is not None:
        slopes = np.array(line.slopes)[None, :, None].repeat(count, axis=2)
        parts = explained_parts(
            replace(solution, runs=extended), cheaper_models(longer), slopes, rng
        )
        # What g adds to the cheap outputs belongs to the dearest of them, which it needs.
        parts = np.vstack([parts[:-2], parts[-2:].sum(axis=0)]) * mu.var(axis=1) / (g.var() or 1)
        variables = {"k1": k1_draws(solution, chain, parts, variables["k2"])} | variables
    return variables | {"mean": (model_mean + level)[None], "model_mean": model_mean[None]}
