"""A store that the system will not let grow: the error names the cause, and no run is lost."""

import os
import shutil
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import bayes_aetc as ba
from bayes_aetc.storage.database import Database
from tests.toy import Calls, outputs_of, sampler, toy

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX limits and modes")
CALL = {"budget": 3000, "seed": 0, "batch": 4}


@pytest.fixture
def store():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        yield Path(folder).resolve() / "study.db"


@pytest.fixture(scope="module")
def expected():
    return ba.estimate(toy(inputs=sampler), **CALL).to_dict()


@contextmanager
def size_limit(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def full_disk(size):
    """SQLite reports its limit on pages with the code that it gives a full disk."""
    connect = Database._connect

    def limited(*args, **keywords):
        db = connect(*args, **keywords)
        db.execute(f"PRAGMA max_page_count = {size // 4096}")
        return db

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Database, "_connect", staticmethod(limited))
        yield


@contextmanager
def with_mode(path, mode):
    """Modes do not bind root, so root acts as the user "nobody" meanwhile."""
    user, before = os.geteuid(), path.stat().st_mode
    for one in (path.parent, path) if path.is_file() else (path, *path.iterdir()):
        os.chown(one, user or 65534, -1)
    path.chmod(mode)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        path.chmod(before)


def wide(calls):
    """Each trusted run takes a page of the file, so that it is a run which meets the limit."""
    return toy(calls, inputs=sampler, fine=lambda x: [x[0]] * 600)


@pytest.mark.parametrize("threads", [0, 3])
@pytest.mark.parametrize(
    ("obstacle", "cause"), [(size_limit, "size limit of 65,536 bytes"), (full_disk, "disk is full")]
)
def test_runs_that_did_not_fit_are_saved_later_and_not_made_again(store, obstacle, cause, threads):
    calls, call = Calls(), {"budget": 3000, "seed": 0, "method": "mc"}
    with (
        ThreadPoolExecutor(3) as pool,
        obstacle(2**16),
        pytest.raises(ba.InputError, match=cause) as stopped,
    ):
        ba.estimate(wide(calls), store=store, executor=pool if threads else None, **call)
    assert "saves them" in stopped.value.__notes__[0]
    with pytest.raises(ba.InputError, match=r"Its [1-9]\d* runs are safe"):
        ba.load(store)
    result = stopped.value.study.run()
    assert len(calls) == len(set(calls)) == 30
    assert result.to_dict() == ba.load(store).to_dict() == ba.estimate(wide(None), **call).to_dict()


def test_a_run_that_did_not_fit_is_saved_though_a_later_one_did(store, monkeypatch):
    append, both_began, refused = Database.append, threading.Barrier(2, timeout=60), []

    def refusing_one(self, table, *record):
        if table == "runs" and not refused:
            refused.append(record)
            raise self._refused("SQLITE_FULL", OSError())
        append(self, table, *record)

    def fine(x):
        both_began.wait()
        return x[0]

    monkeypatch.setattr(Database, "append", refusing_one)
    problem = ba.Problem([ba.Model(fine, 1)], sampler)
    with ThreadPoolExecutor(2) as pool, pytest.raises(ba.InputError, match="is full") as stopped:
        ba.estimate(problem, 2, method="mc", seed=0, store=store, executor=pool)
    with pytest.raises(ba.InputError, match="Its 1 runs are safe"):
        ba.load(store)
    assert stopped.value.study.run().counts == {"fine": 2}


@pytest.mark.parametrize("size", range(0, 2**16, 2**13))
def test_the_same_call_carries_on_wherever_the_limit_was_met(store, size, expected):
    with size_limit(size), pytest.raises(ba.InputError, match="file size limit"):
        ba.estimate(toy(inputs=sampler), store=store, **CALL)
    assert ba.estimate(toy(inputs=sampler), store=store, **CALL).to_dict() == expected


def test_a_stopped_study_stays_out_of_a_store_that_has_moved_on(store):
    call = {"budget": 3000, "seed": 0, "method": "mc", "store": store}
    with full_disk(2**16), pytest.raises(ba.InputError) as stopped:
        ba.estimate(wide(None), **call)
    ba.estimate(wide(None), **call)
    before = store.read_bytes()
    with pytest.raises(ba.InputError, match="closed its store"):
        stopped.value.study.run()
    assert store.read_bytes() == before and os.listdir(store.parent) == [store.name]


def test_results_that_did_not_fit_can_be_told_again(store, expected):
    with ba.Study(toy(inputs=sampler), store=store, **CALL) as study:
        request = study.ask()[0]
        with size_limit(0), pytest.raises(ba.InputError, match="file size limit"):
            study.tell(request, outputs_of(request))
        study.tell(request, outputs_of(request))
        assert study.run().to_dict() == expected


@pytest.mark.parametrize(
    ("part", "mode", "cause"),
    [
        ("folder", 0o555, "its folder is read-only"),
        ("folder", 0o000, "cannot be reached: Permission denied"),
        ("file", 0o444, "the file is read-only"),
        ("file", 0o000, "no permission to read"),
    ],
)
def test_a_lack_of_permission_is_named_before_any_run(store, part, mode, cause, expected):
    calls = Calls()
    problem = toy(calls, inputs=sampler)
    with ba.Study(problem, store=store, **CALL) as study:
        study.ask()
    with (
        with_mode(store if part == "file" else store.parent, mode),
        pytest.raises(ba.InputError, match=cause),
    ):
        ba.estimate(problem, store=store, **CALL)
    assert not calls
    assert ba.estimate(problem, store=store, **CALL).to_dict() == expected


@pytest.mark.parametrize("part", ["file", "folder"])
def test_a_store_that_was_moved_is_named_and_taken_up_when_it_is_back(tmp_path, part, expected):
    (folder := tmp_path / "study").mkdir()
    moved = folder / "study.db" if part == "file" else folder
    with ba.Study(toy(inputs=sampler), store=folder / "study.db", **CALL) as study:
        moved.rename(tmp_path / "elsewhere")
        with pytest.raises(ba.InputError, match="moved or deleted"):
            study.run()
        (tmp_path / "elsewhere").rename(moved)
        assert study.run().to_dict() == expected


def test_a_limit_on_open_files_is_named(store, expected):
    import resource

    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ba.Study(toy(inputs=sampler), store=store, **CALL) as study:
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, before[1]))
        try:
            with pytest.raises(ba.InputError, match="Too many open files"):
                study.run()
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, before)
        assert study.run().to_dict() == expected


def test_a_read_only_archive_still_loads(store, tmp_path, expected):
    ba.estimate(toy(inputs=sampler), store=tmp_path / "study.db", **CALL)
    shutil.copy(tmp_path / "study.db", store)
    store.chmod(0o444)
    with with_mode(store.parent, 0o555):
        loaded = ba.load(store)
    assert loaded.to_dict() == expected
