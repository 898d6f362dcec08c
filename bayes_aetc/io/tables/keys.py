"""Which lines of different models are runs on the same input."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_aetc.errors import DOUBT, InputError
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.column_statistics import is_whole
from bayes_aetc.io.tables.floats import is_real
from bayes_aetc.io.tables.levels import level_name
from bayes_aetc.study.stand_ins import is_round

# Of an input's range. Six printed digits stay within it, and so small a step changes no output.
_ROUNDING = 1e-4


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
