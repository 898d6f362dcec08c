"""Running one program so that nothing it started outlives it."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from bayes_aetc.errors import ModelError
from bayes_aetc.execution.interrupts import uninterrupted

_TAIL_BYTES = 2000


def run_program(
    argv: list[str], scratch: Path, stdout: Path, stderr: Path, timeout: float | None
) -> None:
    with ExitStack() as tidying:
        with uninterrupted():  # Ctrl-C inside Popen would leave a program that nothing ends
            process = _start(argv, scratch, stdout, stderr)
            tidying.callback(_end_group, process)
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise ModelError(f"timed out after {timeout:g} s") from None
    if status < 0:
        raise ModelError(f"was ended by signal {-status} ({signal.strsignal(-status)})")
    if status:
        raise ModelError(f"exited with status {status}")


def _start(argv: list[str], scratch: Path, stdout: Path, stderr: Path) -> "subprocess.Popen[bytes]":
    # Files, not pipes: a child that outlives the program would hold a pipe open.
    with stdout.open("wb") as out, stderr.open("wb") as err:
        try:
            return subprocess.Popen(
                argv,
                cwd=scratch,
                env={**os.environ, "PWD": str(scratch)},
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
