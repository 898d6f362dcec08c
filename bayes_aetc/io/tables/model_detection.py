"""Telling model columns from ids, inputs and text when the user has not named them."""

import re
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.binary_files import ARRAYS
from bayes_aetc.io.tables.cells import is_list, meant_as_numbers
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.floats import as_floats, as_outcomes, is_real, is_whole, texts
from bayes_aetc.io.tables.parsing import FAULTS
from bayes_aetc.notes import Note
from bayes_aetc.study.stand_ins import odd_rows

ASK = "Name the model columns, trusted first, with --models (models= in Python)."
_NAMED_AS = {"id": "an id", "label": "a label", "input": "an input", "timing": "a cost or timing"}
_UNNAMED = re.compile(r"Unnamed: \d+|")
_MOST_COMPARED = 64
_SHARED_ROWS = 8
_STRONG = 0.9
_MODERATE = 0.8
_WEAK = 0.3
_SCALE_RATIO = 10


class _Evidence:
    """Comparisons between the float columns of a table, on the rows that each pair shares.

    Models of one quantity tend to move together and to share a scale. Ids and inputs need not.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        # A stand-in for a failed run would hide how well a column follows the others.
        columns = list(frame.where(np.isfinite(frame)).to_numpy(dtype=float).T)
        odd = [odd_rows(one, [c for c in columns if c is not one]) for one in columns]
        self._rows = frame.count()
        is_odd = np.reshape(odd, frame.shape[::-1]).T.astype(bool)
        self._frame = frame.where(np.isfinite(frame) & ~is_odd)
        self._correlation = self._frame.corr(min_periods=_SHARED_ROWS).abs()
        self._same_scale = cache(self._compare_scales)

    def tracks(self, name: str, others: list[str]) -> bool:
        """Whether the column behaves like an approximation of one of `others`."""
        return any(
            self._correlation.at[name, other] > _STRONG and self._same_scale(name, other)
            for other in others
        )

    def closest(self, name: str, others: list[str]) -> float:
        """The largest absolute correlation with `others`; NaN if too few rows tell."""
        return float(self._correlation.loc[name, others].max()) if others else np.nan

    def doubt(self, name: str, others: list[str], *, leading: bool) -> str | None:
        """Why the column may well be an input or an id.

        A `leading` column is held to more: inputs usually come first, and one taken for the
        trusted model gives the mean of the wrong thing.
        """
        # An input is known wherever a model ran, and a timing wherever its own model did.
        if self._rows[name] < self._rows[others].min() / 2:
            return None
        column = self._frame[name].dropna()
        own = self.closest(name, others)
        off_scale = not any(self._same_scale(name, other) for other in others)
        if leading and off_scale and not own > _STRONG:
            return "is on another scale than the other columns"
        if len(column) < _SHARED_ROWS or self.tracks(name, others):
            return None
        if column.min() == column.max():
            return "is constant"
        if is_whole(column) and column.is_unique and column.is_monotonic_increasing:
            return "rises in whole numbers, like an id"
        agreed = self._agreement(others)
        if off_scale and agreed and own < _MODERATE:
            return f"is on another scale than the rest and follows them loosely ({own:.2f})"
        if not leading:
            return None
        if own < _WEAK:
            return f"is barely correlated with the other columns ({own:.2f})"
        if agreed and 1 - own > 3 * (1 - agreed):
            return f"follows the rest (correlation {own:.2f}) less than they follow each other"
        sparser = any(self._frame[other].count() < len(column) / 2 for other in others)
        if sparser and self._rows[name] == len(self._frame):
            return "is filled on every row, like an input, while a later column is mostly blank"
        return None

    def remark(self, name: str, others: list[str]) -> str | None:
        """A milder doubt, which a poor model would raise as well."""
        if not any(self._same_scale(name, other) for other in others):
            return "is on another scale than the other columns"
        own = self.closest(name, others)
        if own <= _STRONG:
            return f"follows the other columns loosely (correlation {own:.2f})"
        return None

    def _agreement(self, names: list[str]) -> float:
        """The correlation of the closest pair that track each other; 0 if none do."""
        pairs = (pair for pair in combinations(names, 2) if self.tracks(pair[0], [pair[1]]))
        return max((float(self._correlation.at[pair]) for pair in pairs), default=0.0)

    def _compare_scales(self, first: str, second: str) -> bool:
        shared = self._frame[[first, second]].dropna().to_numpy()[:2000]
        if len(shared) < 3 or np.isin(shared, (0, 1)).all():
            return True
        if len(shared) < _SHARED_ROWS:  # too few for a spread, so compare sizes
            size = np.abs(shared).max(axis=0)
            return bool(size.max() <= _SCALE_RATIO * size.min())
        low, high = np.quantile(shared, [0.02, 0.98], axis=0)
        spread = high - low
        gap = low.max() - high.min()
        return bool(spread.max() <= _SCALE_RATIO * spread.min() and gap <= spread.max())


def detect_models(
    table: pd.DataFrame, trusted: str | None, count: int | None
) -> tuple[list[str], dict[str, str], tuple[Note, ...]]:
    """The model columns, why each other column is none, and notes on doubtful ones.

    `count`, the number of costs given, settles a doubt when only one reading agrees with it.
    """
    if "%eval_id" in table or ("eval_id" in table and "interface" in table):
        raise InputError(
            "A Dakota table does not mark where its variables end and its responses start. "
            f"{ASK} The columns are: {', '.join(table)}."
        )
    numeric, left_out = _numeric_columns(table, count)
    if len(numeric) > _MOST_COMPARED:
        raise InputError(
            f"The table has {len(numeric)} columns of numbers, too many to tell which are "
            f"models. Each run must be a row. {ASK}"
        )
    if trusted is not None:
        numeric[trusted] = as_floats(table, trusted)
    evidence = _Evidence(pd.DataFrame(numeric))
    suspects = {n: why for n in numeric if n != trusted and (why := _suspicion(n, numeric[n]))}
    clear = [name for name in numeric if name not in suspects]
    empty = [name for name in suspects if role_of(name) is None and numeric[name].isna().all()]
    lookalikes = [
        name
        for name in suspects
        if name not in empty
        and (
            evidence.tracks(name, clear or [other for other in numeric if other != name])
            or (role_of(name) == "id" and not is_whole(numeric[name]))  # such as "simulation"
        )
    ]
    notes = []
    if lookalikes and count != len(clear):
        has_counter = any(_is_counter(numeric[name]) for name in lookalikes)
        if count != len(clear) + len(lookalikes) or has_counter:
            name = lookalikes[0]
            raise InputError(
                f"Column {name!r} {suspects[name]}, but its values look like a model's. {ASK}"
            )
        notes = [_note(name, suspects.pop(name)) for name in lookalikes]
    first = next((name for name in numeric if name not in suspects or name in empty), None)
    for name in empty:
        # An empty first column stays, so that the second is not trusted in its place.
        if count == len(clear) + len(empty) or (name == first and trusted is None):
            del suspects[name]
    chosen = [name for name in table if name in numeric and name not in suspects]
    left_out = {n: suspects.get(n) or left_out[n] for n in table if n not in chosen}
    notes += _review(chosen, evidence, trusted, vouched=count == len(chosen))
    return chosen, left_out, tuple(notes)


def check_none_skipped(table: pd.DataFrame, chosen: list[str]) -> None:
    """A forgotten cost must not make the second model the trusted one."""
    for name in table.columns[: table.columns.get_loc(chosen[0])]:
        if name in table.attrs.get(FAULTS, {}) and role_of(name) is None:
            raise InputError(table.attrs[FAULTS][name])
        is_model = is_real(table[name]) or as_outcomes(table[name]) is not None
        if not is_model or _suspicion(name, as_floats(table, name)):
            continue
        evidence = _Evidence(pd.DataFrame({n: as_floats(table, n) for n in [name, *chosen]}))
        if evidence.tracks(name, chosen):
            raise InputError(
                f"Column {name!r} looks like the trusted model but has no cost. Give its cost, "
                "or name the trusted column with --trusted (trusted= in Python)."
            )


def _numeric_columns(
    table: pd.DataFrame, count: int | None
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    numeric, outcomes, left_out = {}, {}, {}
    for name in table:
        role = role_of(name)
        if array := table.attrs.get(ARRAYS, {}).get(name):
            if role_of(array) is None:
                raise InputError(
                    f"The array {array!r} has several columns, such as {name}, which may be "
                    f"inputs, models or components. {ASK} For a vector output, use Python."
                )
            left_out[name] = f"is named like {_NAMED_AS[role_of(array) or '']}"
        elif is_real(table[name]):
            numeric[name] = as_floats(table, name)
        elif role is not None:
            left_out[name] = f"is named like {_NAMED_AS[role]}"
        elif (told := as_outcomes(table[name])) is not None:
            outcomes[name] = told
        elif name in table.attrs.get(FAULTS, {}) or meant_as_numbers(texts(table[name])):
            numeric[name] = as_floats(table, name)
        elif any(map(is_list, texts(table[name].dropna().head(1)))) and all(
            _suspicion(n, numeric[n]) for n in numeric
        ):
            raise InputError(
                f"Column {name!r} holds lists, which may be the trusted model's outputs. {ASK} "
                "For a vector output, use Python."
            )
        else:
            left_out[name] = "holds text"
    clear = [column for name, column in numeric.items() if not _suspicion(name, column)]
    for name, told in outcomes.items():
        # A flag such as "converged" is filled wherever the model that it is about ran.
        is_flag = any(column.notna().equals(told.notna()) for column in clear)
        if count == len(clear) + len(outcomes) or not (is_flag or count == len(clear)):
            numeric[name] = told
        else:
            left_out[name] = "holds true and false, like a flag"
    return {name: numeric[name] for name in table if name in numeric}, left_out


def _suspicion(name: str, column: pd.Series) -> str | None:
    if role := role_of(name):
        return f"is named like {_NAMED_AS[role]}"
    if column.isna().all():
        return "is empty"
    if _UNNAMED.fullmatch(name):
        return "has no name, like an index"
    return "counts the rows" if _is_counter(column) else None


def _review(
    chosen: list[str], evidence: _Evidence, trusted: str | None, *, vouched: bool
) -> list[Note]:
    """Refuse a column that may be an input, unless a cost for every column vouches for it."""
    leading = chosen[:1] if trusted is None else chosen[: chosen.index(trusted)]
    notes, unchecked = [], []
    for name in chosen:
        others = [other for other in chosen if other != name]
        if name == trusted or not others:
            continue
        doubt = evidence.doubt(name, others, leading=name in leading)
        if doubt and not vouched and not (trusted and evidence.tracks(name, [trusted])):
            raise InputError(f"Column {name!r} may be an input or an id: it {doubt}. {ASK}")
        if remark := doubt or evidence.remark(name, others):
            notes.append(_note(name, remark))
        elif np.isnan(evidence.closest(name, others)):
            unchecked.append(name)
    if unchecked:
        text = f"It takes {_SHARED_ROWS} shared rows that vary to tell a model from an input"
        notes.append(Note("columns-unchecked", f"{text}; check {', '.join(unchecked)} yourself."))
    return notes


def _note(name: str, doubt: str) -> Note:
    return Note("maybe-no-model", f"Column {name!r} {doubt}; if it is not a model, use --models.")


def _is_counter(column: pd.Series) -> bool:
    """Whether the column is 0..n or 1..n in any order, or counts up by one from anywhere."""
    values = column.to_numpy()
    if len(values) < 3 or not np.isfinite(values).all() or not is_whole(column):
        return False
    from_start = values.min() in (0, 1)
    if (np.diff(values) == 1).all():
        return from_start or len(values) >= 5
    enough = len(values) >= (5 if from_start else 12)
    return enough and bool((np.diff(np.sort(values)) == 1).all())
