"""A table's column as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.cells import is_missing, read_cell
from bayes_aetc.io.tables.parsing import FAULTS, SPELLING
from bayes_aetc.text.numerals import read_outcome


def as_floats(table: pd.DataFrame, name: str) -> pd.Series:
    """The column as floats, or an error that names its first cell of text."""
    column = table[name]
    if is_real(column):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=table.index)
    if (outcomes := as_outcomes(column)) is not None:
        return outcomes
    if name in table.attrs.get(FAULTS, {}):
        raise InputError(table.attrs[FAULTS][name])
    values = []
    for row, cell in enumerate(texts(column), 1):
        if (value := None if "," in cell else read_cell(cell, ".")) is None:
            raise InputError(f"Run {row}, column {name!r}: {cell[:40]!r} is not a number.")
        values.append(value)
    return pd.Series(values, index=table.index, dtype=float)


def check_finite(outputs: pd.DataFrame, path: str) -> None:
    for name, column in outputs.items():
        if np.isinf(column).any():
            place = f"{path}: {column.index.name} {np.isinf(column).idxmax()}, column {name!r}"
            raise InputError(f"{place}: the value is infinite. Leave a failed run blank.")


def first_blank(table: pd.DataFrame) -> tuple[Any, str] | None:
    """The row label and the column of the first missing cell."""
    rows, columns = np.nonzero(table.isna().to_numpy())
    return (table.index[rows[0]], table.columns[columns[0]]) if rows.size else None


def as_outcomes(column: pd.Series) -> pd.Series | None:
    """A column of true and false as 1 and 0; None if it holds anything else."""
    known = {}
    for cell in column.dropna().unique():
        known[cell] = np.nan if is_missing(str(cell)) else read_outcome(str(cell))
        if known[cell] is None:
            return None
    outcomes = column.astype(object).map(known).astype(float)
    return outcomes if outcomes.notna().any() else None


def spelling(table: pd.DataFrame, name: str) -> pd.Series:
    """The column as text, with numbers as the file spells them: 1.10 is not 1.1."""
    if SPELLING in table.attrs and is_real(table[name]):
        return pd.Series(table.attrs[SPELLING](name), table.index).mask(table[name].isna())
    return table[name].map(level_name, na_action="ignore")


def level_name(level: object) -> str:
    return repr(float(level)).removesuffix(".0") if isinstance(level, float) else str(level)


def texts(column: pd.Series) -> list[str]:
    return ["" if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)]


def is_real(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def is_whole(column: pd.Series) -> bool:
    return bool((column == column.round())[column.notna()].all())
