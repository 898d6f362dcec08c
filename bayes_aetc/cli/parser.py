"""The commands, their flags and their help, and the values typed after a flag."""

import argparse
import csv
import sys
import textwrap
from argparse import ArgumentTypeError
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from bayes_aetc.errors import InputError
from bayes_aetc.problem.options import DECLARATIONS, NUMBERS, SWITCH_OR_NAME, Kind
from bayes_aetc.problem.targets import parsed_target
from bayes_aetc.text.numerals import read_numeral

_TABLE = "a CSV, TSV, white-space, Dakota, xlsx, npy, npz or Parquet table"
_WITH_PROCESSES = "--emulate=gp"
_STUDY = "the study's TOML file"
_STUDY_EXAMPLE = """\
a study file:
  budget = 2000

  [[inputs]]                # one of these for each input
  name = "load"
  distribution = "norm"     # any in scipy.stats, with its parameters
  loc = 1.0
  scale = 0.1

  [[models]]                # one for each model, the trusted one first
  name = "fine"
  cost = 100
  function = "beam:fine"    # or command = ["./solver", "{load}"]
                            # or umbridge = "http://localhost:4242"
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """`--emulate` is a switch that a file's name may follow, so its one value is joined on."""
        words = list(sys.argv[1:] if args is None else args)
        for at in reversed(range(len(words))):
            if words[at : at + 2] == _WITH_PROCESSES.split("="):
                words[at : at + 2] = [_WITH_PROCESSES]
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayes-aetc: error: {message}. See `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayes-aetc",
        description="Estimate an expensive model's mean from cheap approximations and a budget.",
        epilog="Start with `bayes-aetc demo`. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=version("bayes-aetc"))
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in (_plan, _analyze, _run, _rare_event, _ask, _tell, _report, _demo):
        add(commands)
    return parser


def _command(
    commands: Any, name: str, module: str, summary: str, detail: str, example: str, more: str = ""
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=textwrap.fill(f"{summary[0].upper()}{summary[1:]}. {detail}", 79),
        epilog=f"example:\n  bayes-aetc {name} {example}\n\n{more}",
    )
    parser.set_defaults(module=module)
    printing = parser.add_argument_group("printing")
    printing.add_argument("--json", action="store_true", help="print JSON in place of the table")
    printing.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _plan(commands: Any) -> None:
    parser = _command(
        commands,
        "plan",
        "analyzing",
        "decide from a pilot table what to run next",
        "Says whether to explore further or commit, which models to use, how many more runs of "
        "each, and the error to expect. Nothing is run.",
        "pilot.csv --costs 100,10,1 --budget 20000",
    )
    parser.add_argument(
        "tables", metavar="PILOT", nargs="+", help=f"{_TABLE} of every model on shared inputs"
    )
    parser.add_argument(
        "--budget", type=_number, help="the whole budget, pilot included; or a cap on it"
    )
    _option_flags(parser, "plan")
    # Taken only so that the refusal can say why.
    parser.add_argument("--target", help=argparse.SUPPRESS)
    parser.add_argument("--emulate", action="store_true", help=argparse.SUPPRESS)
    _model_flags(parser, needs_costs=True)
    parser.set_defaults(inputs=None)


def _analyze(commands: Any) -> None:
    parser = _command(
        commands,
        "analyze",
        "analyzing",
        "estimate the mean from a table of runs, or refit a stored study",
        "The table has one row per random input, in any order, and one column per model, blank "
        "where it was not run. Costs are needed only for the gain over plain Monte Carlo.",
        "runs.xlsx --costs fine=100,medium=10,coarse=1",
    )
    _analysis_flags(parser)


def _run(commands: Any) -> None:
    parser = _command(
        commands,
        "run",
        "running",
        "run a whole study from a TOML file",
        "Every run is stored as it ends, by default in STUDY.db. The same command resumes after "
        "an interruption, and extends the study if the file's budget was raised.",
        "study.toml --workers 4",
        _STUDY_EXAMPLE,
    )
    _running_flags(parser)
    _question_flags(parser)


def _rare_event(commands: Any) -> None:
    parser = _command(
        commands,
        "rare-event",
        "running",
        "estimate a small probability of failure from a TOML file",
        "A flag replaces the file's key of that name. The runs are stored as those of `run` are, "
        "in STUDY.rare.db unless the file itself has above or below.",
        "study.toml --output stress --above 400",
    )
    _running_flags(parser)
    side = parser.add_mutually_exclusive_group()
    side.add_argument("--above", type=_number, metavar="X", help="it fails above this")
    side.add_argument("--below", type=_number, metavar="X", help="it fails at this or below")
    parser.add_argument("--output", metavar="NAME", help="the one of several that fails")
    parser.add_argument("--rtol", type=_number, metavar="X", help="stop at this relative error")
    parser.add_argument("--store", type=Path, metavar="FILE", help="keep the runs here")


def _running_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help=_STUDY)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="run in N local processes")
    where.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on stderr (default: on long runs in a terminal)",
    )


def _ask(commands: Any) -> None:
    parser = _command(
        commands,
        "ask",
        "running",
        "write a study's next runs to a CSV, for you to make",
        "Each line has a row id, a model, the inputs and a blank output to fill in and give to "
        "`tell`. The models need only names and costs. A finished study prints its result.",
        "study.toml -o next.csv",
    )
    parser.add_argument("study", metavar="STUDY", help=f"{_STUDY}; see `run --help`")
    parser.add_argument("-o", "--output", default="next.csv", metavar="CSV", help="(next.csv)")
    parser.add_argument(
        "--force", action="store_true", help="overwrite a file whose content the study lacks"
    )
    parser.add_argument(
        "--run-functions",
        action="store_true",
        help="run the models that have a function here, and write only the others' runs",
    )
    _question_flags(parser)


def _tell(commands: Any) -> None:
    parser = _command(
        commands,
        "tell",
        "running",
        "record the results of runs that `ask` wanted",
        "They may come in part and in any order. A blank output is skipped, and the word "
        "'failed' marks a failed run. Telling a result twice is harmless; if one conflicts with "
        "an earlier one, nothing is recorded without --replace.",
        "study.toml next.csv",
    )
    parser.add_argument("study", metavar="STUDY", help=_STUDY)
    parser.add_argument(
        "results", metavar="RESULTS", nargs="*", help="tables with columns row, model and output"
    )
    parser.add_argument(
        "--replace", action="store_true", help="mend earlier results; the store keeps the old ones"
    )
    parser.add_argument(
        "--give-up",
        action="append",
        metavar="MODEL:ROW",
        help="stop waiting for this run, or for all; it is charged and skipped as a failed one",
    )
    _question_flags(parser)
    _reader_flags(parser)


def _report(commands: Any) -> None:
    parser = _command(
        commands,
        "report",
        "analyzing",
        "write one self-contained HTML page about a result",
        "It has the figures in words, the inputs, the models, the sensitivity and the checks.",
        "study.db -o report.html",
    )
    parser.add_argument(
        "-o", "--output", default="report.html", metavar="HTML", help="(report.html)"
    )
    parser.add_argument("--title", metavar="TEXT", help="the page's heading")
    _analysis_flags(parser)


def _demo(commands: Any) -> None:
    parser = _command(
        commands,
        "demo",
        "demonstration",
        "compare four methods on a finite-element problem",
        "Runs auto, aetc, bayes and cascade on a loaded plate with seven meshes, then samples "
        "the posterior with NUTS.",
        "--seed 1",
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes the inputs (0)")
    parser.add_argument("--budget", type=_number, default=4e5, help="for each method (4e5)")


def _model_flags(parser: argparse.ArgumentParser, needs_costs: bool = False) -> None:
    group = parser.add_argument_group("the table's models")
    group.add_argument(
        "--costs",
        type=_costs,
        required=needs_costs,
        help="of one run: 100,10,1 in column order, or fine=100,medium=10,coarse=1",
    )
    group.add_argument("--trusted", metavar="NAME", help="the trusted column (the first model)")
    group.add_argument(
        "--models",
        type=_names,
        metavar="A,B,C",
        help="the model columns, trusted first (all but ids, inputs and text)",
    )
    group = parser.add_argument_group("a long table, or one file for each model")
    for flag, meaning in [
        ("--key", "the columns that tell which lines share an input: an id, or the inputs"),
        ("--model-column", "the column that names each line's model; else a file's stem does"),
        ("--value", "the output's column, if more than one remains; several are outputs by name"),
    ]:
        group.add_argument(flag, type=_names, action="extend", metavar="A,B", help=meaning)
    _reader_flags(parser)


def _analysis_flags(parser: argparse.ArgumentParser) -> None:
    runs = f"{_TABLE}, or one for each model; or a store, or its study file"
    parser.add_argument("tables", metavar="RUNS", nargs="+", help=runs)
    parser.add_argument(
        "--partial", action="store_true", help="answer from the runs in an unfinished store"
    )
    group = parser.add_argument_group("the regression, which runs nothing")
    group.add_argument(
        "--inputs",
        type=_names,
        action="extend",
        metavar="A,B",
        help="a table's input columns; turns --emulate on",
    )
    _option_flags(group, "analyze")
    group.add_argument(
        _WITH_PROCESSES,
        dest="emulate",
        action="store_const",
        const="gp",
        help="in each link, the better of those and a Gaussian process",
    )
    group.add_argument(
        "--subset", type=_names, metavar="A,B", help="the cheap models to use, or none"
    )
    group.add_argument(
        "--component", metavar="NAME", help="one of several outputs, by its name or index"
    )
    _model_flags(parser)
    _question_flags(parser)


def _option_flags(group: Any, command: str) -> None:
    by_kind: dict[Kind, dict[str, Any]] = {
        str: {"metavar": "NAME"},
        int: {"type": int, "metavar": "N"},
        float: {"type": _number, "metavar": "X"},
        bool: {"action": argparse.BooleanOptionalAction},
        SWITCH_OR_NAME: {"action": argparse.BooleanOptionalAction},
        NUMBERS: {"type": _tolerance, "metavar": "T"},
    }
    for name, option in DECLARATIONS.items():
        if command in option.flags:
            meaning = option.flags[command].replace("%", "%%")
            group.add_argument(f"--{name.replace('_', '-')}", help=meaning, **by_kind[option.kind])


def _question_flags(command: argparse.ArgumentParser) -> None:
    parser = command.add_argument_group("further questions, from the same runs")
    parser.add_argument(
        "--statistic",
        type=_statistic,
        action="append",
        default=[],
        metavar="NAME",
        help="also print variance, std, quantile=0.95, cvar=0.95, above=3.2 or below=3.2; "
        "for one output, sag:above=8; may be repeated",
    )
    parser.add_argument(
        "--derive", metavar="MODULE:FUNCTION", help="answer for this function of the outputs"
    )
    parser.add_argument(
        "--difference",
        type=Path,
        metavar="STORE",
        help="subtract the study in this store or study file, which ran on the same rows",
    )
    parser.add_argument(
        "--under",
        type=_change,
        action="append",
        default=[],
        metavar="INPUT=NEW",
        help="answer under another distribution: 'load=norm(11,1)' or kind=soft:0.4,hard:0.6",
    )
    parser.add_argument(
        "--model-based", action="store_true", help="give each as the model's own posterior"
    )
    parser.add_argument(
        "--sensitivity", action="store_true", help="also print each input's Sobol indices"
    )
    parser.add_argument(
        "--predict", type=Path, metavar="TABLE", help="also predict the output at these input rows"
    )


def _reader_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading, needed only when an error asks")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    group.add_argument("--encoding", metavar="NAME", help="a legacy code page, such as cp1251")
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet")


def _number(text: str) -> float:
    value = read_numeral(text.replace("_", ""))
    if value is None:
        raise ArgumentTypeError(f"{text!r} is not a number such as 2500, 0.5 or 4e5")
    return value


def _change(text: str) -> tuple[str, str]:
    name, equals, new = text.partition("=")
    if not (name.strip() and equals and new.strip()):
        raise ArgumentTypeError(f"{text!r} must name an input, as in 'load=norm(11,1)'")
    return name.strip(), new


def _statistic(text: str) -> str | dict[str, str]:
    """Checked here, so that a mistyped name is refused before a study runs."""
    output, _, text = text.rpartition(":")
    try:
        parsed_target(text)
    except InputError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None
    return {output.strip(): text} if output else text


def _names(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    listed = [name.strip() for row in csv.reader([text], skipinitialspace=True) for name in row]
    if not listed or not all(listed):
        raise ArgumentTypeError(f"{text!r} has an empty entry")
    return listed


def _costs(text: str) -> list[float] | dict[str, float]:
    """`100,10,1` or `fine=100,medium=10,coarse=1`."""
    entries = [entry.rpartition("=") for entry in _names(text)]
    if not any(equals for _, equals, _ in entries):
        return [_number(cost) for _, _, cost in entries]
    if not all(name for name, _, _ in entries):
        raise ArgumentTypeError(f"{text!r} must name every cost or none, as in fine=100,coarse=1")
    named = {name.strip(): _number(cost) for name, _, cost in entries}
    if len(named) < len(entries):
        raise ArgumentTypeError(f"{text!r} gives one model two costs")
    return named


def _tolerance(text: str) -> float | dict[str, float]:
    """`0.01`, or `lift=0.1,drag=0.01` for outputs by name."""
    if "=" not in text:
        return _number(text)
    entries = (entry.rpartition("=") for entry in _names(text))
    return {name.strip(): _number(value) for name, _, value in entries}
