"""Sobol rows: their gain, their jackknife, and what becomes of the budget."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import awkward
from benchmarks.cases import case
from benchmarks.repeats import summary
from tests.policies.test_accuracy import SEEDS, assert_covers


def recorded(functions, costs, dimension=2):
    """A problem on the unit cube, and the list of inputs that each model is given."""
    seen = [[] for _ in functions]

    def model(at):
        return lambda x: (seen[at].extend(x.copy()), functions[at](x))[1]

    models = [ba.Model(model(at), cost, vectorized=True) for at, cost in enumerate(costs)]
    return ba.Problem(models, [stats.uniform()] * dimension), seen


def test_each_scrambling_is_balanced_and_mc_is_their_mean():
    problem, (seen,) = recorded([lambda x: np.exp(x[:, 0] * x[:, 1])], [1])
    result = ba.estimate(problem, 256, method="mc", sampling="sobol", seed=0)
    points = np.reshape(seen, (32, 8, 2))
    assert (np.sort((32 * points).astype(int), axis=0) == np.arange(32)[:, None, None]).all()
    means = np.exp(points.prod(axis=-1)).mean(axis=0)
    assert result.mean == pytest.approx(means.mean())
    assert result.interval() == pytest.approx(
        stats.t.interval(0.95, 7, means.mean(), stats.sem(means))
    )


def test_the_error_is_the_jackknife_over_scramblings_with_the_line_refitted():
    functions = [lambda x: np.exp(x[:, 0]) + x[:, 1] ** 2 / 9, lambda x: x[:, 0]]
    problem, seen = recorded(functions, [1, 1 / 64])
    result = ba.estimate(problem, 20.01, sampling="sobol", seed=0)
    assert list(result.counts.values()) == [16, 256]
    y, x = (fn(np.array(rows)).reshape(-1, 8) for fn, rows in zip(functions, seen, strict=True))

    def mean_from(kept):
        slope, intercept = np.polyfit(x[:2, kept].ravel(), y[:, kept].ravel(), 1)
        return intercept + slope * x[:, kept].mean()

    deleted = [mean_from(np.arange(8) != one) for one in range(8)]
    assert result.mean == pytest.approx(mean_from(np.arange(8)))
    assert result.stderr == pytest.approx(np.sqrt(7 * np.var(deleted)))


@pytest.mark.parametrize(("name", "budget"), [("ishigami", 200), ("monomial", 100)])
@pytest.mark.slow
def test_smooth_problems_fall_far_below_the_limit_and_below_sobol_alone(name, budget):
    seeds = SEEDS[:50]
    found, alone = (summary(case(name), budget, one, seeds) for one in ("sobol", "sobol mc"))
    assert found["error"] < 0.06 * (1 + 3 * (2 / len(seeds)) ** 0.5)
    assert found["error"] < alone["error"] / 3
    assert found["spent"] > 0.99 * budget
    assert_covers(found["cover"]["95%"], 0.95, len(seeds))


def test_a_kink_that_the_first_rows_miss_is_still_found():
    # Dropping the model that knows the kink costs 190 times the limit, on one seed in five.
    assert summary(case("kink"), 200, "sobol", SEEDS[:30])["error"] < 1


def test_useless_models_are_dropped():
    result = ba.estimate(awkward.useless()[0], 1000, sampling="sobol", seed=0)
    assert result.subset == ()
    assert result.counts["model0"] > 900
