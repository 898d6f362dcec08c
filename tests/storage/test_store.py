"""Stores: killed and resumed, extended, refused, and read by later releases."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.problem.rows import IndependentRows
from bayes_aetc.storage.store import Store
from tests.toy import METHODS, Calls, fine, near_truth, outputs_of, sampler, toy

ROOT = Path(__file__).parents[2]
STUDIES = [{"method": method} for method in METHODS] + [
    {"sampling": "sobol"},
    {"sampling": "balanced"},
    {"sampling": "sobol", "method": "mc"},
    {"method": "aetc", "recycle": True, "alpha": lambda t: 2.0**-t, "batch": 4},
    {"method": "mfmc", "covariance": [[0.44, 0.38, 0.37], [0.38, 0.36, 0.33], [0.37, 0.33, 0.35]]},
    {"degree": 2, "max_size": 1},
]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "my study #1?.db"


def execute(store, statement):
    with closing(sqlite3.connect(store, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def stored_runs(store):
    """(model, row) -> output, read by the format that docs/stores.md gives."""
    runs = {}
    for text, blob in execute(store, "SELECT json, outputs FROM runs"):
        facts = json.loads(text)
        outputs = np.frombuffer(blob, "<f8").reshape(facts["shape"])
        for row, output in enumerate(outputs, facts["start"]):
            assert (facts["model"], row) not in runs
            runs[facts["model"], row] = output
    return runs


LOGGING_STUDY = """
import os, signal, sys, time
import bayes_aetc as ba
from tests.toy import sampler, toy

def logged(name, fn):
    def run(x):
        time.sleep(0.002)
        os.write(1, f"{name} {x[0]}\\n".encode())
        return fn(x)
    return run

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
ba.estimate(toy(logged, costs=(10, 4, 1), inputs=sampler), 400, seed=0, store=sys.argv[1])
"""


@pytest.mark.slow
@posix
def test_a_process_killed_at_random_moments_resumes_bit_for_bit(store):
    rng, lives = np.random.default_rng(0), []
    for stop in [signal.SIGKILL] * 3 + [signal.SIGINT, None]:
        command = [sys.executable, "-c", LOGGING_STUDY, str(store)]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
            runs = [child.stdout.readline() for _ in range(rng.integers(1, 30))]
            if stop is not None:
                time.sleep(rng.uniform(0, 0.004))
                child.send_signal(stop)
            lives.append([run for run in runs + child.stdout.readlines() if run])
    assert child.returncode == 0
    expected = ba.estimate(toy(costs=(10, 4, 1), inputs=sampler), 400, seed=0)
    assert ba.load(store).to_dict() == expected.to_dict()
    made = Counter(run for life in lives for run in life)
    assert len(made) == len(stored_runs(store)) == sum(expected.counts.values())
    # Only the run in hand when a process died can have been made twice.
    assert {run for run in made if made[run] > 1} <= {life[-1] for life in lives if life}


@posix
def test_ctrl_c_during_a_commit_leaves_memory_and_store_in_step(store, monkeypatch):
    save, calls = Store.save_outcomes, Calls()

    def interrupted(self, outcomes):
        save(self, outcomes)
        os.kill(os.getpid(), signal.SIGINT)

    study = ba.Study(toy(calls), 2000, seed=0, store=store)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "save_outcomes", interrupted)
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            study.run()
        signal.signal(signal.SIGINT, previous)
    assert sum(study.run().counts.values()) == len(calls) == len(stored_runs(store))


@pytest.mark.parametrize("options", [*STUDIES, {"tolerance": 0.1}], ids="-".join)
def test_reopening_after_every_request_changes_nothing(store, options):
    budget = 6000 if "tolerance" in options else 4000
    while True:
        with ba.Study(toy(), budget, seed=0, store=store, **options) as study:
            if not (requests := study.ask()):
                break
            study.tell(requests[-1], outputs_of(requests[-1]))
    expected = ba.estimate(toy(), budget, seed=0, **options)
    assert study.result().to_dict() == ba.load(store).to_dict() == expected.to_dict()
    assert os.listdir(store.parent) == [store.name]


@pytest.mark.parametrize("options", STUDIES, ids="-".join)
def test_a_larger_budget_extends_a_study_and_repeats_no_run(store, options):
    calls = Calls()
    problem = toy(calls, vectorized=True)
    first = ba.estimate(problem, 3000, seed=0, store=store, **options)
    before = store.read_bytes()
    assert ba.estimate(problem, 3000, store=store, **options).to_dict() == first.to_dict()
    assert store.read_bytes() == before
    assert ba.estimate(problem, 3001, store=store, **options).spent <= 3001

    extended = ba.estimate(problem, 10_000, store=store, **options)
    assert len(calls) == len(set(calls)) == sum(extended.counts.values())
    assert 9000 < extended.spent <= 10_000
    assert extended.stderr < first.stderr
    assert near_truth(extended)
    assert ba.load(store).to_dict() == extended.to_dict()


@pytest.mark.filterwarnings("ignore:Failed runs")
@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc", "mc"])
def test_failures_and_array_outputs_survive_the_store(store, method):
    problem = toy(fine=lambda x: 1 / 0 if x[2] > 0.6 else [fine(x), -fine(x)], weights=[1, 2])
    with pytest.raises(ModelError, match="same call carries on") as caught:
        ba.estimate(problem, 5000, method=method, seed=0, store=store)
    with pytest.raises(InputError, match="closed its store"):
        caught.value.study.run(on_failure="skip")
    for budget in (5000, 9000):
        result = ba.estimate(problem, budget, method=method, store=store, on_failure="skip")
        assert ba.load(store).to_dict() == result.to_dict()
    assert ba.load(store).failures[0].input[2] > 0.6


def test_load_gives_the_last_finished_result(store):
    with ba.Study(toy(), 3000, seed=0, store=store) as study:
        study.tell(request := study.ask()[0], outputs_of(request))
        with pytest.raises(InputError, match=f"not finished. Its {len(request)} runs are safe"):
            ba.load(store)
        first = study.run()
    with ba.Study(toy(), 30_000, store=store) as study:
        study.tell(request := study.ask()[0], outputs_of(request))
        loaded = ba.load(store)
    assert [note.code for note in loaded.notes] == ["being-extended"]
    assert loaded.to_dict() | {"notes": [], "note_codes": []} == first.to_dict()


def test_a_tighter_tolerance_extends_a_study(store):
    loose = ba.estimate(toy(vectorized=True), 1e7, seed=0, tolerance=0.03, store=store)
    tight = ba.estimate(toy(vectorized=True), 1e7, tolerance=0.005, store=store)
    assert tight.tolerance_met
    assert tight.spent > 10 * loose.spent


def test_a_million_vectorised_runs_take_few_commits(store):
    result = ba.estimate(toy(vectorized=True), 1e8, method="mc", seed=0, store=store)
    assert result.counts["fine"] == 1_000_000
    assert execute(store, "SELECT count(*) FROM runs")[0][0] < 100
    # Eight bytes for each output, and for each input in the blocks that were drawn.
    assert store.stat().st_size < 8.5e6 + 2**20 * 3 * 8


def test_each_slow_run_is_committed_before_the_next_starts(store):
    """Quick runs are grouped, but a group must end at a slow one."""
    made, after_slow = [], []

    def sometimes_slow(x):
        if made and made[-1]:
            after_slow.append(len(made) - len(stored_runs(store)))
        made.append(x[2] > 0.95)
        time.sleep(0.002 * made[-1])
        return x[0]

    ba.estimate(toy(fine=sometimes_slow), 50_000, method="mc", seed=0, store=store)
    assert set(after_slow) == {0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "has seed 0, and this call has 1"),
        ({"method": "bayes"}, "has method 'cascade'"),
        ({"degree": 2}, "has degree 1"),
        ({"budget": 1000}, "not lowered"),
        ({"problem": toy(costs=(100, 10, 2))}, "has costs"),
        ({"problem": toy(weights=[2])}, "has weights"),
        ({"problem": ba.Problem(toy().models[:2], toy().inputs)}, "has models"),
        ({"problem": toy(inputs=[stats.uniform(-1, 2.001)] * 3)}, "inputs differ"),
        ({"problem": toy(inputs=[stats.uniform(-1, 2)] * 4)}, "inputs differ"),
    ],
)
def test_another_study_is_refused(store, change, message):
    call = {"problem": toy(), "budget": 2000, "seed": 0, "store": store}
    ba.estimate(**call)
    before = store.read_bytes()
    with pytest.raises(InputError, match=message):
        ba.estimate(**call | change)
    assert store.read_bytes() == before


def test_a_second_writer_is_refused_until_the_first_closes(store):
    with ba.Study(toy(), 2000, seed=0, store=store):
        with pytest.raises(InputError, match="in use"):
            ba.estimate(toy(), 2000, store=store)
        command = [sys.executable, "-c", LOGGING_STUDY, str(store)]
        assert "in use" in subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stderr
    assert ba.estimate(toy(), 2000, store=store).seed == 0


def test_copying_the_folder_lets_no_second_writer_in(store, tmp_path_factory):
    backup = tmp_path_factory.mktemp("backup")
    with ba.Study(toy(), 2000, seed=0, store=store):
        shutil.copytree(store.parent, backup, dirs_exist_ok=True)
        command = [sys.executable, "-c", LOGGING_STUDY, str(store)]
        assert "in use" in subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stderr
        assert ba.estimate(toy(), 2000, store=backup / store.name).seed == 0


@posix
def test_a_writer_of_an_earlier_release_and_one_of_this_exclude_each_other(store):
    with closing(sqlite3.connect(f"{store}-lock", timeout=0, isolation_level=None)) as earlier:
        earlier.execute("PRAGMA journal_mode = OFF")
        earlier.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="in use"):
            ba.Study(toy(), 2000, store=store)
        earlier.execute("ROLLBACK")
        with ba.Study(toy(), 2000, store=store), pytest.raises(sqlite3.Error, match="locked"):
            earlier.execute("BEGIN EXCLUSIVE")


FORKING_STUDY = """
import os, sys
import bayes_aetc as ba
from tests.toy import sampler, toy

study = ba.Study(toy(inputs=sampler), 2000, seed=0, store=sys.argv[1])
if not os.fork():
    study.close()
    print("forked", flush=True)
sys.stdin.read()
"""


@posix
def test_a_forked_worker_neither_drops_the_lock_nor_keeps_it(store):
    command, pipe = [sys.executable, "-c", FORKING_STUDY, str(store)], subprocess.PIPE
    with subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True) as parent:
        assert parent.stdout.readline() == "forked\n"
        with pytest.raises(InputError, match="in use"):
            ba.Study(toy(inputs=sampler), 2000, store=store)
        parent.kill()
        parent.wait()
        assert ba.estimate(toy(inputs=sampler), 2000, store=store).seed == 0


def flip_a_bit_of_an_output(store):
    content = bytearray(store.read_bytes())
    content[content.index(stored_runs(store)[0, 2].tobytes())] ^= 1
    store.write_bytes(content)


DAMAGE = {
    "newer": (lambda path: execute(path, "PRAGMA user_version = 3"), "newer than this release"),
    "foreign": (lambda path: execute(path, "PRAGMA application_id = 0"), "not a bayes-aetc store"),
    "text": (lambda path: path.write_text("fine,coarse\n1,2\n"), "not a bayes-aetc store"),
    "one byte": (lambda path: path.write_text("\n"), "not a bayes-aetc store"),
    "cut short": (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
    "flipped bit": (flip_a_bit_of_an_output, "checksum"),
    "lost record": (lambda path: execute(path, "DELETE FROM runs WHERE id = 2"), "damaged"),
    "lost table": (lambda path: execute(path, "DROP TABLE steps"), "damaged"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_an_unusable_file_is_refused_and_left_intact(store, kind):
    damage, message = DAMAGE[kind]
    ba.estimate(toy(), 2000, seed=0, store=store)
    damage(store)
    before = store.read_bytes()
    for use in (ba.load, lambda path: ba.estimate(toy(), 3000, store=path)):
        with pytest.raises(InputError, match=message):
            use(store)
    assert store.read_bytes() == before
    assert os.listdir(store.parent) == [store.name]


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        ba.load(tmp_path / "study.db")
    with pytest.raises(InputError, match="is a folder"):
        ba.load(tmp_path)
    with pytest.raises(InputError, match="folder of the store"):
        ba.estimate(toy(), 2000, store=tmp_path / "missing" / "study.db")
    assert not os.listdir(tmp_path)


def version_1_problem(wrap=None):
    """tests/fixtures/store_v1.db is estimate(this, 3000, seed=7, on_failure="skip"). Never remake
    that file: a release that cannot read it cannot read its users' stores either."""
    return toy(
        wrap,
        inputs=sampler,
        fine=lambda x: np.nan if x[2] > 0.7 else fine(x),
    )


@pytest.mark.filterwarnings("ignore:Failed runs")
def test_a_version_1_store_loads_and_extends(store):
    shutil.copy(ROOT / "tests" / "fixtures" / "store_v1.db", store)
    loaded, runs = ba.load(store), stored_runs(store)
    assert (loaded.method, loaded.seed, loaded.spent) == ("cascade", 7, 2999)
    assert loaded.counts == {"fine": 14, "medium": 80, "coarse": 799}
    assert [failure.row for failure in loaded.failures] == [1, 7, 9]
    assert loaded.mean == pytest.approx(1.181285925771, rel=1e-9)
    assert loaded.inputs is None

    calls = Calls()
    with ba.Study(version_1_problem(calls), 3000, store=store, on_failure="skip") as study:
        assert study.result().mean == loaded.mean
    extended = ba.estimate(version_1_problem(calls), 9000, store=store, on_failure="skip")
    assert len(calls) == sum(extended.counts.values()) - len(runs)
    assert near_truth(extended)

    # Row ids still stand for the same inputs.
    inputs, models = IndependentRows(sampler, 7).take(0, 799), version_1_problem().models
    again = [models[model].fn(inputs[row]) for model, row in runs]
    np.testing.assert_array_equal(list(runs.values()), again)
