"""Long tables and one file a model, as one table with a column for each model."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.columns import known_column, known_columns
from bayes_aetc.io.places import located
from bayes_aetc.io.tables.cells import meant_as_numbers
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.floats import as_floats, as_outcomes, check_finite, is_real, texts
from bayes_aetc.io.tables.keys import Lines, matched_rows
from bayes_aetc.io.tables.levels import level_advice, level_name


class Joined(NamedTuple):
    """Attributes:
    outputs: For each value column, a frame `(rows, models)`, with the models as they first appear.
    inputs: The input columns on those rows.
    left_out: The other columns, with the reason.
    """

    outputs: dict[str, pd.DataFrame]
    inputs: pd.DataFrame
    left_out: dict[str, str]
    notes: list[str]


def join_tables(
    tables: Mapping[str, pd.DataFrame],
    keys: Sequence[str],
    model_columns: Sequence[str],
    values: Sequence[str],
    inputs: Sequence[str],
) -> Joined:
    """Join `tables`, by their paths, on `keys`. Without `model_columns` each is one model's."""
    lines: dict[str, list[Lines]] = {}
    left_out: dict[str, str] = {}
    notes = []
    keys, inputs = (_spelt_out(names, tables) for names in (keys, inputs))
    for (path, table), stem in zip(tables.items(), _stems(list(tables)), strict=True):
        with located(path):
            own_keys, levels, named = (
                [known_column(name, table) for name in names]
                for names in (keys, model_columns, values)
            )
            held = [name for name in inputs if name in table]
            if not keys and (levels or held or table.shape[1] > max(len(named), 1)):
                raise InputError(
                    "Name the columns that tell which lines share an input, with --key. The "
                    f"columns are: {', '.join(table)}."
                )
            named = named or [_only_value(table, [*own_keys, *levels, *held])]
            others = [name for name in table if name not in (*own_keys, *levels, *held, *named)]
            if not levels and (advice := level_advice(table, named)):
                raise InputError(advice)
            models = _models(table, levels, own_keys) if levels else pd.Series(stem, table.index)
        left_out |= dict.fromkeys(others, "was not asked for")
        outputs = pd.concat([as_floats(table, name) for name in named], axis=1)
        with located(path):
            check_finite(outputs)
        outputs = outputs.set_axis(list(values) or ["value"], axis=1)
        key_frame = table[own_keys] if keys else pd.DataFrame({"row": range(1, len(table) + 1)})
        key_frame = key_frame.set_axis(list(keys) or ["row"], axis=1).set_axis(table.index)
        for model, at in models.groupby(models, sort=False).indices.items():
            its = Lines(path, key_frame.iloc[at], outputs.iloc[at], table[held].iloc[at])
            lines.setdefault(str(model), []).append(its)
    if not keys:
        notes.append("The files have no key, so their lines were matched by position.")
    frames, held_inputs, more = matched_rows(lines)
    return Joined(frames, held_inputs[inputs], left_out, notes + more)


def _spelt_out(names: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """The columns that `names` stand for, each as the first table that has it spells it."""
    columns = []
    for name in names:
        errors = []
        for path, table in tables.items():
            try:
                with located(path):
                    columns += known_columns([name], table)
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]
    return columns


def _stems(paths: list[str]) -> list[str]:
    """Each file's stem; if those do not tell the files apart, its folder, or else its path."""
    choices = ([Path(p).stem for p in paths], [Path(p).parent.name for p in paths])
    return next((names for names in choices if len(set(names) - {""}) == len(paths)), paths)


def _only_value(table: pd.DataFrame, taken: Sequence[str]) -> str:
    rest = [name for name in table if name not in taken]
    likely = [
        name
        for name in rest
        if role_of(name) is None
        and not name.startswith("Unnamed: ")
        and (is_real(table[name]) or meant_as_numbers(texts(table[name])))
    ]
    likely = likely or [name for name in rest if as_outcomes(table[name]) is not None]
    for names in (rest, likely):
        if len(names) == 1:
            return str(names[0])
    raise InputError(f"Name the output's column with --value. The columns are: {', '.join(table)}.")


def _models(table: pd.DataFrame, columns: Sequence[str], keys: Sequence[str]) -> pd.Series:
    """Each line's model, with "/" between the cells of several columns."""
    for row, column in np.argwhere(table[columns].isna().to_numpy())[:1]:
        raise InputError(f"{table.index.name} {table.index[row]} is blank in {columns[column]!r}.")
    first, *others = (
        table[name].map({level: level_name(level) for level in table[name].unique()})
        for name in columns
    )
    models = first.str.cat(others, sep="/") if others else first
    if models.nunique() > max(len(models) / 2, 2):
        raise InputError(
            f"{', '.join(columns)} has {models.nunique():,} values in {len(models):,} lines, so it "
            "does not name models. Check --model-column."
        )
    return _spelt_alike(models, table[keys])


def _spelt_alike(models: pd.Series, keys: pd.DataFrame) -> pd.Series:
    """`Fine` and `fine.` as the commoner `fine`, unless shared keys show them to be two models."""
    commonest: dict[str, str] = {}
    spelling = {
        name: commonest.setdefault(unicodedata.normalize("NFKC", name).lower().rstrip("."), name)
        for name in models.value_counts().index
    }
    if len(commonest) == len(spelling):
        return models
    merged = models.map(spelling)
    clashes = [pd.concat([keys, one], axis=1).duplicated().sum() for one in (models, merged)]
    return merged if clashes[0] == clashes[1] else models
