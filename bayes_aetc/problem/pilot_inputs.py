"""The inputs of runs that the user made before the study, checked against the problem's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.notes import doubt
from bayes_aetc.problem.fingerprints import as_floats
from bayes_aetc.problem.inputs import as_rows
from bayes_aetc.problem.named_rows import column_names, is_table, structured, table_rows
from bayes_aetc.problem.rows import Rows

COMPARED_ROWS = 1024
_COMPARED_COLUMNS = 32
FALSE_ALARMS = 1e-3


def pilot_rows(given: Any, rows: Rows) -> np.ndarray:
    """`given` in the form of the problem's own rows. A table's other columns are ignored."""
    like = rows.drawn(0, 0)
    if not rows.space.by_name:
        return _like(as_rows(given), like, "The pilot's inputs")
    names = like.dtype.names or ()
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        given = {name: [row.get(name) for row in given] for name in given[0]}
    if not (is_table(given) or isinstance(given, Mapping)):
        raise InputError(f"The pilot's inputs must be a table or a dict with the columns {names}.")
    table = table_rows(given, "pilot inputs", names)
    for name, known in rows.categories.items():
        if strays := np.setdiff1d(table[name], known).tolist():
            raise InputError(
                f"The pilot's input {name!r} has {strays[0]!r}, not one of {known!r:.200}."
            )
    return structured(
        {name: _like(table[name], like[name], f"The pilot's input {name!r}") for name in names}
    )


def pilot_notes(rows: Rows, trusted: int) -> list[str]:
    """A warning if the pilot, or its first `trusted` rows, cannot be a random sample."""
    from scipy.stats import ks_2samp

    size = min(COMPARED_ROWS, rows.largest_block)
    pilot, fresh = rows.pilot[:size], rows.drawn(len(rows.pilot), len(rows.pilot) + size)
    pilot, fresh = np.split(as_floats(np.concatenate([pilot, fresh])), [len(pilot)])
    advice = "Runs that were not made at random bias the mean, and the interval cannot show it."
    distinct = len(np.unique(np.vstack([pilot, fresh]), axis=0))
    if rows.marginals and len(np.unique(fresh, axis=0)) == size < distinct:
        repeated = len(pilot) + size - distinct
        if repeated and any(len(np.unique(column)) == size for column in fresh.T):
            text = f"{repeated:,} of the pilot's input rows are repeats. {advice}"
            return [doubt("pilot-repeats", text)]
    names = column_names(rows.pilot.dtype) or range(pilot.shape[1])
    columns = range(min(pilot.shape[1], len(names), _COMPARED_COLUMNS))
    samples = [pilot, pilot[:trusted]] if 1 < trusted < len(pilot) else [pilot]
    for sample in samples if len(pilot) > 1 else ():
        for at in columns:
            chance = ks_2samp(sample[:, at], fresh[:, at], method="asymp").pvalue
            if chance * len(columns) * len(samples) < FALSE_ALARMS:
                return [
                    doubt(
                        "pilot-not-random",
                        f"In the pilot, input {names[at]!r} does not look drawn at random from "
                        f"the problem's distribution. {advice}",
                    )
                ]
    return []


def _like(values: np.ndarray, like: np.ndarray, what: str) -> np.ndarray:
    if values.ndim == 1 and like.shape[1:] == (1,):
        values = values[:, None]
    if not values.ndim or values.shape[1:] != like.shape[1:]:
        raise InputError(
            f"{what} must have one row of shape {like.shape[1:]} for each run; got {values.shape}."
        )
    if like.dtype.kind not in "biuf":
        return values
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite, with none missing.")
    if like.dtype.kind != "f" and (numbers.astype(like.dtype) != numbers).any():
        raise InputError(f"{what} must be whole numbers, as the problem's are.")
    return numbers.astype(like.dtype)
