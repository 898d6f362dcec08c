"""What tells one model from another: its settings, and a fingerprint of its code."""

import dis
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache, partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bayes_aetc.problem.fingerprints import fingerprint
from bayes_aetc.problem.models import Model
from bayes_aetc.text.json_values import plain

# Compiled code differs between releases of Python, so fingerprints compare only within one.
_PYTHON = f"python {sys.version_info.major}.{sys.version_info.minor} "
_CONSTANTS = (bool, int, float, complex, str, bytes, np.number, type(None))
_LISTED_ITEMS = 1000
_CHANGES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR", "STORE_ATTR")
_CHANGERS = ("append", "extend", "insert", "pop", "remove", "clear", "update", "setdefault", "fill")


def model_identity(model: Model) -> dict[str, Any]:
    """`version`, `settings` and `sources`. The last two are None if the model is only a name."""
    fn: Any = model.fn
    said = fn.identity() if _describes_itself(fn) else {"settings": {}, "sources": {}}
    if (code := getattr(fn, "__wrapped__", None) if _describes_itself(fn) else fn) is not None:
        said["sources"] |= {"its function": _PYTHON + _digest(code)}
    return plain({"version": model.version, **said})


def edited_sources(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    def is_comparable(old: Any) -> bool:
        return not str(old).startswith("python ") or str(old).startswith(_PYTHON)

    return [
        name for name, old in before.items() if now.get(name, old) != old and is_comparable(old)
    ]


def _describes_itself(fn: Any) -> bool:
    """Only this library's classes count, since a user's object may have an `identity` too."""
    return any(
        kind.__module__.startswith("bayes_aetc.") and "identity" in vars(kind)
        for kind in type(fn).__mro__
    )


def _digest(fn: Any) -> str:
    """Of the user's code that `fn` reaches, and of the values that this code reads.

    Lists, dicts and arrays count only if the code changes none: they may be a log or a cache.
    """
    reached = list(_reached(fn, {}, follows_data=False))
    if not any(_changes_data(one) for one in reached if isinstance(one, FunctionType)):
        reached = list(_reached(fn, {}, follows_data=True))
    facts = "\n".join(repr(one) for one in reached if not isinstance(one, FunctionType))
    return hashlib.sha256(facts.encode("utf-8", "replace")).hexdigest()[:16]


def _reached(value: Any, seen: dict[int, Any], follows_data: bool) -> Iterator[Any]:
    """The constants and the user's functions in `value`, at any depth."""
    if isinstance(value, _CONSTANTS):
        yield value
    elif id(value) not in seen or isinstance(value, tuple):
        seen[id(value)] = value  # held, so that its id is not used again
        if _is_own_function(value):
            yield value
        if isinstance(value, tuple):
            parts = list(value)
        else:
            parts = _parts(value) if callable(value) else _contents(value) if follows_data else []
        for part in parts:
            yield from _reached(part, seen, follows_data)


def _contents(data: Any) -> list[Any]:
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf" and data.size:
        # Few digits, since a fitted array rounds in another way on another machine.
        return [data.shape, f"{fingerprint(np.asarray(data).reshape(-1))[0, 0]:.7g}"]
    if is_dataclass(data) or isinstance(data, SimpleNamespace):
        data = getattr(data, "__dict__", {})
    if type(data) in (dict, list):
        return list(islice(data.items() if type(data) is dict else data, _LISTED_ITEMS))
    return []


def _changes_data(fn: FunctionType) -> bool:
    """Whether it may change in place what outlives its call."""
    code = fn.__code__
    own = set(code.co_varnames + code.co_cellvars) - set(inspect.getargs(code).args)
    # A change starts at the same place in the text as the name of what is changed.
    starts: dict[Any, Any] = {}
    for step in _instructions(code) if fn.__name__ != "__init__" else ():
        place = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname.startswith("LOAD"):
            starts.setdefault(place, step.argval)
        is_method = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _CHANGERS
        is_in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
        # A local list may be another name for a log, whereas local arrays are filled all the time.
        if is_method or ((is_in_place or step.opname in _CHANGES) and starts.get(place) not in own):
            return True
    return False


def _parts(fn: Any) -> list[Any]:
    if isinstance(fn, partial):
        return [fn.func, fn.args, *sorted(fn.keywords.items(), key=lambda pair: pair[0])]
    if _describes_itself(fn):
        return [repr(fn.identity())]
    if isinstance(fn, MethodType):
        return [fn.__func__, *_members(fn.__self__)]
    if _is_own_function(fn):
        return _function_parts(fn)
    if (wrapped := getattr(fn, "__dict__", {}).get("__wrapped__")) is not None:
        return [wrapped]
    if isinstance(fn, FunctionType | np.ufunc) or inspect.isbuiltin(fn):
        return [fn.__name__]
    return _members(fn)


def _function_parts(fn: FunctionType) -> list[Any]:
    steps = list(_operations(fn.__code__))
    read = [value for name, value in steps if name.startswith("LOAD") and isinstance(value, str)]
    # What the function itself assigns is its state, such as a count of calls.
    written = {value for name, value in steps if name in ("STORE_GLOBAL", "STORE_DEREF")}
    try:
        cells = [cell.cell_contents for cell in fn.__closure__ or ()]
    except ValueError:  # not assigned yet
        cells = []
    loaded = [value for name, value in steps if name == "LOAD_GLOBAL"]
    scope = {name: fn.__globals__.get(name) for name in loaded}
    scope |= zip(fn.__code__.co_freevars, cells, strict=False)
    used = [value for name, value in scope.items() if name not in written]
    for module in [one for one in used if isinstance(one, ModuleType)]:
        if not _is_installed(vars(module).get("__file__") or "<frozen>"):
            used += [vars(module).get(name) for name in read]
    return [repr(steps), fn.__defaults__, tuple((fn.__kwdefaults__ or {}).values()), *used]


def _members(instance: Any) -> list[Any]:
    """The methods of a user's class, and the attributes that only its constructor sets."""
    kinds = (instance if isinstance(instance, type) else type(instance)).__mro__
    methods = [
        one
        for kind in kinds
        for one in vars(kind).values()
        if _is_own_function(one)
        if not one.__name__.startswith("__") or one.__name__ in ("__init__", "__call__")
    ]
    if not methods or isinstance(instance, type):
        return [kinds[0].__name__, *methods]
    later = [one.__code__ for one in methods if one.__name__ != "__init__"]
    written = {value for code in later for name, value in _operations(code) if name == "STORE_ATTR"}
    held = getattr(instance, "__dict__", {})
    return [*methods, *(held[name] for name in sorted(held.keys() - written))]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield from _instructions(step.argval) if isinstance(step.argval, CodeType) else [step]


def _operations(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Unlike the text, these are at hand in a notebook, and ignore comments and layout."""
    for step in _instructions(code):
        if isinstance(step.argval, frozenset):
            yield step.opname, tuple(sorted(map(repr, step.argval)))
        elif step.opname not in ("NOP", "EXTENDED_ARG"):
            yield step.opname, None if step.opcode in dis.hasjrel else step.argval


def _is_own_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_installed(value.__code__.co_filename)


@cache
def _is_installed(file: str) -> bool:
    return "-packages" in file or file.startswith((sysconfig.get_path("stdlib"), "<frozen"))
