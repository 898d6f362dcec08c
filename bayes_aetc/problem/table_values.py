"""One column of a user's table as floats, honouring the masks, units and labels in it.

pandas, xarray and unit libraries are known by their attributes, so that none is imported.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.text.outcomes import read_outcome

_PLAIN = frozenset([float, int, bool, type(None), np.float64, np.float32, np.int64, np.bool_])


def by_name(table: Any) -> list[tuple[Any, Any]] | None:
    """The named columns of a mapping, a DataFrame, records or a list of dicts; else None."""
    if isinstance(table, Mapping) or (hasattr(table, "items") and hasattr(table, "columns")):
        return list(table.items())
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if not isinstance(table, list | tuple) and getattr(table, "dtype", None) != np.dtype(object):
        return None
    if not isinstance(next((row for row in table if not _is_missing(row)), None), Mapping):
        return None
    rows: list[Any] = [{} if _is_missing(row) else row for row in table]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("Some rows are dicts and others are not; give all of them in one form.")
    names = dict.fromkeys(name for row in rows for name in row)
    return [(name, [row.get(name) for row in rows]) for name in names]


def row_labels(column: Any) -> Any:
    """The pandas index of a Series, a DataFrame or an xarray's first axis; else None."""
    if hasattr(column, "iloc"):
        return column.index
    if hasattr(column, "indexes") and getattr(column, "ndim", None):
        return column.indexes.get(column.dims[0])
    return None


def as_numbers(values: Any, what: str, notes: list[str]) -> np.ndarray:
    """A new array, with NaN for what is masked or None. Changes of unit are added to `notes`."""
    units: dict[tuple[int, ...], Any] = {}
    converted: dict[str, None] = {}

    def convert(item: Any, place: tuple[int, ...] | None) -> np.ndarray:
        """`place` is the item's position within a row, or None for the whole column."""
        if _is_missing(item):
            return np.array(np.nan)
        if isinstance(item, str):
            return np.array(float(item) if (told := read_outcome(item)) is None else told)
        if (unit := _unit(item)) is not None:
            if (first := units.setdefault(place or (), unit)) != unit:
                item, converted[f"{unit} to {first}"] = item.to(first), None
            return convert(item.magnitude if hasattr(item, "magnitude") else item.value, place)
        if isinstance(item, list | tuple):
            if _PLAIN.issuperset(map(type, item)):
                return np.array(item, dtype=float)
            places = [() if place is None else (*place, at) for at in range(len(item))]
            return _stacked(list(map(convert, _in_one_order(item), places)))
        if hasattr(item, "isna") and getattr(item, "dtype", np.dtype(object)).kind in "biuf":
            return np.array(item.to_numpy(dtype=float, na_value=np.nan))
        array = np.asanyarray(item)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.kind in "OU" and array.ndim:
            return convert(array.tolist(), place)
        return np.asarray(np.ma.filled(array.astype(float), np.nan))

    try:
        numbers = convert(values, None)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold real numbers, in rows of one length: {error}") from None
    if converted:
        notes.append(f"{what} has several units, and was converted: {', '.join(converted)}.")
    return numbers


def _is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float) and np.isnan(item)
    return item is None or item is np.ma.masked or is_nan or type(item).__name__ == "NAType"


def _unit(item: Any) -> Any:
    """The unit of a Pint or Astropy quantity."""
    if not hasattr(type(item), "to"):
        return None
    return getattr(item, "units", getattr(item, "unit", None))


def _in_one_order(rows: Sequence[Any]) -> Sequence[Any]:
    """Rows that are Series, each in the order of the first one's labels."""
    labelled = [row for row in rows if hasattr(row, "iloc")]
    if not labelled or all(row.index.equals(labelled[0].index) for row in labelled):
        return rows
    labels = labelled[0].index
    if not labels.is_unique or any(set(row.index) != set(labels) for row in labelled):
        raise ValueError("its rows have different labels")
    return [row.loc[labels] if hasattr(row, "iloc") else row for row in rows]


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    """A lone NaN among arrays stands for a whole missing row."""
    shape = max((row.shape for row in rows), key=len, default=())
    for at, row in enumerate(rows):
        if row.shape != shape and (row.ndim or not np.isnan(row)):
            raise ValueError(f"row {at} has shape {row.shape}, and another {shape}")
    return np.array([np.broadcast_to(row, shape) for row in rows] if shape else rows)
