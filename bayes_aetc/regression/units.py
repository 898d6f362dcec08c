"""Working units for outputs whose squares would leave the range of floats."""

from collections.abc import Sequence

import numpy as np

# Between these sizes, the sums of squares of outputs and of their residuals are in range.
_LEAST, _MOST = 1e-140, 1e140
_FIRST_ROWS = 5

#: For each model that needs one, the unit `(1 or components,)` in which its outputs are held.
Units = dict[int, np.ndarray]


def in_working_units(outputs: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Units]:
    """Each model's `outputs` `(rows, 1 or components)`, divided by a power of ten where need be."""
    units = {model: _unit(output) for model, output in enumerate(outputs) if output.size}
    units = {model: unit for model, unit in units.items() if np.any(unit != 1)}
    return [one / units[at] if at in units else one for at, one in enumerate(outputs)], units


def _unit(output: np.ndarray) -> np.ndarray:
    """One huge value among ordinary ones more often stands for a failure, and sets no unit."""
    first, sizes = np.abs(output[:_FIRST_ROWS]), np.ones(output.shape[1])
    unusual = ~np.any((first > _LEAST) & (first < _MOST), axis=0)
    sizes[unusual] = np.fmax.reduce(np.abs(output[:, unusual]), axis=0)
    is_extreme = (sizes >= _MOST) | ((sizes > 0) & (sizes <= _LEAST))
    # Steps of 10^10 keep the unit the same as a study grows.
    return 10 ** np.log10(np.where(is_extreme, sizes, 1)).round(-1).clip(-300, 300)
