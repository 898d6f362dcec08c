"""Draws as xarray's datasets, with names and labels for their axes."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models.protocol import Posterior
from bayes_aetc.posterior.terms import term_names
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution

_OURS = ("k1", "k2", "mean", "model_mean")
_OF_OBSERVATIONS = ("log_likelihood", "observed_data", "posterior_predictive", "prior_predictive")
_DIMS = {
    "coefficients": ["regressor"],
    "x": ["regressor", "row"],
    "y": ["row"],
    "terms": ["term"],
    "scales": ["term"],
    "phi": ["term", "row"],
}


class Datasets:
    """Names the axes of a posterior's arrays, and puts chain and draw first."""

    def __init__(self, solution: Solution, posterior: Posterior, chains: int, draws: int) -> None:
        data, runs = solution.data, solution.runs
        self._runs, self._posterior = runs, posterior
        self._drawn, rows = data.drawn_rows()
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
            found[group] = site_arrays(sites, self._labels) | found.get(group, {})
        found["sample_stats"] = {
            name: labelled(one, ["chain", "draw"], self._labels)
            for name, one in (posterior.stats or {}).items()
        }
        # ArviZ takes every row for an observation, which one that a program masks is not.
        log_likelihood = found["log_likelihood"]["y"]
        seen = (log_likelihood != 0).any([dim for dim in log_likelihood.dims if dim != "row"])
        for group in found.keys() & _OF_OBSERVATIONS if not seen.all() else ():
            found[group]["y"] = found[group]["y"].isel(row=seen.to_numpy())
        return {group: xr.Dataset(one, attrs=self._attrs) for group, one in found.items() if one}

    def _ours(self, group: str, name: str, values: np.ndarray) -> xr.DataArray:
        """Of an array `(components, ..., draws)`."""
        dims, runs = _DIMS.get(name, []), self._runs
        components = self._components[slice(None) if group == "posterior" else self._drawn]
        if name not in ("k1", "k2"):
            if group == "posterior" and runs.masked is not None:
                values[runs.masked] = np.nan
            is_shared = not runs.shape or len(values) < len(components)
            values, dims = (values[0], dims) if is_shared else (values, ["component", *dims])
        if not group.endswith("_data"):
            values = _by_chain(np.moveaxis(values, -1, 0), self._labels)
            dims = ["chain", "draw", *dims]
        return labelled(values, dims, self._labels | {"component": components})


def site_arrays(sites: dict[str, np.ndarray], labels: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Of a program's arrays `(draws, ...)`, under names that are free and that netCDF takes."""
    arrays: dict[str, xr.DataArray] = {}
    for name, values in sites.items():
        label = name.replace("/", ".")
        while label in (*_OURS, *arrays, *labels):
            label = f"program_{label}"
        dims = [f"{label}_dim_{axis}" for axis in range(values.ndim - 1)]
        known = {"mu": "row", "coefficients": "regressor"}.get(name)
        if known is not None and values.shape[1:] == (len(labels[known]),):
            dims = [known]
        arrays[label] = labelled(_by_chain(values, labels), ["chain", "draw", *dims], labels)
    return arrays


def with_statistics(group: xr.Dataset, names: list[str], values: np.ndarray) -> xr.Dataset:
    """With a variable for each of the statistics' draws `(statistics, chains * draws)`."""
    if taken := [name for name in names if name in group.variables or name in group.dims]:
        raise InputError(
            f"The draws already have a {taken[0]!r}; give that statistic another name."
        )
    by_chain = values.reshape(len(names), group.sizes["chain"], group.sizes["draw"])
    pairs = zip(names, by_chain, strict=True)
    return group.assign({name: (("chain", "draw"), one) for name, one in pairs})


def labelled(values: np.ndarray, dims: list[str], labels: dict[str, Any]) -> xr.DataArray:
    return xr.DataArray(values, {dim: labels[dim] for dim in dims if dim in labels}, dims)


def _by_chain(values: np.ndarray, labels: dict[str, Any]) -> np.ndarray:
    return values.reshape(len(labels["chain"]), len(labels["draw"]), *values.shape[1:])
