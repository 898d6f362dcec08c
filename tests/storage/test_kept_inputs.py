"""A store keeps the rows that `emulate` draws for nothing only if it cannot draw them again."""

import pickle

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba

TABLE = dict(zip("ab", np.random.default_rng(0).random((2, 2000)), strict=True))
INPUTS = {
    "copula": ({"a": stats.uniform(), "b": stats.randint(0, 4)}, [[1, 0.5], [0.5, 1]]),
    "draws": (TABLE, None),
    "sampler": (lambda rng, n: {"a": rng.random(n), "b": rng.random(n)}, None),
}
MODELS = [
    ba.Model(lambda p: np.exp(p["a"]) + p["b"], 50, vectorized=True),
    ba.Model(lambda p: p["a"], 1, vectorized=True),
]


def figures(result):
    again = result.refit(emulate=True)
    return [result.mean, result.stderr, again.mean, again.stderr, result.std().value]


@pytest.mark.parametrize("kind", INPUTS)
def test_a_loaded_or_pickled_study_has_the_same_free_rows(kind, tmp_path):
    store, problem = tmp_path / "study.db", ba.Problem(MODELS, *INPUTS[kind])
    result = ba.estimate(problem, 2000, seed=1, emulate=True, store=store)
    pickled = pickle.dumps(result)
    assert figures(ba.load(store)) == figures(result) == figures(pickle.loads(pickled))
    assert kind == "sampler" or max(store.stat().st_size, len(pickled)) < 200_000


def test_an_extended_study_keeps_its_table_once(tmp_path):
    store, problem = tmp_path / "study.db", ba.Problem(MODELS, TABLE)
    for budget in (2000, 9000):
        result = ba.estimate(problem, budget, seed=1, emulate=True, store=store)
    assert store.read_bytes().count(b'"table": true') == 1
    assert ba.load(store).refit(emulate=True).mean == result.mean
    np.testing.assert_array_equal(ba.load(store).inputs, result.inputs)
