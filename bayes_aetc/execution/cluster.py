"""Tasks and models on a Dask cluster."""

import asyncio
from concurrent.futures import Future
from typing import Any

from bayes_aetc.execution.shipping import Reply, hold, release, run_held

_KEY = "bayes-aetc"


class WorkerLost(Exception):
    """The task had begun on a worker that is gone. Its argument is that worker's threads."""


def holding_plugin(study: str, model: int, parcel: bytes) -> Any:
    """A worker plugin that keeps a packed model for as long as it is registered."""
    from distributed import WorkerPlugin

    class Holding(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            hold(study, model, parcel)

        def teardown(self, worker: Any) -> None:
            release(study)

    return Holding()


def run_once(task: str, study: str, *arguments: Any) -> Reply:
    """`run_held`, unless this task has begun before.

    Dask starts a dead worker's tasks again, several times and without telling the client. So each
    leaves a mark with the scheduler while it runs, and the study decides what is worth repeating.
    """
    from distributed import get_worker
    from distributed.utils import sync

    worker, keys = get_worker(), [_KEY, study, task]
    if threads := sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=0):
        raise WorkerLost(threads)
    sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=worker.state.nthreads)
    reply = run_held(study, *arguments)
    # The worker's next task may kill it before this reply is fetched, through no fault of this one.
    sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=0)
    return reply


def fetched(client: Any, task: Any) -> Future[Reply]:
    """A Dask future as a standard one. Dask's own executor never completes a future whose result
    was lost with its worker and whose second try raised."""
    # Dask cancels the tasks it has when it loses its scheduler, but a later one waits for ever.
    if client.status != "running":
        task.release()
        raise ConnectionError("the Dask client has lost its scheduler")

    async def fetch() -> Reply:
        try:
            return await client.gather(task, asynchronous=True)
        finally:
            task.release()

    return asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)


def forget_tasks(client: Any, study: str) -> None:
    client.set_metadata([_KEY, study], {})
