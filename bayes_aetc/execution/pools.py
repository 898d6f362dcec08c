"""The things that `executor=` can be, behind one interface."""

import asyncio
import os
import signal
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from typing import Any

import cloudpickle
import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.shipping import Precision, Reply, hold, jax_x64, packed, release, run_held
from bayes_aetc.execution.worker import Job, Runner
from bayes_aetc.problem.models import Model
from bayes_aetc.problem.options import whole_number

# A cluster may still be starting, and an adaptive one grows only if tasks are waiting.
_LEAST_CLUSTER_WORKERS = 8
_UNKNOWN_WORKERS = 32
_TASKS_PER_WORKER = 2
# The user's executor may be busy with other work, so asking it to drop models is given up on.
_RELEASE_SECONDS = 1.0
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# An interrupted model gets this long to end its programs and remove their files.
_TIDY_SECONDS = 2
_DASK_KEY = "bayes-aetc"


class Pool:
    """Threads that belong to the user, which share the models.

    Attributes:
        capacity: The most tasks in flight.
        crashes: The names of the errors which mean that a worker died and the pool can go on.
        can_withdraw: Cancelling a task that has started leaves it running.
        ends_tasks: Closing the pool ends its tasks, so they need no cancelling.
    """

    crashes: tuple[str, ...] = ("KilledWorker", "WorkerLost")
    can_withdraw, ends_tasks = True, False

    def __init__(self, executor: Any, models: Sequence[Model]) -> None:
        self._executor = executor
        self._runners = [Runner(position, model) for position, model in enumerate(models)]
        self._precision, self._x64 = Precision(), jax_x64()
        workers = getattr(executor, "_max_workers", None) or _UNKNOWN_WORKERS
        self.capacity = _TASKS_PER_WORKER * int(workers)

    def submit(self, model: int, job: Job) -> Future[Reply]:
        def run() -> Reply:
            with self._precision.applied(self._x64):
                return Reply(self._runners[model].run(job))

        return self._executor.submit(run)

    def hear(self, model: int, reply: Reply) -> None:
        """Learn from a reply which workers have which models."""

    def was_alone(self, crash: BaseException) -> bool:
        """Whether the task was the only one that its worker was running."""
        return isinstance(crash, WorkerLost) and crash.args == (1,)

    def close(self) -> None:
        """Release what the pool started."""


class ProcessPool(Pool):
    """Any other executor of the user's. It cannot address a worker, so a task carries its model
    only when some worker has said that it lacks it."""

    def __init__(self, executor: Any, models: Sequence[Model]) -> None:
        super().__init__(executor, models)
        self._study = uuid.uuid4().hex
        self._parcels = [packed(model) for model in models]
        self._owed = Counter(range(len(models)))
        self._misses: Counter[tuple[int, str]] = Counter()
        self._holders: set[str] = set()

    def submit(self, model: int, job: Job) -> Future[Reply]:
        return self._executor.submit(run_held, *self._task(model, job))

    def _task(self, model: int, job: Job) -> tuple[Any, ...]:
        parcel = self._parcels[model] if self._owed[model] else None
        self._owed[model] = max(self._owed[model] - 1, 0)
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

    can_withdraw = False

    def __init__(self, client: Any, models: Sequence[Model], **placement: Any) -> None:
        super().__init__(client, models)
        # Dask would otherwise take two equal calls for one, and hash every argument to find out.
        self._options = placement | {"pure": False}
        self._plugins: dict[int, str] = {}
        self.capacity = _TASKS_PER_WORKER * _LEAST_CLUSTER_WORKERS
        self._count_workers()

    def _count_workers(self) -> None:
        with suppress(Exception):  # the tasks report a lost scheduler, and keep the study
            threads = sum(self._executor.nthreads().values())
            self.capacity = _TASKS_PER_WORKER * max(threads, _LEAST_CLUSTER_WORKERS)
        self._counted_at = time.monotonic()

    def submit(self, model: int, job: Job) -> Future[Reply]:
        client = self._executor
        if time.monotonic() > self._counted_at + 2:
            self._count_workers()
        if model not in self._plugins:
            self._plugins[model], self._owed[model] = f"{_DASK_KEY}-{self._study}-{model}", 0
            plugin = _holding_plugin(self._study, model, self._parcels[model])
            # Dask raises if any worker dies meanwhile. One left without the model asks for it.
            with suppress(OSError):
                client.register_plugin(plugin, name=self._plugins[model])
        task = client.submit(_run_once, uuid.uuid4().hex, *self._task(model, job), **self._options)
        # Dask cancels the tasks it has when it loses its scheduler, but a later one waits for ever.
        if client.status != "running":
            task.release()
            raise ConnectionError("the Dask client has lost its scheduler")
        # Dask's own executor never completes a future whose result was lost with its worker and
        # whose second try raised.
        return asyncio.run_coroutine_threadsafe(self._fetch(task), client.loop.asyncio_loop)

    async def _fetch(self, task: Any) -> Reply:
        try:
            return await self._executor.gather(task, asynchronous=True)
        finally:
            task.release()

    def close(self) -> None:
        if self._executor.status != "running":
            return
        for name in self._plugins.values():
            with suppress(Exception):  # a cluster that is going down loses them anyway
                self._executor.unregister_worker_plugin(name)
        with suppress(Exception):
            self._executor.set_metadata([_DASK_KEY, self._study], {})


class WorkerLost(Exception):
    """The task had begun on a worker that is gone. Its argument is that worker's threads."""


def _holding_plugin(study: str, model: int, parcel: bytes) -> Any:
    """A worker plugin that keeps a packed model for as long as it is registered."""
    from distributed import WorkerPlugin

    class Holding(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            hold(study, model, parcel)

        def teardown(self, worker: Any) -> None:
            release(study)

    return Holding()


def _run_once(task: str, study: str, *arguments: Any) -> Reply:
    """`run_held`, unless this task has begun before.

    Dask starts a dead worker's tasks again, several times and without telling the client. So each
    leaves a mark with the scheduler while it runs, and the study decides what is worth repeating.
    """
    from distributed import get_worker
    from distributed.utils import sync

    worker, keys = get_worker(), [_DASK_KEY, study, task]
    if threads := sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=0):
        raise WorkerLost(threads)
    sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=worker.state.nthreads)
    reply = run_held(study, *arguments)
    # The worker's next task may kill it before this reply is fetched, through no fault of this one.
    sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=0)
    return reply


class LocalPool(ProcessPool):
    """Processes of our own, which start on first use."""

    crashes = ("TerminatedWorkerError",)
    can_withdraw, ends_tasks = False, True

    def __init__(self, workers: int, models: Sequence[Model]) -> None:
        super().__init__(None, models)
        self.capacity = int(workers)
        self._workers: list[_Process] = []

    def submit(self, model: int, job: Job) -> Future[Reply]:
        while len(self._workers) < self.capacity:
            self._workers.append(_Process(self.capacity, self._x64))
        idle = next(at for at, worker in enumerate(self._workers) if worker.task.done())
        with suppress(BrokenExecutor):
            return self._submit_to(self._workers[idle], model, job)
        self._workers[idle].executor.shutdown(kill_workers=True)
        self._workers[idle] = _Process(self.capacity, self._x64)
        return self._submit_to(self._workers[idle], model, job)

    def _submit_to(self, worker: "_Process", model: int, job: Job) -> Future[Reply]:
        if model not in worker.models:
            worker.models.add(model)
            self._owed[model] = 1
        worker.task = worker.executor.submit(run_held, *self._task(model, job))
        return worker.task

    def was_alone(self, crash: BaseException) -> bool:
        return True

    def close(self) -> None:
        try:
            # A terminal's Ctrl-C has reached them already, and a second would cut tidying short.
            wait([one.task for one in self._workers], timeout=_TIDY_SECONDS / 10)
            wait([one.task for one in self._workers if one.interrupt()], timeout=_TIDY_SECONDS)
        finally:
            for one in self._workers:
                one.executor.shutdown(kill_workers=True)


class _Process:
    """One of `workers` processes. It has an executor to itself, because a shared one ends every
    run when one process dies."""

    def __init__(self, workers: int, x64: bool | None) -> None:
        import loky

        threads = str(max(1, loky.cpu_count() // workers))
        self.executor = loky.ProcessPoolExecutor(
            1,
            initializer=_prepare,
            initargs=(os.getpid(), x64),
            env={name: os.environ.get(name, threads) for name in _THREAD_LIMITS},
        )
        self._pid = self.executor.submit(os.getpid)
        self.models: set[int] = set()
        self.task: Future[Any] = Future()
        self.task.set_result(None)

    def interrupt(self) -> bool:
        """Send Ctrl-C to the run in hand. Returns whether there was one."""
        if os.name != "posix" or self.task.done() or not self._pid.done() or self._pid.exception():
            return False
        with suppress(ProcessLookupError):
            os.kill(self._pid.result(), signal.SIGINT)
        return True


def _prepare(parent: int, x64: bool | None) -> None:
    from loky import process_executor

    # loky takes 300 MB of growth for a leak, and its new worker would repeat a model's set-up.
    if "LOKY_MAX_MEMORY_LEAK_SIZE" not in os.environ:
        process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    if os.name == "posix":
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    if x64:  # for the whole process, since it is ours, so that a model's own threads have it too
        import jax

        jax.config.update("jax_enable_x64", True)


def _exit_with_parent(parent: int) -> None:
    """Workers, and the programs they run, would outlive a study that is killed outright."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_TIDY_SECONDS)
    os._exit(1)


def check_executor(executor: Any) -> None:
    if executor is None or isinstance(executor, Executor) or hasattr(executor, "get_executor"):
        return
    if not isinstance(executor, int | np.integer):
        raise InputError(
            "executor must be a number of workers, a concurrent.futures.Executor or a Dask "
            f"Client; got {executor!r}."
        )
    whole_number(executor, "executor, as a number of workers,", 1)


def open_pool(executor: Any, models: Sequence[Model]) -> AbstractContextManager[Pool | None]:
    """None means running in this process."""
    check_executor(executor)
    if executor is None:
        return nullcontext()
    if type(executor).__module__ == "distributed.cfexecutor":  # from client.get_executor(...)
        return closing(DaskPool(executor._client, models, **executor._kwargs))
    if isinstance(executor, Executor):
        kind = Pool if isinstance(executor, ThreadPoolExecutor) else ProcessPool
        return closing(kind(executor, models))
    if hasattr(executor, "get_executor"):
        return closing(DaskPool(executor, models))
    return closing(LocalPool(executor, models))
