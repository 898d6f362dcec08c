"""The same result, and the same failures, on every executor."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from tests.simulators.test_umbridge import serving
from tests.toy import METHODS, distributions, fine, near_truth, outputs_of, toy

pytestmark = [
    pytest.mark.filterwarnings("ignore:Failed runs"),
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and a shell"),
]


@pytest.fixture(scope="module")
def workers():
    return 2


@pytest.fixture(scope="module")
def cluster(workers):
    distributed = pytest.importorskip("distributed")
    import dask

    # Some time after a worker's death, Dask retires it for good if it is down again just then.
    settings = {"scheduler.allowed-failures": 0, "deploy.lost-worker-timeout": "1h"}
    with (
        dask.config.set({f"distributed.{name}": value for name, value in settings.items()}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes(workers):
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture
def local(workers):
    return workers


@pytest.fixture(params=["local", "threads", "processes", "cluster"])
def executor(request):
    return request.getfixturevalue(request.param)


def as_lambda(name, fn):
    return lambda x: fn(x)


def logging_to(path):
    def wrap(name, fn):
        def run(x):
            output = fn(x)
            with open(path, "a") as log:
                log.write(f"{name} {x[0]}\n")
            return output

        return run

    return wrap


def assert_same_as_serial(executor, problem, budget, store=None, **options):
    result = ba.estimate(problem, budget, seed=0, executor=executor, store=store, **options)
    assert result.to_dict() == ba.estimate(problem, budget, seed=0, **options).to_dict()
    return result


def test_lambdas_with_failures_give_the_serial_result(executor):
    problem = toy(as_lambda, fine=lambda x: 1 / 0 if x[2] > 0.7 else [fine(x), -fine(x)])
    assert assert_same_as_serial(executor, problem, 4000, batch=4, on_failure="skip").failures


@pytest.mark.parametrize("sampling", ["sobol", "balanced"])
@pytest.mark.slow
def test_vectorised_even_rows_with_a_store_give_the_serial_result(executor, sampling, tmp_path):
    # The last digits of this model depend on how many rows a call has.
    problem = toy(fine=lambda x: fine(x) + 1e-13 * len(x), vectorized=True)
    result = assert_same_as_serial(executor, problem, 20_000, tmp_path / "s.db", sampling=sampling)
    assert ba.load(tmp_path / "s.db").to_dict() == result.to_dict()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("batch", [1, 8])
def test_every_method_gives_the_serial_result(threads, method, batch):
    assert_same_as_serial(threads, toy(), 5000, method=method, batch=batch)


def test_a_failure_raises_the_serial_error_and_keeps_runs_under_way(executor, tmp_path):
    def fragile(x):
        time.sleep(0.02)
        return 1 / 0 if x[2] > 0.5 and not (tmp_path / "mended").exists() else fine(x)

    call = {"budget": 3000, "method": "mc", "seed": 0}
    with pytest.raises(ModelError) as serial:
        ba.estimate(toy(fine=fragile), **call)
    with pytest.raises(ModelError) as parallel:
        ba.estimate(toy(logging_to(tmp_path / "log"), fine=fragile), executor=executor, **call)
    assert str(parallel.value) == str(serial.value)
    assert "in fragile" in "".join(traceback.format_exception(parallel.value))
    (tmp_path / "mended").touch()
    assert parallel.value.study.run().mean == ba.estimate(toy(), **call).mean
    assert len((tmp_path / "log").read_text().splitlines()) == 30


def test_cheap_runs_are_grouped_and_tasks_in_flight_are_bounded():
    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            futures.append(super().submit(*args))
            in_flight.append(sum(not future.done() for future in futures))
            return futures[-1]

    futures, in_flight = [], []
    with Counting(2) as pool:
        ba.estimate(toy(fine=lambda x: x[0]), 2e6, method="mc", seed=0, executor=pool)
    assert len(futures) < 20_000 / 10
    assert max(in_flight) <= 4


def test_a_batch_of_rows_runs_at_the_same_time():
    study = ba.Study(toy(), 50_000, method="aetc", batch=4, seed=0)
    for request in study.ask():
        study.tell(request, outputs_of(request))
    assert [len(request) for request in study.ask()] == [4, 4, 4]

    all_four = threading.Barrier(4, timeout=60)
    problem = toy(fine=lambda x: x[0] + 0 * all_four.wait())
    with ThreadPoolExecutor(4) as pool:
        assert ba.estimate(problem, 400, method="mc", executor=pool).counts["fine"] == 4


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_stopping_a_study_ends_its_workers_programs(stop, tmp_path):
    """The program holds a named pipe open, so the end of the pipe is the end of the program."""
    os.mkfifo(pipe := tmp_path / "pipe")
    script = f"""
import signal
import bayes_aetc as ba
from tests.toy import sampler, toy
signal.signal(signal.SIGINT, signal.default_int_handler)
program = ba.Command(["sh", "-c", 'exec > "$0"; echo started; sleep 90; echo finished', "{pipe}"])
ba.estimate(toy(fine=program, inputs=sampler), 3000, executor=1)
"""
    command, root = [sys.executable, "-c", script], Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root) as study, pipe.open() as output:
        assert output.readline() == "started\n"
        study.send_signal(getattr(signal, stop))
        assert output.read() == ""


@pytest.mark.parametrize("kind", ["local", "cluster"])
def test_a_worker_killed_midway_costs_no_result(kind, request, tmp_path):
    def killed_once(x):
        if x[2] > 0.8 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return fine(x)

    executor = request.getfixturevalue(kind)
    result = ba.estimate(toy(fine=killed_once), 5000, seed=0, batch=4, executor=executor)
    assert (tmp_path / "killed").exists()
    assert result.to_dict() == ba.estimate(toy(), 5000, seed=0, batch=4).to_dict()


@pytest.mark.parametrize("message", ["plugin-add", "plugin-remove"])
def test_a_worker_that_dies_as_it_gets_or_drops_a_model_costs_no_result(cluster, message, tmp_path):
    def die(**_):
        (tmp_path / "died").touch()
        os._exit(1)

    def doom(dask_worker):
        dask_worker.handlers[message] = die

    cluster.wait_for_workers(2, timeout=120)
    cluster.run(doom, workers=list(cluster.nthreads())[:1])
    assert_same_as_serial(cluster, toy(), 3000, batch=4)
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("call", ["nthreads", "register_plugin", "submit"])
def test_a_closed_client_stops_the_study_clearly_and_it_can_go_on(cluster, call, monkeypatch):
    def cut_off(*args, **options):
        client.close()
        return usual(*args, **options)

    with type(cluster)(cluster.scheduler.address, set_as_default=False) as client:
        usual = getattr(client, call)
        monkeypatch.setattr(client, call, cut_off)
        with pytest.raises(ModelError, match="executor could not finish a run") as stopped:
            ba.estimate(toy(), 3000, seed=0, executor=client)
    assert stopped.value.study.run().mean == ba.estimate(toy(), 3000, seed=0).mean


@pytest.mark.slow
@pytest.mark.parametrize("call", ["nthreads", "register_plugin", "submit"])
def test_a_killed_scheduler_stops_the_study_and_does_not_hang_it(call, tmp_path):
    pytest.importorskip("distributed")
    script = """
import subprocess, sys, distributed, bayes_aetc as ba
from tests.toy import toy
call, address_file = sys.argv[1:]
scheduler = subprocess.Popen([
    sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", address_file,
    "--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0",
])
try:
    client = distributed.Client(scheduler_file=address_file, timeout=10)
    usual = getattr(client, call)
    setattr(client, call, lambda *args, **options: scheduler.kill() or usual(*args, **options))
    ba.estimate(toy(), 3000, seed=0, executor=client)
except ba.ModelError as error:
    print(error.study.run().mean)
finally:
    scheduler.kill()
"""
    command, root = [sys.executable, "-c", script, call, tmp_path / "at"], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert done.stdout == f"{ba.estimate(toy(), 3000, seed=0).mean}\n", done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["local", "cluster"])
def test_an_input_that_always_crashes_its_worker_is_a_failed_run(kind, request, tmp_path):
    fatal = ba.Study(toy(), 1000, method="mc", seed=0).ask()[0].inputs[5, 0]

    def crashes(x):
        time.sleep(0.06)
        return os._exit(1) if x[0] == fatal else fine(x)

    problem, executor = (
        toy(logging_to(tmp_path / "log"), fine=crashes),
        request.getfixturevalue(kind),
    )
    result = ba.estimate(problem, 1000, method="mc", seed=0, executor=executor, on_failure="skip")
    assert [(one.row, one.error) for one in result.failures] == [(5, "crashed its worker process")]
    made = Counter((tmp_path / "log").read_text().splitlines())
    assert len(made) == 9
    assert kind == "cluster" or set(made.values()) == {1}


def test_a_broken_pool_of_the_users_stops_the_study_clearly():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(ModelError, match="executor could not finish a run: BrokenProcessPool"),
    ):
        ba.estimate(toy(medium=lambda x: os._exit(1)), 2000, executor=pool)


def test_a_model_that_cannot_be_copied_is_refused_but_runs_on_threads(threads):
    lock = threading.Lock()
    problem = toy(coarse=lambda x: x[0] + lock.locked())
    with pytest.raises(InputError, match="'coarse' cannot be sent to another process"):
        ba.estimate(problem, 2000, executor=2)
    assert near_truth(ba.estimate(problem, 2000, seed=0, executor=threads))


def test_runs_are_timed_in_their_worker(processes):
    problem = ba.Problem([ba.Model(lambda x: time.sleep(0.001) or x[0])], distributions())
    study = ba.Study(problem, 1e6, method="mc", tolerance=0.5, seed=0)
    assert study.run(processes).to_dict()["costs"][0] >= 0.001


def test_commands_run_fail_and_time_out_through_estimate(tmp_path):
    script = tmp_path / "solver.sh"
    script.write_text('case $2 in 0.[89]*) echo "no convergence" >&2; exit 2;; esac; echo "$1"')
    command = ba.Command(["sh", script, "{0}", "{2}"])
    result = assert_same_as_serial(2, toy(fine=command), 2000, on_failure="skip")
    twin = toy(fine=lambda x: np.nan if x[2] >= 0.8 else x[0])
    assert result.mean == ba.estimate(twin, 2000, seed=0, on_failure="skip").mean
    assert "no convergence" in result.failures[0].error
    with pytest.raises(ModelError, match=r"'fine' failed on row 0.*timed out"):
        ba.estimate(toy(fine=ba.Command(["sleep", "60"], timeout=0.05)), 2000)


def test_umbridge_models_run_and_fail_through_estimate(threads):
    pytest.importorskip("umbridge")
    with serving() as url:
        cubed, linear = (ba.UMBridge(url, "power", config={"level": n}) for n in (3, 1))
        models = [ba.Model(cubed, 5), ba.Model(linear, 1), ba.Model(ba.UMBridge(url, "nan"), 1)]
        problem = ba.Problem(models, distributions()[0])
        result = ba.estimate(problem, 150, seed=0, executor=threads, on_failure="skip")
    assert near_truth(result, 0)
    assert {failure.model for failure in result.failures} == {"nan"}
    assert "not JSON" in result.failures[0].error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_cluster_serves_rounds_and_rare_events(cluster):
    def answers(executor):
        problem, settings = toy(vectorized=True), {"seed": 1, "executor": executor}
        mean = ba.estimate(problem, 5000, method="auto", rounds=2, **settings).mean
        return mean, ba.rare_event(problem, 8000, above=2.79, **settings).value

    assert answers(cluster) == answers(None)
