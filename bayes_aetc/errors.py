"""Errors and warnings that a user can cause, and the wording of refusals."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class AETCError(Exception):
    """Base of every error that this library raises on purpose.

    Attributes:
        study: If the error stopped a running study, that study, with its finished runs.
    """

    study: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A study may hold open files and lambdas, so it stays in its own process.
        return type(self), self.args


class InputError(AETCError, ValueError):
    """An argument, a file or a model's output is not usable. It is also a `ValueError`."""


class ModelError(AETCError, RuntimeError):
    """A model run failed: it raised, timed out, or returned NaN. It is also a `RuntimeError`."""


class AETCWarning(UserWarning):
    """The result stands, but something about it needs attention. `notes` keeps the text."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def explains_keywords(
    kind: str = "option", **refused: str
) -> Callable[[Callable[_Arguments, _Returned]], Callable[_Arguments, _Returned]]:
    """A keyword that the function lacks gets an `InputError` with the nearest one, or with the
    reason why it is `refused`."""

    def decorate(fn: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
        parameters = inspect.signature(fn).parameters
        known = [name for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY]

        @wraps(fn)
        def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
            name = next((name for name in keywords if name not in parameters), None)
            if name is None:
                return fn(*args, **keywords)
            raise InputError(refused[name]) if name in refused else unknown_name(kind, name, known)

        return checked

    return decorate


@contextmanager
def located(where: object) -> Iterator[None]:
    """Start any complaint with `where`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__


@contextmanager
def refusing(lead: str, *errors: type[Exception]) -> Iterator[None]:
    """Raise these `errors` as an `InputError`, which gives their cause after `lead`."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = str(getattr(error, "strerror", None) or error).removesuffix(".")
        raise InputError(f"{lead}: {cause}.") from error
