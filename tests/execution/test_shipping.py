"""Models in other processes: how often they are sent, how long they stay, and their generators."""

import collections
import functools
import gc
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.execution import shipping
from bayes_aetc.execution.generators import Watch
from bayes_aetc.execution.pools import ProcessPool
from bayes_aetc.io.functions import NamedFunction
from tests.execution.test_executors import cluster, processes, workers  # noqa: F401
from tests.toy import fine, sampler, toy

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="ends workers as POSIX does")


class Apart(Executor):
    """Two workers that take turns, each with a process's own name and models."""

    _max_workers = 2

    def __init__(self):
        self.held, self.sent, self.turn = [{}, {}], 0, 0

    def submit(self, fn, *args):
        self.turn, self.sent = self.turn + 1, self.sent + len(cloudpickle.dumps(args))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(shipping, "_studies", self.held[self.turn % 2])
            patch.setattr(shipping, "_PROCESS", str(self.turn % 2))
            (future := Future()).set_result(fn(*args))
        return future


class Heavy:
    def __init__(self):
        self.weights = np.zeros(500_000)

    def __call__(self, x):
        return fine(x)


def heavy_models_here():
    gc.collect()
    return sum(type(one).__name__ == "Heavy" for one in gc.get_objects())


def test_a_model_is_sent_once_a_worker_and_then_dropped(processes, monkeypatch):  # noqa: F811
    sizes, submit = [], processes.submit

    def measured(fn, *args):
        sizes.append(len(cloudpickle.dumps(args)))
        return submit(fn, *args)

    monkeypatch.setattr(processes, "submit", measured)
    ba.estimate(toy(fine=Heavy(), inputs=sampler), 20_000, seed=1, executor=processes)
    # An executor picks the worker, so a model can go to one that has it already.
    assert len(sizes) > 40 and sum(size > 4e6 for size in sizes) <= 6
    assert not any(one.result() for one in [submit(heavy_models_here) for _ in range(4)])


def test_a_cluster_gets_a_model_once_and_drops_it(cluster):  # noqa: F811
    def received(dask_scheduler):
        return dict(dask_scheduler.worker_plugins)

    before = cluster.run_on_scheduler(received)
    with pytest.MonkeyPatch.context() as patch:
        sizes, submit = [], cluster.submit
        patch.setattr(
            cluster,
            "submit",
            lambda *a, **k: sizes.append(len(cloudpickle.dumps(a))) or submit(*a, **k),
        )
        ba.estimate(toy(fine=Heavy(), inputs=sampler), 3000, seed=1, executor=cluster)
    assert 0 < max(sizes) < 1e5
    assert not any(cluster.run(heavy_models_here).values())
    assert cluster.run_on_scheduler(received) == before


@pytest.mark.slow
def test_a_cluster_tries_a_fatal_run_twice_and_its_scheduler_needs_no_model(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "fatal.py").write_text(
        "import os\n"
        "def run(x):\n"
        "    open('tries', 'a').write(f'{x}\\n')\n"
        "    return os._exit(1) if x == 5 else x\n"
    )
    script = """
import sys, distributed, numpy as np, bayes_aetc as ba
if __name__ == "__main__":
    sys.path.append("models")
    import fatal
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster, distributed.Client(cluster) as client:
        class Barred:  # the scheduler runs in this process
            def find_spec(self, name, *rest):
                assert name != "fatal"
        problem = ba.Problem([ba.Model(fatal.run, 1)], lambda rng, n: np.arange(n))
        pack = ba.execution.pools.packed
        def packed(model):
            parcel = pack(model)
            del sys.modules["fatal"]
            sys.meta_path.insert(0, Barred())
            return parcel
        ba.execution.pools.packed = packed
        result = ba.estimate(problem, 40, method="mc", executor=client, on_failure="skip")
    print([one.row for one in result.failures], result.spent)
"""
    (tmp_path / "study.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout == "[5] 40.0\n", done.stderr
    tries = (tmp_path / "tries").read_text().split()
    assert tries.count("5") == 2


@pytest.mark.slow
def test_a_result_lost_with_its_worker_is_made_again(tmp_path):
    distributed = pytest.importorskip("distributed")

    serial = study_on(None, lambda x: x[0])
    marked = serial.inputs[3, 0]

    def die_when_fetched(worker):
        task, get_data = worker.get_current_task(), worker.handlers["get_data"]

        # An earlier task's result may be fetched while this one is still running.
        async def handler(comm, keys, **rest):
            return os._exit(1) if task in keys else await get_data(comm, keys=keys, **rest)

        worker.handlers["get_data"] = handler

    def unlucky(row):
        x = row[0]
        with open(tmp_path / "tries", "a") as log:
            log.write("." * int(x == marked))
        tries = len((tmp_path / "tries").read_text()) if x == marked else 0
        if tries == 1:  # the worker dies once the run has finished, when asked for its result
            die_when_fetched(distributed.get_worker())
        return os._exit(1) if tries == 2 else x

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, **options) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        result = study_on(client.get_executor(), unlucky)
    assert result.mean == serial.mean and (tmp_path / "tries").read_text() == "..."


class Mortal(Apart):
    """A model that raises GeneratorExit stands for one that kills its worker."""

    def submit(self, fn, *args):
        try:
            return super().submit(fn, *args)
        except GeneratorExit:
            (future := Future()).set_exception(type("KilledWorker", (Exception,), {})())
            return future


@pytest.mark.filterwarnings("ignore:Failed runs")
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_that_keeps_crashing_is_held_to_the_budget(vectorized, tmp_path, monkeypatch):
    monkeypatch.setattr(ProcessPool, "was_alone", lambda *_: True)

    def crashes(x):
        with open(tmp_path / "paid", "a") as log:
            log.write("." * np.size(x))
        if np.any(x > 0.98):
            raise GeneratorExit
        return x

    problem = ba.Problem(
        [ba.Model(crashes, 1, vectorized=vectorized)], lambda rng, n: rng.random(n)
    )
    result = ba.estimate(problem, 1000, method="mc", seed=1, executor=Mortal(), on_failure="skip")
    free_second_tries = 4  # of the tasks in flight at the first crash
    assert len((tmp_path / "paid").read_text()) - free_second_tries <= result.spent <= 1000
    # Where in a task of quick runs a worker died is unknown, so the whole task is charged.
    assert sum(result.counts.values()) - len(result.failures) > (750 if vectorized else 500)


@pytest.mark.slow
def test_a_local_worker_whose_memory_grows_is_kept(tmp_path):
    held = []

    def grows(x):
        with open(tmp_path / "pids", "a") as log:
            print(os.getpid(), file=log)
        held.append(np.ones(45_000_000 if len(held) == 1 else 1))
        time.sleep(0.6)  # loky looks once a second
        return x[0]

    ba.estimate(toy(fine=grows, inputs=sampler), 500, method="mc", seed=1, executor=1)
    assert len(set((tmp_path / "pids").read_text().split())) == 1


class Noisy:
    def __init__(self):
        self.parts = {"noise": [np.random.RandomState(3)]}

    def __call__(self, x):
        return x[0] + self.parts["noise"][0].normal()


class SetsUp:
    def __init__(self):
        self.rng, self.features = np.random.default_rng(3), None

    def __call__(self, x):
        if self.features is None:
            self.features = self.rng.normal(size=3)
        return x @ self.features


class SeededByRow(Noisy):
    def __call__(self, x):
        self.parts["noise"][0].seed(int(abs(x[2]) * 2**31))
        return super().__call__(x)


def with_generator(rng, draw):
    return lambda x: x[0] + draw(rng, x)


class Slotted:
    __slots__ = ("rng", "unset")

    def __init__(self, rng):
        self.rng = rng


def stream(rng):
    while True:
        yield rng.random()


def cached(rng):
    unused = [rng]
    once = functools.cache(lambda: unused.pop())
    once()
    return once


def per_thread(rng):
    local = threading.local()
    local.rng = rng
    return local


@pytest.mark.parametrize(
    "holder",
    [
        Slotted,
        stream,
        cached,
        per_thread,
        lambda rng: rng.normal,
        lambda rng: functools.partial(max, key=rng),
        lambda rng: iter(rng.random, None),
        lambda rng: collections.defaultdict(rng.random),
        lambda rng: np.vectorize(lambda x, rng=rng: x),
        lambda rng: type("Derived", (type("Base", (), {"rng": property(lambda _: rng)}),), {})(),
    ],
)
def test_a_generator_is_found_wherever_a_model_keeps_it(holder):
    rng = np.random.default_rng(3)
    watch = Watch(holder(rng), "worker", {})
    watch.before_task()
    rng.random()
    assert len(watch.after_task()) == 1


def study_on(executor, fn, **options):
    problem = ba.Problem([ba.Model(fn, 1, name="noisy")], sampler)
    return ba.estimate(problem, 60, method="mc", seed=1, executor=executor, **options)


@pytest.mark.parametrize(
    "fn",
    [
        Noisy(),
        with_generator(np.random.default_rng(3), lambda rng, x: rng.random() < 0.5),
        with_generator(random.Random(3), lambda rng, x: rng.gauss(0, 1)),
    ],
)
def test_copies_of_a_models_generator_are_warned_of(fn):
    with pytest.warns(ba.AETCWarning, match="'noisy' draws from a random generator of its own"):
        notes = study_on(Apart(), fn).notes
    assert [note.code for note in notes] == ["replayed-generator"]


@pytest.mark.parametrize(
    "fn",
    [
        SetsUp(),
        SeededByRow(),
        lambda x: float(x[0] > 0),
        with_generator(np.random.default_rng(3), lambda rng, x: 0),
        lambda x: np.random.default_rng().normal(),
    ],
)
def test_sound_models_raise_no_alarm(fn):
    executor = Apart()
    assert not [note for note in study_on(executor, fn).notes if "generator" in note]
    assert executor.held == [{}, {}]


def test_a_generator_seeded_when_its_module_is_imported_is_warned_of(processes, tmp_path):  # noqa: F811
    Path(tmp_path, "seeded_at_import.py").write_text(
        "import time, numpy as np\n"
        "np.random.seed(0)\n"
        "def noisy(x):\n"
        "    return time.sleep(0.01) or x[0] + np.random.normal()\n"
    )
    started = [processes.submit(shipping.release, "", 0.05) for _ in range(2)]
    while len({one.result() for one in started}) < 2:
        started = [processes.submit(shipping.release, "", 0.05) for _ in range(2)]
    with pytest.warns(ba.AETCWarning, match="random generator of its own"):
        study_on(processes, NamedFunction("seeded_at_import:noisy", tmp_path))
