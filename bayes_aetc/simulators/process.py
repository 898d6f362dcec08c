"""One run of a program: its own folder, and a process that leaves no child behind."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bayes_aetc.errors import InputError, ModelError, unknown_name
from bayes_aetc.execution.interrupts import uninterrupted
from bayes_aetc.execution.remarks import remark

_KEEP = ("failed", "all")
_DEFAULT_WORKDIR = "kept_runs"
_SAMPLED_BYTES = 256
_TAIL_BYTES = 2000


class Run(NamedTuple):
    """The logs lie outside the program's own folder, where it cannot overwrite them."""

    folder: Path
    stdout: Path
    stderr: Path
    argv: list[str]


class Folders:
    """See `Command`."""

    def __init__(
        self, keep: str | None, workdir: str | os.PathLike[str] | None, base: Path
    ) -> None:
        if keep is not None and keep not in _KEEP:
            raise unknown_name("value of keep", keep, _KEEP)
        self.keep = keep
        self.workdir = None
        if keep is not None or workdir is not None:
            given = _DEFAULT_WORKDIR if workdir is None else workdir
            self.workdir = Path(os.path.abspath(base / os.path.expanduser(given)))
            if self.workdir.exists() and not self.workdir.is_dir():
                raise InputError(f"workdir must be a folder, but {self.workdir} is a file.")

    @contextmanager
    def run(self, name: str) -> Iterator[Run]:
        """A new folder. If it is kept, a `ModelError` from the block gets its path."""
        with tempfile.TemporaryDirectory(prefix="bayes-aetc-", ignore_cleanup_errors=True) as logs:
            run = Run(self._made(name, logs), Path(logs, "stdout"), Path(logs, "stderr"), [])
            is_kept = False
            try:
                yield run
                is_kept = self.keep == "all"
            except ModelError as error:
                if is_kept := self.keep is not None:
                    raise ModelError(f"{error}\nIts folder is kept: {run.folder}") from None
                raise
            finally:
                if is_kept:
                    _add_logs(run)
                elif self.workdir is not None:
                    shutil.rmtree(run.folder, ignore_errors=True)

    def _made(self, name: str, logs: str) -> Path:
        try:
            if self.workdir is None:
                (folder := Path(logs, "run")).mkdir()
                return folder
            self.workdir.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.workdir))
        except OSError as error:
            raise ModelError(f"Cannot make a folder for the run: {error}.") from None


def _add_logs(run: Run) -> None:
    with suppress(OSError):
        (run.folder / "bayes-aetc.command").write_bytes(os.fsencode(shlex.join(run.argv)) + b"\n")
        for log in (run.stdout, run.stderr):
            shutil.move(log, run.folder / f"bayes-aetc.{log.name}")


def run_program(run: Run, timeout: float | None) -> None:
    with ExitStack() as tidying:
        with uninterrupted():  # Ctrl-C inside Popen would leave a program that nothing ends
            process = _start(run)
            tidying.callback(_end_group, process)
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise ModelError(f"timed out after {timeout:g} s") from None
    if status < 0:
        raise ModelError(f"was ended by signal {-status} ({signal.strsignal(-status)})")
    if status:
        raise ModelError(f"exited with status {status}")


def _start(run: Run) -> "subprocess.Popen[bytes]":
    # Files, not pipes: a child that outlives the program would hold a pipe open.
    with run.stdout.open("wb") as out, run.stderr.open("wb") as err:
        try:
            return subprocess.Popen(
                run.argv,
                cwd=run.folder,
                env={**os.environ, "PWD": str(run.folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise ModelError(f"could not start: {error}") from None


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        try:
            if process.poll() is None:
                # Launchers such as mpirun need SIGTERM to stop their ranks elsewhere.
                with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(process.pid, signal.SIGTERM)
                    process.wait(1)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def log_tail(title: str, path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        text = file.read().decode(errors="replace").strip()
    return f"\nEnd of {title}:\n{text}" if text else ""


class _State(NamedTuple):
    written: int
    size: int
    end: bytes


@contextmanager
def watching(shared: Mapping[str, Path]) -> Iterator[None]:
    """Remark on each of these files that the block overwrites. Adding to a log is harmless."""
    before = {name: state for name, path in shared.items() if (state := _file_state(path))}
    try:
        yield
    finally:
        for name, old in before.items():
            new = _file_state(shared[name], old.size)
            if new != old and not (new and new.size > old.size and new.end == old.end):
                remark(
                    "shared-file-overwritten",
                    f"overwrote {name}, which all its runs share, so a run may have read another's "
                    "values. Name it by a relative path that does not exist beforehand, or list it "
                    "in files=, and each run has its own.",
                    doubt=True,
                    about=name,
                )


def _file_state(path: Path, upto: int | None = None) -> _State | None:
    """Its time, its size, and the last bytes before `upto`. None unless it is a regular file."""
    with suppress(OSError, ValueError):
        if path.is_file():
            facts = path.stat()
            stop = facts.st_size if upto is None else upto
            with path.open("rb") as file:
                start = file.seek(max(stop - _SAMPLED_BYTES, 0))
                return _State(facts.st_mtime_ns, facts.st_size, file.read(stop - start))
    return None
