"""Notes: what qualifies a result, as text for people and as a code for programs."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

from bayes_aetc.errors import AETCWarning

Severity = Literal["info", "warning"]

WARNING_LABEL = "Warning: "


class Note(str):
    """A sentence that qualifies a result.

    Attributes:
        code: A short name for its cause, which stays the same when the wording changes.
        severity: "warning" if it puts the result in doubt, and otherwise "info". A warning is
            also raised as an `AETCWarning`.
    """

    code: str
    severity: Severity

    def __new__(cls, code: str, text: str, severity: Severity = "info") -> Self:
        note = super().__new__(cls, text)
        note.code, note.severity = code, severity
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self), self.severity)


class Cause(Note):
    """Why a run failed, as a phrase that follows "it". One that steers nothing is plain text."""


def doubt(code: str, text: str) -> Note:
    """A note that puts the result in doubt."""
    return Note(code, WARNING_LABEL + text, "warning")


def as_note(text: str) -> Note:
    """Plain text, as a method of the user's own may give, has only its label to go by."""
    if isinstance(text, Note):
        return text
    return Note("other", text, "warning" if text.startswith(WARNING_LABEL) else "info")


def note_codes(notes: Iterable[str]) -> list[dict[str, str]]:
    """What JSON keeps beside the notes' texts."""
    return [{"code": note.code, "severity": note.severity} for note in map(as_note, notes)]


def notes_as_json(notes: Sequence[str]) -> dict[str, Any]:
    return {"notes": list(notes), "note_codes": note_codes(notes)}


def warn_about(notes: Iterable[str]) -> None:
    """Raise the notes that put a result in doubt as warnings, at the user's own line."""
    doubts = [note for note in notes if as_note(note).severity == "warning"]
    if not doubts:
        return
    frames = [frame.filename for frame in inspect.stack(context=0)]
    inside = os.path.dirname(__file__) + os.sep
    level = next((at for at, name in enumerate(frames) if not name.startswith(inside)), 0) + 1
    for note in doubts:
        warnings.warn(note.removeprefix(WARNING_LABEL), AETCWarning, stacklevel=level)
