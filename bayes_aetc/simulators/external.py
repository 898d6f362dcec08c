"""What models outside Python share: the form of their outputs, their `repr` and their identity."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayes_aetc.errors import ModelError

# A larger file is known by its size and its two ends.
_HASHED_BYTES = 2**25
_LISTED_FILES = 1000


def as_output(values: Sequence[float], source: str) -> float | np.ndarray:
    """A float for one value, an array `(k,)` for several; all must be finite."""
    array = np.array(values, dtype=float)
    if not array.size or not np.isfinite(array).all():
        raise ModelError(f"{source} returned {array}, where finite numbers are needed.")
    return float(array[0]) if array.size == 1 else array


def call_text(name: str, *args: object, **settings: object) -> str:
    """The call that makes an object, without the settings that are `None`."""
    given = [f"{key}={value!r}" for key, value in settings.items() if value is not None]
    return f"{name}({', '.join([*map(repr, args), *given])})"


def fingerprint(path: Path) -> str:
    """A digest of a file, whichever its line ends, or of the files in a folder."""
    digest = hashlib.sha256()
    files = [path] if not path.is_dir() else sorted(path.rglob("*"))[:_LISTED_FILES]
    for one in filter(os.path.isfile, files):
        digest.update(os.fsencode(one.relative_to(path).as_posix()))
        try:
            with one.open("rb") as file:
                digest.update(file.read(_HASHED_BYTES).replace(b"\r\n", b"\n"))
                if (size := one.stat().st_size) > _HASHED_BYTES:
                    file.seek(size - _HASHED_BYTES)
                    digest.update(b"%d" % size + file.read())
        except OSError:
            digest.update(b"unreadable")
    return digest.hexdigest()[:16]
