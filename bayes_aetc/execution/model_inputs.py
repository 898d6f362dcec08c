"""Input rows as a model gets them: by name if they have names, and its own to change."""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

# Saving what an object holds is repeated at every call, so it stops short of a large mesh.
_SAVED_VALUES, _SAVED_ARRAY = 1000, 100_000


def named_columns(rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: rows[name].copy() for name in rows.dtype.names or ()}


def each_row(rows: np.ndarray, by_name: bool) -> Iterator[Any]:
    """By name, a row is a dict with each value in its own Python type."""
    if not by_name:
        return iter(rows)
    names = rows.dtype.names or ()
    return ({name: _own_type(rows[name][at]) for name in names} for at in range(len(rows)))


def call_on_copy(fn: Callable[[Any], Any], given: Any) -> Any:
    """`fn(given)`, with no lasting change to `given` or to the Python objects in it.

    An object that is equal only to itself may be a key or a large mesh, so it is not copied. What
    it held is put back afterwards.
    """
    lent: dict[int, Any] = {}
    copied = _copied(given, lent)
    saved = [one for thing in lent.values() for one in _contents(thing)]
    try:
        return fn(copied)
    finally:
        for holder, before in saved:
            _restore(holder, before)


def _copied(value: Any, lent: dict[int, Any]) -> Any:
    if type(value) is dict:
        return {key: _copied(item, lent) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_copied(item, lent) for item in value)
    if isinstance(value, np.ndarray):
        array = value.copy()
        if array.dtype == object:
            for at in np.ndindex(array.shape):
                array[at] = _copied(array[at], lent)
        elif array.dtype.hasobject:
            for name in array.dtype.names or ():
                array[name] = _copied(array[name], lent)
        return array
    if type(value).__hash__ is None or isinstance(value, tuple | np.void):
        with suppress(TypeError, copy.Error):  # it holds a handle that cannot be copied
            return copy.deepcopy(value)
    if _has_attributes(value):
        lent[id(value)] = value
    return value


def _has_attributes(value: Any) -> bool:
    return type(getattr(value, "__dict__", None)) is dict and not isinstance(value, ModuleType)


def _contents(thing: Any) -> Iterator[tuple[Any, Any]]:
    """The dicts, lists and arrays in an object, nearest first, each with a shallow copy."""
    waiting, seen, room = deque([vars(thing)]), set(), _SAVED_VALUES
    while waiting:
        one = waiting.popleft()
        if id(one) in seen:
            continue
        seen.add(id(one))
        if type(one) is np.ndarray:
            if one.flags.writeable and not one.dtype.hasobject and one.size <= _SAVED_ARRAY:
                yield one, one.copy()
        elif type(one) in (dict, list, tuple):
            if len(one) <= room:
                room -= len(one)
                waiting.extend(one.values() if type(one) is dict else one)
                if type(one) is not tuple:
                    yield one, one.copy()
        elif _has_attributes(one):
            waiting.append(vars(one))


def _restore(holder: Any, before: Any) -> None:
    """Keys that were added stay, since they are usually a cache."""
    if type(holder) is dict:
        holder.update(before)
    elif type(holder) is list:
        holder[:] = before
    elif holder.tobytes() != before.tobytes():
        holder[...] = before


def _own_type(value: Any) -> Any:
    # As a Python value, a time in nanoseconds would be a bare integer.
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value
