"""The caller's `jax_enable_x64` in other threads and processes, which do not inherit it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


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
