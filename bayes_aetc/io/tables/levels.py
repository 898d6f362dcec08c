"""Noticing a long table, in which one column tells which model made each row."""

import re
import shlex
from collections.abc import Sequence

import pandas as pd

from bayes_aetc.io.tables.column_names import role_of, words_of
from bayes_aetc.io.tables.floats import is_real, level_name

_LEVEL = re.compile(r"(.+ )?(level|lvl|fidelity|fid|model|interface)( .+)?|is (hf|lf|fine|coarse)")
# These tell the model too, in a table with a single output.
_SETTING = re.compile(r"(.+ )?(mesh|grid|resolution|refinement|solver|method|basis|theory)( .+)?")
_FIDELITY = re.compile(
    r"[hml]f|(hi|lo|high|low|mid|medium)( ?fi| fidelity)?|fine|coarse|(level|lvl|mesh|model) ?\d+"
)
_MOST_LEVELS = 12
_FIRST_ROWS = 2000
_SHARED_KEYS = 4


def level_advice(table: pd.DataFrame, models: Sequence[str] = ()) -> str | None:
    """The flags to use, if a column looks like a level. `models` are those taken as outputs."""
    numbers = [name for name in table if is_real(table[name]) and role_of(name) is None]
    for name in table:
        if table[name].head(_FIRST_ROWS).nunique() > _MOST_LEVELS or table[name].isna().any():
            continue
        levels = table[name].unique()
        if not 1 < len(levels) <= min(_MOST_LEVELS, len(table) / 2):
            continue
        outputs = [one for one in models or numbers if one != name]
        # The inputs of a long table may have been taken for models; its output comes last.
        keys = _keys(table, name, outputs[-1:]) or _keys(table, name, models)
        outputs = [one for one in outputs if one not in keys]
        is_named = bool(_LEVEL.fullmatch(words_of(name))) and list(models) != [name]
        if len(models) < 2:
            is_named |= bool(_SETTING.fullmatch(words_of(name))) and list(models) != [name]
            is_named |= all(_FIDELITY.fullmatch(words_of(str(level))) for level in levels)
        # Among true-or-false models, one may well be called "model".
        is_outcome = name in models and all(table[m].dropna().isin((0, 1)).all() for m in models)
        if keys or (is_named and not is_outcome):
            shown = ", ".join(map(level_name, levels))
            key, value = ",".join(keys) or "KEY", outputs[0] if len(outputs) == 1 else "OUTPUT"
            flags = shlex.join(["--key", key, "--model-column", name, "--value", value])
            return (
                f"Column {name!r} looks like a level ({shown}). If it tells which model made each "
                f"row, the rows must not be pooled: use {flags}."
            )
    return None


def _keys(table: pd.DataFrame, level: str, outputs: Sequence[str]) -> list[str]:
    """The columns whose values come again at other levels, and together never within one."""
    groups = table.groupby(table[level])
    if groups.size().min() < _SHARED_KEYS:  # as in a study that varies one input at a time
        return []
    enough = max(groups.size().min() / 2, _SHARED_KEYS)
    keys = [
        name
        for name in table
        if name != level
        and name not in outputs
        and table[name].nunique() > 1
        and groups[name].nunique().sum() - table[name].nunique() >= enough
    ]
    is_key = keys and not table.duplicated([level, *keys]).any()
    return keys if is_key and table.duplicated(keys).sum() >= enough else []
