"""Runs that the user made and reports, as checked outcomes, and mending those told wrongly."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.execution.interrupts import uninterrupted
from bayes_aetc.execution.ledger import conflict, same_runs
from bayes_aetc.execution.outcome import Outcome, picked
from bayes_aetc.execution.outputs import read_outputs
from bayes_aetc.study.record import Record
from bayes_aetc.study.resuming import reopened

Told = tuple[int | str, Any, Any, Any]


def told_outcomes(record: Record, results: Iterable[Told]) -> list[Outcome]:
    """`results` as outcomes that do not overlap; a row told twice must agree with itself."""
    by_model: dict[int, list[tuple[np.ndarray, tuple[Any, int], np.ndarray]]] = {}
    for result in results:
        if not isinstance(result, Sequence) or len(result) != 4:
            raise InputError(
                f"Each result must be (model, rows, outputs, seconds); got {result!r:.80}."
            )
        model = _position(result[0], record.ledger.names)
        if len(rows := _row_ids(result[1])):
            told = rows, (result[2], len(rows)), _seconds(result[3], len(rows))
            by_model.setdefault(model, []).append(told)
    return [
        outcome
        for model, parts in sorted(by_model.items())
        for outcome in _merged(record, model, *zip(*parts, strict=True))
    ]


def replace_runs(
    record: Record, outcomes: list[Outcome], take_in: Callable[[list[Outcome]], int]
) -> int:
    """Record all of `outcomes` in place of any earlier runs, or none. Returns how many changed."""
    if (store := record.store) is None:
        raise InputError("Replacing a result needs store=, which keeps the old one.")
    before = record.ledger
    with uninterrupted():
        try:
            with store.transaction():
                record.restore(store, leaving_out=outcomes)
                store.replacing = True
                take_in(outcomes)
                changed = 0
                for one in outcomes:
                    old, new = before.columns[one.model], record.ledger.columns[one.model]
                    rows = slice(one.start, one.stop)
                    same = old.known[rows] & same_runs(old.values[rows], new.values[rows])
                    changed += int((~same).sum())
                # The last step may hold coefficients that were fitted to the old results.
                if changed and record.steps[-1].phase == "final":
                    record.add_step(reopened(record.steps[-1]))
        finally:
            store.replacing = False
            with store.transaction():
                record.restore(store)
    return changed


def _merged(
    record: Record,
    model: int,
    ids: Sequence[np.ndarray],
    batches: Sequence[tuple[Any, int]],
    times: Sequence[np.ndarray],
) -> list[Outcome]:
    name, told = record.ledger.names[model], np.concatenate(ids)
    read = read_outputs(batches, name)
    values = read.values
    rows, first, inverse = np.unique(told, return_index=True, return_inverse=True)
    if len(rows) < len(told) and not (same := same_runs(values[first[inverse]], values)).all():
        at = same.argmin()
        raise conflict(name, told[at], "told", values[first[inverse[at]]], values[at])
    seconds = np.concatenate(times)[first]

    edges = [0, *(np.flatnonzero(np.diff(rows) > 1) + 1), len(rows)]
    outcomes = []
    for low, high in pairwise(edges):
        start, taken = int(rows[low]), float(seconds[low:high].sum())
        column = record.ledger.columns[model]
        timed = record.fixed_costs[model] is None
        if timed and math.isnan(taken) and any(column.unknown_in(start, start + high - low)):
            raise InputError(
                f"Model {name!r} has cost=None, so its runs need seconds, the time taken."
            )
        taken = 0.0 if math.isnan(taken) else taken
        outcome = replace(picked(read, first[low:high], model, start), seconds=taken)
        is_cold = start == 0 and high - low == 1
        outcomes.append(replace(outcome, warm_up=taken, warm_up_rows=1) if is_cold else outcome)
    return outcomes


def _position(model: Any, names: Sequence[str]) -> int:
    if isinstance(model, Integral) and not isinstance(model, bool) and 0 <= int(model) < len(names):
        return int(model)
    if isinstance(model, str) and model in names:
        return names.index(model)
    raise unknown_name("model", model, names)


def _row_ids(given: Any) -> np.ndarray:
    with suppress(ValueError):
        rows = np.atleast_1d(given)
        is_numeric = rows.ndim == 1 and rows.dtype.kind in "iuf"
        if is_numeric and ((np.abs(rows) < 2.0**53) & (rows == np.floor(rows))).all():
            return rows.astype(np.int64)
    raise InputError(f"rows must be whole row ids, as ask() gave them; got {given!r:.80}.")


def _seconds(given: Any, rows: int) -> np.ndarray:
    """The time of each run, NaN if it is not given."""
    if given is None:
        return np.full(rows, np.nan)
    seconds = np.asarray(given)
    usable = seconds.dtype.kind in "iuf" and seconds.shape in ((), (rows,))
    if not usable or not (np.isfinite(seconds) & (seconds >= 0)).all():
        raise InputError(
            f"seconds must be the time of all {rows} runs, or of each, finite and not negative; "
            f"got {given!r:.80}."
        )
    return seconds.astype(float) if seconds.ndim else np.full(rows, seconds / rows)
