"""The input rows that go with a table of runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.problem.existing_runs import RunTable
from bayes_aetc.problem.known_inputs import HeldInputs
from bayes_aetc.problem.labelled import by_name, read_column, row_labels
from bayes_aetc.problem.named_rows import structured


def input_rows(inputs: Any, table: RunTable) -> np.ndarray:
    """A row for each of the table's, then any further ones. Named inputs become records."""
    named = by_name(inputs)
    given = named or [("inputs", inputs)]
    labels = (row_labels(column) for _, column in given)
    if table.index is None:  # the first labelled input then gives the rows their labels
        table = replace(table, index=next((one for one in labels if one is not None), None))
    columns = {str(name): _column(column, str(name), table) for name, column in given}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("The columns of inputs differ in length; each needs one entry a row.")
    rows = next(iter(columns.values()))
    if len(rows) < table.ran.shape[1]:
        raise InputError(
            f"inputs has {len(rows):,} rows and the table {table.ran.shape[1]:,}; give the inputs "
            "of every row."
        )
    return structured(columns) if named else rows


def held_inputs(rows: np.ndarray, order: np.ndarray) -> HeldInputs:
    """The table's rows in this `order`, and the further ones behind them."""
    return HeldInputs(np.concatenate([rows[order], rows[len(order) :]]), rows.dtype.names)


def _column(column: Any, name: str, table: RunTable) -> np.ndarray:
    values = np.asarray(column) if not np.ma.is_masked(column) else np.ma.filled(column, np.nan)
    if not values.ndim:
        raise InputError(f"inputs must have one row for each of the table's; got {column!r:.80}.")
    if values.dtype.hasobject and all(isinstance(value, str) for value in values.flat):
        values = values.astype(str)
    elif values.dtype.kind not in "biufU":
        values = read_column(column, f"Input {name!r}", []).values
    elif values.ndim > 1 and values.dtype.kind != "U" and isinstance(column, list | tuple):
        # Each row may have its labels in an order of its own.
        values = read_column(column, f"Input {name!r}", []).values.astype(values.dtype)
    index = row_labels(column)
    if index is not None and table.index is not None and not index.equals(table.index):
        values = values[_matched(index, table)]
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        rows = np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))
        within = rows[rows < table.ran.shape[1]]
        place = table.named_rows(within) if within.size else "a row past the runs"
        raise InputError(f"{name!r} is blank or infinite in {place}; every input must be known.")
    return values


def _matched(index: Any, table: RunTable) -> np.ndarray:
    """The positions in `index` of the table's rows, and then of all others."""
    if not index.is_unique:
        raise InputError("The inputs are matched with the runs by index, so it must not repeat.")
    positions = index.get_indexer(table.index)
    if (positions < 0).any():
        lacking = table.named_rows(np.flatnonzero(positions < 0))
        raise InputError(f"The inputs are matched with the runs by index, and lack {lacking}.")
    return np.append(positions, np.setdiff1d(np.arange(len(index)), positions))
