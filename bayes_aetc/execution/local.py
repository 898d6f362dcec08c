"""Worker processes on this machine."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# An interrupted model gets this long to end its programs and remove their files.
_TIDY_SECONDS = 2


class LocalWorker:
    """One of `workers` processes. It has an executor to itself, because a shared one ends every
    run when one process dies."""

    def __init__(self, workers: int, x64: bool | None) -> None:
        import loky

        threads = str(max(1, loky.cpu_count() // workers))
        self._executor = loky.ProcessPoolExecutor(
            1,
            initializer=_prepare,
            initargs=(os.getpid(), x64),
            env={name: os.environ.get(name, threads) for name in _THREAD_LIMITS},
        )
        self._pid = self._executor.submit(os.getpid)
        self.models: set[int] = set()
        self.task: Future[Any] = Future()
        self.task.set_result(None)

    @property
    def is_busy(self) -> bool:
        return not self.task.done()

    def submit(self, fn: Callable[..., Any], *args: Any) -> Future[Any]:
        self.task = self._executor.submit(fn, *args)
        return self.task

    def interrupt(self) -> bool:
        """Send Ctrl-C to the run in hand. Returns whether there was one."""
        if os.name != "posix" or not self.is_busy or not self._pid.done() or self._pid.exception():
            return False
        with suppress(ProcessLookupError):
            os.kill(self._pid.result(), signal.SIGINT)
        return True

    def kill(self) -> None:
        self._executor.shutdown(wait=True, kill_workers=True)


def stop_all(workers: Sequence[LocalWorker]) -> None:
    try:
        # A terminal's Ctrl-C has reached them already, and a second would cut their tidying short.
        wait([worker.task for worker in workers], timeout=_TIDY_SECONDS / 10)
        wait([worker.task for worker in workers if worker.interrupt()], timeout=_TIDY_SECONDS)
    finally:
        for worker in workers:
            worker.kill()


def _prepare(parent: int, x64: bool | None) -> None:
    from loky import process_executor

    # loky takes 300 MB of growth for a leak, and its new worker would repeat a model's set-up.
    if "LOKY_MAX_MEMORY_LEAK_SIZE" not in os.environ:
        process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    _exit_with_parent(parent)
    if x64:  # for the whole process, since it is ours, so that a model's own threads have it too
        import jax

        jax.config.update("jax_enable_x64", True)


def _exit_with_parent(parent: int) -> None:
    """Workers, and the programs they run, would outlive a study that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(_TIDY_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
