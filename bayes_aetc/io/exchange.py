"""The table that `ask` writes and `tell` reads: one line for each run."""

import os
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError, located, unknown_name
from bayes_aetc.execution.request import Request
from bayes_aetc.io.tables.cells import read_cell
from bayes_aetc.io.tables.floats import as_floats, first_blank, is_real, spelling
from bayes_aetc.io.tables.reading import read_table
from bayes_aetc.io.writing import write_csv
from bayes_aetc.problem.named_rows import flat_columns

_OUTPUT = re.compile(r"output(?:[ _.\[]?(\d+)\]?)?", re.IGNORECASE)
_OWN = ("row", "model", "seconds")


class ModelResults(NamedTuple):
    """One model's lines that hold a result.

    Attributes:
        rows: Row ids `(n,)`.
        outputs: `(n,)` or `(n, components)`, or a dict of those, NaN for a failed run.
        seconds: `(n,)`, NaN where not given.
        inputs: Those input columns that the table has, by name, as numbers or as text.
    """

    model: str
    rows: np.ndarray
    outputs: np.ndarray | dict[str, np.ndarray]
    seconds: np.ndarray
    inputs: dict[str, np.ndarray]


def is_reserved(name: str) -> bool:
    return name.lower() in _OWN or bool(_OUTPUT.fullmatch(name))


def as_typed(text: str) -> str:
    """`text` as a keyboard gives it: accents joined to their letters, and plain spaces."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def input_table(rows: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """Input rows with a column for each value, in its own type."""
    if rows.dtype.names:
        return pd.DataFrame(flat_columns(rows))
    return pd.DataFrame(rows, columns=list(names))


def named_outputs(table: pd.DataFrame, prefix: str) -> dict[str, np.ndarray]:
    """By name, `(n,)` from the column `prefix.name`, or `(n, k)` from `prefix.name[0]`, ..."""
    pattern = re.compile(rf"(?i:{re.escape(prefix)})\.(.+?)(?:\[(\d+)\])?")
    found: dict[str, list[tuple[int, str]]] = {}
    for match in filter(None, map(pattern.fullmatch, table)):
        found.setdefault(match[1], []).append((int(match[2] or -1), match[0]))
    outputs = {}
    for name, parts in found.items():
        values = np.column_stack([as_floats(table, column) for _, column in sorted(parts)])
        outputs[name] = values if min(parts)[1].endswith("]") else values[:, 0]
    return outputs


def write_requests(
    requests: Sequence[Request], inputs: Sequence[str], timed: bool, path: str | os.PathLike[str]
) -> None:
    """Write the runs with a blank `output`, and blank `seconds` if a cost is measured."""
    parts = []
    for request in requests:
        ids = pd.DataFrame({"row": request.rows, "model": request.name})
        parts.append(ids.join(input_table(request.inputs, inputs)))
    blanks = dict.fromkeys(["output", "seconds"] if timed else ["output"], np.nan)
    table = pd.concat(parts)
    # Rows of floats hold discrete inputs too, and a program that wants 4 may refuse 4.0.
    reals = table.select_dtypes(float)
    whole = reals.columns[((reals % 1 == 0) & (reals.abs() < 2**53)).all()]
    write_csv(table.astype(dict.fromkeys(whole, np.int64)).assign(**blanks), path)


def read_results(
    path: str | os.PathLike[str],
    models: Sequence[str],
    inputs: Sequence[str],
    reading: Sequence[str | None] = (),
) -> tuple[list[ModelResults], int]:
    """The results in a table, and how many of its lines have none yet.

    `reading` has the decimal mark, the encoding and the sheet.
    """

    def is_used(name: str) -> bool:
        return is_reserved(name) or _is_output(name) or name in inputs

    table = read_table(path, *reading, may_fail=_is_output, is_used=is_used)
    own = {}
    for key in _OWN:
        matches = [name for name in table if name.lower() == key]
        if len(matches) > 1:
            raise InputError(f"{path} has two columns named {key}.")
        own[key] = matches[0] if matches else ""
    numbered = {name: int(found[1] or -1) for name in table if (found := _OUTPUT.fullmatch(name))}
    plain = sorted(numbered, key=numbered.__getitem__)
    named = [name for name in table if _is_output(name) and name not in (*plain, *inputs)]
    # Beside a plain output, a column of text such as output.log is no result.
    columns = plain + [name for name in named if is_real(table[name]) or not plain]
    if not (own["row"] and own["model"] and columns):
        raise InputError(
            f"{path} needs columns named row, model and output, as `ask` writes them; it has "
            f"{', '.join(table):.200}."
        )
    outputs = pd.DataFrame({name: as_floats(table, name) for name in columns}).dropna(how="all")
    numbers = {key: as_floats(table, own[key]) for key in ("row", "seconds") if own[key]}
    runs = pd.DataFrame(numbers, outputs.index, ["row", "seconds"], dtype=float)
    told = []
    with located(path):
        runs["row"] = _row_ids(runs["row"].to_numpy())
        runs["model"] = _models(table, own["model"], runs["row"], models)
        for model, its in runs.groupby("model", sort=False):
            rows, seconds = its["row"].to_numpy(), its["seconds"].to_numpy()
            values = _model_outputs(outputs.loc[its.index].set_axis(rows), str(model), plain)
            given = {name: table[name][its.index].to_numpy() for name in inputs if name in table}
            told.append(ModelResults(str(model), rows, values, seconds, given))
    return told, len(table) - len(runs)


def _is_output(name: str) -> bool:
    return bool(_OUTPUT.fullmatch(name) or re.fullmatch(r"(?i)output\..+", name))


def _row_ids(rows: np.ndarray) -> np.ndarray:
    wrong = rows[~((rows >= 0) & (rows < 2**53) & (rows == np.floor(rows)))]
    if wrong.size:
        shown = "a blank" if np.isnan(wrong[0]) else f"{wrong[0]:g}"
        raise InputError(f"A result has {shown} as its row, which must be the id from `ask`.")
    return rows.astype(np.int64)


def _models(table: pd.DataFrame, column: str, rows: pd.Series, models: Sequence[str]) -> pd.Series:
    """The model on each of the lines that `rows` has."""
    spelt = spelling(table, column).astype(object)
    cells = spelt.where(spelt.isin(models), table[column]).loc[rows.index]
    if cells.isna().any():
        raise InputError(f"The result for row {rows[cells.isna().idxmax()]} names no model.")
    return cells.map({cell: _model_named(cell, models) for cell in cells.unique()})


def _model_named(cell: str | float, models: Sequence[str]) -> str:
    """A spreadsheet may have capitalised the name, or read one such as 64 as a number."""
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFC", cell)
        alike = [cell] if cell in models else [m for m in models if m.lower() == cell.lower()]
    else:
        alike = [model for model in models if read_cell(model, ".") == cell]
    if len(alike) != 1:
        raise unknown_name("model", cell, models)
    return alike[0]


def _model_outputs(
    outputs: pd.DataFrame, model: str, plain: list[str]
) -> np.ndarray | dict[str, np.ndarray]:
    """From the `plain` columns if this model fills any, and otherwise by name.

    It must fill the same columns on each of its lines, unless that run failed.
    """
    if is_plain := np.isfinite(outputs[plain].to_numpy()).any():
        outputs = outputs[plain]
    failed = np.isinf(outputs.to_numpy()).any(axis=1)
    used = outputs[~failed].dropna(axis=1, how="all")
    if used.empty:
        return np.full(len(outputs), np.nan)
    if blank := first_blank(used):
        raise InputError(f"Row {blank[0]} of model {model!r} lacks {blank[1]}, which others have.")
    values = np.where(failed[:, None], np.nan, outputs[used.columns])
    if not is_plain:
        return named_outputs(pd.DataFrame(values, columns=used.columns), "output")
    return values if values.shape[1] > 1 else values[:, 0]
