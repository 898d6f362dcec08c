"""The `run` command."""

import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayes_aetc.cli.analyzing import with_statistics
from bayes_aetc.cli.terminal import Printout, one_line
from bayes_aetc.errors import AETCError
from bayes_aetc.io.studyfile import StudyFile
from bayes_aetc.problem.options import whole_number
from bayes_aetc.result import Result
from bayes_aetc.study.loop import Study
from bayes_aetc.text.refusals import refusing


def run(args: Namespace) -> Printout:
    file = StudyFile(args.study)
    workers, address = file.workers, file.dask
    if args.workers is not None:
        workers, address = whole_number(args.workers, "--workers", 1), None
    elif args.dask is not None:
        workers, address = None, args.dask
    with _stopping_tidily(), _dask_client(address) as client, _opened(file) as study:
        result = study.run(client or workers, progress=args.progress)
    return stored_answer(result, file, args.statistic)


def stored_answer(result: Result, file: StudyFile, statistics: Sequence[str]) -> Printout:
    text, data = with_statistics(Printout(repr(result), result.to_dict()), result, statistics)
    text = f"{text}\n\nThe runs are stored in {file.store}."
    return Printout(text, {**data, "store": str(file.store)})


def warn_now(message: str) -> None:
    """Other warnings wait for the answer; this one comes while the user can still press Ctrl-C."""
    print(f"bayes-aetc: warning: {one_line(message)}", file=sys.stderr, flush=True)


def _opened(file: StudyFile) -> Study:
    with warnings.catch_warnings(record=True) as caught:
        study = file.open(runnable=True)
    for warning in caught:
        warn_now(str(warning.message))
    return study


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
