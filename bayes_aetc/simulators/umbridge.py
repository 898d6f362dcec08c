"""A model served over HTTP by the UM-Bridge protocol."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np

from bayes_aetc.errors import AETCError, InputError, ModelError, unknown_name
from bayes_aetc.problem.models import positive_number
from bayes_aetc.simulators.external import as_output, call_text
from bayes_aetc.simulators.placeholders import flat

_CONNECT_SECONDS = 60.0
# A run that timed out is waited for this many time-outs longer, and then taken to hang.
_PATIENCE = 50
T = TypeVar("T")

# By server, the runs that timed out and are still under way, and until when each is waited for.
_abandoned: dict[str, dict[Future[Any], float]] = {}


class UMBridge:
    """Evaluates a model on a UM-Bridge server. Needs `pip install "bayes-aetc[umbridge]"`.

    ```py
    url = "http://localhost:4242"
    fine = UMBridge(url, "forward", config={"level": 3})
    coarse = UMBridge(url, "forward", config={"level": 0})
    models = [Model(fine, cost=100), Model(coarse, cost=1)]
    ```

    The server must be running when the object is made. An input row `(d,)`, or a dict's values in
    order, is cut into the model's input vectors, and its output vectors are joined: one value gives
    a float, several an array `(k,)`. A server's error, crash, NaN or time-out raises `ModelError`;
    a name that is not served raises `InputError`, listing those that are.

    The object can be pickled, so it works on any executor whose workers can reach `url`. Runs
    overlap only if the server takes several at once (`max_workers` in `umbridge.serve_models`).

    Args:
        url: The server's address.
        name: The model's name on the server; needed only if it serves several.
        config: Sent with every run, usually to choose the fidelity.
        timeout: Seconds to wait for a run. The default is no limit. The protocol cannot cancel
            a run, so the server still finishes one that timed out. Later runs from this process
            wait for that, up to 50 time-outs, before their own time starts.
    """

    def __init__(
        self,
        url: str,
        name: str | None = None,
        *,
        config: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> None:
        try:
            import umbridge
        except ImportError as error:
            raise AETCError(
                'UM-Bridge models need an extra: pip install "bayes-aetc[umbridge]".'
            ) from error
        if not isinstance(url, str) or not url.startswith(("http://", "https://")):
            raise InputError(f"A UM-Bridge url looks like 'http://localhost:4242'; got {url!r}.")
        self._url = url.rstrip("/")
        self._config = _checked_config(config)
        self._timeout = None if timeout is None else positive_number(timeout, "timeout")
        try:
            self._client, self._sizes = _within(
                _CONNECT_SECONDS, lambda: self._connect(umbridge, name)
            )
        except InputError:
            raise
        except Exception as error:  # the client raises bare Exception
            raise InputError(
                f"Cannot use the UM-Bridge server at {self._url}: {_cause(error)}"
            ) from error
        settings = [f"{key}_{value}" for key, value in self._config.items()]
        self.__name__ = "_".join([self._client.name, *settings])

    def __repr__(self) -> str:
        config = self._config or None
        return call_text(
            "UMBridge", self._url, self._client.name, config=config, timeout=self._timeout
        )

    def identity(self) -> dict[str, dict[str, Any]]:
        """For a store: the `settings` that make this model. The server's address is not one."""
        return {"settings": {"model": self._client.name, "config": self._config}, "sources": {}}

    def __call__(self, x: Any) -> float | np.ndarray:
        """The model's output for one input row: an array `(d,)` or a dict."""
        row = self._numbers(x)
        if len(row) != sum(self._sizes):
            raise InputError(f"{self!r} takes {sum(self._sizes)} inputs; a row has {len(row)}.")
        vectors = [row[start:stop] for start, stop in pairwise([0, *accumulate(self._sizes)])]
        try:
            reply = _within(self._timeout, lambda: self._client(vectors, self._config), self._url)
            # Servers written in C++ send NaN as null.
            values = [np.nan if v is None else float(v) for vector in reply for v in vector]
        except Exception as error:
            raise ModelError(f"{self!r} failed: {_cause(error)}") from error
        return as_output(values, repr(self))

    def _numbers(self, x: Any) -> list[float]:
        if not isinstance(x, Mapping):
            return np.asarray(x, dtype=float).ravel().tolist()
        for name, value in x.items():
            if np.asarray(value).dtype.kind not in "fiub":
                raise InputError(f"{self!r} takes only numbers, but {name!r} is {value!r:.80}.")
        values = [one for value in x.values() for one in flat(np.asarray(value))]
        return [int(one) if isinstance(one, bool) else one for one in values]

    def _connect(self, umbridge: Any, name: str | None) -> tuple[Any, list[int]]:
        served = umbridge.supported_models(self._url)
        if name is None and len(served) != 1:
            raise InputError(f"Give the model's name; {self._url} serves: {', '.join(served)}.")
        if name is not None and name not in served:
            raise unknown_name("UM-Bridge model", name, served)
        client = umbridge.HTTPModel(self._url, served[0] if name is None else name)
        if not client.supports_evaluate():
            raise InputError(f"The UM-Bridge model {client.name!r} does not support evaluation.")
        return client, client.get_input_sizes(self._config)


def _checked_config(config: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of `config` in plain JSON types, with sorted keys."""
    try:
        text = json.dumps(
            dict(config or {}), sort_keys=True, allow_nan=False, default=lambda v: v.tolist()
        )
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"config must be a dict of JSON values; got {config!r}.") from None
    return json.loads(text)


def _within(seconds: float | None, request: Callable[[], T], server: str = "") -> T:
    """The client has no time-out of its own, so a daemon thread does the waiting."""
    if seconds is None:
        return request()
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(request())
        except Exception as error:
            outcome.set_exception(error)

    abandoned = _abandoned.setdefault(server, {}) if server else {}
    threading.Thread(target=work, daemon=True).start()
    deadline = time.monotonic() + seconds
    while not outcome.done():
        # The run may be queued behind one that timed out, so its time starts when that one ends.
        ahead, now = abandoned.copy(), time.monotonic()
        if ahead and now < (patience := min(ahead.values())):
            wait([outcome, *ahead], patience - now, FIRST_COMPLETED)
            deadline = time.monotonic() + seconds
        elif now < deadline:
            wait([outcome], deadline - now)
        else:
            abandoned[outcome] = now + _PATIENCE * seconds
            outcome.add_done_callback(abandoned.pop)
            busy = " The server is still busy with an earlier run that timed out." if ahead else ""
            raise TimeoutError(f"timed out after {seconds:g} s.{busy}")
    return outcome.result()


def _cause(error: Exception) -> str:
    # A JSON decode error carries the text that it could not read.
    if (reply := getattr(error, "doc", None)) is not None:
        return (
            f"the reply {' '.join(reply.split())[:200]!r} is not JSON, as happens when the model "
            "returns NaN or crashes. See the server's log."
        )
    return str(error) or type(error).__name__
