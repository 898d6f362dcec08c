"""Models in other processes: sent once to each worker, and dropped when the study ends.

Models and jobs travel as bytes, so that nothing between here and the worker needs their modules.
They are pickled by value, so lambdas and notebook functions work.
"""

import inspect
import os
import threading
import time
import uuid
from contextlib import suppress
from typing import NamedTuple

import cloudpickle

from bayes_aetc.errors import InputError
from bayes_aetc.execution.generators import Use, Watch
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.precision import Precision
from bayes_aetc.execution.worker import Job, Runner

# A study that was killed cannot ask for its models to be dropped.
_KEPT_STUDIES = 8
_PROCESS = uuid.uuid4().hex


class Reply(NamedTuple):
    """`outcome` is None if the worker lacks the model."""

    outcome: Outcome | None
    worker: str = ""
    uses: list[Use] = []  # noqa: RUF012


class _Held:
    """One study's models in this process. Each is unpacked once, at its first task."""

    def __init__(self) -> None:
        self.packed: dict[int, bytes] = {}
        self.precision = Precision()
        self._unpacked: dict[int, tuple[Runner, Watch]] = {}
        self._origins: dict[int, tuple[object, bytes]] = {}
        self._lock = threading.Lock()

    def unpacked(self, model: int) -> tuple[Runner, Watch] | None:
        with self._lock:
            if model not in self._unpacked and model in self.packed:
                runner = Runner(model, cloudpickle.loads(self.packed[model]))
                with suppress(
                    Exception
                ):  # imports a study file's function; its call reports errors
                    inspect.unwrap(runner.model.fn)
                self._unpacked[model] = runner, Watch(runner.model.fn, _worker(), self._origins)
            self.packed.pop(model, None)
            return self._unpacked.get(model)


_studies: dict[str, _Held] = {}


def packed(runner: Runner) -> bytes:
    try:
        return cloudpickle.dumps(runner.model)
    except Exception as error:
        raise InputError(
            f"Model {runner.model.name!r} cannot be sent to another process ({error}). "
            "Use a ThreadPoolExecutor, or open its files and connections inside fn."
        ) from error


def hold(study: str, model: int, parcel: bytes) -> None:
    _studies.setdefault(study, _Held()).packed[model] = parcel
    for oldest in list(_studies)[:-_KEPT_STUDIES]:
        release(oldest)


def release(study: str, linger: float = 0) -> str:
    """Drop a study's models. Lingering leaves the next such task to another worker."""
    _studies.pop(study, None)
    time.sleep(linger)
    return _worker()


def run_here(runner: Runner, job: Job, precision: Precision, x64: bool | None) -> Reply:
    with precision.applied(x64):
        return Reply(runner.run(job))


def run_held(study: str, model: int, parcel: bytes | None, job: bytes, x64: bool | None) -> Reply:
    if parcel is not None:
        hold(study, model, parcel)
    if (held := _studies.get(study)) is None:
        return Reply(None, _worker())
    with held.precision.applied(x64):  # JAX's arrays are also rounded as they are unpickled
        if (found := held.unpacked(model)) is None:
            return Reply(None, _worker())
        runner, watch = found
        watch.before_task()
        outcome = runner.run(cloudpickle.loads(job))
    return Reply(outcome, _worker(), watch.after_task())


def _worker() -> str:
    return f"{_PROCESS}-{os.getpid()}"  # a forked worker inherits the first part
