"""Finished runs in working units, and the regression columns made of them.

Columns have shape `(groups, columns, rows)`. A model with a scalar output has one group, which
every component of the trusted output shares; otherwise each component is its own group.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

Labels = tuple[tuple[str, tuple[int, ...]], ...]
# Between these sizes, the sums of squares of outputs and of their residuals are in range.
_LEAST, _MOST = 1e-140, 1e140
_FIRST_ROWS = 5

#: For each model that needs one, the unit `(1 or components,)` in which its outputs are held.
Units = dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Runs:
    """Each model's outputs on the first rows of one shared sequence of inputs.

    Attributes:
        outputs: Per model `(rows run, 1 or components)`; a row of NaN is a failed run.
        shape: The trusted output's own shape.
        degree: A cheap model gives the regressors (x - origin)^1 .. (x - origin)^degree.
        labels: For outputs by name, each one's name and shape, in the order of the components.
        masked: The components `(components,)` that no run gave. They are held as zeros.
        lacking: Likewise for each cheap model that lacks some of the trusted components.
        units: Where the outputs are not held in the user's own unit.
    """

    outputs: tuple[np.ndarray, ...]
    shape: tuple[int, ...] = ()
    degree: int = 1
    labels: Labels | None = None
    masked: np.ndarray | None = None
    lacking: Mapping[int, np.ndarray] = field(default_factory=dict)
    units: Units = field(default_factory=dict)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(output) for output in self.outputs)

    @property
    def components(self) -> int:
        return self.outputs[0].shape[1]

    @property
    def is_constant(self) -> bool:
        """Whether no component of the trusted output has varied."""
        return bool(self.constant_components().all())

    @property
    def parts(self) -> list[tuple[str, tuple[int, ...], slice]]:
        """Each output's name, shape and components. An output that is no dict has the name ""."""
        labels = self.labels or (("", self.shape),)
        edges = pairwise(accumulate((math.prod(shape) for _, shape in labels), initial=0))
        return [(*label, slice(*ends)) for label, ends in zip(labels, edges, strict=True)]

    def outputs_on(self, components: slice | list[int]) -> tuple[np.ndarray, ...]:
        """`outputs` cut to these components. A model with one output serves them all."""
        return tuple(one[:, components] if one.shape[1] > 1 else one for one in self.outputs)

    def unit(self, model: int = 0) -> np.ndarray:
        """What an output of 1 stands for, `(groups,)`."""
        return self.units.get(model, np.ones(self.outputs[model].shape[1]))

    def shaped(self, values: np.ndarray, model: int = 0) -> Any:
        """`values` `(..., components)` in the output's own form: a float, an array or a dict,
        with NaN in the components that `model` never gave."""
        if model in self.lacking:
            values = np.where(self.lacking[model], np.nan, values)
        if self.masked is not None:
            values = np.where(self.masked, np.nan, values)

        def one(part: np.ndarray, shape: tuple[int, ...]) -> Any:
            array = part.reshape(part.shape[:-1] + shape)
            return array.copy() if array.ndim else float(array)

        if self.labels is None:
            return one(values, self.shape)
        return {name: one(values[..., part], shape) for name, shape, part in self.parts}

    def component_names(self) -> list[str]:
        """A name for each component: `lift`, `stress[2]`, or `0, 1` in a plain array."""
        if self.labels is None:
            return [", ".join(map(str, at)) for at in np.ndindex(self.shape)]
        return element_names(self.labels)

    def origin(self, model: int) -> np.ndarray:
        """The model's first output `(groups,)`. Subtracting it removes a large offset exactly."""
        output = self.outputs[model]
        return output[np.argmin(np.isnan(output[:, 0])) if math.isnan(output[0, 0]) else 0]

    def succeeded(self, models: Sequence[int], start: int, stop: int) -> slice | np.ndarray:
        """An index to the rows in [start, stop) on which all of `models` succeeded."""
        firsts = [self.outputs[model][start:stop, 0] for model in models]
        # A least value is NaN if any is, and takes one pass with nothing written.
        if not (failed := [np.isnan(one) for one in firsts if math.isnan(one.min(initial=0))]):
            return slice(start, stop)
        return start + np.flatnonzero(~np.any(failed, axis=0))

    def columns(self, models: Sequence[int], rows: slice | np.ndarray) -> np.ndarray:
        """A new array `(groups, columns, rows)` of these models' terms, less their origins."""
        groups = max((self.outputs[model].shape[1] for model in models), default=1)
        columns = np.empty((groups, self.width(models), row_count(rows)))
        position = 0
        for model in models:
            linear = columns[:, position]
            np.subtract(self.outputs[model][rows].T, self.origin(model)[:, None], out=linear)
            for power in range(1, self.width([model])):
                np.multiply(columns[:, position + power - 1], linear, columns[:, position + power])
            position += self.width([model])
        return columns

    def width(self, models: Sequence[int]) -> int:
        """How many columns these models give."""
        return sum(self.degree if model else 1 for model in models)

    def output_variances(self) -> np.ndarray:
        """For each component `(components,)`, the mean variance in the named output that has it."""
        sizes = [math.prod(shape) for _, shape, _ in self.parts]
        owners = np.repeat(range(len(sizes)), sizes)
        return (np.bincount(owners, np.nanvar(self.outputs[0], axis=0)) / sizes)[owners]

    def constant_components(self) -> np.ndarray:
        """Which components `(components,)` of the trusted output have never varied."""
        trusted = self.outputs[0]
        return np.fmax.reduce(trusted, axis=0) == np.fmin.reduce(trusted, axis=0)


def row_count(rows: slice | np.ndarray) -> int:
    return rows.stop - rows.start if isinstance(rows, slice) else len(rows)


def ids_of(rows: slice | np.ndarray) -> np.ndarray:
    return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows


def element_names(arrays: Iterable[tuple[str, tuple[int, ...]]]) -> list[str]:
    """A name for each number in arrays of these names and shapes: `speed`, or `theta[0]`."""
    return [f"{name}{list(at) if at else ''}" for name, shape in arrays for at in np.ndindex(shape)]


def spaced(items: np.ndarray | list[int], most: int) -> Any:
    """Evenly spaced `items`, no more than `most`."""
    return items[:: max(-(-len(items) // most), 1)]


def in_working_units(outputs: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Units]:
    """Each model's `outputs` `(rows, 1 or components)`, divided by a power of ten where need be."""
    units = {model: _unit(output) for model, output in enumerate(outputs) if output.size}
    units = {model: unit for model, unit in units.items() if (unit != 1).any()}
    return [one / units[at] if at in units else one for at, one in enumerate(outputs)], units


def _unit(output: np.ndarray) -> np.ndarray:
    """One huge value among ordinary ones more often stands for a failure, and sets no unit."""
    first, sizes = np.abs(output[:_FIRST_ROWS]), np.ones(output.shape[1])
    unusual = ~((first > _LEAST) & (first < _MOST)).any(axis=0)
    if not unusual.any():
        return sizes
    sizes[unusual] = np.fmax.reduce(np.abs(output[:, unusual]), axis=0)
    is_extreme = (sizes >= _MOST) | ((sizes > 0) & (sizes <= _LEAST))
    # Steps of 10^10 keep the unit the same as a study grows.
    return 10 ** np.log10(np.where(is_extreme, sizes, 1)).round(-1).clip(-300, 300)
