"""The `bayes-aetc` command."""

import json
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bayes_aetc.cli.parser import build_parser
from bayes_aetc.cli.terminal import Printout, one_line, stdout_to_stderr, warn
from bayes_aetc.errors import AETCError, AETCWarning, InputError

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 2 for bad input, and 1 for any other failure."""
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught, stdout_to_stderr():
            warnings.simplefilter("always", AETCWarning)
            # Imported late, so that --help does not wait for pandas.
            module = import_module(f"bayes_aetc.cli.{args.module}")
            answer: Printout = getattr(module, args.command.replace("-", "_"))(args)
    except KeyboardInterrupt:
        kept = " Finished runs are stored; run it again to carry on." if "dask" in args else ""
        print(f"bayes-aetc: interrupted.{kept}", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        if args.traceback:
            raise
        cause = str(error)
        if not isinstance(error, AETCError):
            cause = f"{type(error).__name__}: {error} (--traceback shows where)"
        print(f"bayes-aetc: error: {one_line(cause)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if args.json or message not in answer.text:
            warn(message)
    _show(json.dumps(answer.data, indent=2, allow_nan=False) if args.json else answer.text)
    return 0


def _show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
