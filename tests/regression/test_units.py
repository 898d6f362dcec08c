"""Outputs whose squares leave the floats give the figures that ordinary ones give."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba

SCALES = [(1e-170, 1e-170), (1e200, 1e200), (1e-300, 1), (1, 1e170)]
X = np.random.default_rng(0).uniform(-1, 1, (600, 2))


def fine(x):
    return np.sin(x[:, 0]) + 0.1 * x[:, 1] + 2


def problem(trusted, cheap):
    models = [
        ba.Model(lambda x: np.multiply.outer(fine(x), trusted), 100, vectorized=True),
        ba.Model(lambda x: cheap * x[:, 0], 1, vectorized=True),
    ]
    return ba.Problem(models, [stats.uniform(-1, 2)] * 2)


def figures(result, unit):
    found = [result.mean, result.stderr, *result.interval()]
    for one in (result.std(), result.quantile(0.6), result.cvar(0.8)):
        found += [one.value, one.stderr, *one.interval()]
    return [*np.divide(found, unit), result.probability(above=2.2 * unit).value]


@pytest.mark.parametrize(("trusted", "cheap"), SCALES)
def test_a_table(trusted, cheap):
    plain = ba.analyze({"fine": fine(X[:40]), "coarse": X[:, 0]})
    result = ba.analyze({"fine": trusted * fine(X[:40]), "coarse": cheap * X[:, 0]})
    assert figures(result, trusted) == pytest.approx(figures(plain, 1), rel=1e-6)
    assert result.refit(degree=3).mean / trusted == pytest.approx(plain.refit(degree=3).mean)
    assert result.runs["coarse"] / cheap == pytest.approx(X[:, 0])
    assert "outputs-rescaled" in [note.code for note in result.notes]


@pytest.mark.parametrize(("trusted", "cheap"), SCALES)
@pytest.mark.parametrize("target", ["mean", "above"])
def test_a_study_with_a_tolerance_and_its_store(trusted, cheap, target, tmp_path):
    def study(trusted, cheap, **options):
        goal = {"tolerance": 0.02 * trusted}
        if target == "above":
            goal = {"tolerance": 0.06, "target": f"above={2.2 * trusted!r}"}
        return ba.estimate(problem(trusted, cheap), 50_000, seed=1, **goal, **options)

    plain, result = study(1, 1), study(trusted, cheap, store=tmp_path / "study.db")
    assert result.counts == plain.counts and result.tolerance_met
    assert figures(result, trusted) == pytest.approx(figures(plain, 1), rel=1e-6)
    assert ba.load(tmp_path / "study.db").interval() == result.interval()


def test_each_component_has_its_own_unit():
    units = np.array([1e-200, 1, 1e200])
    result = ba.estimate(problem(units, 1), 5000, seed=1)
    assert result.stderr / units == pytest.approx(result.stderr[1], rel=1e-6)
    assert abs(result.mean[1] - 2) < 3 * result.stderr[1]


def test_tiny_values_among_ordinary_ones_set_no_unit():
    y = np.append(np.full(6, 1e-200), fine(X[:34]))
    result = ba.analyze({"fine": y})
    assert result.stderr == pytest.approx(stats.sem(y), rel=0.02) and not result.notes


def test_a_plan_says_to_rescale():
    with pytest.raises(ba.InputError, match=r"variance of 'fine' is beyond.*Rescale"):
        ba.plan({"fine": 1e-170 * fine(X[:20]), "coarse": X[:20, 0]}, [100, 1], 10_000)
