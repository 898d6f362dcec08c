"""Noticing that workers replay one another's random numbers.

A model's own generator is copied to each worker, or seeded again when a worker imports its module.
Outputs cannot show that, so the generators themselves are found and watched.
"""

import copy
import pickle
import random
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from inspect import getgeneratorlocals, signature
from itertools import islice
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    GeneratorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.notes import Note, doubt

# The search for generators stays quick in a model that holds a large library or data set.
_MOST_OBJECTS, _MOST_ITEMS = 5000, 200
# A generator that is not found this many draws further on is taken to have been seeded anew.
_FOLLOWED_DRAWS = 2**16
_LEAVES = (float, int, str, np.ndarray)
_CACHED = type(cache(int))


class Use(NamedTuple):
    """A task drew from the copy `where` of a generator whose state was once `origin`."""

    origin: bytes
    where: tuple[str, int]
    in_first_call: bool


class Watch:
    """The generators that one model can reach in this process. `origins` is shared by all models,
    which may share a generator."""

    def __init__(self, fn: Any, worker: str, origins: dict[int, tuple[Any, bytes]]) -> None:
        self._fn, self._worker, self._origins = fn, worker, origins
        self._tasks = 0
        self._watched: dict[int, Any] = {}
        self._before: dict[int, bytes] = {}

    def before_task(self) -> None:
        if self._tasks < 2:  # the first call may import or make more of them
            for one in _generators(self._fn):
                if id(one) not in self._origins:
                    self._origins[id(one)] = one, _state(one)
                self._watched[id(one)] = one
        self._before = {key: _state(one) for key, one in self._watched.copy().items()}

    def after_task(self) -> list[Use]:
        self._tasks += 1
        uses = []
        for key, before in self._before.items():
            one = self._watched.get(key)
            if one is None or before == _state(one):
                continue
            if _has_drawn(one, before):
                uses.append(Use(self._origins[key][1], (self._worker, key), self._tasks == 1))
            if self._tasks > 2:
                self._watched.pop(key, None)  # there is no more to learn
        return uses


class Replays:
    """Compares the workers' reports."""

    def __init__(self) -> None:
        self._uses: dict[tuple[str, bytes], set[Use]] = {}

    def notes(self, model: str, uses: list[Use]) -> tuple[Note, ...]:
        for use in uses:
            alike = self._uses.setdefault((model, use.origin), set())
            alike.add(use)
            # A model that draws only in its first call is setting itself up, alike everywhere.
            is_set_up = all(one.in_first_call for one in alike)
            if len({one.where for one in alike}) > 1 and not is_set_up:
                text = (
                    f"Model {model!r} draws from a random generator of its own, and each worker "
                    "has a copy that repeats the same numbers. Its runs are dependent, so the "
                    "interval is too narrow. Make a seed one of the inputs and build the generator "
                    "from it in each run, or run on threads or in one process."
                )
                return (doubt("replayed-generator", text),)
        return ()


def _generators(fn: Any) -> Iterator[Any]:
    yield np.random.random.__self__  # type: ignore[attr-defined]
    yield random.random.__self__  # type: ignore[attr-defined]
    waiting, seen = deque([fn]), {id(fn): fn}
    while waiting:
        thing = waiting.popleft()
        if issubclass(type(thing), np.random.Generator | np.random.RandomState | random.Random):
            if not isinstance(thing, random.SystemRandom):
                yield thing
        elif len(seen) < _MOST_OBJECTS:
            with suppress(Exception):  # an object that cannot be read must not fail the run
                for held in islice(_held_by(thing), _MOST_ITEMS):
                    if id(held) not in seen and type(held) not in _LEAVES:
                        seen[id(held)] = held  # kept, so that its id is not used again
                        waiting.append(held)


def _held_by(thing: Any) -> Iterator[Any]:
    """What a call can reach from `thing`: its items, attributes and methods."""
    kind = type(thing)
    if kind is FunctionType:
        yield from _named_by(thing)
    elif kind is BuiltinMethodType:
        yield thing.__self__
    elif kind is GeneratorType:
        yield from getgeneratorlocals(thing).values()
    elif issubclass(kind, type):
        yield from (*thing.__bases__, *vars(thing).values())
    elif kind.__module__ in ("builtins", "itertools") and issubclass(kind, Iterator):
        yield thing.__reduce__()
    elif not issubclass(kind, ModuleType):
        yield from _attributes(thing)
        if issubclass(kind, dict | MappingProxyType):
            yield from thing.values()
        if issubclass(kind, dict | list | tuple | set | frozenset | deque):
            yield from thing
        if kind is _CACHED and thing.cache_info().currsize and not signature(thing).parameters:
            yield thing()  # the cached value; nothing runs


def _attributes(thing: Any) -> Iterator[Any]:
    kind = type(thing)
    if kind.__module__ != "builtins":
        yield kind
    yield getattr(thing, "__dict__", None)
    # Slots, and the fields of partials, bound methods and properties.
    for field in (one for base in kind.__mro__ for one in vars(base).values()):
        if type(field) is MemberDescriptorType:
            with suppress(AttributeError):
                yield field.__get__(thing)


def _named_by(fn: FunctionType) -> Iterator[Any]:
    """Of a module, only what the function names counts."""
    names = dict.fromkeys(_names(fn.__code__))
    used = [fn.__globals__[name] for name in names if name in fn.__globals__]
    for cell in fn.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            used.append(cell.cell_contents)
    yield from (fn.__defaults__, fn.__kwdefaults__, vars(fn), *used)
    for module in (one for one in used if type(one) is ModuleType):
        yield from (vars(module)[name] for name in names if name in vars(module))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(generator.getstate())


def _has_drawn(generator: Any, before: bytes) -> bool:
    """Whether it moved along its stream. A model that seeds it from each row replays nothing."""
    if isinstance(generator, np.random.Generator):
        return True  # it has no method to seed it again
    earlier, now = copy.deepcopy(generator), copy.deepcopy(generator)
    if isinstance(generator, np.random.RandomState):
        earlier.set_state(pickle.loads(before))
        return now.bytes(16) in earlier.bytes(8 * _FOLLOWED_DRAWS)
    earlier.setstate(pickle.loads(before))
    return now.randbytes(16) in earlier.randbytes(8 * _FOLLOWED_DRAWS)
