"""Taking runs in: when a failed one stops a study, and what the user is told."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.execution.ledger import RunColumn
from bayes_aetc.execution.model_inputs import each_row
from bayes_aetc.execution.outcome import Failure, Outcome, describe_failure, part_of, stretches
from bayes_aetc.execution.request import Request
from bayes_aetc.notes import Cause, as_note
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import RowSource
from bayes_aetc.study.record import Record

# A trusted model that has only failed gets this share of the budget, within these many runs.
_PATIENT_SHARE = 0.1
_SHORTEST_STREAK, _LONG_STREAK = 4, 12
_IMPLAUSIBLE = 1e-9
_GIVEN_UP = Cause("given-up", "was given up")
_SLIPS = {
    "none": "must return real numbers",
    "empty": "returned an empty output",
    "length": "returned outputs of two shapes",
}


class ModelTraceback(Exception):
    """The traceback of a model's exception, which may come from another process."""


class UnusableOutput(ModelError, InputError):
    """A failed run that may as well be a slip in the model's code, so either class catches it."""


def take_in(
    record: Record, outcomes: Sequence[Outcome], rows: RowSource, options: Options, budget: float
) -> int:
    """Check all `outcomes`, then record them. Returns how many runs were new."""
    outcomes, stops = record.ledger.conformed(outcomes), options.on_failure == "raise"
    if stops:
        record.ledger.check_shapes(outcomes, patient=False)
    record.check(outcomes)
    new = [part for outcome in outcomes for part in record.new_parts(outcome)]
    new = [_with_failed_inputs(part, rows) for part in new]
    voided = [_with_failed_inputs(part, rows) for part in record.ledger.voided(new)]
    failing = [part for part in new if part.errors]
    if stops and (voided or failing):
        record.add([piece for part in new for piece in _successes(part)])
        raise _failed_run(record, (voided + failing)[0], options)
    record.add(new + voided)
    for part in failing:
        column, row = record.ledger.columns[part.model], max(part.errors)
        patience = _PATIENT_SHARE * budget / max(record.costs.sum(), 1e-300)
        is_broken = rows.are_random and _broke_down(column, row)
        if is_broken or (part.model == 0 and _never_worked(column, part, patience)):
            raise _explained(
                f"Stopped to save the budget, as run after run failed. "
                f"{describe_failure(_failure(record, part, row))}\n{_kept(record)}",
                part,
            )
    return sum(len(part.values) for part in new)


def give_up(record: Record, request: Request, rows: RowSource) -> int:
    """Record the request's outstanding runs as failed. Returns how many there were."""
    errors: dict[int, str] = dict.fromkeys(request.rows.tolist(), _GIVEN_UP)
    outcome = Outcome(request.model, request.start, np.full(len(request), np.nan), errors)
    new = [_with_failed_inputs(part, rows) for part in record.new_parts(outcome)]
    record.check(new)
    record.add(new)
    return sum(len(part.values) for part in new)


def _never_worked(column: RunColumn, latest: Outcome, patience: float) -> bool:
    """The first rows all failed. Policies drop such a model by themselves if it is a cheap one."""
    first = int(np.clip(patience, _SHORTEST_STREAK, _LONG_STREAK))
    is_news = latest.start < first or column.shape is None
    return is_news and all(row in column.errors for row in range(first))


def _broke_down(column: RunColumn, row: int) -> bool:
    """Chance cannot explain the streak of failures around `row`, given the other runs."""
    if as_note(column.errors[row]).code == "unsearched":
        return False  # one row may have failed them all
    streak = column.failure_streak(row)
    rate = (len(column.errors) - streak + 1) / (column.told - streak + 2)
    return column.shape is not None and streak >= _LONG_STREAK and rate**streak < _IMPLAUSIBLE


def _with_failed_inputs(outcome: Outcome, rows: RowSource) -> Outcome:
    if not outcome.errors:
        return outcome
    given = rows.taker(outcome.model)(outcome.start, outcome.stop)
    failed = given[[row - outcome.start for row in outcome.errors]]
    inputs = dict(zip(outcome.errors, each_row(failed, rows.space.by_name), strict=True))
    return replace(outcome, failed_inputs=inputs)


def _successes(outcome: Outcome) -> list[Outcome]:
    worked = ~np.isin(np.arange(outcome.start, outcome.stop), list(outcome.errors))
    clean = replace(outcome, errors={}, failed_inputs={})
    return [part_of(clean, *ends) for ends in stretches(worked, outcome.start)]


def _failure(record: Record, outcome: Outcome, row: int) -> Failure:
    name = record.ledger.names[outcome.model]
    return Failure(name, row, outcome.failed_inputs[row], outcome.errors[row])


def _failed_run(record: Record, outcome: Outcome, options: Options) -> ModelError:
    failure = _failure(record, outcome, min(outcome.errors))
    advice = "To charge failed runs and go on, use on_failure='skip'."
    if options.sampling == "sobol":
        advice = "Sobol rows cannot be skipped; a new study with sampling='iid' can use "
        advice += "on_failure='skip'."
    message = f"{describe_failure(failure)}\n{_kept(record)} {advice}"
    if slip := _SLIPS.get(as_note(failure.error).code):
        return UnusableOutput(f"Model {failure.model!r} {slip}. {message}")
    return _explained(message, outcome)


def _kept(record: Record) -> str:
    if record.store is not None:
        return "Finished runs are in the store, and the same call carries on from them."
    return "Finished runs are kept: this error's .study.run() carries on from them."


def _explained(message: str, outcome: Outcome) -> ModelError:
    error = ModelError(message)
    error.__cause__ = ModelTraceback(f"\n{outcome.traceback}") if outcome.traceback else None
    return error
