"""A whole study described in a TOML file. docs/study-files.md lists the keys."""

import os
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, located
from bayes_aetc.io.exchange import is_reserved
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.io.studyfile_inputs import named_inputs
from bayes_aetc.io.studyfile_models import MODEL_KEYS, described_model, runnable_model
from bayes_aetc.io.studyfile_tables import read_draws, read_pilot_table
from bayes_aetc.io.toml import NUMBER, check_keys, read_toml
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.models import Problem
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.problem.options import DECLARATIONS, Kind, whole_number
from bayes_aetc.study.estimation import load_study
from bayes_aetc.study.loop import Study
from bayes_aetc.study.rare_study import RareStudy

_OPTIONS: dict[str, Kind] = {"seed": int} | {name: one.kind for name, one in DECLARATIONS.items()}
_QUESTIONS: dict[str, Kind] = {
    "title": str,
    "statistics": (list, dict),
    "derive": str,
    "under": dict,
}
_EVENT: dict[str, Kind] = {"above": NUMBER, "below": NUMBER, "output": (str, int)}
_OF_RARE_EVENTS = ("seed", "rtol", "on_failure")
_KEYS: dict[str, Kind] = {
    "budget": NUMBER,
    "inputs": list,
    "models": list,
    "store": str,
    "workers": int,
    "dask": str,
    "weights": list,
    "by_name": bool,
    "correlation": list,
    "pilot": str,
    "run_functions": bool,
    **_QUESTIONS,
    **_EVENT,
    **_OPTIONS,
    "draws": (str, int),  # a file of input rows, or the length of a chain
}


class StudyFile:
    """A checked study file. Paths in it start from its own folder.

    Attributes:
        inputs: The name of each column of a row.
        store: By default the file's own path, ending in `.db`.
        workers, dask: Where the runs are made; None if not given.
        questions: The keys that say what to print and report.
        event: The keys that make it the study of a rare event.
        functions: The names of the models that have a `function`.
        runs_functions: Whether `ask` runs those itself.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.folder = self.path.absolute().parent
        with located(self.path):
            self._table = table = read_toml(self.path)
            for section in ("inputs", "models"):
                _check_section(table, section)
            check_keys(table, _KEYS, needed="budget")
            self._draws = table.pop("draws") if isinstance(table.get("draws"), str) else None
            self._inputs, self._types = self._read_inputs()
            is_table = isinstance(self._inputs, np.ndarray)
            self.inputs = list(column_names(self._inputs.dtype) if is_table else self._types)
            self._models = []
            for position, (where, entry) in enumerate(self._entries("models")):
                with located(where):
                    self._models.append(described_model(entry, position, self.folder))
            pairs = zip(self._models, table["models"], strict=True)
            self.functions = [str(model.name) for model, entry in pairs if "function" in entry]
            self.runs_functions: bool = table.get("run_functions", False)
            self.event = {key: table[key] for key in _EVENT if key in table}
            self.questions = {key: table[key] for key in _QUESTIONS if key in table}
            self.workers, self.dask = table.get("workers"), table.get("dask")
            if self.workers is not None:
                whole_number(self.workers, "workers", 1)
                if self.dask is not None:
                    raise InputError("Give only one of workers and dask.")
        self.store = self._beside(table.get("store", self.path.with_suffix(".db").name))

    @property
    def costs(self) -> dict[str, float | None]:
        """By model name, trusted first; None where the cost is measured."""
        return {str(model.name): model.cost for model in self._models}

    def open(self, *, runnable: bool | Collection[str]) -> Study:
        """The stored study, new or resumed. All its models can run, or none, or those named."""
        with located(self.path):
            if self.event:
                raise InputError(
                    "It describes a rare event; carry it out with `run` or `rare-event`."
                )
            problem, options = self._problem(runnable), self._options()
            if "pilot" in self._table:
                path, space = self._beside(self._table["pilot"]), input_space(self._inputs)
                options["pilot"] = read_pilot_table(path, self.inputs, space, problem.names)
            return Study(problem, self._table["budget"], store=self.store, **options)

    def open_rare(self, event: dict[str, Any], store: Path) -> RareStudy:
        """The stored study of a rare `event`. If that is not the file's own, the options of the
        file's study are left aside."""
        unused = [key for key in (*_OPTIONS, "pilot") if key not in _OF_RARE_EVENTS]
        with located(self.path):
            if self.event and (others := [key for key in self._table if key in unused]):
                raise InputError(f"A rare event cannot honour the key {others[0]!r}.")
            seed, on_failure = self._table.get("seed"), self._table.get("on_failure")
            event = dict.fromkeys(_EVENT) | event
            rtol = event.pop("rtol", self._table.get("rtol") if self.event else None)
            problem, budget = self._problem(True), self._table["budget"]
            return RareStudy(problem, budget, event, seed, store, rtol=rtol, on_failure=on_failure)

    def _problem(self, runnable: bool | Collection[str]) -> Problem:
        models = list(self._models)
        for at, (where, entry) in enumerate(self._entries("models")):
            if runnable if isinstance(runnable, bool) else models[at].name in runnable:
                with located(where):
                    models[at] = runnable_model(entry, models[at], self._types, self.folder)
        correlation, weights = self._table.get("correlation"), self._table.get("weights")
        return Problem(models, self._inputs, correlation, weights=weights)

    def _options(self) -> dict[str, Any]:
        options = {key: value for key, value in self._table.items() if key in _OPTIONS}
        for key in options.keys() & {"alpha", "program"}:
            with located(key):
                options[key] = NamedFunction(options[key], self.folder).function
        if "prior" in options:
            with located("prior"):
                options["prior"] = load_study(self._beside(options["prior"]))
        return options

    def _beside(self, path: str) -> Path:
        return self.path.parent / Path(path).expanduser()

    def _read_inputs(self) -> tuple[Any, dict[str, type]]:
        """The problem's inputs, and their names with the types of those that are numbers."""
        whole = set()
        if self._draws is not None:
            if "inputs" in self._table:
                raise InputError("Give only one of draws and [[inputs]].")
            inputs: Any = read_draws(self._beside(self._draws))
            names, needs_names = list(inputs.dtype.names), True
        else:
            named: list[tuple[str, Any]] = []
            for where, entry in self._entries("inputs"):
                with located(where):
                    named += named_inputs(entry, len(named))
            inputs, names = dict(named), [name for name, _ in named]
            needs_names = any(isinstance(one, dict) for one in inputs.values())
            whole = {name for name, one in named if hasattr(getattr(one, "dist", None), "pmf")}
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(f"Two inputs have the name {name!r}; names must be unique.")
            if is_reserved(name):
                raise InputError(f"An input cannot be named {name!r}: ask and tell use that name.")
        types: dict[str, type] = {name: int if name in whole else float for name in names}
        if self._table.get("by_name", needs_names):
            return inputs, types
        if needs_names:
            raise InputError("by_name = false cannot go with draws or with an input's values.")
        return list(inputs.values()), types

    def _entries(self, section: str) -> Iterator[tuple[str, dict[str, Any]]]:
        if not self._table.get(section):
            raise InputError(f"It has no [[{section}]].")
        for number, entry in enumerate(self._table[section], start=1):
            name = f" ({entry['name']})" if entry.get("name") else ""
            yield f"[[{section}]] {number}{name}", entry


def _check_section(table: dict[str, Any], section: str) -> None:
    entries = table.get(section, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(
            f"Start each of the {section} with a line [[{section}]], in double brackets, and put "
            "its name and other keys below."
        )
    for key in (key for entry in entries for key in entry):
        # alpha is also a parameter of some distributions.
        if key in _KEYS and key not in (*MODEL_KEYS, "alpha"):
            raise InputError(
                f"The key {key!r} is below a [[{section}]] line, so TOML makes it part of that "
                "entry. Move it to the top of the file."
            )
