"""Notes for the result, made from inside a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayes_aetc.errors import DOUBT

_heard: ContextVar[dict[str, str] | None] = ContextVar("remarks", default=None)


def remark(model_did: str, *, doubt: bool) -> None:
    """Note what the model in hand did, as a phrase that follows its name. Outside a study it is
    dropped. Of the notes with one `topic`, the result keeps that of the first row."""
    if (heard := _heard.get()) is not None:
        note = DOUBT * doubt + "\0" + model_did
        heard.setdefault(topic(note), note)


def topic(note: str) -> str:
    """A note up to its first colon, after which it may quote one run."""
    return DOUBT * note.startswith(DOUBT) + note.removeprefix(DOUBT).partition(": ")[0]


@contextmanager
def listening(model: str) -> Iterator[list[str]]:
    """A list that holds the block's notes once the block has ended."""
    notes: list[str] = []
    heard: dict[str, str] = {}
    token = _heard.set(heard)
    try:
        yield notes
    finally:
        _heard.reset(token)
        notes += [note.replace("\0", f"Model {model!r} ", 1) for note in heard.values()]
