"""The commands that carry out a study file: `run`, or `ask` and `tell` for runs made by hand."""

import signal
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_aetc.cli.questions import Questions, with_input_names
from bayes_aetc.cli.terminal import Printout, warn
from bayes_aetc.errors import AETCError, InputError, refusing
from bayes_aetc.execution.request import Request
from bayes_aetc.io.exchange import ModelResults, as_typed, input_table, read_results, write_requests
from bayes_aetc.io.studyfile import StudyFile
from bayes_aetc.io.studyfile_tables import read_new_inputs
from bayes_aetc.io.tables.cells import read_cell
from bayes_aetc.problem.options import whole_number
from bayes_aetc.result import Result
from bayes_aetc.study.loop import Study, input_rows
from bayes_aetc.study.rare_study import RareStudy
from bayes_aetc.text.formatting import aligned

# A spreadsheet may have rounded the inputs: to three digits, or to a few decimals.
_ROUNDING, _SHARE_OF_SPREAD = 5e-3, 0.02
_SPREAD_ROWS = 1024
# A spreadsheet holds 1,048,576 lines.
_MANY_LINES = 1_000_000


def run(args: Namespace) -> Printout:
    file = StudyFile(args.study)
    questions = Questions(args, file)
    if file.event:
        questions.refuse_any(file.path)
        return _rare_answer(file, file.event, file.store, args)
    if args.predict is not None:  # so that a faulty table is refused before any run
        read_new_inputs(args.predict, file.inputs, {})
    result = _carried_out(partial(file.open, runnable=True), file, args)
    return _stored_answer(result, file, questions)


def rare_event(args: Namespace) -> Printout:
    file = StudyFile(args.study)
    flags = {key: getattr(args, key) for key in ("above", "below", "output", "rtol")}
    flags = {key: value for key, value in flags.items() if value is not None}
    if isinstance(flags.get("output"), str) and flags["output"].isdecimal():
        flags["output"] = int(flags["output"])
    has_threshold = bool(flags.keys() & {"above", "below"})
    event = {key: one for key, one in file.event.items() if key == "output" or not has_threshold}
    # The file's own store may hold the study of a mean.
    store = args.store or (file.store if file.event else file.store.with_suffix(".rare.db"))
    return _rare_answer(file, event | flags, store, args)


def _rare_answer(file: StudyFile, event: dict[str, Any], store: Path, args: Namespace) -> Printout:
    found = _carried_out(partial(file.open_rare, event, store), file, args)
    found = with_input_names(found, file.inputs)
    text = f"{found!r}\n\nThe runs are stored in {store}."
    return Printout(text, found.to_dict() | {"store": str(store)})


def _carried_out(opened: Callable[[], Study | RareStudy], file: StudyFile, args: Namespace) -> Any:
    workers, address = file.workers, file.dask
    if args.workers is not None:
        workers, address = whole_number(args.workers, "--workers", 1), None
    elif args.dask is not None:
        workers, address = None, args.dask
    with _stopping_tidily(), _dask_client(address) as client:
        # Other warnings wait for the answer; these come while the user can still press Ctrl-C.
        with warnings.catch_warnings(record=True) as caught:
            study = opened()
        for warning in caught:
            warn(str(warning.message))
        with closing(study):
            return study.run(client or workers, progress=args.progress)


def ask(args: Namespace) -> Printout:
    file, target = StudyFile(args.study), Path(args.output).expanduser()
    own = file.functions if args.run_functions or file.runs_functions else []
    if args.run_functions and not own:
        raise InputError(
            f"--run-functions runs the models with a function, and {file.path} has none."
        )
    with _stopping_tidily(), file.open(runnable=own) as study:
        if not (requests := study.ask(run=own)):
            return _state(study, file, args, "No more runs are wanted.", {"file": None})
        if target.resolve() in (file.path.resolve(), file.store.resolve()):
            raise InputError(f"{target} is part of the study; write the runs to another file.")
        if not args.force:
            _check_nothing_is_lost(target, file, requests)
        if (lines := sum(map(len, requests))) >= _MANY_LINES:
            warn(
                f"Writing {lines:,} lines, which takes a while and may be more than a spreadsheet "
                "holds. If the budget or a cost is mistyped, press Ctrl-C; a budget can be lowered."
            )
        write_requests(requests, file.inputs, None in file.costs.values(), target)
        done = f"Wrote {_runs(lines)} to {target}. Fill in the output column."
        return _state(study, file, args, done, {"file": str(target)})


def tell(args: Namespace) -> Printout:
    file = StudyFile(args.study)
    if not file.store.exists():
        raise InputError(f"There is no store {file.store} yet. Start with `bayes-aetc ask`.")
    if not args.results and not args.give_up:
        raise InputError("Name a table of results, or the runs to --give-up.")
    reading = args.decimal, args.encoding, args.sheet
    results: list[ModelResults] = []
    blank = 0
    with file.open(runnable=False) as study:
        # Asking would close a finished study, whose results may still be replaced.
        requests = None if args.replace else study.ask()
        for path in args.results:
            told, unfilled = read_results(path, [*file.costs], file.inputs, reading)
            for one in told:
                _check_inputs(path, one, file, study, requests)
            results, blank = results + told, blank + unfilled
        lines = [(one.model, one.rows, one.outputs, _seconds(one, file)) for one in results]
        new = study.tell_rows(lines, replace=args.replace)
        known = sum(len(one.rows) for one in results) - new
        done = f"Recorded {_runs(new)} ({known:,} already known, {blank:,} left blank)."
        facts = {"recorded": new, "known": known, "blank": blank}
        if args.give_up:
            stuck = _stuck_requests(args.give_up, requests or study.ask())
            facts["given_up"] = sum(map(study.give_up, stuck))
            done += f" Gave up {_runs(facts['given_up'])}."
        return _state(study, file, args, done, facts)


def _stuck_requests(names: Sequence[str], requests: Sequence[Request]) -> list[Request]:
    """The runs that are named as MODEL:ROW, or all. `requests` are those of the present round."""
    if "all" in names:
        return list(requests)
    found = []
    for name in names:
        model, _, row = name.rpartition(":")
        at = int(row) if row.isdecimal() else -1
        its = [one for one in requests if one.name == model and one.start <= at < one.stop]
        if not its:
            raise InputError(
                f"The study is not waiting for {name!r}. Name a run as MODEL:ROW, such as fine:17, "
                "or give up all."
            )
        found.append(its[0][at - its[0].start :][:1])
    return found


def _stored_answer(result: Result, file: StudyFile, questions: Questions) -> Printout:
    text, data = questions.printout(questions.of_inputs(questions.of_outputs(result)))
    text = f"{text}\n\nThe runs are stored in {file.store}."
    return Printout(text, {**data, "store": str(file.store)})


@contextmanager
def _stopping_tidily() -> Iterator[None]:
    """Take SIGTERM, which batch systems send first, as Ctrl-C, so that running programs end."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise AETCError('Dask needs an extra: pip install "bayes-aetc[dask]".') from error
    with refusing(f"Cannot use the Dask scheduler at {address!r}", OSError, ValueError):
        client = Client(address, set_as_default=False)
    with client:
        yield client


def _state(
    study: Study, file: StudyFile, args: Namespace, done: str, facts: dict[str, Any]
) -> Printout:
    """What was `done`, and then the runs still wanted or the result."""
    wanted: Counter[str] = Counter()
    for request in study.ask():
        wanted[request.name] += len(request)
    facts = {**facts, "finished": not wanted, "wanted": dict(wanted), "store": str(file.store)}
    if not wanted:
        text, data = _stored_answer(study.result(), file, Questions(args, file))
        return Printout(f"{done} The study is finished.\n\n{text}", data | facts)
    table = [("model", "runs wanted"), *((name, f"{count:,}") for name, count in wanted.items())]
    lines = [done, "", *(f"  {line}" for line in aligned(table))]
    return Printout("\n".join(lines), {"mean": None, "stderr": None, **facts})


def _runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count:,} runs"


def _seconds(told: ModelResults, file: StudyFile) -> np.ndarray | None:
    if file.costs[told.model] is not None:
        return None
    if np.isnan(told.seconds).any():
        row = told.rows[np.isnan(told.seconds)][0]
        raise InputError(
            f"Model {told.model!r} has no cost, so row {row} needs its time under 'seconds'."
        )
    return told.seconds


def _pending(
    told: ModelResults, requests: Sequence[Request]
) -> Iterator[tuple[Request, np.ndarray]]:
    """Each request that `told` answers in part, with the positions of those lines."""
    order = np.argsort(told.rows)
    rows = told.rows[order]
    for request in requests:
        low, high = np.searchsorted(rows, [request.start, request.stop])
        if request.name == told.model and low < high:
            yield request, order[low:high]


def _check_inputs(
    path: str, told: ModelResults, file: StudyFile, study: Study, requests: Sequence[Request] | None
) -> None:
    """Catch another study's file, or a sheet whose ids were sorted apart from the rest.

    Only the lines that answer `requests` are checked; without them, all are.
    """
    if not told.inputs:
        return
    rows, asked_for = input_rows(study)
    if requests is None:
        spans = rows.spans(0, asked_for)
        requests = [Request(0, told.model, *span, rows.take) for span in spans]
    usual = input_table(rows.drawn(0, min(_SPREAD_ROWS, rows.largest_block)), file.inputs)
    for request, lines in _pending(told, requests):
        asked = input_table(request.inputs[told.rows[lines] - request.start], file.inputs)
        for name, given in told.inputs.items():
            if (differs := _differs(given[lines], asked[name], usual[name])).any():
                at = differs.argmax()
                raise InputError(
                    f"{path}: row {told.rows[lines[at]]} has {name} = {_shown(given[lines[at]])}, "
                    f"but this study asked for {_shown(asked[name][at])}. Nothing was recorded. If "
                    "the runs did use the study's inputs, delete the input columns."
                )


def _differs(given: np.ndarray, asked: pd.Series, usual: pd.Series) -> np.ndarray:
    """Where a cell is neither blank nor what was asked, as a spreadsheet may have saved it."""
    if asked.dtype.kind in "if" and given.dtype.kind == "f":
        spread = usual.quantile(0.75) - usual.quantile(0.25)
        slack = _ROUNDING * np.abs(asked) + _SHARE_OF_SPREAD * spread
        return np.asarray(np.abs(given - asked) > slack)
    pairs = zip(map(_meaning, given), map(_meaning, asked), strict=True)
    return np.array([cell == cell and cell != wanted for cell, wanted in pairs])


def _meaning(cell: Any) -> float | str:
    text = as_typed(str(cell)).strip().lower()
    number = {"true": 1.0, "false": 0.0}.get(text, read_cell(text, "."))
    return text if number is None else number


def _shown(cell: Any) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def _check_nothing_is_lost(target: Path, file: StudyFile, requests: Sequence[Request]) -> None:
    if not target.is_file() or not target.stat().st_size:
        return
    choices = "choose another file with -o, or overwrite it with --force."
    try:
        results, _ = read_results(target, [*file.costs], [])
    except InputError:
        raise InputError(f"{target} exists and is not a table from `ask`; {choices}") from None
    if untold := sum(len(lines) for told in results for _, lines in _pending(told, requests)):
        raise InputError(
            f"{target} holds the results of {_runs(untold)} that the study lacks. Give it to "
            f"`tell` first, {choices}"
        )
