"""Saying where bad input lies, and what a library found wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayes_aetc.errors import InputError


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
