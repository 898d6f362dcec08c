"""One output as an array of floats, with the mask, unit and labels that came with it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.execution.layout import Axes, aligned

_PLAIN = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.bool_])


class Array(NamedTuple):
    values: np.ndarray
    mask: np.ndarray | None = None
    unit: str = ""
    axes: Axes = ()


def is_plain(items: Any) -> bool:
    return _PLAIN.issuperset(map(type, items))


def plain_array(output: Any) -> np.ndarray | None:
    """A copy of `output` if it is bare numbers, with nothing to keep beside them."""
    kind = type(output)
    if kind is np.ndarray:
        return output.astype(float) if output.dtype.kind in "fiub" else None
    if kind in _PLAIN or (kind in (list, tuple) and is_plain(output)):
        with suppress(OverflowError):
            return np.array(output, dtype=float)
    return None


def as_array(output: Any) -> Array:
    """A copy of `output`. Raises TypeError or ValueError if it is not real numbers of one shape.

    pandas, xarray and unit libraries are known by their attributes, so none is imported.
    """
    if (plain := plain_array(output)) is not None:
        return Array(plain)
    if output is None or type(output).__name__ == "NAType":
        return Array(np.array(np.nan))
    if isinstance(output, list | tuple):
        return _stacked(output)
    if hasattr(output, "iloc"):
        axes = tuple(("", _labels(axis)) for axis in output.axes)
        return as_array(output.to_numpy())._replace(axes=axes)
    if hasattr(output, "coords") and hasattr(output, "dims"):
        array = as_array(output.data)
        axes = tuple((str(dim), _labels(output.indexes.get(dim))) for dim in output.dims)
        return array._replace(unit=array.unit or str(output.attrs.get("units", "")), axes=axes)
    unit = getattr(output, "units", getattr(output, "unit", None))
    if unit is not None and hasattr(output, "to"):
        bare = output.magnitude if hasattr(output, "magnitude") else output.value
        return as_array(bare)._replace(unit=str(unit))
    given = np.asanyarray(output)
    if given.dtype.kind in "cUSmM":
        raise TypeError(f"got {output!r:.80}")
    if given.dtype.hasobject and given.ndim and not any(isinstance(v, str) for v in given.flat):
        return _stacked(given.tolist())
    mask = np.ma.getmaskarray(given).copy() if np.ma.is_masked(given) else None
    return Array(np.array(np.ma.filled(given, 0), dtype=float), mask)


def _stacked(items: Any) -> Array:
    arrays = [as_array(item) for item in items]
    if not arrays:
        return Array(np.empty(0))
    axes = arrays[0].axes
    values = [aligned(one.values, one.axes, axes) for one in arrays]
    if not axes or any(one is None for one in values):
        values, axes = [one.values for one in arrays], ()
    mask = None
    if any(one.mask is not None for one in arrays):
        masks = [
            np.zeros(one.values.shape, bool) if one.mask is None else one.mask for one in arrays
        ]
        mask = np.array(masks)
    units = [one.unit for one in arrays]
    unit = units[0] if len(set(units)) == 1 else f"[{', '.join(units)}]"
    return Array(np.array(values), mask, unit, axes and (("", ()), *axes))


def _labels(index: Any) -> tuple[str, ...]:
    labels = [] if index is None else index.tolist()
    # Times that differ by rounding alone are the same label.
    return tuple(f"{one:.12g}" if isinstance(one, float) else str(one) for one in labels)
