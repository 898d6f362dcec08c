"""Opening a store for a call: is it the same study, and where had it got to?"""

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import Rows
from bayes_aetc.storage.identity import (
    Description,
    check_same_rows,
    check_same_study,
    source_notes,
)
from bayes_aetc.storage.store import ROWS_AHEAD, Store
from bayes_aetc.storage.version2 import decoded_block
from bayes_aetc.study.record import Record
from bayes_aetc.study.revised_steps import cut_back, taken_up


def resume(
    store: Store, record: Record, now: Description, rows: Rows, options: Options
) -> list[Note]:
    """Fill `record` from the store, and add this call to the store. Returns what to warn of.

    A call that is refused writes nothing.
    """
    notes, step, budget = [], None, now["budget"]
    if store.version:
        with store.snapshot():
            descriptions = store.descriptions()
            check_same_study(descriptions[-1], now, store.path)
            blocks = (decoded_block(*one) for one in store.input_blocks())
            check_same_rows(descriptions[-1], blocks, rows, store.path)
            made_under = record.restore(store)
        notes = source_notes([*descriptions, now], made_under, now, store.path)
        record.was_lowered = any(budget < one["budget"] for one in descriptions)
        if budget < descriptions[-1]["budget"]:
            if budget < record.spent:
                raise InputError(
                    f"The study in {store.path} has spent {record.spent:g}. Its budget can be "
                    f"changed, but not lowered to {budget:g}."
                )
            step = cut_back(record, budget, options)
        elif budget > descriptions[-1]["budget"]:
            step = taken_up(record, budget, options)
    with store.transaction():
        store.save_description(now)
        if step is not None:
            store.save_step(step)
            record.restore(store)
        ends = [max(one.reach, min(one.wanted, ROWS_AHEAD)) for one in record.ledger.columns]
        store.save_inputs(rows, max(1, *ends))
    record.store = store
    return notes
