"""The commands that work from runs already made: `plan` and `analyze`."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from bayes_aetc.cli.sources import named_store, read_source
from bayes_aetc.cli.terminal import Printout
from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.io.columns import Selection
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.notes import warn_about
from bayes_aetc.result import Result
from bayes_aetc.solution.statistics import named_statistic
from bayes_aetc.study import analysis, planning
from bayes_aetc.study.estimation import load

_PROGRAMS = ("linear", "student_t", "horseshoe", "spline")


def plan(args: Namespace) -> Printout:
    if args.budget is None and args.tolerance is None and args.rtol is None:
        raise InputError("Give --budget, or the accuracy that you want with --tolerance or --rtol.")
    selection, outputs, _ = read_source(args)
    for name in selection.outputs.columns[selection.outputs.count() == 0]:
        raise InputError(f"Column {name!r} is empty. Run that model, or leave it out of --models.")
    options = _given(args, "method", "max_size", "degree", "tolerance", "rtol", "emulate", "target")
    return _table_answer(planning.plan(outputs, selection.costs, args.budget, **options), selection)


def analyze(args: Namespace) -> Printout:
    return analyzed(args)[1]


def analyzed(args: Namespace) -> tuple[Result, Printout, list[str]]:
    """The result for a store or for tables, how to print it, and lines that name its source."""
    model = _given(args, "noise")
    if args.program is not None:
        model["program"] = _program(args.program)
    if (store := named_store(args)) is not None:
        result = _refitted(load(store), args.subset, model | _given(args, "degree", "emulate"))
        answer, source = Printout(repr(result), result.to_dict()), [f"Store: {store.name}"]
    else:
        selection, outputs, inputs = read_source(args)
        if args.emulate and inputs is None:
            raise InputError("--emulate needs the input columns; name them with --inputs.")
        options = {"emulate": False} if model else _given(args, "emulate")
        options |= _given(args, "degree")
        result = analysis.analyze(outputs, selection.costs, inputs=inputs, **options)
        result = _refitted(result, args.subset, model and model | _given(args, "emulate"))
        answer = _table_answer(result, selection)
        files = ", ".join(Path(path).name for path in args.tables)
        source = [f"Table: {files}", *str(selection).splitlines()]
    return result, with_statistics(answer, result, args.statistic), source


def with_statistics(answer: Printout, result: Result, names: Sequence[str]) -> Printout:
    """`answer` with the statistics that `--statistic` named."""
    found = {name: named_statistic(result._solution, name) for name in names}
    if not found:
        return answer
    listed = answer.data.get("statistics", {}) | {name: s.to_dict() for name, s in found.items()}
    text = "\n".join([answer.text, "", *map(repr, found.values())])
    return Printout(text, answer.data | {"statistics": listed})


def _table_answer(outcome: Result | planning.Plan, selection: Selection) -> Printout:
    """The outcome, with the columns that it came from."""
    warn_about(selection.notes)
    columns = {
        "used": list(selection.outputs.columns),
        "left_out": selection.left_out,
        "notes": list(selection.notes),
    }
    return Printout(f"{selection}\n\n{outcome!r}", {**outcome.to_dict(), "columns": columns})


def _given(args: Namespace, *flags: str) -> dict[str, Any]:
    return {flag: value for flag in flags if (value := getattr(args, flag)) is not None}


def _refitted(result: Result, subset: list[str] | None, options: dict[str, Any]) -> Result:
    if subset is not None:
        # A name comes first, since levels are often called 0, 1, 2.
        listed = [int(n) if n.isdecimal() and n not in result.counts else n for n in subset]
        options = options | {"subset": [] if subset == ["none"] else listed}
    return result.refit(**options) if options else result


def _program(name: str) -> Callable[..., Any]:
    if ":" in name:
        return NamedFunction(name, Path.cwd()).function
    if name not in _PROGRAMS:
        raise unknown_name("program", name, [*_PROGRAMS, "module:function"])
    program: Callable[..., Any] = getattr(import_module("bayes_aetc.programs"), name)  # loads JAX
    return program
