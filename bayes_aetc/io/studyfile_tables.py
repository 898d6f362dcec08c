"""The tables that a study file names: `draws` of the inputs, and the runs of a `pilot`.
Rows to predict at are read as a pilot's are.
"""

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError, refusing
from bayes_aetc.io.exchange import as_typed, named_outputs
from bayes_aetc.io.tables.floats import as_floats, first_blank, is_real, spelling
from bayes_aetc.io.tables.reading import read_table
from bayes_aetc.problem.inputs import InputSpace
from bayes_aetc.problem.named_rows import column_names, structured, table_rows

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def read_draws(path: Path) -> np.ndarray:
    """Structured rows from a table, or from a posterior that ArviZ or xarray saved."""
    with refusing(f"Cannot read {path}", OSError), path.open("rb") as file:
        is_netcdf = file.read(4) in _NETCDF
    if is_netcdf:
        import xarray

        lead = f"Cannot read {path} as draws"
        with refusing(lead, OSError, ValueError), xarray.open_datatree(path) as tree:
            return table_rows(tree, path.name)
    table = read_table(path)
    # An index that pandas or R wrote is no input.
    names = [name for name in table if not name.startswith("Unnamed: ")]
    _check_filled(table, names, path)
    return table_rows({name: _own_type(table, name) for name in names}, path.name)


def read_pilot_table(
    path: Path, inputs: Sequence[str], space: InputSpace, models: Sequence[str]
) -> tuple[Any, dict[str, Any]]:
    """`pilot=` from a table with a column for each input, and one for each model that ran.

    A model's outputs may be columns `fine0`, `fine1`, ... or `fine.lift`, `fine.drag`.
    """
    table = _table_of_inputs(path, inputs, models)
    outputs: dict[str, Any] = {}
    others = [name for name in table if name not in (*inputs, *models)]
    for model in models:
        numbered = [name for name in others if re.fullmatch(rf"{re.escape(model)}\d+", name)]
        numbered.sort(key=lambda name: int(name.removeprefix(model)))
        if model in table:
            outputs[model] = as_floats(table, model).to_numpy()
        elif named := named_outputs(table[others], model):
            outputs[model] = named
        elif numbered:
            outputs[model] = np.column_stack([as_floats(table, name) for name in numbered])
    unused = [name for name in others if not name.startswith(tuple(outputs))]
    for model in models:
        if model not in outputs and (near := difflib.get_close_matches(model, unused, 1, 0.75)):
            raise InputError(
                f"{path}: if the column {near[0]!r} is the model {model!r}, name it so."
            )
    if not outputs:
        raise InputError(f"{path} has no column named for a model: {', '.join(models)}.")
    like = space.draw(np.random.default_rng(0), 1)
    if not like.dtype.names:
        return np.column_stack([as_floats(table, name) for name in inputs]), outputs
    columns = {}
    for name in like.dtype.names:
        is_text = like[name].dtype.kind == "U"
        read = partial(_texts, categories=space.categories[name]) if is_text else _own_type
        parts = [read(table, part) for part in column_names(like[[name]].dtype)]
        columns[name] = np.stack(parts, axis=1).reshape(len(table), *like[name].shape[1:])
    return structured(columns), outputs


def read_new_inputs(
    path: Path, inputs: Sequence[str], categories: Mapping[str, list[Any]]
) -> list[np.ndarray]:
    """The column of each of the `inputs`. The table may have others."""
    table = _table_of_inputs(path, inputs, ())
    texts = {name: values for name, values in categories.items() if isinstance(values[0], str)}
    return [
        _texts(table, name, texts[name]) if name in texts else _own_type(table, name)
        for name in inputs
    ]


def _table_of_inputs(path: Path, inputs: Sequence[str], models: Sequence[str]) -> pd.DataFrame:
    wanted = tuple(name.casefold() for name in (*inputs, *models))
    table = read_table(path, is_used=lambda name: name.casefold().startswith(wanted))
    # A column may differ from one absent name in its case alone.
    unmet = {name.casefold(): name for name in (*inputs, *models) if name not in table}
    others = [name for name in table if name not in (*inputs, *models)]
    table = table.rename(columns={one: unmet.pop(one.casefold(), one) for one in others})
    if absent := [name for name in inputs if name not in table]:
        raise InputError(f"{path} has no column for the input {absent[0]!r}.")
    _check_filled(table, inputs, path)
    return table


def _check_filled(table: pd.DataFrame, names: Sequence[str], path: Path) -> None:
    if blank := first_blank(table[list(names)]):
        place = f"{table.index.name} {blank[0]}"
        raise InputError(f"{path}: {place} has no value for the input {blank[1]!r}.")


def _texts(table: pd.DataFrame, name: str, categories: Any = ()) -> np.ndarray:
    """One of the `categories` that looks like a number, such as 1.10 or 007, keeps its spelling."""
    texts = [f"{one:g}" if isinstance(one, float) else as_typed(str(one)) for one in table[name]]
    spelt = spelling(table, name)
    return np.array(spelt.where(spelt.isin(np.ravel(categories)), texts).tolist())


def _own_type(table: pd.DataFrame, name: str) -> np.ndarray:
    """A file has no types: whole numbers are taken as integers, and True and False as such."""
    column = table[name]
    if not is_real(column):
        if column.isin(["True", "False", "TRUE", "FALSE", "true", "false"]).all():
            return column.str.lower().eq("true").to_numpy()
        if not pd.to_numeric(column, errors="coerce").notna().mean() > 0.5:
            return _texts(table, name)
    values = as_floats(table, name).to_numpy()
    is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if is_whole else values
