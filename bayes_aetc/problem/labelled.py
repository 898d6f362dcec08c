"""A user's numbers as floats, with the mask, unit and labels that came with them.

It reads both what a model returns and the columns of a table of runs. pandas, xarray and unit
libraries are known by their attributes, so that none is imported.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError, refusing
from bayes_aetc.notes import Note, doubt
from bayes_aetc.text.numerals import read_outcome

# For each axis, its name and the labels along it. Either may be empty.
Axes = tuple[tuple[str, tuple[str, ...]], ...]
# An item's position within its row, or None for a whole column of rows.
_Place = tuple[int, ...] | None

_PLAIN = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.bool_])


class Labelled(NamedTuple):
    values: np.ndarray
    mask: np.ndarray | None = None
    unit: str = ""
    axes: Axes = ()

    @property
    def full_mask(self) -> np.ndarray:
        return np.zeros(self.values.shape, bool) if self.mask is None else self.mask


@dataclass
class _Seen:
    """What a table's column has shown so far: the first unit at each place, and what to note."""

    what: str
    units: dict[_Place, Any] = field(default_factory=dict)
    converted: dict[str, None] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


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


def read_array(item: Any, column: _Seen | None = None, place: _Place = ()) -> Labelled:
    """A copy of `item`. Raises TypeError or ValueError if it is not real numbers of one shape.

    With `place=None`, its first axis has the rows, whose labels are not read.
    """
    if (plain := plain_array(item)) is not None:
        return Labelled(plain)
    if item is None or type(item).__name__ == "NAType":
        return Labelled(np.array(np.nan))
    if isinstance(item, list | tuple):
        return _stacked(item, column, place)
    if hasattr(item, "iloc"):
        return _along([("", axis) for axis in item.axes], item.to_numpy(), column, place)
    if hasattr(item, "coords") and hasattr(item, "dims"):
        indexes = [(str(dim), item.indexes.get(dim)) for dim in item.dims]
        array = _along(indexes, item.data, column, place)
        named = "" if array.unit else str(item.attrs.get("units", ""))
        if column and named and column.units.setdefault(place, named) != named:
            raise ValueError(f"it has two units, {column.units[place]} and {named}")
        return array._replace(unit=array.unit or named)
    unit = getattr(item, "units", getattr(item, "unit", None))
    if unit is not None and hasattr(item, "to"):
        if column and (first := column.units.setdefault(place, unit)) != unit:
            column.converted[f"{unit} to {first}"] = None
            item, unit = item.to(first), first
        bare = item.magnitude if hasattr(item, "magnitude") else item.value
        return read_array(bare, column, place)._replace(unit=str(unit))
    if column and isinstance(item, str | bytes):
        told = read_outcome(str(item))
        return Labelled(np.array(float(item) if told is None else told))
    given = np.asanyarray(item)
    if given.dtype.kind in ("cmM" if column else "cmMUS"):
        raise TypeError(f"got {item!r:.80}")
    has_items = given.ndim and given.dtype.kind in "OUS"
    if has_items and (column or not any(isinstance(value, str) for value in given.flat)):
        return _stacked(given.tolist(), column, place)
    if column:
        return Labelled(np.asarray(np.ma.filled(given.astype(float), np.nan)))
    mask = np.ma.getmaskarray(given).copy() if np.ma.is_masked(given) else None
    return Labelled(np.array(np.ma.filled(given, 0), dtype=float), mask)


def read_column(rows: Any, what: str, notes: list[Note]) -> Labelled:
    """A table's column `(rows, ...)`, with NaN for what is masked or None, and no labels of rows.

    Unlike a model's output it may hold numbers as text, and units that need converting.
    """
    seen = _Seen(what)
    with refusing(f"{what} must hold real numbers, in rows of one length", TypeError, ValueError):
        array = read_array(rows, seen, None)
    notes += dict.fromkeys(seen.notes)
    if seen.converted:
        text = f"{what} has several units, and was converted: {', '.join(seen.converted)}."
        notes.append(Note("units-converted", text))
    return array


def aligned(array: np.ndarray, axes: Axes, wanted: Axes) -> np.ndarray | None:
    """`array` with its `axes` and labels in the `wanted` order; None if they are other labels."""
    if axes == wanted:
        return array
    if len(axes) != len(wanted):
        return None
    names, wanted_names = ([name for name, _ in one] for one in (axes, wanted))
    if names != wanted_names and sorted(names) == sorted(set(wanted_names)):
        order = [names.index(name) for name in wanted_names]
        array, axes = array.transpose(order), tuple(axes[at] for at in order)
    for axis, ((_, labels), (_, others)) in enumerate(zip(axes, wanted, strict=True)):
        if labels != others and len(labels) + len(others) > 2:
            places = {label: at for at, label in enumerate(labels)}
            if places.keys() != set(others) or not len(places) == len(labels) == len(others):
                return None
            array = array.take([places[label] for label in others], axis)
    return array


def by_name(table: Any) -> list[tuple[Any, Any]] | None:
    """The named columns of a mapping, a DataFrame, records or a list of dicts; else None."""
    if isinstance(table, Mapping) or (hasattr(table, "items") and hasattr(table, "columns")):
        columns = list(table.items())
        names = [str(name) for name, _ in columns]
        if len(set(names)) < len(names):
            name = max(names, key=names.count)
            raise InputError(f"Two columns have the name {name!r}; names must be unique.")
        return columns
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if not isinstance(table, list | tuple) and getattr(table, "dtype", None) != np.dtype(object):
        return None
    if not isinstance(next((row for row in table if not _is_missing(row)), None), Mapping):
        return None
    rows: list[Any] = [{} if _is_missing(row) else row for row in table]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("Some rows are dicts and others are not; give all of them in one form.")
    keys = dict.fromkeys(name for row in rows for name in row)
    return [(name, [row.get(name) for row in rows]) for name in keys]


def row_labels(column: Any) -> Any:
    """The pandas index of a Series, a DataFrame or an xarray's first axis; else None."""
    if hasattr(column, "iloc"):
        return column.index
    if hasattr(column, "indexes") and getattr(column, "ndim", None):
        return column.indexes.get(column.dims[0])
    return None


def _is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float) and np.isnan(item)
    return item is None or item is np.ma.masked or is_nan or type(item).__name__ == "NAType"


def _along(
    indexes: list[tuple[str, Any]], data: Any, column: _Seen | None, place: _Place
) -> Labelled:
    """`data` with these names and pandas indexes for its first axes."""
    axes: list[tuple[str, tuple[str, ...]]] = []
    for name, index in indexes:
        is_rows = place is None and not axes
        labels = [] if index is None or is_rows else index.tolist()
        # Times that differ by rounding alone are the same label.
        axes.append((name, tuple(f"{x:.12g}" if isinstance(x, float) else str(x) for x in labels)))
    array = read_array(data, column, place)
    return array._replace(axes=(*axes, *array.axes[len(axes) :]))


def _stacked(items: Sequence[Any], column: _Seen | None, place: _Place) -> Labelled:
    """The `items` along a new first axis, each in the order of the first labels among them."""
    if is_plain(item for item in items if item is not None):
        return Labelled(np.array(items, dtype=float))
    places = [() if place is None else (*place, at) for at in range(len(items))]
    arrays = [read_array(item, column, at) for item, at in zip(items, places, strict=True)]
    axes = next((one.axes for one in arrays if one.axes), ())
    turned = [_in_order(one, axes) for one in arrays]
    if column:
        arrays = _as_rows(turned, axes, any(hasattr(item, "iloc") for item in items), column)
    elif all(one.axes == axes for one in turned):
        arrays = turned
    else:
        axes = ()
    mask = None
    if any(one.mask is not None for one in arrays):
        mask = np.array([one.full_mask for one in arrays])
    units = [one.unit for one in arrays]
    unit = units[0] if len(set(units)) == 1 else f"[{', '.join(units)}]"
    values = np.array([one.values for one in arrays])
    return Labelled(values, mask, unit, axes and (("", ()), *axes))


def _in_order(array: Labelled, axes: Axes) -> Labelled:
    """`array` along these `axes`, or as it is if it has other labels."""
    if array.axes == axes or (values := aligned(array.values, array.axes, axes)) is None:
        return array
    mask = None if array.mask is None else aligned(array.mask, array.axes, axes)
    return Labelled(values, mask, array.unit, axes)


def _as_rows(rows: list[Labelled], axes: Axes, are_series: bool, column: _Seen) -> list[Labelled]:
    """A table's rows in one shape. A lone NaN among arrays stands for a whole missing row."""
    if any(row.axes not in (axes, ()) for row in rows):
        # An xarray's coordinates may be those of one run, such as its adaptive time steps.
        if are_series:
            raise ValueError("its rows have different labels")
        advice = "If that is right, pass .to_numpy() of each; if not, give them the same labels."
        text = f"{column.what} has other labels from row to row, which were matched by position."
        column.notes.append(doubt("labels-differ", f"{text} {advice}"))
    shape = max((row.values.shape for row in rows), key=len)
    for at, (values, *_) in enumerate(rows):
        if values.shape != shape and (values.ndim or not np.isnan(values)):
            raise ValueError(f"row {at} has shape {values.shape}, and another {shape}")
    missing = Labelled(np.full(shape, np.nan))
    return [row if row.values.shape == shape else missing for row in rows]
