"""Notes for the result, made from inside a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayes_aetc import notes

_Heard = dict[tuple[str, bool, str], notes.Note]
_listener: ContextVar[tuple[str, _Heard] | None] = ContextVar("remarks", default=None)


def remark(code: str, model_did: str, *, doubt: bool, about: str = "") -> None:
    """Note what the model in hand did, as a phrase that follows its name. Outside a study it is
    dropped.

    The result keeps a code's first note, so the phrase may quote the run. `about` tells apart
    several notes of one code that a single run gives, such as one for each file.
    """
    if (listener := _listener.get()) is not None:
        model, heard = listener
        make = notes.doubt if doubt else notes.Note
        heard.setdefault((code, doubt, about), make(code, f"Model {model!r} {model_did}"))


@contextmanager
def listening(model: str) -> Iterator[_Heard]:
    """A dict whose values are the block's notes."""
    heard: _Heard = {}
    token = _listener.set((model, heard))
    try:
        yield heard
    finally:
        _listener.reset(token)
