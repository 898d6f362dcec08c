"""Cutting requests into tasks, running them, and handing each outcome over as it arrives."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from bayes_aetc.errors import AETCError, ModelError
from bayes_aetc.execution.crashes import Crashes
from bayes_aetc.execution.generators import Replays
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.output_layout import OutputLayout
from bayes_aetc.execution.pools import Pool
from bayes_aetc.execution.request import Request
from bayes_aetc.execution.shipping import Reply
from bayes_aetc.execution.worker import Job, Pace, Runner, parts_to_retry
from bayes_aetc.problem.models import Model

# Quick runs are grouped into tasks of this length, which bounds what a kill can lose from a store.
_TASK_SECONDS = 0.05
_STORED_TASK_SECONDS = 0.01
_COMMITTED_ALONE_SECONDS = 0.001
# With more tasks in flight than this, each grows longer, so that this process keeps up.
_EASY_CAPACITY = 5
_LONGEST_TASK_SECONDS = 1.0


class CallPlan(Protocol):
    """What the study so far means for a task. See `study.calls`."""

    def layout(self, model: int) -> OutputLayout | None: ...
    def task_rows(self, model: int) -> int: ...
    def call_rows(self, task: Request) -> int: ...
    def retries(self, task: Request, others: Sequence[Request]) -> float: ...
    def is_in_wave(self, model: int) -> bool: ...


class Dispatcher:
    def __init__(
        self,
        models: Sequence[Model],
        pool: Pool | None,
        plan: CallPlan,
        accept: Callable[[Outcome], None],
        stop_at_failure: bool,
        stored: bool,
        by_name: bool,
    ) -> None:
        self._runners = [Runner(position, model) for position, model in enumerate(models)]
        self._pool, self._plan, self._accept = pool, plan, accept
        self._stop_at_failure = stop_at_failure
        self._stored, self._by_name = stored, by_name
        self._task_rows = [1] * len(models)
        self._waiting: deque[Request] = deque()
        self._running: dict[Future[Reply], Request] = {}
        # Tasks whose worker died, and the one or more of them that are on their second try,
        # with whether each has the pool to itself.
        self._suspects: deque[Request] = deque()
        self._on_trial: dict[Future[Reply], bool] = {}
        self._tries_alone = False
        self._crashes = [Crashes(model.vectorized) for model in models]
        self._errors: dict[tuple[int, int], Exception] = {}
        self._replays = Replays()
        if pool is not None:
            pool.load(self._runners)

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
    def _pace(self) -> Pace:
        seconds = _STORED_TASK_SECONDS if self._stored else _TASK_SECONDS
        if self._pool is None:
            return Pace(seconds, _COMMITTED_ALONE_SECONDS if self._stored else math.inf)
        seconds *= max(1, self._pool.capacity / _EASY_CAPACITY)
        return Pace(min(seconds, _LONGEST_TASK_SECONDS), math.inf)

    def _next_task(self, capacity: int) -> Request:
        request = self._waiting.popleft()
        if self._runners[request.model].model.vectorized:
            size = self._plan.task_rows(request.model)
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
        calls, layout = (1, 0.0), self._plan.layout(task.model)
        if self._runners[task.model].model.vectorized:
            calls = self._plan.call_rows(task), self._retries(task)
        return Job(
            task.start,
            task.inputs,
            self._by_name,
            self._stop_at_failure,
            self._pace,
            layout,
            *calls,
        )

    def _retries(self, task: Request) -> float:
        return self._plan.retries(task, [*self._running.values(), *self._suspects])

    def _take(self, task: Request, outcome: Outcome) -> None:
        if done := len(outcome.values):
            self._crashes[task.model].rows_done += done
            fitting = self._pace.task * done / max(outcome.seconds, 1e-9)
            self._task_rows[task.model] = max(1, int(min(fitting, 4 * self._task_rows[task.model])))
            self._accept(outcome)
        if outcome.stopped_by is not None:
            raise outcome.stopped_by
        if done < len(task):
            self._waiting.appendleft(task[done:])
        if outcome.repeats and not self._plan.is_in_wave(task.model):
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
            if (task.model, task.start) > failed and pool.withdraw(future):
                del self._running[future]

    def _collect(self, pool: Pool, future: Future[Reply]) -> None:
        task, was_on_trial = self._running.pop(future), future in self._on_trial
        had_the_pool = self._on_trial.pop(future, False)
        try:
            reply = future.result()
        except Exception as error:
            if not pool.is_crash(error):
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
        if notes or lost:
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


def _lost(error: Exception) -> Exception:
    if isinstance(error, AETCError):
        return error
    lost = ModelError(f"The executor could not finish a run: {type(error).__name__}: {error}")
    lost.__cause__ = error
    return lost
