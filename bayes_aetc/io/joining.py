"""Long tables and one file a model, as one table with a column for each model."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_aetc.errors import DOUBT, InputError
from bayes_aetc.io.columns import known_column, known_columns
from bayes_aetc.io.places import located
from bayes_aetc.io.tables.cells import meant_as_numbers
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.floats import (
    as_floats,
    as_outcomes,
    check_finite,
    is_real,
    is_whole,
    texts,
)
from bayes_aetc.io.tables.levels import level_advice, level_name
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


class Lines(NamedTuple):
    """One model's lines of one file, each frame indexed by their numbers."""

    path: str
    keys: pd.DataFrame
    outputs: pd.DataFrame
    inputs: pd.DataFrame


def matched_rows(
    lines: Mapping[str, list[Lines]],
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame, list[str]]:
    """A frame `(rows, models)` for each output, the rows' inputs, and notes."""
    pieces = [(model, one) for model, its in lines.items() for one in its]
    model = np.repeat([list(lines).index(m) for m, _ in pieces], [len(p.keys) for _, p in pieces])
    paths = np.repeat(np.arange(len(pieces)), [len(one.keys) for _, one in pieces])
    keys = _stacked([one.keys for _, one in pieces])
    outputs = pd.concat([one.outputs for _, one in pieces])

    def place(at: int) -> str:
        return f"{pieces[paths[at]][1].path}, {keys.index.name or 'line'} {keys.index[at]}"

    for at, column in np.argwhere(keys.isna().to_numpy())[:1]:
        raise InputError(f"{place(at)}: the key {keys.columns[column]!r} is blank.")
    key = keys.reset_index(drop=True).groupby(list(keys), sort=False).ngroup().to_numpy(copy=True)
    notes = _join_rounded(key, keys, model)

    ran = outputs.notna().any(axis=1).to_numpy()
    runs = pd.DataFrame({"model": model, "key": key, "ran": ran})
    again = runs.duplicated().to_numpy() & ran
    exact = pd.concat([runs, outputs.reset_index(drop=True)], axis=1, ignore_index=True)
    for at in np.flatnonzero(again & ~exact.duplicated().to_numpy())[:1].tolist():
        first = int(np.argmax((model == model[at]) & (key == key[at]) & ran))
        raise InputError(
            f"{place(first)} and {place(at)} give model {list(lines)[model[at]]!r} two outputs for "
            "one key. Add the columns that tell them apart to --key or --model-column."
        )
    if again.any() and _identifies_a_draw(keys):
        notes.append(
            f"{again.sum():,} lines repeat an earlier run and were left out; the first is "
            f"{place(int(again.argmax()))}."
        )
        ran = ran & ~again
    elif again.any():  # discrete inputs come again by chance, and each time counts
        runs["turn"] = runs.groupby(["model", "key", "ran"]).cumcount()
        key = runs.groupby(["key", "turn"], sort=False).ngroup().to_numpy()

    _, firsts, row = np.unique(key, return_index=True, return_inverse=True)
    index = _labels(keys.iloc[firsts])
    frames = {}
    for name, column in outputs.items():
        table = np.full((len(firsts), len(lines)), np.nan)
        table[row[ran], model[ran]] = column.to_numpy()[ran]
        frames[str(name)] = pd.DataFrame(table, index=index, columns=list(lines))
    if len(lines) > 1 and np.bincount(row[ran]).max(initial=0) < 2:
        notes.append(
            f"{DOUBT}No two models share a value of {', '.join(keys)}, so none can help another. "
            "--key must name an id of the input, or the inputs themselves, not an id of the run."
        )
    inputs = pd.concat([one.inputs for _, one in pieces], ignore_index=True)
    return frames, inputs.groupby(row).first().set_axis(index), notes


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The keys of all lines. An id that one file has as 007 and another as 7 is the same."""
    keys = pd.concat(frames)
    for name in keys:
        if len({is_real(frame[name]) for frame in frames}) > 1:
            spelt = keys[name].map(level_name, na_action="ignore")
            keys[name] = spelt.str.replace(r"^0+(?=\d+$)", "", regex=True)
    return keys


def _join_rounded(key: np.ndarray, keys: pd.DataFrame, model: np.ndarray) -> list[str]:
    """Give lines the same `key` where one file has the inputs to fewer digits than another."""
    fractional = [name for name in keys if is_real(keys[name]) and not is_whole(keys[name])]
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
    return [f"{joined:,} lines were joined on keys that agree only to rounding."] * bool(joined)


def _identifies_a_draw(keys: pd.DataFrame) -> bool:
    """Whether a key is an id or a continuous input, which cannot come again by chance."""
    return any(
        role_of(name) == "id"
        or (
            is_real(column)
            and is_round(column.unique()[:100]).mean() < 0.5
            and column.nunique() > 30
        )
        for name, column in keys.items()
    )


def _labels(keys: pd.DataFrame) -> pd.Index:
    """What to call the rows in a warning: their key, or the first of several."""
    name = keys.columns[0]
    return pd.Index(keys[name].to_numpy(), name=name)
