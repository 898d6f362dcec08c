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
            record.has_older_answer = _repeats_older_answer(store, descriptions, now)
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


def _repeats_older_answer(store: Store, descriptions: list[Description], now: Description) -> bool:
    """Whether this call asks for what an older release has answered, by its own stopping rule."""
    if (answer := store.standing_answer()) is not None:
        asked, is_older = descriptions[answer.study - 1], answer.estimate.allowance is None
    else:
        asked = descriptions[-1]
        is_older = asked.get("last_step") == store.count("steps")
    goals = ("tolerance", "rtol", "target")
    is_same = all(asked["options"][name] == now["options"][name] for name in goals)
    return is_older and is_same and asked["budget"] == now["budget"]
