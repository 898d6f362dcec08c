"""A result's posterior in the groups that ArviZ knows."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.checks.datasets import Datasets, with_statistics
from bayes_aetc.checks.decisions import generator, k1_draws
from bayes_aetc.errors import AETCWarning, InputError, unknown_name
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Posterior
from bayes_aetc.notes import warn_about
from bayes_aetc.posterior.arviz_compat import assemble
from bayes_aetc.posterior.fit_settings import FitSettings, fit_settings
from bayes_aetc.problem.options import DECLARATIONS, SAMPLER_OPTIONS, whole_number
from bayes_aetc.problem.targets import named_targets
from bayes_aetc.solution import Solution
from bayes_aetc.solution.posterior_statistics import drawn_statistics
from bayes_aetc.solution.refit import refit
from bayes_aetc.solution.selection import (
    component_index,
    identified,
    on_shared_rows,
    one_component,
    require_code,
    require_varied,
)

_SAMPLERS = ("nuts", "exact")
_SETTINGS = (*SAMPLER_OPTIONS, "seed", "subset", "component", "noise", "program", "statistics")
# A field gets fewer draws, to keep each variable near this many values.
_VALUES = 2_000_000


class Export(NamedTuple):
    """ArviZ's container, the `solution` as the settings select it, and the draws as arrays."""

    idata: Any
    solution: Solution
    posterior: Posterior


def to_arviz(solution: Solution, sampler: str, settings: dict[str, Any]) -> Any:
    """See `Result.to_arviz`."""
    found = export(solution, sampler, settings, with_prior=True)
    if found.posterior.converged is False:
        message = "NUTS did not converge, even on a longer run; read R-hat and the divergences."
        warnings.warn(message, AETCWarning, stacklevel=3)
    warn_about(found.posterior.notes)
    return found.idata


def export(
    solution: Solution, sampler: str, settings: dict[str, Any], with_prior: bool = False
) -> Export:
    """The checks leave out a program's prior draws, which take seconds to compile."""
    given = {name: value for name, value in settings.items() if value is not None}
    if not isinstance(sampler, str) or sampler not in _SAMPLERS:
        raise unknown_name("sampler", sampler, _SAMPLERS)
    if unknown := given.keys() - set(_SETTINGS):
        raise unknown_name("setting", min(unknown), _SETTINGS)
    targets, units = named_targets(given.get("statistics")), solution.runs.unit()
    if "component" in given:
        units = units[[component_index(solution.runs, given["component"])]]
    if targets and len(units) > 1:
        raise InputError("statistics= needs a scalar output; choose one with component=.")
    solution = _selected(solution, given)
    data, model = solution.data, solution.model
    if sampler == "exact" and not model.has_closed_form:
        cause = data.options.spelled(model.option)
        raise InputError(f"{cause} has no closed form, so it needs sampler='nuts'.")
    sampling = _sampling(solution, given)
    has_k1 = solution.costs is not None and data.chain
    k1 = partial(k1_draws, solution, data.chain) if has_k1 else None
    rng = generator(require_varied(solution), sampling.seed)
    request = DrawRequest(sampler, sampling, rng, with_prior, k1)
    posterior = model.posterior(request)
    if not data.has_plain_rows:
        posterior = _as_wide_as_the_interval(posterior, model.estimate, rng)
    groups = Datasets(solution, posterior, sampling.chains, sampling.draws).groups()
    for group in ("posterior", "prior") if targets else ():
        if group in groups:
            every, wanted = np.arange(request.size), list(targets.values())
            found = drawn_statistics(model, posterior, group, every, wanted, units[0], rng)
            groups[group] = with_statistics(groups[group], list(targets), found.values)
    return Export(assemble(groups), solution, posterior)


def _sampling(solution: Solution, given: dict[str, Any]) -> FitSettings:
    """The sampler's settings: those given here, or else the result's own."""
    named = given.keys() & SAMPLER_OPTIONS
    checked = {name: DECLARATIONS[name].check(given[name], name) for name in named}
    options = replace(solution.options, **checked)
    seed = whole_number(given.get("seed", solution.data.seed or 0), "seed", 0)
    settings = fit_settings(options, seed)
    fitting = max(_VALUES // (settings.chains * solution.runs.components), 100)
    return settings._replace(draws=options.draws or min(settings.draws, fitting))


def _as_wide_as_the_interval(
    posterior: Posterior, estimate: Estimate, rng: np.random.Generator
) -> Posterior:
    """A model takes its rows for plain ones, so its draws of the mean keep only their order."""
    variables = posterior.groups["posterior"]
    ranks = variables["mean"].argsort().argsort()
    errors = np.sort(estimate.errors(ranks.shape[1], rng).sum(axis=0))
    mean = estimate.mean[:, None] + np.take_along_axis(errors, ranks, axis=1)
    return replace(
        posterior,
        groups=posterior.groups | {"posterior": variables | {"mean": mean}},
        about="The estimate and its error on balanced rows or weighted ones, in the order of the "
        "model's own draws. The other variables treat the rows as independent and equal.",
    )


def _selected(solution: Solution, given: dict[str, Any]) -> Solution:
    """The solution as the settings select it, or an error naming the one that cannot be met."""
    if "component" in given:
        solution = one_component(solution, given["component"])
    if other := {name: given[name] for name in ("noise", "program") if name in given}:
        if solution.runs.components > 1 and other != {"noise": "normal"}:
            raise InputError(
                "noise= and program= need a scalar output; choose one with component=."
            )
        solution = refit(solution, **{"noise": None, "program": None} | other)
    require_code(solution)
    if "subset" not in given:
        return identified(solution)
    if solution.options.sampling == "sobol":
        raise InputError("subset= compares regressions on independent rows, not on Sobol rows.")
    return on_shared_rows(solution, given["subset"])
