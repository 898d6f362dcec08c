"""Running a model on some rows, here or in a worker."""

import math
import time
import traceback
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.model_inputs import call_on_copy, each_row, named_columns
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.output_layout import OutputLayout
from bayes_aetc.execution.outputs import (
    Piece,
    failed_piece,
    joined,
    plain_piece,
    read_many,
    read_one,
)
from bayes_aetc.execution.remarks import listening
from bayes_aetc.notes import Cause
from bayes_aetc.problem.labelled import plain_array
from bayes_aetc.problem.models import Model

# Once a model has failed, calls and tasks are made so small that about this share of them fail.
FAILING_SHARE = 0.05
# A call that failed is tried again in this many parts. Halving would pay for each row many times.
_PARTS = 64
# Rows looked up in a table come back as a shuffle of 0 .. n - 1 by chance only when they are few.
_TELLING_ROWS = 12


class Job(NamedTuple):
    """Attributes:
    by_name: The model takes dicts, made from the fields of `inputs`.
    task_seconds, run_seconds: The task reports back after this long in all, or after a run that
        took this long.
    layout: That of the model's outputs, once enough runs agree on it.
    call_rows: The most rows in one call of a vectorised model.
    retries: How many runs may be repeated to find the rows at fault in a call that raised.
    """

    start: int
    inputs: np.ndarray
    by_name: bool
    stop_at_failure: bool
    task_seconds: float
    run_seconds: float
    layout: OutputLayout | None
    call_rows: int
    retries: float


def parts_to_retry(rows: int) -> list[slice]:
    edges = np.linspace(0, rows, min(rows, _PARTS) + 1).astype(int).tolist()
    return [slice(*ends) for ends in pairwise(edges)]


def unsearched(cause: str) -> Cause:
    text = f"was in a call whose rows the budget could not pay to try apart, which {cause}"
    return Cause("unsearched", text)


class Runner:
    """Calls one model."""

    def __init__(self, position: int, model: Model) -> None:
        self.position, self.model = position, model
        self._warm = False

    def run(self, job: Job) -> Outcome:
        """The outcome on these rows, or on the first of them: the task ends early when it is due,
        at Ctrl-C, at an unusable output and, if so asked, at a failure."""
        cold, self._warm = not self._warm, True
        began, name = time.perf_counter(), str(self.model.name)
        # A first call is a task of its own, so that its time can be told apart.
        attempt = _Attempt(self.model, job._replace(task_seconds=0) if cold else job)
        stopped_by = None
        with listening(name) as heard:
            try:
                attempt.run()
            except (KeyboardInterrupt, InputError) as error:
                stopped_by = error
        seconds = time.perf_counter() - began

        read = joined(attempt.pieces(), name, job.layout)
        return replace(
            read,
            model=self.position,
            start=job.start,
            errors={job.start + at: cause for at, cause in read.errors.items()},
            seconds=seconds,
            warm_up=seconds if cold else 0.0,
            warm_up_rows=len(read.values) if cold else 0,
            traceback=attempt.traceback,
            repeats=attempt.repeats,
            notes=(*read.notes, *heard.values()),
            stopped_by=stopped_by,
        )


class _Attempt:
    def __init__(self, model: Model, job: Job) -> None:
        self._model, self._name, self._job = model, str(model.name), job
        self._failed, self._retries = False, job.retries
        self._call = partial(call_on_copy, model.fn) if job.inputs.dtype.hasobject else model.fn
        self._pieces: list[Piece] = []
        # The latest outputs, while they are bare numbers of one shape. Quick models need this path.
        self._plain: list[Any] = []
        self._plain_shape: tuple[int, ...] = ()
        self.repeats = 0
        self.traceback = ""

    def pieces(self) -> list[Piece]:
        if self._plain:
            self._pieces.append(plain_piece(self._plain))
            self._plain = []
        return self._pieces

    def run(self) -> None:
        job = self._job
        if self._model.vectorized:
            for first in range(0, len(job.inputs), job.call_rows):
                self._run_together(job.inputs[first : first + job.call_rows])
            return
        began = now = time.perf_counter()
        for row in each_row(job.inputs, job.by_name):
            self._run_alone(row)
            before, now = now, time.perf_counter()
            is_due = now - began >= job.task_seconds or now - before >= job.run_seconds
            if is_due or (self._failed and job.stop_at_failure):
                return

    def _run_alone(self, row: Any) -> None:
        try:
            output = self._call(row)
        except (Exception, SystemExit) as error:
            self._keep([failed_piece(self._cause(error))])
            return
        if isinstance(output, float):
            shape, is_finite = (), math.isfinite(output)
        elif (array := plain_array(output)) is not None and array.size:
            output, shape, is_finite = array, array.shape, bool(np.isfinite(array).all())
        else:
            self._keep([read_one(output, self._name)])
            return
        if shape != self._plain_shape:
            self.pieces()
            self._plain_shape = shape
        self._plain.append(output)
        self._failed |= not is_finite

    def _run_together(self, rows: np.ndarray) -> None:
        if self._failed and self._job.stop_at_failure:
            return
        try:
            # A copy, since a call that overwrites its rows and then raises is repeated.
            outputs = self._call(named_columns(rows) if self._job.by_name else rows.copy())
        except (Exception, SystemExit) as error:
            raised = error
        else:
            self._check_order(outputs, len(rows))
            self._keep(read_many(outputs, len(rows), self._name))
            return
        if len(rows) == 1:
            self._keep([failed_piece(self._cause(raised))])
        elif len(rows) > self._retries:
            self._keep([failed_piece(unsearched(self._cause(raised)), len(rows))])
        else:
            self._retries -= len(rows)
            self.repeats += len(rows)
            for part in parts_to_retry(len(rows)):
                self._run_together(rows[part])

    def _check_order(self, outputs: Any, rows: int) -> None:
        if rows < _TELLING_ROWS or not hasattr(outputs, "iloc"):
            return
        index = outputs.index
        if not index.is_monotonic_increasing and set(index) == set(range(rows)):
            raise InputError(
                f"Model {self._name!r} returned its rows in another order than their index. Return "
                ".sort_index(), or .to_numpy() if they are in the order of the inputs."
            )

    def _keep(self, pieces: list[Piece]) -> None:
        self._failed |= any(piece.errors for piece in pieces)
        self.pieces().extend(pieces)

    def _cause(self, error: BaseException) -> str:
        self.traceback = self.traceback or "".join(traceback.format_exception(error))
        return Cause("raised", f"raised {type(error).__name__}: {error}")
