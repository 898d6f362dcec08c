"""The table that `ask` writes and `tell` reads: one line for each run."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.execution.request import Request
from bayes_aetc.io.tables.cells import read_cell
from bayes_aetc.io.tables.floats import as_floats, first_blank, is_real, spelling
from bayes_aetc.io.tables.reading import read_table
from bayes_aetc.io.writing import write_csv
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.text.refusals import located

_OUTPUT = re.compile(r"output(?:[ _.\[]?(\d+)\]?)?", re.IGNORECASE)
_NAMED = r"\.(.+?)(?:\[(\d+)\])?"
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
    if not rows.dtype.names:
        return pd.DataFrame(rows, columns=list(names))
    columns = [part for name in rows.dtype.names for part in rows[name].reshape(len(rows), -1).T]
    return pd.DataFrame(dict(zip(column_names(rows.dtype), columns, strict=True)))


def named_columns(columns: Iterable[str], prefix: str) -> dict[str, list[str]]:
    """By output name, its column `prefix.name`, or its columns `prefix.name[0]`, ... in order."""
    pattern = re.compile(f"(?i:{re.escape(prefix)}){_NAMED}")
    found: dict[str, list[tuple[int, str]]] = {}
    for match in filter(None, map(pattern.fullmatch, columns)):
        found.setdefault(match[1], []).append((int(match[2] or -1), match[0]))
    return {name: [column for _, column in sorted(parts)] for name, parts in found.items()}


def named_outputs(table: pd.DataFrame, named: dict[str, list[str]]) -> dict[str, np.ndarray]:
    outputs = {}
    for name, columns in named.items():
        values = np.column_stack([as_floats(table, column) for column in columns])
        outputs[name] = values if columns[0].endswith("]") else values[:, 0]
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
    columns = sorted(numbered, key=numbered.__getitem__)
    # Beside a plain output, a column of text such as output.log is no result.
    others = [
        n for n in table if n not in (*numbered, *inputs) and (is_real(table[n]) or not columns)
    ]
    named = named_columns(others, "output")
    if not (own["row"] and own["model"] and (columns or named)):
        raise InputError(
            f"{path} needs columns named row, model and output, as `ask` writes them; it has "
            f"{', '.join(table):.200}."
        )
    plain = len(columns)
    columns += [column for parts in named.values() for column in parts]
    outputs = np.column_stack([as_floats(table, name) for name in columns])
    filled = ~np.isnan(outputs).all(axis=1)

    def numbers(name: str) -> np.ndarray:
        return (as_floats(table, name).to_numpy() if name else np.full(len(table), np.nan))[filled]

    rows, seconds, outputs = numbers(own["row"]), numbers(own["seconds"]), outputs[filled]
    given = {name: table[name].to_numpy()[filled] for name in inputs if name in table}
    told = []
    with located(path):
        ids = _row_ids(rows)
        spelt = spelling(table, own["model"]).astype(object)
        cells = spelt.where(spelt.isin(models), table[own["model"]])[filled]
        for model, its in _lines_by_model(cells, ids, models):
            values = _model_outputs(outputs[its], ids[its], model, columns, plain)
            its_inputs = {name: column[its] for name, column in given.items()}
            told.append(ModelResults(model, ids[its], values, seconds[its], its_inputs))
    return told, int((~filled).sum())


def _is_output(name: str) -> bool:
    return bool(_OUTPUT.fullmatch(name) or named_columns([name], "output"))


def _row_ids(rows: np.ndarray) -> np.ndarray:
    wrong = rows[~((rows >= 0) & (rows < 2**53) & (rows == np.floor(rows)))]
    if wrong.size:
        shown = "a blank" if np.isnan(wrong[0]) else f"{wrong[0]:g}"
        raise InputError(f"A result has {shown} as its row, which must be the id from `ask`.")
    return rows.astype(np.int64)


def _lines_by_model(
    cells: pd.Series, rows: np.ndarray, models: Sequence[str]
) -> Iterator[tuple[str, np.ndarray]]:
    if cells.isna().any():
        raise InputError(f"The result for row {rows[cells.isna().argmax()]} names no model.")
    named = cells.map({cell: _model_named(cell, models) for cell in cells.unique()})
    for model in named.unique():
        yield model, (named == model).to_numpy()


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
    outputs: np.ndarray, rows: np.ndarray, model: str, columns: Sequence[str], plain: int
) -> np.ndarray | dict[str, np.ndarray]:
    """From the first `plain` columns if this model fills any, and otherwise by name."""
    width = plain if np.isfinite(outputs[:, :plain]).any() else len(columns)
    used = pd.DataFrame(_components(outputs[:, :width], rows, model, columns[:width]))
    if used.empty:
        return np.full(len(rows), np.nan)
    if width > plain:
        return named_outputs(used, named_columns(used, "output"))
    return used.to_numpy() if used.shape[1] > 1 else used.to_numpy()[:, 0]


def _components(
    outputs: np.ndarray, rows: np.ndarray, model: str, columns: Sequence[str]
) -> dict[str, np.ndarray]:
    """The output columns that this model fills, which must be the same on each of its lines."""
    failed = np.isinf(outputs).any(axis=1)
    used = ~np.isnan(outputs[~failed]).all(axis=0)
    if blank := first_blank(pd.DataFrame(outputs, rows, columns).loc[~failed, used]):
        raise InputError(f"Row {blank[0]} of model {model!r} lacks {blank[1]}, which others have.")
    values = np.where(failed[:, None], np.nan, outputs)
    return {columns[at]: values[:, at] for at in np.flatnonzero(used).tolist()}
