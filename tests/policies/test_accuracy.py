"""Errors and intervals over repeated studies, within 3 standard errors of their targets."""

import numpy as np
import pytest

import bayes_aetc as ba
from benchmarks import awkward, tolerance
from benchmarks.cases import case
from benchmarks.repeats import summary

SEEDS = range(5000, 5100)


def assert_covers(cover, level, runs):
    assert abs(cover - level) <= 3 * (level * (1 - level) / runs) ** 0.5


@pytest.mark.parametrize(
    ("name", "budget", "bound"),
    [
        ("monomial", 100, 1.5),
        ("tunable", 100, 1.25),
        ("useless", 100, 1.25),
        ("kink", 200, 1.25),
        pytest.param("zeros", 200, 1.25, marks=pytest.mark.slow),
        pytest.param("shuffled_costs", 200, 1.25, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_cascade_nears_the_limit_and_its_intervals_hold(name, budget, bound):
    found = summary(case(name), budget, "cascade", SEEDS)
    # The standard error of Gaussian errors at the bound: outliers must not widen their own test.
    assert found["error"] < bound * (1 + 3 * (2 / len(SEEDS)) ** 0.5)
    assert_covers(found["cover"]["50%"], 0.5, len(SEEDS))
    assert_covers(found["cover"]["95%"], 0.95, len(SEEDS))


@pytest.mark.parametrize("method", ["mc", "mfmc", "aetc", "bayes"])
@pytest.mark.slow
def test_the_other_methods_intervals_hold(method):
    found = summary(case("ishigami"), 60, method, SEEDS)
    assert_covers(found["cover"]["50%"], 0.5, len(SEEDS))
    assert_covers(found["cover"]["95%"], 0.95, len(SEEDS))


@pytest.mark.slow
def test_a_tolerance_keeps_its_cover_at_a_modest_spend():
    found = tolerance.summary("tunable", 200, "cascade", SEEDS[:60])
    assert found["met"] == 1
    assert_covers(found["cover"], 0.95, 60)
    assert 0.8 < found["spend"] < 2


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_an_exact_fit_is_tested_on_more_rows_and_stated(sampling):
    copy = awkward.on_normals([lambda z: z[0], lambda z: 2 * z[0] + 1], [1, 0.01], 2)
    result = ba.estimate(copy, 200, sampling=sampling, seed=0)
    assert result.counts["model0"] > 50
    assert f"fit all {result.counts['model0']} trusted runs exactly" in result.notes[0]

    near = awkward.on_normals([lambda z: z[0], lambda z: z[0] + 1e-6 * z[1]], [1, 0.01], 2)
    result = ba.estimate(near, 200, sampling=sampling, seed=0)
    assert result.counts["model0"] < 30
    assert not result.notes
    assert np.isfinite(result.stderr)


def test_a_dearer_model_that_matters_more_runs_more():
    result = ba.estimate(awkward.reversed_costs()[0], 1000, seed=0)
    costs, parts = np.array([1, 0.013, 0.012, 0.01]), np.array([0.01, 1, 0.3, 0.1]) ** 2
    runs = np.array(list(result.counts.values()))
    assert runs[1] > runs[2] > runs[3] > runs[0]
    # Cheapest first, the least variance is 1.5 times this one.
    assert np.sum(parts / runs) < 1.1 * np.sqrt(costs * parts).sum() ** 2 / 1000
