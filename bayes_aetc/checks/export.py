"""A result's posterior in the groups that ArviZ knows."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_aetc.checks.decisions import generator, k1_draws
from bayes_aetc.errors import AETCWarning, InputError, unknown_name
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Posterior
from bayes_aetc.posterior.arviz_compat import assemble
from bayes_aetc.posterior.fit_settings import FitSettings, fit_settings
from bayes_aetc.posterior.terms import term_names
from bayes_aetc.problem.options import DECLARATIONS, SAMPLER_OPTIONS, whole_number
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.refit import refit
from bayes_aetc.solution.selection import identified, on_shared_rows, one_component, require_varied

_SAMPLERS = ("nuts", "exact")
_SETTINGS = (*SAMPLER_OPTIONS, "seed", "subset", "component", "noise", "program")
# A field gets fewer draws, to keep each variable near this many values.
_VALUES = 2_000_000
_OURS = ("k1", "k2", "mean", "model_mean")
_DIMS = {
    "coefficients": ["regressor"],
    "x": ["regressor", "row"],
    "y": ["row"],
    "terms": ["term"],
    "scales": ["term"],
    "phi": ["term", "row"],
}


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
    solution = _selected(solution, given)
    data, model = solution.data, solution.model
    if sampler == "exact" and not model.has_closed_form:
        cause = data.options.spelled(model.option)
        raise InputError(f"{cause} has no closed form, so it needs sampler='nuts'.")
    sampling = _sampling(solution, given)
    has_k1 = solution.costs is not None and data.chain
    k1 = partial(k1_draws, solution, data.chain) if has_k1 else None
    rng = generator(require_varied(solution), sampling.seed)
    posterior = model.posterior(DrawRequest(sampler, sampling, rng, with_prior, k1))
    if data.balance is not None:
        posterior = _as_wide_as_the_interval(posterior, model.estimate, rng)
    groups = _Datasets(solution, posterior, sampling.chains, sampling.draws).groups()
    return Export(assemble(groups), solution, posterior)


def _sampling(solution: Solution, given: dict[str, Any]) -> FitSettings:
    """The sampler's settings: those given here, or else the result's own."""
    checked = {
        name: DECLARATIONS[name].check(given[name], name) for name in given.keys() & SAMPLER_OPTIONS
    }
    options = replace(solution.options, **checked)
    seed = whole_number(given.get("seed", solution.data.seed or 0), "seed", 0)
    settings = fit_settings(options, seed)
    fitting = max(_VALUES // (settings.chains * solution.runs.components), 100)
    return settings._replace(draws=options.draws or min(settings.draws, fitting))


def _as_wide_as_the_interval(
    posterior: Posterior, estimate: Estimate, rng: np.random.Generator
) -> Posterior:
    """A model takes its rows for independent, so its draws of the mean keep only their order."""
    variables = posterior.groups["posterior"]
    ranks = variables["mean"].argsort().argsort()
    errors = np.sort(estimate.errors(ranks.shape[1], rng).sum(axis=0))
    mean = estimate.mean[:, None] + np.take_along_axis(errors, ranks, axis=1)
    return replace(
        posterior,
        groups=posterior.groups | {"posterior": variables | {"mean": mean}},
        about="The estimate and its error on balanced rows, in the order of the model's own draws. "
        "The other variables treat the rows as independent.",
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
    if solution.model.is_lost:
        raise InputError(
            "This result was made with program=, and a store keeps no code. Pass program= again, "
            "or noise='normal' for the built-in one."
        )
    if "subset" not in given:
        return identified(solution)
    if solution.options.sampling == "sobol":
        raise InputError("subset= compares regressions on independent rows, not on Sobol rows.")
    return on_shared_rows(solution, given["subset"])


class _Datasets:
    """Names the axes of a posterior's arrays, and puts chain and draw first."""

    def __init__(self, solution: Solution, posterior: Posterior, chains: int, draws: int) -> None:
        data, runs = solution.data, solution.runs
        self._runs, self._posterior = runs, posterior
        self._drawn_components, rows = data.drawn_rows()
        named = runs.labels is not None
        self._components = np.array(runs.component_names()) if named else np.arange(runs.components)
        self._labels: dict[str, Any] = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "component": self._components,
            # Not "model": ArviZ 1.x keeps that name for plots of several posteriors.
            "regressor": term_names([data.names[model] for model in data.chain], runs.degree),
            "row": rows,
        } | posterior.labels
        about = posterior.about
        if solution.table is not None:
            about += " It rests on the nested part of the table's runs."
        self._attrs = {
            "inference_library": "bayes_aetc",
            "method": data.options.method,
            "sampler": "exact" if posterior.stats is None else "nuts",
            "trusted_model": data.names[0],
            "trusted_rows": row_count(data.rows),
            "output_shape": str(runs.shape),
            "mean": about,
        }

    def groups(self) -> dict[str, xr.Dataset]:
        posterior, found = self._posterior, dict[str, dict[str, xr.DataArray]]()
        for group, variables in posterior.groups.items():
            found[group] = {name: self._ours(group, name, one) for name, one in variables.items()}
        for group, sites in posterior.sites.items():
            found[group] = self._own_sites(sites) | found.get(group, {})
        found["sample_stats"] = {
            name: self._array(one, ["chain", "draw"])
            for name, one in (posterior.stats or {}).items()
        }
        return {group: xr.Dataset(one, attrs=self._attrs) for group, one in found.items() if one}

    def _ours(self, group: str, name: str, values: np.ndarray) -> xr.DataArray:
        """Of an array `(components, ..., draws)`."""
        dims, runs = _DIMS.get(name, []), self._runs
        components = (
            self._components if group == "posterior" else self._components[self._drawn_components]
        )
        if name not in ("k1", "k2"):
            if group == "posterior" and runs.masked is not None:
                values[runs.masked] = np.nan
            is_shared = not runs.shape or len(values) < len(components)
            values, dims = (values[0], dims) if is_shared else (values, ["component", *dims])
        if not group.endswith("_data"):
            values, dims = self._by_chain(np.moveaxis(values, -1, 0)), ["chain", "draw", *dims]
        return self._array(values, dims, component=components)

    def _own_sites(self, sites: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
        """Of a program's arrays `(draws, ...)`, under names that are free and that netCDF takes."""
        arrays: dict[str, xr.DataArray] = {}
        for name, values in sites.items():
            label = name.replace("/", ".")
            while label in (*_OURS, *arrays, *self._labels):
                label = f"program_{label}"
            dims = [f"{label}_dim_{axis}" for axis in range(values.ndim - 1)]
            known = {"mu": "row", "coefficients": "regressor"}.get(name)
            if known is not None and values.shape[1:] == (len(self._labels[known]),):
                dims = [known]
            arrays[label] = self._array(self._by_chain(values), ["chain", "draw", *dims])
        return arrays

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(
            len(self._labels["chain"]), len(self._labels["draw"]), *values.shape[1:]
        )

    def _array(self, values: np.ndarray, dims: list[str], **labels: Any) -> xr.DataArray:
        labels = self._labels | labels
        return xr.DataArray(values, {dim: labels[dim] for dim in dims if dim in labels}, dims)
