"""Long tables and one file a model, as one table with a column for each model."""

import unicodedata
from collections.abc import Mapping, Sequence
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_aetc.errors import InputError, located
from bayes_aetc.io.columns import known_column, known_columns
from bayes_aetc.io.tables.cells import meant_as_numbers
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.floats import (
    as_floats,
    as_outcomes,
    check_finite,
    first_blank,
    is_real,
    is_whole,
    level_name,
    spelling,
    texts,
)
from bayes_aetc.io.tables.levels import level_advice
from bayes_aetc.notes import Note, doubt
from bayes_aetc.study.stand_ins import is_round

# Of an input's range. Six printed digits stay within it, and so small a step changes no output.
_ROUNDING = 1e-4


class Joined(NamedTuple):
    """Attributes:
    outputs: For each value column, a frame `(rows, models)`, with the models as they first appear.
    inputs: The input columns on those rows.
    left_out: The other columns, with the reason.
    """

    outputs: dict[str, pd.DataFrame]
    inputs: pd.DataFrame
    left_out: dict[str, str]
    notes: list[Note]


def join_tables(
    tables: Mapping[str, pd.DataFrame],
    keys: Sequence[str],
    model_columns: Sequence[str],
    values: Sequence[str],
    inputs: Sequence[str],
) -> Joined:
    """Join `tables`, by their paths, on `keys`. Without `model_columns` each is one model's."""
    files, left_out = {}, dict[str, str]()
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
            if not levels and (advice := level_advice(table, named)):
                raise InputError(advice)
            models = _models(table, levels, own_keys) if levels else pd.Series(stem, table.index)
        outputs = pd.DataFrame({name: as_floats(table, name) for name in named})
        check_finite(outputs, path)
        others = table.columns.drop([*own_keys, *levels, *held, *named])
        left_out |= dict.fromkeys(others, "was not asked for")
        numbers = spelt = pd.DataFrame({"row": range(1, len(table) + 1)}, table.index)
        if keys:
            numbers = table[own_keys].set_axis(keys, axis=1)
            spelt = pd.concat([spelling(table, name) for name in own_keys], axis=1, keys=keys)
        files[f"{path}, {table.index.name}"] = (
            models,
            numbers,
            spelt,
            outputs[named].set_axis(list(values) or ["value"], axis=1),
            table[held],
        )
    models, numbers, spelt, outputs, given = (
        pd.concat(part, keys=files, names=[None, None])
        for part in zip(*files.values(), strict=True)
    )
    order = np.argsort(pd.factorize(models)[0], kind="stable")
    parts = models, _comparable(numbers, spelt, models, outputs), outputs, given
    frames, held_inputs, notes = _pivoted(*(part.iloc[order] for part in parts))
    if not keys:
        text = "The files have no key, so their lines were matched by position."
        notes.insert(0, Note("matched-by-position", text))
    return Joined(frames, held_inputs[inputs], left_out, notes)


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
    if blank := first_blank(table[columns]):
        raise InputError(f"{table.index.name} {blank[0]} is blank in {blank[1]!r}.")
    first, *others = (_levels(table, name, keys) for name in columns)
    models = first.str.cat(others, sep="/") if others else first
    if models.nunique() > max(len(models) / 2, 2):
        raise InputError(
            f"{', '.join(columns)} has {models.nunique():,} values in {len(models):,} lines, so it "
            "does not name models. Check --model-column."
        )
    return _spelt_alike(models, table[keys])


def _levels(table: pd.DataFrame, name: str, keys: Sequence[str]) -> pd.Series:
    names = table[name].map({level: level_name(level) for level in table[name].unique()})
    return _merged(spelling(table, name), names, table[keys])


def _spelt_alike(models: pd.Series, keys: pd.DataFrame) -> pd.Series:
    """`Fine` and `fine.` as the commoner `fine`."""
    commonest: dict[str, str] = {}
    usual = {
        name: commonest.setdefault(unicodedata.normalize("NFKC", name).lower().rstrip("."), name)
        for name in models.value_counts().index
    }
    return _merged(models, models.map(usual), keys)


def _merged(models: pd.Series, merged: pd.Series, keys: pd.DataFrame) -> pd.Series:
    """The `merged` names, unless shared keys show that two spellings are two models."""
    if merged.nunique() == models.nunique():
        return merged
    repeats = [pd.concat([keys, one], axis=1).duplicated().sum() for one in (models, merged)]
    return merged if repeats[0] == repeats[1] else models


def _pivoted(
    models: pd.Series, keys: pd.DataFrame, outputs: pd.DataFrame, inputs: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame, list[Note]]:
    """From lines indexed by file and number: `(rows, models)` of each output, inputs and notes."""

    def place(at: int | np.intp) -> str:
        return "{} {}".format(*keys.index[at])

    if blank := first_blank(keys.reset_index(drop=True)):
        raise InputError(f"{place(blank[0])}: the key {blank[1]!r} is blank.")
    model, names = pd.factorize(models)
    key = keys.groupby(list(keys), sort=False).ngroup().to_numpy(copy=True)
    notes = _join_rounded(key, keys, model)

    ran = outputs.notna().any(axis=1).to_numpy()
    runs = pd.DataFrame({"model": model, "key": key, "ran": ran}, outputs.index)
    again = runs.duplicated().to_numpy() & ran
    if (clashes := _clashes(runs[["model", "key"]], outputs)).any():
        at = clashes.argmax()
        first = np.argmax((model == model[at]) & (key == key[at]) & ran)
        raise InputError(
            f"{place(first)} and {place(at)} give model {names[model[at]]!r} two outputs for "
            "one key. Add the columns that tell them apart to --key or --model-column."
        )
    if again.any() and _identifies_a_draw(keys):
        text = f"{again.sum():,} lines repeat an earlier run and were left out"
        notes.append(Note("repeated-lines", f"{text}; the first is {place(again.argmax())}."))
        ran = ran & ~again
    elif again.any():  # discrete inputs come again by chance, and each time counts
        runs["turn"] = runs.groupby(["model", "key", "ran"]).cumcount()
        key = runs.groupby(["key", "turn"], sort=False).ngroup().to_numpy()

    _, firsts, row = np.unique(key, return_index=True, return_inverse=True)
    index = pd.Index(keys.iloc[firsts, 0])  # what a warning calls the rows
    frames = {}
    for name, column in outputs.items():
        table = np.full((len(firsts), len(names)), np.nan)
        table[row[ran], model[ran]] = column.to_numpy()[ran]
        frames[str(name)] = pd.DataFrame(table, index=index, columns=list(names))
    if len(names) > 1 and np.bincount(row[ran]).max(initial=0) < 2:
        text = (
            f"No two models share a value of {', '.join(keys)}, so none can help another. "
            "--key must name an id of the input, or the inputs themselves, not an id of the run."
        )
        notes.append(doubt("no-shared-keys", text))
    return frames, inputs.groupby(row).first().set_axis(index), notes


def _clashes(keys: pd.DataFrame, outputs: pd.DataFrame) -> np.ndarray:
    """Which lines give an earlier line's `keys` other outputs."""
    ran = outputs.notna().any(axis=1).to_numpy()
    whole = pd.concat([keys, outputs], axis=1, ignore_index=True)
    return np.asarray(ran & keys.assign(_ran=ran).duplicated() & ~whole.duplicated())


def _comparable(
    keys: pd.DataFrame, spelt: pd.DataFrame, models: pd.Series, outputs: pd.DataFrame
) -> pd.DataFrame:
    """The keys as numbers, unless only their spelling tells a model's runs in one file apart."""

    def clash(choice: pd.DataFrame) -> bool:
        files = models.index.get_level_values(0)
        return bool(_clashes(choice.assign(_model=models, _file=files), outputs).any())

    for name in keys:
        # An id that one file has as 007 and another as 7 or 7.0 is the same.
        if not is_real(keys[name]) and keys[name].map(type).nunique() > 1:
            keys[name] = spelt[name].str.replace(r"^0+(?=\d+$)|[.,]0$", "", regex=True)
    if clash(keys):
        # The fewest columns, since inputs beside an id may be printed differently in each file.
        choices = [*(keys.assign(**{name: spelt[name]}) for name in keys), spelt]
        return next(filterfalse(clash, choices), keys)
    return keys


def _join_rounded(key: np.ndarray, keys: pd.DataFrame, model: np.ndarray) -> list[Note]:
    """Give lines the same `key` where one file has the inputs to fewer digits than another."""
    numbers = [name for name in keys if is_real(keys[name]) and role_of(name) != "id"]
    fractional = [name for name in numbers if not is_whole(keys[name])]
    if not fractional:
        return []
    points = np.column_stack(
        [
            keys[name] / (np.ptp(keys[name]) or np.inf)
            if name in fractional
            else pd.factorize(keys[name])[0]
            for name in keys
        ]
    )
    if not np.isfinite(points).all():
        return []
    joined, order = 0, np.argsort(-np.bincount(model), kind="stable")
    for position, one in enumerate(order[1:], 1):
        own, known = model == one, np.isin(model, order[:position])
        lone = np.flatnonzero(own & ~np.isin(key, key[known]))
        free = np.flatnonzero(known & ~np.isin(key, key[own]))
        if not lone.size or not free.size:
            continue
        distance, nearest = KDTree(points[free]).query(points[lone], p=np.inf)
        close = distance <= _ROUNDING
        # Among many inputs some are close by chance, but rounding leaves nearly all of them so.
        if close.mean() > 0.9 and len(set(key[free[nearest[close]]])) == len(set(key[lone[close]])):
            key[lone[close]], joined = key[free[nearest[close]]], joined + close.sum()
    text = f"{joined:,} lines were joined on keys that agree only to rounding."
    return [Note("rounded-keys", text)] if joined else []


def _identifies_a_draw(keys: pd.DataFrame) -> bool:
    """Whether a key is an id or a continuous input, which cannot come again by chance."""

    def is_continuous(column: pd.Series) -> bool:
        is_varied = is_real(column) and column.nunique() > 30
        return is_varied and is_round(column.unique()[:100]).mean() < 0.5

    return any(role_of(name) == "id" or is_continuous(column) for name, column in keys.items())
