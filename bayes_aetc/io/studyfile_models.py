"""A study file's `[[models]]`: functions, commands, UM-Bridge models, or only names."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.io.toml import NUMBER, check_keys
from bayes_aetc.problem.models import Model
from bayes_aetc.problem.options import Kind
from bayes_aetc.simulators.command import Command
from bayes_aetc.simulators.umbridge import UMBridge

_SHARED: dict[str, Kind] = {"name": str, "cost": NUMBER, "version": str}
_SOURCES: dict[str, dict[str, Kind]] = {
    "function": {"function": str, "vectorized": bool, "config": dict},
    "command": {
        "command": list,
        "output": str,
        "pattern": object,
        "timeout": NUMBER,
        "templates": dict,
        "files": list,
        "keep": str,
        "workdir": str,
    },
    "umbridge": {"umbridge": str, "model": str, "config": dict, "timeout": NUMBER},
}
MODEL_KEYS = _SHARED | {key: kind for keys in _SOURCES.values() for key, kind in keys.items()}


def described_model(entry: dict[str, Any], position: int, folder: Path) -> Model:
    """The entry's name and cost. Nothing is imported, searched for or connected to."""
    check_keys(entry, MODEL_KEYS)
    sources = [source for source in _SOURCES if source in entry]
    if len(sources) > 1:
        raise InputError(f"Give only one of {' and '.join(sources)}.")
    for key in entry:
        if key not in _SHARED and not (sources and key in _SOURCES[sources[0]]):
            owners = " or ".join(source for source, keys in _SOURCES.items() if key in keys)
            raise InputError(f"The key {key!r} goes with {owners}.")
    name = f"model{position}"
    if "function" in entry:
        name = NamedFunction(entry["function"], folder).__name__
    # Spelt as a table's reader will return it, so that `tell` finds it.
    name = unicodedata.normalize("NFC", entry.get("name", name).strip())
    return Model(_RunElsewhere(), entry.get("cost"), name=name, version=entry.get("version"))


def runnable_model(
    entry: dict[str, Any], described: Model, inputs: Mapping[str, type], folder: Path
) -> Model:
    """`inputs` has each name with its type, int or float, for when rows are arrays of floats."""
    fn: Callable[[Any], Any]
    if "function" in entry:
        fn = NamedFunction(entry["function"], folder, **entry.get("config", {}))
        fn.check_takes_a_row()
        if fn.reads_by_name():
            fn = _ReadingByName(entry["function"], folder, **entry.get("config", {}))
            fn.inputs = inputs
    elif "command" in entry:
        _check_quoted(entry.get("templates", {}))
        fn = Command(
            entry["command"],
            # A name with a space cannot be a placeholder, but its position can.
            names=[name if _is_word(name) else f"_{at}" for at, name in enumerate(inputs)],
            folder=folder,
            **{key: entry.get(key) for key in _SOURCES["command"] if key != "command"},
        )
    elif "umbridge" in entry:
        settings = {key: entry.get(key) for key in ("config", "timeout")}
        fn = UMBridge(entry["umbridge"], entry.get("model"), **settings)
    else:
        raise InputError(
            "It has no function, command or umbridge to run. Add one, or make the runs yourself "
            "with `bayes-aetc ask` and `bayes-aetc tell`."
        )
    return replace(described, fn=fn, vectorized=entry.get("vectorized", False))


class _RunElsewhere:
    """The model of a study that is opened for ask and tell, which a store cannot compare."""

    def __call__(self, row: Any) -> float:
        raise InputError("This model was read for ask and tell only.")

    def identity(self) -> dict[str, None]:
        return {"settings": None, "sources": None}


class _ReadingByName(NamedFunction):
    """Gets a dict, even where the study's other models get arrays."""

    inputs: Mapping[str, type]

    def __call__(self, rows: Any) -> Any:
        if isinstance(rows, np.ndarray):
            pairs = zip(self.inputs.items(), rows.T, strict=True)
            rows = {
                name: one.astype(kind) if one.ndim else kind(one) for (name, kind), one in pairs
            }
        return super().__call__(rows)


def _check_quoted(templates: dict[str, Any]) -> None:
    for name, value in templates.items():
        if isinstance(value, dict):
            raise InputError(
                f"TOML splits a key at its dots, so put the deck's name in quotes: "
                f'templates = {{ "{name}.{next(iter(value), "")}" = ... }}.'
            )


def _is_word(name: str) -> bool:
    return name.isidentifier() and name not in ("file", "row")
