"""What a command prints, and on which stream."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple

_READER_KEYWORD = re.compile(r"\b(decimal|encoding|sheet)=")
_PYTHON_ASIDE = re.compile(r" \(\w+= in Python\)")


class Printout(NamedTuple):
    """A command's outcome for people, and for `--json`."""

    text: str
    data: dict[str, Any]


def one_line(message: str) -> str:
    """A library message on one line, naming flags where it named keywords."""
    line = " ".join(filter(None, map(str.strip, message.splitlines())))
    return _READER_KEYWORD.sub(r"--\1 ", _PYTHON_ASIDE.sub("", line))


def warn(message: str) -> None:
    print(f"bayes-aetc: warning: {one_line(message)}", file=sys.stderr, flush=True)


def say(message: str) -> None:
    """Tell someone who is watching what takes the time."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what models print, here or in child processes, out of the answer."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
