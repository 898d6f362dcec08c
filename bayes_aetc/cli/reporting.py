"""The `report` command."""

from argparse import Namespace
from pathlib import Path

from bayes_aetc.cli.analyzing import analyzed
from bayes_aetc.cli.terminal import Printout, say
from bayes_aetc.errors import InputError


def report(args: Namespace) -> Printout:
    for path in args.tables:
        if Path(path).expanduser().resolve() == Path(args.output).expanduser().resolve():
            raise InputError(f"{path} holds the runs; write the report to another file.")
    result, answer, source = analyzed(args)
    say("Checking the posterior ...")
    from bayes_aetc.presentation.report import write_report  # slow, so bad input is refused first

    page = write_report(result._solution, args.output, source)
    return Printout(f"{answer.text}\n\nWrote {page}.", {**answer.data, "report": str(page)})
