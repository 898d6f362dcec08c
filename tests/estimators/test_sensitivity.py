"""Sobol indices and `importance`, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks.emulator_problems import INDEXED
from tests.regression.test_emulation import UNIFORM, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")

LOADS = [lambda p: p["load"] + p["wind"], lambda p: p["load"] + 0.8 * p["wind"]]
NAMES = ["load", "wind", "heat"]
PEARSON = np.array([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]])
# Heat tells 0.64 of the load's variance, and the load adds the other 0.36.
DEPENDENT = np.array([[0.5, 0.5, 0.32], [0.18, 0.5, 0]])


def indices(found):
    return [*found.first.values(), *found.total.values()]


def covered(found, truth, level=0.95):
    low, high = np.transpose([one.interval(level) for one in indices(found)])
    return (low - 2e-4 <= np.ravel(truth)) & (np.ravel(truth) <= high + 2e-4)


def correlated():
    spearman = 6 / np.pi * np.arcsin(PEARSON / 2)
    return problem_of(LOADS, dict.fromkeys(NAMES, stats.norm()), correlation=spearman)


def test_ishigamis_indices():
    a, b = 7, 0.1
    parts = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225])
    truth = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 0], [0, 0, 1]]) @ parts
    found = ba.estimate(INDEXED["ishigami"].problem, 6000, seed=2, method="auto").sensitivity()
    assert [one.value for one in indices(found)] == pytest.approx(truth / parts.sum(), abs=0.015)
    assert covered(found, truth / parts.sum()).all()
    assert max(np.ptp(one.interval()) for one in indices(found)) < 0.15
    assert [line.split()[0] for line in repr(found).splitlines()[:4]] == ["input", "x", "y", "z"]
    assert json.loads(json.dumps(found.to_dict()))["total"]["z"]["value"] == found.total["z"].value


@pytest.mark.parametrize("how", ["stated", "a table of draws"])
def test_dependent_inputs(how):
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), PEARSON, 20_000)
    table = problem_of(LOADS, pd.DataFrame(draws, columns=NAMES))
    result = ba.estimate(correlated() if how == "stated" else table, 40, seed=1, emulate=True)
    found, codes = result.sensitivity(), ["dependent-inputs", "fitted-copula"]
    assert [one.value for one in indices(found)] == pytest.approx(DEPENDENT.ravel(), abs=0.015)
    assert [note.code for note in found.notes] == codes[: 1 if how == "stated" else 2]
    assert list(result.emulation.importance.values()) == pytest.approx(DEPENDENT[1], abs=0.015)


def test_a_sampler_of_independent_inputs_is_not_called_dependent():
    problem = problem_of([lambda x: x[:, 0] + 2 * x[:, 1]], lambda rng, n: rng.random((n, 12)))
    found = ba.estimate(problem, 40, seed=1).sensitivity()
    assert [note.code for note in found.notes] == ["fitted-copula"]
    assert found.first["x[1]"].value == pytest.approx(0.8, abs=0.02)


def test_what_is_unexplained_may_belong_to_any_input():
    one = INDEXED["noisy"]
    found = ba.estimate(one.problem, 20_000, seed=1).sensitivity()
    share = one.indices[1, 2]
    assert found.total["seed"].value < 0.02 and covered(found, one.indices).all()
    assert found.unexplained == pytest.approx(
        share, rel=0.3
    ) and f"{found.unexplained:.1%}" in repr(found)
    noise = problem_of([lambda x: np.sin(1e6 * x[:, 0])], [UNIFORM] * 2)
    found = ba.estimate(noise, 50, seed=1).sensitivity()
    assert found.notes[0].code == "much-unexplained" and covered(found, [1, 0, 1, 0]).all()


def test_each_output_counts_alike_in_the_importance_and_has_its_own_indices():
    def outputs(p):
        return {"sag": 1000 * p["a"], "stress": p["b"]}

    problem = problem_of([outputs], dict.fromkeys("ab", UNIFORM))
    result = ba.estimate(problem, 30, seed=1, emulate=True)
    assert result.emulation.importance == pytest.approx({"a": 0.5, "b": 0.5})
    assert result["stress"].sensitivity().total["b"].value == pytest.approx(1, abs=0.01)
    with pytest.raises(ba.InputError, match=r"result\['sag'\].sensitivity"):
        result.sensitivity()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["creases", "contact", "step", "clipped", "category"])
def test_the_intervals_cover(name):
    one = INDEXED[name]
    results = (ba.estimate(one.problem, 3000, method="auto", seed=seed) for seed in range(8))
    assert np.mean([covered(result.sensitivity(), one.indices) for result in results]) >= 0.9
