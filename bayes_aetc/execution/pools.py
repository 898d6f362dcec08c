"""The things that `executor=` can be, behind one interface."""

import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.cluster import WorkerLost, fetched, forget_tasks, holding_plugin, run_once
from bayes_aetc.execution.local import LocalWorker, stop_all
from bayes_aetc.execution.precision import Precision, jax_x64
from bayes_aetc.execution.shipping import Reply, packed, release, run_held, run_here
from bayes_aetc.execution.worker import Job, Runner
from bayes_aetc.problem.options import whole_number

# A cluster may still be starting, and an adaptive one grows only if tasks are waiting.
_LEAST_CLUSTER_WORKERS = 8
_UNKNOWN_WORKERS = 32
_TASKS_PER_WORKER = 2
# The user's executor may be busy with other work, so asking it to drop models is given up on.
_RELEASE_SECONDS = 1.0


class Pool:
    """Threads that belong to the user, which share the models.

    Attributes:
        ends_tasks: Closing the pool ends its tasks, so they need no cancelling.
    """

    ends_tasks = False

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._runners: Sequence[Runner] = ()
        self._precision, self._x64 = Precision(), jax_x64()

    @property
    def capacity(self) -> int:
        """The most tasks in flight."""
        workers = getattr(self._executor, "_max_workers", None) or _UNKNOWN_WORKERS
        return _TASKS_PER_WORKER * int(workers)

    def load(self, runners: Sequence[Runner]) -> None:
        self._runners = runners

    def submit(self, model: int, job: Job) -> Future[Reply]:
        return self._executor.submit(
            run_here, self._runners[model], job, self._precision, self._x64
        )

    def hear(self, model: int, reply: Reply) -> None:
        """Learn from a reply which workers have which models."""

    def withdraw(self, future: Future[Any]) -> bool:
        """Cancel a task that has not started."""
        return future.cancel()

    def is_crash(self, error: BaseException) -> bool:
        """Whether `error` means that a worker died and that the pool can go on."""
        return type(error).__name__ == "KilledWorker"

    def was_alone(self, crash: BaseException) -> bool:
        """Whether the task was the only one that its worker was running."""
        return False

    def close(self) -> None:
        """Release what the pool started."""


class ProcessPool(Pool):
    """Any other executor of the user's. It cannot address a worker, so a task carries its model
    only when some worker has said that it lacks it."""

    def __init__(self, executor: Any) -> None:
        super().__init__(executor)
        self._study = uuid.uuid4().hex
        self._parcels: list[bytes] = []
        self._owed: Counter[int] = Counter()
        self._misses: Counter[tuple[int, str]] = Counter()
        self._holders: set[str] = set()

    def load(self, runners: Sequence[Runner]) -> None:
        self._parcels = [packed(runner) for runner in runners]
        self._owed.update(range(len(runners)))

    def submit(self, model: int, job: Job) -> Future[Reply]:
        return self._executor.submit(run_held, *self._task(model, job, self._owed[model] > 0))

    def _task(self, model: int, job: Job, carries: bool) -> tuple[Any, ...]:
        self._owed[model] = max(self._owed[model] - 1, 0)
        parcel = self._parcels[model] if carries else None
        return self._study, model, parcel, cloudpickle.dumps(job), self._x64

    def hear(self, model: int, reply: Reply) -> None:
        self._holders.add(reply.worker)
        if reply.outcome is None:
            # Its other tasks in flight miss too, before the model can have reached it.
            rounds, since = divmod(self._misses[model, reply.worker], self.capacity)
            # A copy can land on a worker that has one, so each further round sends one more.
            self._owed[model] += 0 if since else rounds + 1
            self._misses[model, reply.worker] += 1

    def close(self) -> None:
        deadline, linger = time.monotonic() + _RELEASE_SECONDS, _RELEASE_SECONDS / 100
        with suppress(Exception):  # a broken executor has lost the models anyway
            while self._holders and (left := deadline - time.monotonic()) > 0:
                tasks = range(max(len(self._holders), self.capacity // _TASKS_PER_WORKER))
                asked = [self._executor.submit(release, self._study, linger) for _ in tasks]
                self._holders -= {future.result() for future in wait(asked, left).done}


class DaskPool(ProcessPool):
    """Models reach the workers, those that join later too, as worker plugins."""

    def __init__(self, client: Any, **placement: Any) -> None:
        super().__init__(None)
        # Dask would otherwise take two equal calls for one, and hash every argument to find out.
        self._options = placement | {"pure": False}
        self._client, self._counted_at = client, -np.inf
        self._threads: list[int] = []
        self._plugins: dict[int, str] = {}

    @property
    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + 2:
            with suppress(Exception):  # the tasks report a lost scheduler, and keep the study
                self._threads = list(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return _TASKS_PER_WORKER * max(sum(self._threads), _LEAST_CLUSTER_WORKERS)

    def submit(self, model: int, job: Job) -> Future[Reply]:
        if model not in self._plugins:
            self._plugins[model], self._owed[model] = f"bayes-aetc-{self._study}-{model}", 0
            plugin = holding_plugin(self._study, model, self._parcels[model])
            # Dask raises if any worker dies meanwhile. One left without the model asks for it.
            with suppress(OSError):
                self._client.register_plugin(plugin, name=self._plugins[model])
        task = self._task(model, job, self._owed[model] > 0)
        submitted = self._client.submit(run_once, uuid.uuid4().hex, *task, **self._options)
        return fetched(self._client, submitted)

    def withdraw(self, future: Future[Any]) -> bool:
        return False  # Dask would also discard a task that has started

    def is_crash(self, error: BaseException) -> bool:
        return isinstance(error, WorkerLost) or super().is_crash(error)

    def was_alone(self, crash: BaseException) -> bool:
        return isinstance(crash, WorkerLost) and crash.args == (1,)

    def close(self) -> None:
        if self._client.status != "running":
            return
        for name in self._plugins.values():
            with suppress(Exception):  # a cluster that is going down loses them anyway
                self._client.unregister_worker_plugin(name)
        with suppress(Exception):
            forget_tasks(self._client, self._study)


class LocalPool(ProcessPool):
    """Processes of our own, which start on first use."""

    ends_tasks = True

    def __init__(self, workers: int) -> None:
        super().__init__(None)
        self._size = workers
        self._workers: list[LocalWorker] = []

    @property
    def capacity(self) -> int:
        return self._size

    def submit(self, model: int, job: Job) -> Future[Reply]:
        while len(self._workers) < self._size:
            self._workers.append(LocalWorker(self._size, self._x64))
        idle = next(at for at, worker in enumerate(self._workers) if not worker.is_busy)
        try:
            return self._submit_to(self._workers[idle], model, job)
        except Exception as error:
            if not self.is_crash(error):
                raise
        self._workers[idle].kill()
        self._workers[idle] = LocalWorker(self._size, self._x64)
        return self._submit_to(self._workers[idle], model, job)

    def _submit_to(self, worker: LocalWorker, model: int, job: Job) -> Future[Reply]:
        task = self._task(model, job, model not in worker.models or self._owed[model] > 0)
        worker.models.add(model)
        return worker.submit(run_held, *task)

    def withdraw(self, future: Future[Any]) -> bool:
        return False

    def is_crash(self, error: BaseException) -> bool:
        return type(error).__name__ == "TerminatedWorkerError"

    def was_alone(self, crash: BaseException) -> bool:
        return True

    def close(self) -> None:
        stop_all(self._workers)


def check_executor(executor: Any) -> None:
    if executor is None or isinstance(executor, Executor) or hasattr(executor, "get_executor"):
        return
    if not isinstance(executor, int | np.integer):
        raise InputError(
            "executor must be a number of workers, a concurrent.futures.Executor or a Dask "
            f"Client; got {executor!r}."
        )
    whole_number(executor, "executor, as a number of workers,", 1)


@contextmanager
def open_pool(executor: Any) -> Iterator[Pool | None]:
    """None means running in this process."""
    check_executor(executor)
    if executor is None:
        yield None
        return
    if type(executor).__module__ == "distributed.cfexecutor":  # from client.get_executor(...)
        pool: Pool = DaskPool(executor._client, **executor._kwargs)
    elif isinstance(executor, Executor):
        pool = (Pool if isinstance(executor, ThreadPoolExecutor) else ProcessPool)(executor)
    else:
        pool = DaskPool(executor) if hasattr(executor, "get_executor") else LocalPool(int(executor))
    try:
        yield pool
    finally:
        pool.close()
