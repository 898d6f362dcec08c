"""Steps that take back a plan: when the budget is changed, or a result is replaced."""

import bisect
from dataclasses import replace

from bayes_aetc.policies.methods import method_of
from bayes_aetc.policies.step import Step
from bayes_aetc.problem.options import Options
from bayes_aetc.study.record import Record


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
