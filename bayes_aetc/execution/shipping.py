"""Models in other processes: sent once to each worker, and dropped when the study ends.

Models and jobs travel as bytes, so that nothing between here and the worker needs their modules.
They are pickled by value, so lambdas and notebook functions work. The caller's `jax_enable_x64`
goes with each job, since neither threads nor processes inherit it.
"""

import inspect
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import cloudpickle

from bayes_aetc.errors import InputError
from bayes_aetc.execution.generators import Use, Watch
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.worker import Runner
from bayes_aetc.problem.models import Model

# A study that was killed cannot ask for its models to be dropped.
_KEPT_STUDIES = 8
_PROCESS = uuid.uuid4().hex


class Reply(NamedTuple):
    """`outcome` is None if the worker lacks the model."""

    outcome: Outcome | None
    worker: str = ""
    uses: list[Use] = []  # noqa: RUF012


def jax_x64() -> bool | None:
    """The setting in this thread, found without importing JAX. None if nothing has set it."""
    if "jax" in sys.modules:
        import jax

        return bool(jax.config.read("jax_enable_x64"))
    if (text := os.environ.get("JAX_ENABLE_X64")) is None:
        return None
    return text.lower() in ("1", "on", "t", "true", "y", "yes")


class Precision:
    """Puts one study's tasks in one process under the caller's setting, and leaves the process's
    own as it was.

    A model may switch float64 on by itself, which an override would undo. So there is one only if
    the settings differed at the study's first task, and not through an earlier model's doing.
    """

    _set_by_a_model = False

    def __init__(self) -> None:
        self._overrides: bool | None = None

    @contextmanager
    def applied(self, wanted: bool | None) -> Iterator[None]:
        own = bool(jax_x64())
        if self._overrides is None:
            differs = wanted is not None and wanted != own
            self._overrides = differs and not (own and Precision._set_by_a_model)
        if self._overrides:
            import jax

            with jax.enable_x64(wanted):
                yield
        else:
            yield
            if not own and jax_x64():
                Precision._set_by_a_model = True


class _Held:
    """One study's models in this process. Each is unpacked once, at its first task."""

    def __init__(self) -> None:
        self.models: dict[int, bytes | tuple[Runner, Watch]] = {}
        self.precision = Precision()
        self._origins: dict[int, tuple[object, bytes]] = {}
        self._lock = threading.Lock()

    def unpacked(self, model: int) -> tuple[Runner, Watch]:
        with self._lock:
            if isinstance(held := self.models[model], bytes):
                runner = Runner(model, cloudpickle.loads(held))
                # This imports a study file's function, whose call reports any error.
                with suppress(Exception):
                    inspect.unwrap(runner.model.fn)
                held = self.models[model] = runner, Watch(runner.model.fn, _worker(), self._origins)
            return held


_studies: dict[str, _Held] = {}


def packed(model: Model) -> bytes:
    try:
        return cloudpickle.dumps(model)
    except Exception as error:
        raise InputError(
            f"Model {model.name!r} cannot be sent to another process ({error}). "
            "Use a ThreadPoolExecutor, or open its files and connections inside fn."
        ) from error


def hold(study: str, model: int, parcel: bytes) -> None:
    _studies.setdefault(study, _Held()).models.setdefault(model, parcel)
    for oldest in list(_studies)[:-_KEPT_STUDIES]:
        release(oldest)


def release(study: str, linger: float = 0) -> str:
    """Drop a study's models. Lingering leaves the next such task to another worker."""
    _studies.pop(study, None)
    time.sleep(linger)
    return _worker()


def run_held(study: str, model: int, parcel: bytes | None, job: bytes, x64: bool | None) -> Reply:
    if parcel is not None:
        hold(study, model, parcel)
    if (held := _studies.get(study)) is None or model not in held.models:
        return Reply(None, _worker())
    with held.precision.applied(x64):  # JAX's arrays are also rounded as they are unpickled
        runner, watch = held.unpacked(model)
        watch.before_task()
        outcome = runner.run(cloudpickle.loads(job))
    return Reply(outcome, _worker(), watch.after_task())


def _worker() -> str:
    return f"{_PROCESS}-{os.getpid()}"  # a forked worker inherits the first part
