"""Names for the axes of draws, as ArviZ wants them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_aetc.solution import Solution

_DIMS = {
    "coefficients": ["regressor"],
    "x": ["regressor", "row"],
    "y": ["row"],
    "terms": ["term"],
    "scales": ["term"],
    "phi": ["term", "row"],
}


class Layout:
    """Makes datasets with chain and draw first. `labels` holds each axis's coordinates."""

    def __init__(
        self,
        solution: Solution,
        regressors: Sequence[str],
        chains: int,
        draws: int,
        attrs: dict[str, Any],
    ) -> None:
        runs = solution.runs
        self.is_scalar, self.attrs = not runs.shape, attrs
        named = runs.labels is not None
        self.labels: dict[str, Any] = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "component": np.array(runs.component_names()) if named else np.arange(runs.components),
            # Not "model": ArviZ 1.x keeps that name for plots of several posteriors.
            "regressor": list(regressors),
        }

    def dataset(self, variables: dict[str, np.ndarray], group: str = "posterior") -> xr.Dataset:
        """Of our own arrays, which are `(components, ..., draws)`."""
        arrays = {}
        for name, values in variables.items():
            dims = _DIMS.get(name, [])
            if name not in ("k1", "k2"):
                shared = self.is_scalar or len(values) < len(self.labels["component"])
                values, dims = (values[0], dims) if shared else (values, ["component", *dims])
            if not group.endswith("_data"):
                values, dims = self._by_chain(np.moveaxis(values, -1, 0)), ["chain", "draw", *dims]
            arrays[name] = xr.DataArray(values, self._coords(dims), dims)
        return xr.Dataset(arrays, attrs=self.attrs)

    def own_sites(self, sites: dict[str, np.ndarray], taken: Sequence[str] = ()) -> xr.Dataset:
        """Of a program's arrays `(draws, ...)`, under names that are free and that netCDF takes."""
        arrays: dict[str, xr.DataArray] = {}
        for name, values in sites.items():
            label = name.replace("/", ".")
            while label in (*taken, *arrays, *self.labels):
                label = f"program_{label}"
            dims = [f"{label}_dim_{axis}" for axis in range(values.ndim - 1)]
            known = {"mu": "row", "coefficients": "regressor"}.get(name)
            if known is not None and values.shape[1:] == (len(self.labels[known]),):
                dims = [known]
            dims = ["chain", "draw", *dims]
            arrays[label] = xr.DataArray(self._by_chain(values), self._coords(dims), dims)
        return xr.Dataset(arrays, attrs=self.attrs)

    def sampler_statistics(self, stats: dict[str, np.ndarray]) -> xr.Dataset:
        arrays = {name: (["chain", "draw"], one) for name, one in stats.items()}
        return xr.Dataset(arrays, self._coords(["chain", "draw"]), self.attrs)

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(
            len(self.labels["chain"]), len(self.labels["draw"]), *values.shape[1:]
        )

    def _coords(self, dims: Sequence[str]) -> dict[str, Any]:
        return {dim: self.labels[dim] for dim in dims if dim in self.labels}
