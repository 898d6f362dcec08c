"""A command's argument list, with paths that work from any folder."""

import os
import re
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from bayes_aetc.errors import InputError
from bayes_aetc.simulators.external import fingerprint
from bayes_aetc.simulators.placeholders import Row, check_keys, escaped

_INTERPRETER = re.compile(r"python\d*|(ba|z)?sh|Rscript|julia|perl|octave|node|mpirun|srun")
_LOG_SUFFIXES = ("", ".log", ".txt", ".csv", ".jsonl", ".out", ".err", ".tmp")


class Arguments:
    """See `Command`. Relative paths start from `base`, except the `local` ones, which are in each
    run's own folder.

    Attributes:
        paths: The paths outside the run's folder that the arguments name, by how they are written.
    """

    def __init__(self, args: Any, names: Sequence[str], base: Path, local: Collection[str]) -> None:
        if isinstance(args, str | bytes) or not isinstance(args, Sequence) or not args:
            raise InputError(
                f"A command is a list such as ['./solver', '{{0}}'], run without a shell; "
                f"got {args!r}."
            )
        self.given = [str(arg) for arg in args]
        if names:  # otherwise the rows may bring their own
            check_keys(" ".join(self.given[1:]), names)
        self._base, self._local = base, local
        self.paths: dict[str, Path] = {}
        self._program = self._found_program(self.given[0])
        self._anchored = [self._anchor(arg) for arg in self.given[1:]]

    @property
    def script_name(self) -> str:
        """The script's name when the program is an interpreter, else the program's."""
        program = Path(self.given[0]).stem
        if not _INTERPRETER.fullmatch(program):
            return program
        pairs = zip(self.given[1:], self._anchored, strict=True)
        return next((Path(arg).stem for arg, full in pairs if os.path.isfile(full)), program)

    def portable(self) -> list[str]:
        """The list as given, less what differs between machines: the folders of absolute paths,
        and the version in Python's name."""
        program, *rest = map(without_folder, self.given)
        return [re.sub(r"^python[\d.]*(\.exe)?$", "python", program), *rest]

    def fingerprints(self) -> dict[str, str]:
        """Of the files that the arguments name. Those that may be logs, to which runs add by an
        absolute path, are left out. A folder elsewhere is known by its parent's name."""
        found = {}
        run = self.given[: 2 if _INTERPRETER.fullmatch(Path(self.given[0]).stem) else 1]
        for text, path in self.paths.items():
            may_be_log = os.path.isabs(text) and path.suffix in _LOG_SUFFIXES
            if path.is_file() and (text in run or not may_be_log):
                found[without_folder(text)] = fingerprint(path)
            elif path.is_dir() and os.path.isabs(text):
                found[without_folder(text)] = path.parent.name
        return found

    def filled(self, row: Row) -> list[str]:
        return [self._program, *(word for arg in self._anchored for word in row.arguments(arg))]

    def _is_local(self, text: str) -> bool:
        path = Path(os.path.normpath(text))
        return any(str(one) in self._local for one in (path, *path.parents))

    def _found_program(self, program: str) -> str:
        on_path = None if os.path.dirname(program) else shutil.which(program)
        if on_path is None and self._is_local(program):
            return os.path.join(".", os.path.normpath(program))
        beside = str(self._base / os.path.expanduser(program))
        if (found := on_path or shutil.which(beside)) is not None:
            if on_path is None and not _INTERPRETER.fullmatch(Path(program).stem):
                self.paths[program] = Path(found)
            return os.path.abspath(found)  # not resolved: a virtual environment's python is a link
        if os.path.isfile(beside):
            raise InputError(
                f"{beside} is not executable. Use chmod +x, or put its interpreter first."
            )
        raise InputError(f"The program {program!r} is neither on the PATH nor in {self._base}.")

    def _anchor(self, arg: str) -> str:
        """`arg`, with a relative path made to work from the run's folder."""
        key, equals, value = arg.partition("=")
        for prefix, text in (("", arg), (key + equals, value)):
            path = self._base / text
            exists = os.path.isfile(path) or ("/" in text and os.path.isdir(path))
            if exists and not self._is_local(text):
                self.paths[text] = path
                return prefix + escaped(os.path.join(self._base, text))
            if os.path.isabs(text):
                self.paths[text] = path  # a run may make it
        return arg


def without_folder(arg: str) -> str:
    """An absolute path, alone or after `--key=`, cut down to its last part."""
    key, equals, value = ("", "", arg) if os.path.isabs(arg) else arg.partition("=")
    return key + equals + (Path(value).name if os.path.isabs(value) else value)
