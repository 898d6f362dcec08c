"""What came of running a model on some rows, in one checked form."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.execution.output_layout import OutputLayout, Part
from bayes_aetc.notes import Note
from bayes_aetc.problem.labelled import Axes
from bayes_aetc.regression.runs import Labels


class Failure(NamedTuple):
    """A run that raised, timed out, or returned None, NaN, infinity or only part of its output."""

    model: str
    row: int
    input: Any
    error: str


@dataclass(frozen=True, eq=False)
class Outcome:
    """One model's runs on consecutive rows from `start`.

    Attributes:
        values: `(rows, ...)`, NaN for a failed run.
        errors: The cause of each failure, by row id.
        seconds: The time taken; `warm_up` of it was spent on `warm_up_rows` first runs.
        traceback: Of the first exception, as text so that it crosses processes.
        failed_inputs: The input of each failure, by row id, once the study has looked it up.
        repeats: Further runs of these rows that were paid for, in calls that failed.
        labels: For outputs by name, each one's name and shape, in the order of the values.
        masked: The positions in a flat output that all these runs masked. They are held as zeros.
        units, axes: For each output, its unit and its axes' labels; empty if none has any.
        notes: What the user must be told about these runs.
        stopped_by: What cut the task short and must be raised once these runs are kept.
    """

    model: int
    start: int
    values: np.ndarray
    errors: dict[int, str] = field(default_factory=dict)
    seconds: float = 0.0
    warm_up: float = 0.0
    warm_up_rows: int = 0
    traceback: str = ""
    failed_inputs: dict[int, Any] = field(default_factory=dict)
    repeats: int = 0
    labels: Labels | None = None
    masked: tuple[int, ...] = ()
    units: tuple[str, ...] = ()
    axes: tuple[Axes, ...] = ()
    notes: tuple[Note, ...] = ()
    stopped_by: BaseException | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    @property
    def all_failed(self) -> bool:
        return len(self.errors) == len(self.values)

    @property
    def first_success(self) -> int:
        rows = range(self.start, self.stop)
        return next((row for row in rows if row not in self.errors), self.start)

    @cached_property
    def layout(self) -> OutputLayout:
        named = self.labels or ((None, self.values.shape[1:]),)
        units, axes = self.units or ("",) * len(named), self.axes or ((),) * len(named)
        each = zip(named, units, axes, strict=True)
        parts = tuple(Part(*one, unit, along) for one, unit, along in each)
        return OutputLayout(parts, self.masked)


def laid_out(values: np.ndarray, layout: OutputLayout) -> dict[str, Any]:
    """The fields of an `Outcome` that holds `values` `(rows, components)` in this `layout`."""
    _, _, units, axes = zip(*layout.parts, strict=True)
    return {
        "values": values.reshape(len(values), *layout.shape),
        "labels": layout.labels,
        "masked": layout.masked,
        "units": units if any(units) else (),
        "axes": axes if any(axes) else (),
    }


def as_tuples(saved: Any) -> Any:
    """A field of an `Outcome` as it was before JSON made lists of its tuples."""
    return tuple(map(as_tuples, saved)) if isinstance(saved, list) else saved


def stretches(flags: np.ndarray, first: int) -> Iterator[tuple[int, int]]:
    """The ranges [start, stop) of rows whose `flags` are true, with the flags from row `first`."""
    if flags.all():  # the usual case, on millions of rows
        return iter([(first, first + len(flags))] if len(flags) else [])
    padded = np.concatenate([[False], flags, [False]])
    edges = (first + np.flatnonzero(padded[1:] != padded[:-1])).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def picked(outcome: Outcome, positions: np.ndarray, model: int, start: int) -> Outcome:
    """The runs at these `positions` in `outcome`, as consecutive rows of `model` from `start`."""
    rows = outcome.start + np.asarray(positions)
    failed = np.flatnonzero(np.isin(rows, list(outcome.errors))).tolist()
    errors = {start + at: outcome.errors[int(rows[at])] for at in failed}
    values = outcome.values[positions]
    return replace(outcome, model=model, start=start, values=values, errors=errors)


def part_of(outcome: Outcome, start: int, stop: int) -> Outcome:
    """The rows [start, stop) of `outcome`, with their share of its time. Its repeats go with
    its first run that succeeded, which is kept even if a failure stops the study."""
    if (start, stop) == (outcome.start, outcome.stop):
        return outcome
    seconds = outcome.seconds * (stop - start) / len(outcome.values)
    return replace(
        outcome,
        repeats=outcome.repeats if start <= outcome.first_success < stop else 0,
        start=start,
        values=outcome.values[start - outcome.start : stop - outcome.start],
        errors={row: error for row, error in outcome.errors.items() if start <= row < stop},
        seconds=seconds,
        warm_up=seconds if outcome.warm_up_rows else 0.0,
        warm_up_rows=stop - start if outcome.warm_up_rows else 0,
    )


def describe_failure(failure: Failure) -> str:
    every_digit: Any = {"float_kind": lambda number: repr(float(number))}
    with np.printoptions(threshold=24, formatter=every_digit, linewidth=10_000):
        shown = f"{failure.input}"
    return (
        f"Model {failure.model!r} failed on row {failure.row}, input {shown:.600}: "
        f"it {failure.error}"
    )
