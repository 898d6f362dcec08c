"""Mending results that were told wrongly. The old ones stay in the store."""

from collections.abc import Callable

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.interrupts import uninterrupted
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.study.record import Record
from bayes_aetc.study.revised_steps import reopened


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
                    same = _same_rows(old.values[rows], new.values[rows])
                    for start, stop in old.unknown_in(one.start, one.stop):
                        same[start - one.start : stop - one.start] = False
                    changed += int((~same).sum())
                # The last step may hold coefficients that were fitted to the old results.
                if changed and record.steps[-1].phase == "final":
                    record.add_step(reopened(record.steps[-1]))
        finally:
            store.replacing = False
            with store.transaction():
                record.restore(store)
    return changed


def _same_rows(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    if old.shape != new.shape:
        return np.zeros(len(new), dtype=bool)
    return np.isclose(old, new, rtol=1e-14, atol=0, equal_nan=True).all(axis=1)
