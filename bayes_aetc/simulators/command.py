"""A model that is an external program."""

import copy
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bayes_aetc.errors import InputError, ModelError, refusing
from bayes_aetc.execution.model_inputs import each_row
from bayes_aetc.execution.remarks import listening
from bayes_aetc.notes import Note
from bayes_aetc.problem.inputs import Marginals
from bayes_aetc.problem.models import Model, positive_number
from bayes_aetc.problem.rows import FIRST_BLOCK, Rows
from bayes_aetc.simulators import deck_checks
from bayes_aetc.simulators.arguments import Arguments, without_folder
from bayes_aetc.simulators.decks import Decks, inside_run
from bayes_aetc.simulators.external import as_output, call_text
from bayes_aetc.simulators.placeholders import Row, checked_names, flat
from bayes_aetc.simulators.printed_output import Pattern, decoded, printed_result
from bayes_aetc.simulators.process import Folders, Run, log_tail, run_program, watching

_ROW_FILE = "input.txt"
# A larger file is a mesh or a program, and no deck with forgotten placeholders.
_SEARCHED_BYTES = 2**20


class Command:
    """Runs a program once per input row, without a shell, in a new scratch folder.

    ```py
    fine = Command(["./solver", "--cells=256", "{0}", "{1}"], timeout=3600)
    coarse = Command(["python", "coarse.py", "{file}"], output="result.txt")
    models = [Model(fine, cost=100), Model(coarse, cost=1)]
    ```

    | Placeholder | Becomes |
    |---|---|
    | `{0}`, `{1}`, or an input's name | That input, with every digit |
    | `{0:.3f}`, `{0:d}` | The input in a Python format |
    | `{row}` | All inputs, each its own argument when it stands alone |
    | `{file}` | The path of a file with the inputs, one a line |
    | `{{word}}` | The text `{word}` |

    A real keeps its decimal point, as in `200.0` and `1.0e-05`, unless its format has a type such
    as `g`. An integer has none. An array holds both as floats, so its whole numbers are written as
    integers, except where a study knows the input to be continuous.

    The result is the last run of consecutive lines that hold only numbers, separated by spaces,
    commas or semicolons; Fortran's `1.0D+00` is a number. Failing that, it is the only line that
    ends like `energy = 1.5` or `energy: 1.5`, and failing that, the numbers by name in a JSON
    object that ends the output. The text may be UTF-8 or UTF-16. Where several lines of numbers
    are followed by a labelled one, `pattern` must choose. `1,5` is refused, as it may hold a
    decimal comma, and so is an empty field. One number gives a float, several an array `(k,)`.
    If another line could be the result, a study's notes say which one was read.

    A non-zero exit status, a time-out or no result raises `ModelError` with the end of stderr. So
    does a last result of NaN, infinity or Fortran's stars, whatever was printed before it.

    When the run finishes, times out or is interrupted by Ctrl-C, the processes it started are ended
    and its folder is removed, unless it is kept. If Python itself is killed (by SIGKILL, or by
    SIGTERM except under `bayes-aetc run`), they run on and the folder stays. Local workers do end
    their programs when only the study's process is killed.

    The object can be pickled, so it works on any executor. Its paths are made absolute when it
    is made, and must be the same on every worker.

    Args:
        args: The program and its arguments. An argument (or the value in `--key=value`) that
            names an existing file, or a folder when written with a slash, is made absolute. All
            runs then share that file, and a study warns if one overwrites it. The names of
            `output`, `templates` and `files` stay relative.
        output: The file, in the scratch folder, that holds the result. The default is stdout.
        timeout: Seconds that a run may take. The default is no limit.
        names: Names for the inputs, in order, to use as placeholders. Inputs by name need none.
        pattern: A regular expression; the groups of its last match are the result, each
            widened to any number that it cuts. A dict of them gives outputs by name.
        folder: Where relative paths start. The default is the current folder.
        templates: `{written name: template file}`. Each run gets these input decks, with the same
            placeholders filled. Braces around anything but an input stay as they are.
        files: Files and folders that are copied into each run's folder, under their own names.
        keep: Keep the folders of `"failed"` runs, or of `"all"`, with the command line, stdout
            and stderr added as `bayes-aetc.*`. An error gives the kept folder's path.
        workdir: Where the runs' folders are made. The default is `kept_runs` with `keep`, and the
            system's temporary folder without.
    """

    def __init__(
        self,
        args: Sequence[str | os.PathLike[str] | float],
        *,
        output: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        names: Sequence[str] | None = None,
        pattern: str | Mapping[str, str] | None = None,
        folder: str | os.PathLike[str] | None = None,
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        files: Sequence[str | os.PathLike[str]] | None = None,
        keep: Literal["failed", "all"] | None = None,
        workdir: str | os.PathLike[str] | None = None,
    ) -> None:
        base = Path(folder or ".").absolute()
        self._output = None if output is None else inside_run(output, "output")
        self._timeout = None if timeout is None else positive_number(timeout, "timeout")
        self._pattern, self._names = _checked_pattern(pattern), checked_names(names)
        self._decks, self._folders = Decks(templates, files, base), Folders(keep, workdir, base)
        for copied in self._decks.copied.values():
            if self._folders.workdir is not None and self._folders.workdir.is_relative_to(copied):
                raise InputError(f"workdir lies in {copied}, which is copied into every run.")
        local = [*self._decks.names, *filter(None, [self._output])]
        self._arguments = Arguments(args, self._names, base, local)
        self.__name__ = self._arguments.script_name
        self._texts = {"its arguments": "\n".join(self._arguments.given[1:]), **self._decks.texts}
        self._reals: frozenset[int] | None = None  # until a study has rehearsed it

    def __repr__(self) -> str:
        return call_text(
            "Command",
            self._arguments.given,
            output=self._output,
            timeout=self._timeout,
            names=self._names or None,
            pattern=self._pattern,
            templates=self._decks.given_templates or None,
            files=self._decks.given_files or None,
            keep=self._folders.keep,
        )

    def identity(self) -> dict[str, dict[str, Any]]:
        """For a store: the `settings` that make this model, and fingerprints of its `sources`."""
        templates = {name: without_folder(one) for name, one in self._decks.given_templates.items()}
        settings = {
            "command": self._arguments.portable(),
            "output": self._output,
            "pattern": self._pattern,
            "names": self._names or None,
            "templates": templates or None,
            "files": sorted(map(without_folder, self._decks.given_files)) or None,
        }
        sources = self._arguments.fingerprints() | self._decks.fingerprints()
        return {"settings": settings, "sources": sources}

    def __call__(self, x: Any) -> float | np.ndarray | dict[str, float | np.ndarray]:
        """The program's result for one input row: an array `(d,)` or a dict."""
        with self._folders.run(self.__name__) as run:
            row = Row(x, self._names, run.folder / _ROW_FILE, self._reals or ())
            run.argv.extend(self._arguments.filled(row))
            source = run.stdout if self._output is None else run.folder / self._output
            try:
                return self._result(run, row, source)
            except ModelError as error:
                logs = log_tail("stderr", run.stderr) + log_tail(self._output or "stdout", source)
                cause = str(error).removesuffix(".")
                raise ModelError(f"The command `{shlex.join(run.argv)}` {cause}.{logs}") from None

    def _result(self, run: Run, row: Row, source: Path) -> Any:
        self._decks.write(run.folder, row)
        if self._reals is None:  # it is called from a function, where a study cannot see it
            deck_checks.remark_on_unfilled(self._texts, {}, row)
        deck_checks.remark_on_overruns(self._texts, row)
        if source.is_file():  # an old result came in with the files
            os.utime(source, ns=(0, 0))
        with watching(self._arguments.paths):
            run_program(run, self._timeout)
        if not source.is_file() or not source.stat().st_mtime_ns:
            raise ModelError(f"did not write {self._output}")
        found = printed_result(decoded(source.read_bytes()), self._pattern)
        if isinstance(found, dict):
            return {name: as_output(one, f"ran but for {name!r}") for name, one in found.items()}
        return as_output(found, "ran but")

    def _rehearsed(self, rows: Rows) -> "Command":
        """Remark on the decks, and return a copy that knows which inputs are continuous."""
        command, block = copy.copy(self), rows.take(0, FIRST_BLOCK)
        command._reals = _real_positions(rows, block)
        tried = [
            Row(x, self._names, Path(_ROW_FILE), command._reals)
            for x in each_row(block, rows.space.by_name)
        ]
        others = {
            name: decoded(path.read_bytes())
            for name, path in (self._decks.copied | self._arguments.paths).items()
            if os.access(path, os.R_OK) and path.is_file() and path.stat().st_size < _SEARCHED_BYTES
            if path.suffix != ".py"  # whose f-strings look like placeholders
        }
        with suppress(InputError):  # what cannot be written is left to the first run's error
            deck_checks.remark_on_unfilled(self._texts, others, tried[0])
            deck_checks.remark_on_rounding(self._texts, tried)
        return command


def rehearse(models: Sequence[Model], rows: Rows) -> tuple[list[Model], list[Note]]:
    """The models to run, and the warnings from filling their decks with a study's first rows."""
    ready = list(models)
    notes: list[Note] = []
    for at, model in enumerate(models):
        if isinstance(model.fn, Command):
            with listening(str(model.name)) as heard:
                ready[at] = replace(model, fn=model.fn._rehearsed(rows))
            notes += heard.values()
    return ready, notes


def _real_positions(rows: Rows, block: np.ndarray) -> frozenset[int]:
    """Of a float array's columns, those with a continuous distribution or some fraction."""
    if block.dtype.kind != "f":
        return frozenset()
    is_real = (block != block.round()).any(axis=0).ravel()
    if isinstance(rows.space, Marginals):
        rng = np.random.default_rng(0)
        typed = (flat(entry.typed(entry.draw(rng, 1))) for entry in rows.space.entries)
        is_real |= [isinstance(one, float) for values in typed for one in values]
    return frozenset(np.flatnonzero(is_real).tolist())


def _checked_pattern(pattern: Any) -> Pattern:
    if isinstance(pattern, Mapping) and pattern:
        return {str(name): _expression(one) for name, one in pattern.items()}
    return None if pattern is None else _expression(pattern)


def _expression(pattern: Any) -> str:
    with refusing(f"pattern {pattern!r} is not a regular expression", re.error, TypeError):
        return str(re.compile(pattern).pattern)
