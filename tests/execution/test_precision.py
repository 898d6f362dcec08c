"""JAX models run in the caller's precision on every executor."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest

import bayes_aetc as ba
from tests.execution.test_executors import cluster, executor, local, processes, threads  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:The trusted model gave the same output")
TINY = 2.0**-40


@pytest.fixture(scope="module")
def workers():
    """Each imports JAX, and a single one is sure to meet every study."""
    return 1


def is_float64(pool, fn=None):
    """Whether the runs told 1 + TINY from 1, in the model's own array and in a new one."""
    held = jax.numpy.asarray(1 + TINY)
    fn = fn or (lambda x: float(held * jax.numpy.asarray(1 + TINY) - 1))
    problem = ba.Problem([ba.Model(fn, 1, name="m")], lambda rng, n: rng.random(n))
    (output,) = np.unique(ba.estimate(problem, 8, method="mc", executor=pool).runs["m"])
    return {0: False, 2 * TINY: True}[output]


@pytest.fixture
def globally():
    yield lambda value: jax.config.update("jax_enable_x64", value)
    jax.config.update("jax_enable_x64", False)


@pytest.mark.slow
def test_workers_follow_the_setting_from_study_to_study(executor, globally):  # noqa: F811
    with jax.enable_x64(True):
        assert is_float64(executor)
    assert not is_float64(executor)
    if not isinstance(executor, int):  # these are started anew each time
        globally(True)
        assert is_float64(executor)
        with jax.enable_x64(False):
            assert not is_float64(executor)


def own_setting():
    return jax.config.jax_enable_x64


def switching_on(x):
    jax.config.update("jax_enable_x64", True)
    return float(jax.numpy.asarray(1 + 2 * TINY) - 1)


@pytest.mark.slow
def test_a_workers_own_setting_gives_way_and_a_models_does_not(monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert not is_float64(pool)
        assert pool.submit(own_setting).result()
        pool.submit(exec, "import jax; jax.config.update('jax_enable_x64', False)").result()
        assert is_float64(pool, switching_on) and is_float64(pool, switching_on)


@pytest.mark.slow
def test_a_models_own_threads_get_it_in_a_local_worker(globally):
    def threaded(x):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(lambda: float(jax.numpy.asarray(1 + 2 * TINY) - 1)).result()

    globally(True)
    assert is_float64(1, threaded)


def test_neither_the_caller_nor_a_worker_imports_jax_for_a_plain_model():
    program = """
import sys
import bayes_aetc as ba
model = ba.Model(lambda x: float("jax" in sys.modules), 1)
problem = ba.Problem([model], lambda rng, n: rng.random(n))
print(ba.estimate(problem, 8, method="mc", executor=1).mean, "jax" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "0.0 False\n", done.stderr
