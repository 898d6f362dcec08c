"""What the flags and a study file ask of a result: other outputs, other inputs, further figures."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_aetc.cli.terminal import Printout
from bayes_aetc.errors import InputError, located
from bayes_aetc.failure_probability import RareEvent, as_result
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.io.studyfile import StudyFile
from bayes_aetc.io.studyfile_inputs import changed_input
from bayes_aetc.io.studyfile_tables import read_new_inputs
from bayes_aetc.problem.targets import listed_targets, target_text
from bayes_aetc.reliability.findings import Region
from bayes_aetc.result import Result, difference
from bayes_aetc.solution.predictions import emulator_of
from bayes_aetc.solution.statistics import Statistic, named_statistic, table_rows
from bayes_aetc.study.estimation import load_study
from bayes_aetc.text.formatting import aligned

_MOST_OUTPUTS = 12


class Questions:
    """A flag replaces the key of that name in the study's `file`. Making this checks them, so
    that a slip is refused before any run."""

    def __init__(self, args: Namespace, file: StudyFile | None) -> None:
        self._args, self._file = args, file
        self.input_names = None if file is None else file.inputs
        keys = {} if file is None else file.questions
        self.title: str | None = getattr(args, "title", None) or keys.get("title")
        self._targets = args.statistic or listed_targets(keys.get("statistics"))
        self._under = dict(args.under) or keys.get("under", {})
        for name, given in self._under.items():
            with located(f"under {name}"):
                changed_input(given, None)
        self._derive: Callable[[Any], Any] | None = None
        if args.derive is not None:
            self._derive = NamedFunction(args.derive, Path.cwd()).function
        elif file is not None and "derive" in keys:
            self._derive = NamedFunction(keys["derive"], file.folder).function
        self._other = None
        if (other := args.difference) is not None:
            self._other = StudyFile(other).store if other.suffix.lower() == ".toml" else other

    def refuse_any(self, path: Path, *more: Any) -> None:
        asked = self._targets, self._under, self._derive, self._other
        if any((*asked, self._args.sensitivity, self._args.predict, *more)):
            raise InputError(f"{path} is about a rare event, whose runs serve no other question.")

    def of_outputs(self, result: Result) -> Result:
        """A function is applied to each design before they are subtracted."""
        each = [result] if self._other is None else [result, load_study(self._other)]
        if self._derive is not None:
            each = [one.derive(self._derive) for one in each]
        return difference(*each) if each[1:] else each[0]

    def of_inputs(self, result: Result) -> Result:
        inputs = result._solution.data.inputs
        if inputs is not None and inputs.names is None and self._file is not None:
            inputs.names = tuple(self._file.inputs)  # plain rows do not carry the file's names
        if not self._under:
            return result
        kinds = {} if inputs is None else inputs.categories
        return result.under({n: changed_input(one, kinds.get(n)) for n, one in self._under.items()})

    def statistics(self, result: Result) -> dict[str, Statistic]:
        solution, model_based = result._solution, self._args.model_based
        return {target_text(t): named_statistic(solution, t, model_based) for t in self._targets}

    def printout(self, result: Result) -> Printout:
        text, data = repr(result), result.to_dict()
        if found := self.statistics(result):
            text = "\n".join([text, "", *map(repr, found.values())])
            listed = {name: one.to_dict() for name, one in found.items()}
            data["statistics"] = data.get("statistics", {}) | listed
        for more in emulator_printouts(result, self._args, self.input_names):
            text, data = f"{text}\n\n{more.text}", data | more.data
        return Printout(text, data)


def with_input_names(found: RareEvent, names: list[str] | None) -> RareEvent:
    """Under a study file's `names` for its inputs, which plain rows do not carry."""
    if names is None:
        return found

    def renamed(values: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(names, values.values(), strict=True))

    by_place = {f"x[{at}]": name for at, name in enumerate(names)}
    regions = [Region(share, renamed(at), renamed(scores)) for share, at, scores in found.regions]
    table = [(by_place.get(name, name), *rest) for name, *rest in found._findings.inputs]
    return as_result(found._findings._replace(regions=regions, inputs=table))


def emulator_printouts(
    result: Result, args: Namespace, inputs: list[str] | None
) -> Iterator[Printout]:
    """`inputs` are a study file's names for them, which a result of plain rows lacks."""
    if args.sensitivity:
        yield _indices(result, inputs)
    if args.predict is not None:
        emulator = emulator_of(result._solution)
        names = emulator.coordinates.names
        columns = read_new_inputs(args.predict, inputs or names, emulator.inputs.categories)
        found = result.predict(dict(zip(names, columns, strict=True)))
        rows = table_rows(found, len(columns[0]) * result._solution.runs.components)
        lines = aligned([("predicted", "value", "standard error", "95% interval"), *rows])
        yield Printout("\n".join([*lines, *found.notes]), {"predictions": found.to_dict()})


def _indices(result: Result, inputs: list[str] | None) -> Printout:
    runs = result._solution.runs
    if runs.components > _MOST_OUTPUTS:
        raise InputError(
            f"--sensitivity takes up to {_MOST_OUTPUTS} outputs; there are {runs.components:,}. "
            "Choose one with `bayes-aetc analyze --component`."
        )
    if runs.components > 1:
        each = {
            name: _indices(result[at], inputs) for at, name in enumerate(runs.component_names())
        }
        text = "\n\n".join(f"Output {name}\n{one.text}" for name, one in each.items())
        data = {name: one.data["sensitivity"] for name, one in each.items()}
        return Printout(text, {"sensitivity": data})
    found = result.sensitivity()
    first, total = (
        dict(zip(inputs or one, one.values(), strict=True)) for one in (found.first, found.total)
    )
    found = replace(found, first=first, total=total)
    return Printout(repr(found), {"sensitivity": found.to_dict()})
