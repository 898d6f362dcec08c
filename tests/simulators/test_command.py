"""`Command` against real programs."""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.problem.models import Model, Problem
from bayes_aetc.simulators.command import Command

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX tools")
ROW = np.array([0.1 + 0.2, -1e-300, 3.0])
# Starts a child that ignores SIGTERM, and records its process id in the file $0.
SPAWN = "(trap '' TERM; exec sleep 60) & echo $! > \"$0\"; "


def shell(script, *args, **options):
    return Command(["sh", "-c", script, *args], **options)


def eventually(condition):
    deadline = time.monotonic() + 80
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def has_ended(pid_file):
    pid = int(pid_file.read_text())
    try:
        os.kill(pid, 0)
        stat = Path(f"/proc/{pid}/stat")
        return stat.exists() and stat.read_text().rpartition(") ")[2].startswith("Z")
    except (ProcessLookupError, FileNotFoundError):
        return True


@pytest.mark.parametrize(
    "command",
    [
        lambda: Command(["echo", "{0}", "{1}", "{2:d}"]),
        lambda: Command(["echo", "{a},{b},{c:.1f}"], names=["a", "b", "c"]),
        lambda: Command(["printf", r"%s\n", "{row}"]),
        lambda: Command(["cat", "{file}"]),
        lambda: Command(["cp", "{file}", "out.txt"], output="out.txt"),
    ],
)
def test_inputs_arrive_with_every_bit_after_pickling(command):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(command()))(ROW), ROW)


@pytest.mark.parametrize(
    ("printed", "pattern", "expected"),
    [
        ("  1.0D+00", None, 1.0),
        ("0.25-105", None, 0.25e-105),
        ("-3.+120 .5-101", None, [-3e120, 0.5e-101]),
        ("solver 2.1\nstep 1 of 3\n2.5\r\nelapsed: 3", None, 2.5),
        ("7\nresult\n1 2\n3 4\ndone", None, [1, 2, 3, 4]),
        ("starting\nenergy = -1.5d2", None, -150),
        ('"a","b"\n"1.5","-2"', None, [1.5, -2]),
        ("cells 1,024\n1,5\nresult\n0.5,2.5", None, [0.5, 2.5]),
        ("1,5", r"(\d+),(\d+)", [1, 5]),
        ("E = 1 J\nE = 2 J\ntime = 9", r"E = (\S+)", 2),
    ],
)
def test_the_result_is_found_among_the_log(printed, pattern, expected):
    result = Command(["printf", "%s", printed], pattern=pattern)(ROW)
    np.testing.assert_array_equal(result, expected)
    assert np.shape(result) == np.shape(expected)


@pytest.mark.parametrize(
    ("script", "options", "cause"),
    [
        ("echo 1; exit 3", {}, "exited with status 3"),
        ("kill -KILL $$", {}, "ended by signal 9"),
        ("echo NaN", {}, "finite numbers are needed"),
        ("echo 1 -Infinity", {}, "finite numbers are needed"),
        ("echo done", {}, "no line of numbers"),
        ("echo a=1; echo b=2", {}, "several labelled numbers"),
        ("echo 1 0.5; echo 2 0.1; echo E = 7", {}, "a table and then a labelled number"),
        ("echo 12,5", {}, "'12,5', which could be one number or several"),
        ("echo '0,25E-3;7'", {}, "could be one number or several"),
        ("echo E = 1,234.5", {"pattern": "E = (.*)"}, "could be one number or several"),
        ("echo 1", {"pattern": "E=(.*)"}, "nothing that matches"),
        ("echo 1", {"output": "out.txt"}, "did not write out.txt"),
    ],
)
def test_a_failure_gives_its_cause_and_stderr(script, options, cause):
    with pytest.raises(ModelError, match=f"(?s){cause}.*End of stderr:\nmesh is folded"):
        shell(f"echo mesh is folded >&2; {script}", **options)(ROW)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_result_file_in_any_encoding(encoding, tmp_path):
    (tmp_path / "saved").write_bytes("Lösung\r\nénergie = 12.5\r\n".encode(encoding))
    assert Command(["cp", tmp_path / "saved", "out"], output="out")(ROW) == 12.5


def test_no_shell_reads_the_arguments(tmp_path):
    text = f"a b; touch {tmp_path}/made $(echo c) {{0}}"
    assert shell('printf %s "$0" | wc -c', "{0}")([text]) == len(text)
    assert not (tmp_path / "made").exists()


def test_each_run_has_its_own_folder_which_is_removed(tmp_path):
    log = tmp_path / "folders"
    command = shell('echo "$0" >> out; pwd >> "$1"; sleep 0.05', "{0}", log, output="out")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(command, np.arange(8.0))) == list(range(8))
    folders = set(log.read_text().splitlines())
    assert len(folders) == 8
    assert not any(map(os.path.exists, folders))


def test_relative_paths_work_from_anywhere_and_name_the_model(tmp_path, monkeypatch):
    (tmp_path / "beam.py").write_text("import sys; print(open(sys.argv[1][7:]).read())")
    (tmp_path / "my mesh.txt").write_text("4.5")
    monkeypatch.chdir(tmp_path)
    command = Command([sys.executable, "beam.py", "--mesh=my mesh.txt"])
    monkeypatch.chdir(tmp_path.parent)
    assert command(ROW) == 4.5
    assert Problem([Model(command, 1)], lambda rng, n: rng.random((n, 3))).names == ("beam",)


def test_a_time_out_ends_the_children(tmp_path):
    with pytest.raises(ModelError, match=r"(?s)timed out after 1 s.*stderr:\nstuck"):
        shell(SPAWN + "echo stuck >&2; wait", tmp_path / "pid", timeout=1)(ROW)
    assert eventually(lambda: has_ended(tmp_path / "pid"))


def test_a_finished_run_leaves_no_child(tmp_path):
    assert shell(SPAWN + "echo 1", tmp_path / "pid")(ROW) == 1
    assert eventually(lambda: has_ended(tmp_path / "pid"))


def test_ctrl_c_ends_the_children(tmp_path):
    pid = tmp_path / "pid"
    code = (
        "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "pickle.loads(bytes.fromhex(sys.argv[1]))([0])"
    )
    argv = [sys.executable, "-c", code, pickle.dumps(shell(SPAWN + "wait", pid)).hex()]
    with subprocess.Popen(argv, stderr=subprocess.PIPE) as python:
        assert eventually(lambda: pid.exists() and pid.read_text())
        python.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in python.communicate()[1]
    assert eventually(lambda: has_ended(pid))


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        ("echo {0}", {}, "is a list"),
        (["./absent-solver"], {}, "neither on the PATH"),
        ([__file__], {}, "not executable"),
        (["echo", "{rwo}"], {}, "Did you mean 'row'"),
        (["echo", "{3}"], {}, "a row has 3 inputs"),
        (["echo", "{0:d}"], {}, "Cannot write the input"),
        (["echo"], {"output": "../out"}, "inside the run's scratch folder"),
        (["echo"], {"timeout": 0}, "timeout must be a positive"),
        (["echo"], {"pattern": "("}, "not a regular expression"),
    ],
)
def test_mistakes_in_the_command(args, options, message):
    with pytest.raises(InputError, match=message):
        Command(args, **options)(ROW)
