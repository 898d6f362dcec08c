"""Input rows that a user asks about, in any usual form, as the numbers of a study's own rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.named_rows import flat_columns, is_table, table_rows


def new_numbers(given: Any, inputs: KnownInputs, names: Sequence[str]) -> np.ndarray:
    """`(rows, inputs)`, with a category as its code; `(inputs,)` if `given` is one bare row."""
    if hasattr(given, "to_dict") and np.ndim(given) == 1 and set(given.keys()) & set(names):
        given = given.to_dict()  # one row of a DataFrame
    is_named = isinstance(given, Mapping) or is_table(given)
    if hasattr(given, "columns") and not any(isinstance(one, str) for one in given.columns):
        is_named = False
    columns, is_one_row = _by_name(given, inputs) if is_named else _by_position(given, names)
    if unknown := [name for name in columns if name not in names]:
        raise unknown_name("input", unknown[0], names)
    count = len(next(iter(columns.values())))
    found = []
    for name in names:
        values = inputs.categories.get(name)
        if name not in columns and len(values or ()) != 1:
            raise InputError(f"The input {name!r} is missing; the inputs are {list(names)!r:.200}.")
        found.append(_numbers(columns[name], name, values) if name in columns else np.zeros(count))
    return np.transpose(found)[0] if is_one_row else np.transpose(found)


def _by_name(given: Any, inputs: KnownInputs) -> tuple[dict[str, np.ndarray], bool]:
    is_one_row = False
    if isinstance(given, Mapping):
        # A single value stands for every row.
        own = inputs.take(0, 1).dtype
        axes = {name: own[name].ndim for name in own.names or ()}
        lengths = {n: len(one) for n, one in given.items() if _axes(one) > axes.get(n, 0)}
        is_one_row, count = not lengths, max(lengths.values(), default=1)
        given = {name: one if name in lengths else [one] * count for name, one in given.items()}
    return flat_columns(table_rows(given, "inputs")), is_one_row


def _by_position(given: Any, names: Sequence[str]) -> tuple[dict[str, np.ndarray], bool]:
    rows = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    is_one_row = rows.ndim == (len(names) > 1)
    table = rows
    if rows.size and (rows.ndim or is_one_row):
        table = rows.reshape(1 if is_one_row else len(rows), -1)
    if table.ndim != 2 or table.shape[1] != len(names) or not table.size:
        raise InputError(
            f"inputs must have a column for each of {list(names)!r:.200}; got shape {rows.shape}."
        )
    return flat_columns(table_rows(dict(zip(names, table.T, strict=True)), "inputs")), is_one_row


def _axes(value: Any) -> int:
    return np.ndim(np.asarray(value, object) if isinstance(value, list | tuple) else value)


def _numbers(column: np.ndarray, name: str, categories: list[Any] | None) -> np.ndarray:
    if categories is not None:
        codes = {value: code for code, value in enumerate(categories)}
        if unknown := [value for value in np.unique(column).tolist() if value not in codes]:
            raise InputError(
                f"The input {name!r} has no value {unknown[0]!r}; it takes {categories!r:.200}."
            )
        return np.array([codes[value] for value in column.tolist()], dtype=float)
    if column.dtype.kind == "U" or not np.isfinite(column).all():
        raise InputError(f"The input {name!r} must hold finite numbers.")
    return column.astype(float)
