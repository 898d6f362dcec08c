"""The commands that work from runs already made: `plan`, `analyze` and `report`."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_aetc.cli.questions import Questions, with_input_names
from bayes_aetc.cli.terminal import Printout, say
from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.failure_probability import RareEvent
from bayes_aetc.io.columns import Selection, known_column, known_columns, select_models
from bayes_aetc.io.exchange import as_typed
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.io.joining import join_tables
from bayes_aetc.io.studyfile import StudyFile
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.floats import as_floats, check_finite, is_real, level_name, spelling
from bayes_aetc.io.tables.levels import level_advice
from bayes_aetc.io.tables.parsing import FAULTS
from bayes_aetc.io.tables.reading import read_table
from bayes_aetc.notes import Note, doubt, notes_as_json, warn_about
from bayes_aetc.problem.options import SAMPLER_OPTIONS, options_among
from bayes_aetc.result import Result
from bayes_aetc.study import analysis, planning
from bayes_aetc.study.estimation import load
from bayes_aetc.text.numerals import read_numeral

_PROGRAMS = ("linear", "student_t", "horseshoe", "spline", "kennedy_ohagan")
_READING = ("decimal", "encoding", "sheet")
_TABLE_FLAGS = ("costs", "trusted", "models", "key", "model_column", "value", "inputs", *_READING)


def plan(args: Namespace) -> Printout:
    if args.budget is None and args.tolerance is None and args.rtol is None:
        raise InputError("Give --budget, or the accuracy that you want with --tolerance or --rtol.")
    selection, outputs, _ = _read_source(args)
    if (runs := selection.outputs.count()).min() == 0:
        name = runs.idxmin()
        raise InputError(f"Column {name!r} is empty. Run that model, or leave it out of --models.")
    made = planning.plan(outputs, selection.costs, args.budget, **options_among(vars(args)))
    return _with_columns(Printout(repr(made), made.to_dict()), selection)


def analyze(args: Namespace) -> Printout:
    return _analyzed(args, _questions(args))[1]


def report(args: Namespace) -> Printout:
    for path in args.tables:
        if Path(path).expanduser().resolve() == Path(args.output).expanduser().resolve():
            raise InputError(f"{path} holds the runs; write the report to another file.")
    questions = _questions(args)
    result, answer, source = _analyzed(args, questions)
    if isinstance(result, RareEvent):
        page = result.report(args.output, title=questions.title)
    else:
        say("Checking the posterior ...")
        from bayes_aetc.presentation.report import write_report  # slow, so bad input comes first

        asked = list(questions.statistics(result).values())
        page = write_report(result._solution, args.output, questions.title, asked, source)
    return Printout(f"{answer.text}\n\nWrote {page}.", {**answer.data, "report": str(page)})


def _questions(args: Namespace) -> Questions:
    path = Path(args.tables[0]).expanduser()
    return Questions(args, StudyFile(path) if path.suffix.lower() == ".toml" else None)


def _analyzed(
    args: Namespace, questions: Questions
) -> tuple[Result | RareEvent, Printout, list[str]]:
    """The result for a store or for tables, how to print it, and lines that name its source."""
    options = options_among(vars(args))
    if args.program is not None:
        options["program"] = _program(args.program)
    if (store := _named_store(args)) is not None:
        if isinstance(found := load(store, partial=args.partial), RareEvent):
            questions.refuse_any(store, options, args.subset, args.component)
            found = with_input_names(found, questions.input_names)
            return found, Printout(repr(found), found.to_dict()), []
        result = questions.of_outputs(found)
        result = questions.of_inputs(_refitted(result, args, options))
        return result, questions.printout(result), [f"Store: {store.name}"]
    selection, outputs, inputs = _read_source(args)
    if args.emulate and inputs is None:
        raise InputError("--emulate needs the input columns; name them with --inputs.")
    first = {name: options.pop(name) for name in ("degree", "emulate") if name in options}
    # Another model of the links, which only a refit takes.
    if options.keys() - set(SAMPLER_OPTIONS):
        options["emulate"], first["emulate"] = args.emulate, False
    result = analysis.analyze(outputs, selection.costs, inputs=inputs, **first)
    result = questions.of_inputs(_refitted(questions.of_outputs(result), args, options))
    files = ", ".join(Path(path).name for path in args.tables)
    answer = _with_columns(questions.printout(result), selection)
    return result, answer, [f"Table: {files}", *str(selection).splitlines()]


def _with_columns(answer: Printout, selection: Selection) -> Printout:
    warn_about(selection.notes)
    columns: dict[str, Any] = {"used": list(selection.outputs), "left_out": selection.left_out}
    columns |= notes_as_json(selection.notes)
    return Printout(f"{selection}\n\n{answer.text}", {**answer.data, "columns": columns})


def _refitted(result: Result, args: Namespace, options: dict[str, Any]) -> Result:
    if (component := args.component) is not None:
        names = dict(result._solution.runs.labels or ())
        is_index = component.isdecimal() and component not in names
        result = result[int(component) if is_index else component]
    if (subset := args.subset) is not None:
        # A name comes first, since levels are often called 0, 1, 2.
        listed = [int(n) if n.isdecimal() and n not in result.counts else n for n in subset]
        options = options | {"subset": [] if subset == ["none"] else listed}
    return result.refit(**options) if options else result


def _program(name: str) -> Callable[..., Any]:
    if name in _PROGRAMS:
        return NamedFunction(f"bayes_aetc.programs:{name}").function
    if ":" not in name:
        raise unknown_name("program", name, [*_PROGRAMS, "module:function"])
    return NamedFunction(name, Path.cwd()).function


class _Source(NamedTuple):
    """The model columns, with the `outputs` and `inputs` to give to `analyze`."""

    selection: Selection
    outputs: Any
    inputs: pd.DataFrame | None


def _named_store(args: Namespace) -> Path | None:
    """None for tables."""
    store = next(filter(None, (_store_of(Path(path).expanduser()) for path in args.tables)), None)
    if store is None:
        return None
    if len(args.tables) > 1:
        raise InputError(f"{store} is a store, and cannot be joined with other files.")
    for flag in _TABLE_FLAGS:
        if getattr(args, flag) is not None:
            spelt = flag.replace("_", "-")
            raise InputError(f"--{spelt} is for a table of runs, and {store} is a store.")
    return store


def _read_source(args: Namespace) -> _Source:
    if len({Path(path).resolve() for path in args.tables}) < len(args.tables):
        raise InputError("One file is named twice.")
    reading = [getattr(args, flag) for flag in _READING]
    tables = {
        path: read_table(path, *reading, is_used=partial(_is_used, args)) for path in args.tables
    }
    if _is_joined(args):
        return _joined(tables, args)
    if args.value:
        raise InputError("--value goes with --model-column or several files; here use --models.")
    return _wide(tables[args.tables[0]], args)


def _is_used(args: Namespace, name: str) -> bool:
    """Whether a flag names the column, or it may be taken for an output because none does."""
    priced = list(args.costs) if isinstance(args.costs, Mapping) else []
    outputs = args.value if _is_joined(args) else args.models or priced
    flags = (outputs, args.key, args.model_column, args.inputs, [args.trusted])
    named = {as_typed(one).strip().lower() for flag in flags for one in flag or () if one}
    return as_typed(name).lower() in named or (not outputs and role_of(name) is None)


def _is_joined(args: Namespace) -> bool:
    return len(args.tables) > 1 or bool(args.model_column)


def _wide(table: pd.DataFrame, args: Namespace) -> _Source:
    inputs, keys = (known_columns(names or [], table) for names in (args.inputs, args.key))
    aside = dict.fromkeys(keys, "is a key") | dict.fromkeys(inputs, "is an input")
    if both := [name for name in aside if name in (*(args.models or []), args.trusted)]:
        raise InputError(f"Column {both[0]!r} {aside[both[0]]}, so it cannot be a model too.")
    try:
        rest = table.drop(columns=list(aside))
        selection = select_models(rest, args.trusted, args.models, costs=args.costs)
    except InputError as error:
        if advice := level_advice(table):
            raise InputError(f"{advice} Otherwise: {error}") from None
        raise
    check_finite(selection.outputs, args.tables[0])
    advice = level_advice(table.drop(columns=inputs), list(selection.outputs))
    repeats = _repeated_keys(table, keys, selection.outputs)
    notes = (*([doubt("level-column", advice)] if advice else repeats), *selection.notes)
    selection = replace(selection, left_out=aside | selection.left_out, notes=notes)
    return _Source(selection, selection.outputs, _typed(table, inputs))


def _repeated_keys(table: pd.DataFrame, keys: list[str], outputs: pd.DataFrame) -> list[Note]:
    """Rows that repeat with their id are duplicates, however ordinary their values."""
    ids = keys or [name for name in table if role_of(name) == "id" and name not in outputs]
    if not ids or table[ids].isna().any(axis=None):
        return []
    again = table.duplicated(ids)
    if keys and again.any():  # a key such as 1.10 is not 1.1, unless its whole row repeats
        spelt = pd.concat([spelling(table, key) for key in keys], axis=1)
        again &= table.duplicated() | spelt.duplicated()
    if not keys:  # such a column may number a batch, whose rows all share it
        again &= table.duplicated() & ((~again).sum() > table.duplicated().sum() / 3)
        again &= again.sum() == table.duplicated(ids).sum()
    text = (
        f"{again.sum():,} rows repeat an earlier {', '.join(ids)}, first {table.index.name} "
        f"{again.idxmax()}. Each input must have one row; delete the duplicates."
    )
    return [doubt("duplicate-rows", text)] if again.any() else []


def _joined(tables: dict[str, pd.DataFrame], args: Namespace) -> _Source:
    flags = args.key, args.model_column, args.value, args.inputs
    joined = join_tables(tables, *(names or [] for names in flags))
    wide, notes = next(iter(joined.outputs.values())), joined.notes
    models = args.models and [_known_model(name, wide) for name in args.models]
    trusted, costs = args.trusted and _known_model(args.trusted, wide), args.costs
    if isinstance(costs, Mapping):
        costs = {_known_model(name, wide): cost for name, cost in costs.items()}
    if models is None:
        by_name = isinstance(costs, Mapping)
        models = [name for name in wide if not by_name or name in costs or name == trusted]
        if trusted is None and args.model_column:
            trusted, why = _trusted_level(wide, costs)
            text = f"{trusted!r} is trusted because it {why}; if that is wrong, use --trusted."
            notes.append(Note("trusted-guessed", text))
        elif trusted is None:
            trusted = wide.columns[0]
    selection = select_models(wide, trusted, models, costs=costs)
    selection = replace(selection, left_out=selection.left_out | joined.left_out, notes=(*notes,))
    outputs: Any = selection.outputs
    if len(joined.outputs) > 1:
        outputs = {m: {name: one[m] for name, one in joined.outputs.items()} for m in outputs}
    return _Source(selection, outputs, _typed(joined.inputs, list(joined.inputs)))


def _known_model(name: str, wide: pd.DataFrame) -> str:
    """A level that is a number may be typed in any way, such as the file's own 1.0 or 1e-3."""
    number = None if name in wide else read_numeral(name)
    return known_column(name if number is None else level_name(number), wide, "model")


def _trusted_level(wide: pd.DataFrame, costs: Any) -> tuple[str, str]:
    """The order of a long table's lines says nothing, so the levels' costs or runs must."""
    runs = wide.count()
    if isinstance(costs, Mapping):
        prices = pd.Series(costs)
        is_priced = len(prices) == len(runs) or runs.idxmin() in prices
        if is_priced and (prices == prices.max()).sum() == 1:
            return prices.idxmax(), "costs the most"
    elif len(runs) == 1 or runs.nsmallest(2).iloc[1] > 1.25 * runs.min():
        return runs.idxmin(), "has the fewest runs"
    raise InputError(f"Name the trusted model with --trusted: one of {', '.join(wide)}.")


def _typed(table: pd.DataFrame, names: list[str]) -> pd.DataFrame | None:
    """These input columns: numbers, or text for categories."""
    if not names:
        return None
    for name in names:
        if name in table.attrs.get(FAULTS, {}):
            as_floats(table, name)
        if not is_real(table[name]) and table[name].isna().any():
            row = f"{table.index.name} {table[name].isna().idxmax()}"
            raise InputError(f"Input {name!r} is blank in {row}; every input must be known.")
    return table[names]


def _store_of(path: Path) -> Path | None:
    if path.suffix.lower() == ".toml":
        return StudyFile(path).store
    if path.is_file():  # peeking into a pipe would eat its start
        with suppress(OSError), path.open("rb") as file:
            if file.read(13) == b"SQLite format":
                return path
    return path if path.suffix.lower() == ".db" else None
