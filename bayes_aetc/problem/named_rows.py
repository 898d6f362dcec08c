"""Inputs by name, held as a structured array in which each input keeps its own type."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.regression.runs import element_names


def structured(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Rows `(n,)` from arrays `(n, ...)` by name."""
    fields = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    rows = np.empty(len(next(iter(columns.values()))), fields)
    for name, values in columns.items():
        rows[name] = values
    return rows


def column_names(dtype: np.dtype) -> tuple[str, ...]:
    return tuple(element_names((name, dtype[name].shape) for name in dtype.names or ()))


def flat_columns(rows: np.ndarray) -> dict[str, np.ndarray]:
    """Each number of structured `rows` as a column `(n,)`, under its name."""
    flat = [one for name in rows.dtype.names or () for one in rows[name].reshape(len(rows), -1).T]
    return dict(zip(column_names(rows.dtype), flat, strict=True))


def text_categories(rows: np.ndarray) -> dict[str, list[Any]]:
    """The values of each input that is text, sorted."""
    texts = [name for name in rows.dtype.names or () if rows[name].dtype.kind in "UO"]
    return {name: np.unique(rows[name]).tolist() for name in texts}


def coded(rows: np.ndarray, categories: Mapping[str, list[Any]]) -> np.ndarray:
    """Structured `rows` as floats `(n, d)`, a category as its position in `categories`."""
    columns = []
    for name in rows.dtype.names or ():
        values = rows[name]
        if name in categories:
            order = np.argsort(categories[name])
            values = order[np.searchsorted(categories[name], values, sorter=order)]
        columns.append(values.reshape(len(rows), int(np.prod(values.shape[1:]))).astype(float))
    return np.concatenate(columns, axis=1)


def is_table(given: Any) -> bool:
    """Whether `given` holds values by name: a DataFrame, xarray or ArviZ data, or arrays."""
    if isinstance(given, np.ndarray):
        return given.dtype.names is not None
    if _library(given) in ("xarray", "arviz") or hasattr(type(given), "columns"):
        return True
    is_dict = isinstance(given, Mapping) and bool(given)
    return is_dict and all(getattr(values, "ndim", 0) for values in given.values())


def table_rows(given: Any, what: str, only: Sequence[str] = ()) -> np.ndarray:
    """A table or a dict of columns, or `only` these, as structured rows, chain after chain."""
    if _library(given) in ("xarray", "arviz"):
        pairs = _stacked_chains(given, what)
    elif isinstance(given, np.ndarray):
        pairs = [(name, given[name]) for name in given.dtype.names or ()]
    else:
        labels = list(given.keys() if isinstance(given, Mapping) else given.columns)
        pairs = [(str(label), _aligned(given[label], given[labels[0]])) for label in labels]
    pairs = [pair for pair in pairs if not only or pair[0] in only]
    names = [name for name, _ in pairs]
    if absent := [name for name in only if name not in names]:
        raise InputError(f"{what} has no column {absent[0]!r}.")
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"Each column of {what} needs a name of its own; got {names!r:.200}.")
    columns = {name: _typed(values, f"{what}[{name!r}]") for name, values in pairs}
    lengths = {name: len(values) for name, values in columns.items()}
    if not any(lengths.values()):
        raise InputError(f"{what} is empty.")
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of {what} differ in length: {lengths!r:.200}.")
    return structured(columns)


def _aligned(column: Any, first: Any) -> Any:
    """Series that hold the same labels are matched by them."""
    if not _library(column) == _library(first) == "pandas" or column.index.equals(first.index):
        return column
    is_reordered = column.index.is_unique and set(column.index) == set(first.index)
    return column.reindex(first.index) if is_reordered else column


def _library(given: Any) -> str:
    return type(given).__module__.partition(".")[0]


def _stacked_chains(data: Any, what: str) -> list[tuple[str, Any]]:
    has_posterior = isinstance(data, Mapping) and "posterior" in data
    if has_posterior and hasattr(data["posterior"], "data_vars"):
        data = data["posterior"]
    elif hasattr(data, "to_dataset") and not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "x")
    if not getattr(data, "data_vars", None):
        raise InputError(f"{what} has no posterior group; give the group to use, such as .prior.")
    pairs = []
    for name, values in data.data_vars.items():
        # arviz.extract has already joined the two as `sample`.
        dims = [dim for dim in ("chain", "draw", "sample") if dim in data.dims]
        if dims in ([], ["chain"]) or not set(dims) <= set(values.dims):
            raise InputError(
                f"{what}[{name!r}] has the dimensions {values.dims}; draws need chain and draw."
            )
        array = values.transpose(*dims, ...).to_numpy()
        pairs.append((str(name), array.reshape(-1, *array.shape[len(dims) :])))
    return pairs


def _typed(given: Any, where: str) -> np.ndarray:
    values = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if not values.ndim:
        raise InputError(f"{where} must have a value for each row; got {given!r:.80}.")
    if values.dtype.kind in "OT" and len(values):
        texts = [isinstance(value, str) for value in values.flat]
        if any(texts) and not all(texts):
            row = texts.index(False)
            raise InputError(f"{where} is text, but has {values.flat[row]!r} in row {row}.")
        try:
            values = np.array(values.tolist())
        except ValueError:
            raise InputError(f"The values of {where} differ in shape from row to row.") from None
    if values.dtype.kind not in "biufU":
        raise InputError(f"{where} must hold numbers, text or True and False, with none missing.")
    if values.dtype.kind == "f" and (blank := np.isnan(values) | np.ma.getmask(given)).any():
        row = np.argwhere(blank)[0, 0]
        raise InputError(f"{where} has no value in row {row}; drop or fill such rows.")
    # Narrow types would overflow or round inside a model.
    wide = {"i": np.int64, "u": np.int64, "f": np.float64}
    return values.astype(wide.get(values.dtype.kind, values.dtype))
