"""A result's posterior in the groups that ArviZ knows."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_aetc.checks import draws as drawing
from bayes_aetc.checks.datasets import Layout
from bayes_aetc.checks.row_groups import conjugate_prior_groups, row_groups, standardised_groups
from bayes_aetc.checks.terms_draws import terms_draws
from bayes_aetc.errors import AETCWarning, InputError, unknown_name
from bayes_aetc.estimators.chain import cheaper_models, link_rows
from bayes_aetc.estimators.prediction import predicted_estimate
from bayes_aetc.estimators.trusted_link import (
    checked_posterior_options,
    predicts,
    program_prediction,
)
from bayes_aetc.posterior.arviz_compat import assemble
from bayes_aetc.posterior.conjugate import Conjugate
from bayes_aetc.posterior.input_terms import TermsLink
from bayes_aetc.posterior.terms import term_names
from bayes_aetc.problem.options import parsed_options, whole_number
from bayes_aetc.solution import Solution
from bayes_aetc.solution.refit import program_is_lost
from bayes_aetc.solution.selection import identified, on_subset, one_component, trusted_posterior

_SAMPLERS = ("nuts", "exact")
_SETTINGS = ("chains", "draws", "seed", "subset", "component", "noise", "program")
# A field gets fewer draws, to keep each variable near this many values.
_VALUES = 2_000_000
_STANDARD_SITES = ("intercept", "coefficients", "sigma")
_OURS = ("k1", "k2", "mean", "model_mean")


class Export(NamedTuple):
    """`solution` is as the settings select it, and `converged` None for exact draws.

    `closed_form` is the plain line's; `with_terms` is that of a scalar output with input terms.
    """

    idata: Any
    solution: Solution
    closed_form: Conjugate
    converged: bool | None
    with_terms: TermsLink | None = None


def to_arviz(solution: Solution, sampler: str, settings: dict[str, Any]) -> Any:
    """See `Result.to_arviz`."""
    found = export(solution, sampler, settings, with_prior=True)
    if found.converged is False:
        message = "NUTS did not converge, even on a longer run; read R-hat and the divergences."
        warnings.warn(message, AETCWarning, stacklevel=3)
    return found.idata


def export(
    solution: Solution, sampler: str, settings: dict[str, Any], with_prior: bool = False
) -> Export:
    """The checks leave out a program's prior draws, which take seconds to compile."""
    given = {name: value for name, value in settings.items() if value is not None}
    solution = chosen_view(solution, sampler, given)
    chains = whole_number(given.get("chains", 4), "chains", 1)
    default = int(np.clip(_VALUES // (chains * solution.runs.components), 100, 1000))
    draws = whole_number(given.get("draws", default), "draws", 4)
    seed = whole_number(given["seed"], "seed", 0) if "seed" in given else None
    if solution.prediction is not None:
        return _of_program(solution, chains, draws, seed, with_prior)
    if solution.emulation is not None:
        return _of_terms(solution, sampler, chains, draws, seed)
    return _of_line(solution, sampler, chains, draws, seed, with_prior)


def chosen_view(solution: Solution, sampler: str, given: dict[str, Any]) -> Solution:
    """The solution as the settings select it, or an error naming the one that cannot be met."""
    if not isinstance(sampler, str) or sampler not in _SAMPLERS:
        raise unknown_name("sampler", sampler, _SAMPLERS)
    for name in given.keys() - set(_SETTINGS):
        raise unknown_name("setting", name, _SETTINGS)
    if "component" in given:
        solution = one_component(solution, given["component"])
    if model := {name: one for name, one in given.items() if name in ("noise", "program")}:
        options = parsed_options(solution.options.method, model)
        options = replace(solution.options, noise=options.noise, program=options.program)
        options = checked_posterior_options(options, solution.names)
        solution = replace(solution, options=options, line=None, prediction=None)
        if not drawing.has_closed_form(solution):
            solution = replace(solution, emulation=None)
    if program_is_lost(solution):
        raise InputError(
            "This result was made with program=, and a store keeps no code. Pass program= again, "
            "or noise='normal' for the built-in one."
        )
    if not drawing.has_closed_form(solution):
        cause = solution.options.spelled("program" if solution.options.program else "noise")
        if sampler == "exact":
            raise InputError(f"{cause} has no closed form, so it needs sampler='nuts'.")
        if solution.runs.components > 1:
            raise InputError(f"{cause} needs a scalar output; choose one with component=.")
    if "subset" in given and solution.options.sampling == "sobol":
        raise InputError("subset= compares regressions on independent rows, not on Sobol rows.")
    solution = on_subset(solution, given["subset"]) if "subset" in given else identified(solution)
    if solution.prediction is not None or not predicts(solution.options):
        return solution
    return _with_prediction(solution, is_asked_for="program" in given or "subset" in given)


def _with_prediction(solution: Solution, is_asked_for: bool) -> Solution:
    runs, links, options = solution.runs, solution.links, solution.options
    if options.sampling == "sobol":
        raise InputError("program= corrects its prediction on independent rows, not Sobol rows.")
    # A study whose program could not be fitted has said so, and rests on least squares.
    prediction = program_prediction(runs, links, options, solution.seed) if is_asked_for else None
    if prediction is None:
        return replace(solution, options=replace(options, program=None))
    estimate = predicted_estimate(runs, links, solution.weights, prediction)
    return replace(solution, prediction=prediction, estimate=estimate)


def _of_line(
    solution: Solution, sampler: str, chains: int, draws: int, seed: int | None, with_prior: bool
) -> Export:
    rng = drawing.generator(solution, seed)
    drawn = drawing.link_draws(solution, sampler, chains, draws, rng)
    sampled, posterior = drawn.sampled, drawn.closed_form
    own_line = drawn.link if sampled is None else sampled.own_line
    variables = drawing.line_variables(solution, posterior, own_line)
    variables |= drawing.rule_variables(solution, drawn, rng.spawn(1)[0])
    variables["mean"] = drawing.mean_draws(solution, drawn, rng)
    if own_line is not drawn.link and solution.options.sampling == "iid":
        variables["model_mean"] = variables["mean"] - drawn.link.level + own_line.level

    layout = _layout(solution, chains, draws, posterior.t, sampled is not None)
    groups = {"posterior": layout.dataset(_masked(solution, variables))}
    components, rows, by_row = row_groups(solution, drawn, rng)
    layout.labels |= {"component": layout.labels["component"][components], "row": rows}
    if sampled is not None:
        further = {name: one for name, one in sampled.sites.items() if name not in _STANDARD_SITES}
        groups["posterior"].update(layout.own_sites(further, _OURS))
        groups["sample_stats"] = layout.sampler_statistics(sampled.chains.stats)
    if own_line is not drawn.link:
        more, log_prior = standardised_groups(solution, drawn, rng, with_prior)
    else:
        more, log_prior = conjugate_prior_groups(solution, drawn, len(rows), rng)
    groups |= {
        name: layout.dataset(found, name) for name, found in (by_row | more).items() if found
    }
    if log_prior:
        groups["log_prior"] = layout.own_sites(log_prior, _OURS)
    converged = None if sampled is None else sampled.chains.converged
    return Export(assemble(groups), solution, posterior, converged)


def _of_terms(
    solution: Solution, sampler: str, chains: int, draws: int, seed: int | None
) -> Export:
    found = terms_draws(solution, sampler, chains, draws, drawing.generator(solution, seed))
    posterior, sampled = trusted_posterior(solution)[0], found.chains
    layout = _layout(solution, chains, draws, posterior.t, sampled is not None)
    layout.labels["term"] = found.labels
    groups = {"posterior": layout.dataset(_masked(solution, found.variables))}
    layout.labels |= {"component": layout.labels["component"][found.components], "row": found.rows}
    if sampled is not None:
        groups["sample_stats"] = layout.sampler_statistics(sampled.stats)
    groups |= {name: layout.dataset(one, name) for name, one in found.by_row.items() if one}
    converged = None if sampled is None else sampled.converged
    return Export(assemble(groups), solution, posterior, converged, found.link)


def _layout(solution: Solution, chains: int, draws: int, rows: int, is_sampled: bool) -> Layout:
    names = [solution.names[model] for model in cheaper_models(solution.links)]
    attrs = _attributes(solution, rows, is_sampled)
    return Layout(solution, term_names(names, solution.runs.degree), chains, draws, attrs)


def _masked(solution: Solution, variables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if solution.runs.masked is not None:
        for name in variables.keys() - {"k1", "k2"}:
            variables[name][solution.runs.masked] = np.nan
    return variables


def _of_program(
    solution: Solution, chains: int, draws: int, seed: int | None, with_prior: bool
) -> Export:
    from bayes_aetc.checks.program_draws import program_draws
    from bayes_aetc.posterior.sites import prior_sites

    runs, posterior, rng = (
        solution.runs,
        trusted_posterior(solution)[0],
        drawing.generator(solution, seed),
    )
    fit, variables, sites = program_draws(solution, chains, draws, seed, rng)
    prior = prior_sites(fit.program, (fit.x, fit.y), len(fit.draws), rng) if with_prior else None
    names = [solution.names[model] for model in solution.subset]
    layout = Layout(solution, names, chains, draws, _attributes(solution, posterior.t, True))
    layout.labels["row"] = np.arange(runs.counts[0])[link_rows(runs, solution.links)][: len(fit.y)]
    by_row = {
        "log_likelihood": {"y": sites.log_likelihood.T[None]},
        "posterior_predictive": {"y": sites.predicted.T[None]},
        "observed_data": {"y": fit.y[None]},
        "constant_data": {"x": fit.x.T[None]},
    }
    groups: dict[str, xr.Dataset] = {
        "posterior": layout.own_sites(sites.values, _OURS).assign(layout.dataset(variables)),
        "sample_stats": layout.sampler_statistics(fit.stats),
        **{name: layout.dataset(found, name) for name, found in by_row.items()},
    }
    if sites.log_prior:
        groups["log_prior"] = layout.own_sites(sites.log_prior, _OURS)
    if prior is not None:
        groups["prior"] = layout.own_sites(prior.values, _OURS)
        groups["prior_predictive"] = layout.dataset({"y": prior.predicted.T[None]})
    return Export(assemble(groups), solution, posterior, fit.converged)


def _attributes(solution: Solution, rows: int, is_sampled: bool) -> dict[str, Any]:
    about = "The line of the trusted link, read at the exact posterior of the cheap models' means."
    if solution.prediction is not None:
        about = "model_mean, the program's own mean of mu, plus the mean of its residuals."
    elif solution.emulation is not None:
        about = (
            "The line and the input terms, read at the cheap models' means, and as wide as the "
            "interval. The likelihood and predictions of a row are those given the other rows."
        )
    elif solution.options.sampling == "sobol":
        about = (
            "Student-t with 7 degrees of freedom from the 8 Sobol scramblings, for each component "
            "on its own. The other variables treat the rows as independent, which they are not."
        )
    elif solution.table is not None:
        about += " It rests on the nested part of the table's runs."
    elif solution.options.method == "mfmc":
        about += " This is the cascade's regression on MFMC's runs, not MFMC's own estimator."
    return {
        "inference_library": "bayes_aetc",
        "method": solution.options.method,
        "sampler": "nuts" if is_sampled else "exact",
        "trusted_model": solution.names[0],
        "trusted_rows": rows,
        "output_shape": str(solution.runs.shape),
        "mean": about,
    }
