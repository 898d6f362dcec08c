"""Cutting requests into tasks, running them, and handing each outcome over as it arrives."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import AETCError, ModelError
from bayes_aetc.execution.generators import Replays
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.pools import Pool
from bayes_aetc.execution.request import Request
from bayes_aetc.execution.shipping import Reply
from bayes_aetc.execution.worker import FAILING_SHARE, Job, Runner, parts_to_retry, unsearched
from bayes_aetc.study.calls import Calls

# Quick runs are grouped into tasks of this length, which bounds what a kill can lose from a store.
_TASK_SECONDS = 0.05
_STORED_TASK_SECONDS = 0.01
_COMMITTED_ALONE_SECONDS = 0.001
# With more tasks in flight than this, each grows longer, so that this process keeps up.
_EASY_CAPACITY = 5
_LONGEST_TASK_SECONDS = 1.0
_CRASHED = "crashed its worker process"


class Dispatcher:
    """`accept` gets each outcome. With `by_name`, the models get dicts of their rows' fields."""

    def __init__(
        self, calls: Calls, pool: Pool | None, accept: Callable[[Outcome], None], by_name: bool
    ) -> None:
        self._pool, self._calls, self._accept, self._by_name = pool, calls, accept, by_name
        self._models, self._stored = calls.models, calls.record.store is not None
        self._runners = [Runner(position, model) for position, model in enumerate(self._models)]
        self._task_rows = [1] * len(self._models)
        self._waiting: deque[Request] = deque()
        self._running: dict[Future[Reply], Request] = {}
        # Tasks whose worker died, and the one or more of them that are on their second try,
        # with whether each has the pool to itself.
        self._suspects: deque[Request] = deque()
        self._on_trial: dict[Future[Reply], bool] = {}
        self._tries_alone = False
        self._crashes = [_Crashes(model.vectorized) for model in self._models]
        self._errors: dict[tuple[int, int], Exception] = {}
        self._replays = Replays()

    def run(self, requests: Sequence[Request]) -> None:
        """Run the `requests`, or stop early if repeated runs have cost money that was not planned.
        After an error, runs under way are awaited and kept."""
        self._waiting.extend(requests)
        if self._pool is not None:
            self._run_on(self._pool)
        while self._waiting:
            task = self._next_task(1)
            self._take(task, self._runners[task.model].run(self._job(task)))

    @property
    def _task_seconds(self) -> float:
        seconds = _STORED_TASK_SECONDS if self._stored else _TASK_SECONDS
        load = 0 if self._pool is None else self._pool.capacity / _EASY_CAPACITY
        return min(seconds * max(1, load), _LONGEST_TASK_SECONDS)

    def _next_task(self, capacity: int) -> Request:
        request = self._waiting.popleft()
        if self._models[request.model].vectorized:
            size = self._calls.task_rows(request.model)
            size -= request.start % size
        else:
            # Tasks shrink towards the end of a request, so that workers finish together.
            full = self._task_rows[request.model]
            size = min(full, max(math.ceil(len(request) / capacity), full // 4))
        size = int(max(min(size, self._crashes[request.model].safe_rows), 1))
        if size < len(request):
            self._waiting.appendleft(request[size:])
        return request[:size]

    def _job(self, task: Request) -> Job:
        return Job(
            task.start,
            task.inputs,
            self._by_name,
            self._calls.stops_at_failure,
            self._task_seconds,
            _COMMITTED_ALONE_SECONDS if self._stored and self._pool is None else math.inf,
            self._calls.record.ledger.columns[task.model].settled_layout,
            self._calls.call_rows(task),
            self._retries(task) if self._models[task.model].vectorized else 0,
        )

    def _retries(self, task: Request) -> float:
        return self._calls.retries(task, [*self._running.values(), *self._suspects])

    def _take(self, task: Request, outcome: Outcome) -> None:
        if done := len(outcome.values):
            self._crashes[task.model].rows_done += done
            fitting = self._task_seconds * done / max(outcome.seconds, 1e-9)
            self._task_rows[task.model] = max(1, int(min(fitting, 4 * self._task_rows[task.model])))
            self._accept(outcome)
        if outcome.stopped_by is not None:
            raise outcome.stopped_by
        if done < len(task):
            self._waiting.appendleft(task[done:])
        if outcome.repeats and not self._calls.is_in_wave(task.model):
            self._waiting.clear()

    def _run_on(self, pool: Pool) -> None:
        try:
            self._fill(pool)
            while self._running:
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    self._collect(pool, future)
                self._fill(pool)
        except BaseException:
            for future in list(self._running):
                if future.done():
                    with suppress(KeyboardInterrupt):  # Ctrl-C reaches local workers too
                        self._collect(pool, future)
                elif not pool.ends_tasks:
                    future.cancel()
            raise
        if self._errors:
            raise self._errors[min(self._errors)]

    def _fill(self, pool: Pool) -> None:
        if self._errors:
            self._drop_tasks_after(pool, min(self._errors))
        while (self._suspects or self._waiting) and len(self._running) < pool.capacity:
            # Where a dying worker takes innocent tasks with it, each suspect is tried alone.
            self._tries_alone &= bool(self._suspects or self._on_trial)
            if self._tries_alone and self._running:
                return
            is_suspect = bool(self._suspects)
            task = self._suspects.popleft() if is_suspect else self._next_task(pool.capacity)
            try:
                future = pool.submit(task.model, self._job(task))
            except Exception as error:
                self._errors[task.model, task.start] = _lost(error)
                self._waiting.clear()
                self._suspects.clear()
                return
            self._running[future] = task
            if is_suspect:
                self._on_trial[future] = self._tries_alone

    def _drop_tasks_after(self, pool: Pool, failed: tuple[int, int]) -> None:
        """Earlier tasks still run, so the error is the one that a single process would meet."""
        self._waiting = deque(task for task in self._waiting if (task.model, task.start) < failed)
        self._suspects = deque(task for task in self._suspects if (task.model, task.start) < failed)
        for future, task in list(self._running.items()):
            if (task.model, task.start) > failed and pool.can_withdraw and future.cancel():
                del self._running[future]

    def _collect(self, pool: Pool, future: Future[Reply]) -> None:
        task, was_on_trial = self._running.pop(future), future in self._on_trial
        had_the_pool = self._on_trial.pop(future, False)
        try:
            reply = future.result()
        except Exception as error:
            if type(error).__name__ not in pool.crashes:
                self._errors[task.model, task.start] = _lost(error)
                return
            outcome = self._after_crash(task, was_on_trial, had_the_pool or pool.was_alone(error))
            if outcome is None:
                return
            uses = []
        else:
            pool.hear(task.model, reply)
            if reply.outcome is None:
                (self._suspects if was_on_trial else self._waiting).appendleft(task)
                return
            outcome, uses = reply.outcome, reply.uses
        notes, lost = self._replays.notes(task.name, uses), self._crashes[task.model].take_unpaid()
        outcome = replace(outcome, notes=outcome.notes + notes, repeats=outcome.repeats + lost)
        try:
            self._take(task, outcome)
        except Exception as error:
            self._errors[task.model, task.start] = error

    def _after_crash(self, task: Request, was_on_trial: bool, was_alone: bool) -> Outcome | None:
        """The failure, or None if the task is tried again, in parts."""
        crashes = self._crashes[task.model]
        if was_alone and (failure := crashes.verdict(task, was_on_trial, self._retries(task))):
            return failure
        self._tries_alone |= not was_alone
        # Its parts go first, so that a model at fault is known before other tasks are tried again.
        self._suspects.extendleft(task[part] for part in reversed(parts_to_retry(len(task))))
        return None


class _Crashes:
    """What a worker's death means for one model's tasks.

    A worker may die for other reasons, so a lost run is made again, free of charge like one cut off
    by Ctrl-C. Once a run has crashed two workers its model is at fault: then a lone run gets no
    second try, and each task of several that was lost is charged. A vectorised call of several
    always is.

    Attributes:
        rows_done: The runs that have come back.
    """

    def __init__(self, vectorized: bool) -> None:
        self._vectorized = vectorized
        self.rows_done = self._fatal_runs = self._unpaid = 0

    @property
    def safe_rows(self) -> float:
        """The most rows in a task, for few tasks to crash."""
        if self._fatal_runs:
            return FAILING_SHARE * self.rows_done / self._fatal_runs
        # Or the whole budget could be under way at the first crash, with none left to pay for it.
        return math.inf if self._vectorized else self.rows_done

    @property
    def _is_charged(self) -> bool:
        return self._vectorized or self._fatal_runs > 0

    def verdict(self, task: Request, was_on_trial: bool, retries: float) -> Outcome | None:
        """The failure of a task that had its worker to itself, or None to try it again."""
        rows = len(task)
        if rows == 1 and (was_on_trial or self._fatal_runs):
            cause = _CRASHED
        elif rows > 1 and self._is_charged and self._unpaid + rows > retries:
            cause = unsearched(_CRASHED)
        else:
            self._unpaid += rows if rows > 1 else 0
            return None
        if not self._is_charged:
            self._unpaid = int(min(self._unpaid, max(retries, 0)))
        self._fatal_runs += 1
        errors = dict.fromkeys(range(task.start, task.stop), cause)
        return Outcome(task.model, task.start, np.full(rows, np.nan), errors)

    def take_unpaid(self) -> int:
        """The runs lost in crashes that are yet to be charged."""
        unpaid = self._unpaid if self._is_charged else 0
        self._unpaid -= unpaid
        return unpaid


def _lost(error: Exception) -> Exception:
    if isinstance(error, AETCError):
        return error
    lost = ModelError(f"The executor could not finish a run: {type(error).__name__}: {error}")
    lost.__cause__ = error
    return lost
