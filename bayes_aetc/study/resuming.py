"""Opening a store for a call: is it the same study, and which steps does a new budget take back?"""

import bisect
from dataclasses import replace

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note
from bayes_aetc.policies.methods import method_of
from bayes_aetc.policies.step import Step
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import Rows
from bayes_aetc.storage.identity import Description, check_same_rows, check_same_study, source_notes
from bayes_aetc.storage.store import ROWS_AHEAD, Store
from bayes_aetc.storage.version2 import decoded_block
from bayes_aetc.study.record import Record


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


def reopened(step: Step) -> Step:
    """The same runs, after which the policy must decide again."""
    if step.phase in ("time", "explore"):
        return step
    return replace(step, phase="exploit", stage=0, line=None, decision=None, notes=())


def cut_back(record: Record, budget: float, options: Options) -> Step | None:
    """What to do in place of the step under way, if `budget` cannot pay for it.

    It keeps as many of the runs made as can be nested: a cheap model catches up with the trusted
    one, and no model goes on past that.
    """
    if not record.steps or record.steps[-1].phase == "time" or record.ledger.is_complete:
        return None
    step, columns = record.steps[-1], record.ledger.columns
    if record.spent_at(step.counts) <= budget:
        return None
    finished = [one for one in record.steps[:-1] if _is_done(one, record)]
    floors = finished[-1].counts if finished else (0,) * len(columns)
    unit = options.row_unit
    reached = [min(column.wanted, max(column.reach, columns[0].reach)) for column in columns]

    def counts(level: int) -> tuple[int, ...]:
        pairs = zip(floors, reached, strict=True)
        return tuple(max(floor, min(rows, level) // unit * unit) for floor, rows in pairs)

    levels = range(max(reached) + 1)
    kept = counts(bisect.bisect(levels, budget, key=lambda one: record.spent_at(counts(one))) - 1)
    if all(one.phase == "time" for one in finished):
        return Step("time", kept)
    explored = min(step.n_explore, kept[0])
    return replace(reopened(step), counts=kept, n_explore=explored, budget=min(step.budget, budget))


def taken_up(record: Record, budget: float, options: Options) -> Step | None:
    """A fresh start that includes the trusted runs which a lower budget left aside.

    The decisions made without them may rest on two or three rows, so they do not stand.
    """
    top = max((outcome.stop for outcome in record.spare if outcome.model == 0), default=0)
    wanted = tuple(column.wanted for column in record.ledger.columns)
    unit = options.row_unit
    used = len(wanted) if method_of(options).runs_cheap_models else 1

    def counts(level: int) -> tuple[int, ...]:
        return tuple(max(n, level // unit * unit) if j < used else n for j, n in enumerate(wanted))

    # The other half of the money is for the policy's own first step.
    limit = (record.spent_at(wanted) + budget) / 2
    level = bisect.bisect(range(top + 1), limit, key=lambda one: record.spent_at(counts(one))) - 1
    return Step("time", counts(level)) if counts(level)[0] > wanted[0] else None


def _is_done(step: Step, record: Record) -> bool:
    pairs = zip(record.ledger.columns, step.counts, strict=True)
    return all(rows <= one.wanted and not any(one.unknown_in(0, rows)) for one, rows in pairs)
