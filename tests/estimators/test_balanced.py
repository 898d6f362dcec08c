"""`sampling="balanced"` lowers the error, narrows the interval, and goes with everything."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import balanced, everyday
from benchmarks.everyday_problems import PROBLEMS

MEAN, STD = np.sinh(1), np.sqrt(np.sinh(2) / 2 - np.sinh(1) ** 2 + 0.01 / 3)
U = stats.uniform(-1, 2)


def fine(x):
    return np.exp(x[:, 0]) + 0.1 * x[:, 1]


def coarse(x):
    return 1 + x[:, 0] + x[:, 0] ** 2 / 2


def problem(trusted=fine, **more):
    models = [
        ba.Model(trusted, 100, name="fine", vectorized=True),
        ba.Model(coarse, 1, name="coarse", vectorized=True),
    ]
    return ba.Problem(models, [U, U], **more)


def study(job=None, budget=6000, seed=1, **options):
    return ba.estimate(job or problem(), budget, seed=seed, sampling="balanced", **options)


def width(figure):
    return np.ptp(figure.interval())


def holds(figure, truth):
    low, high = figure.interval(0.99)
    return np.all((low <= truth) & (truth <= high))


@pytest.mark.parametrize("name", ["category", "clipped", "currin"])
@pytest.mark.slow
def test_the_error_falls_and_the_interval_holds(name):
    truth = PROBLEMS[name].truth["mean"]
    plain, even = (
        list(everyday.studies(name, 3000, option, range(1, 41)))
        for option in ("default", "balanced")
    )
    before, after = (np.mean([(one.mean - truth) ** 2 for one in some]) for some in (plain, even))
    assert after < 0.4 * before
    assert np.mean([width(one) for one in even]) < 0.9 * np.mean([width(one) for one in plain])
    # Six misses of 40 have a chance of 1.4% at a coverage of 95%.
    assert sum(not low <= truth <= high for low, high in (one.interval() for one in even)) < 6


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("cascade", "bayes", "aetc", "mfmc", "mc")),
        {"emulate": True},
        {"degree": 2},
        {"target": "quantile=0.9"},
        {"batch": 4},
    ],
    ids=str,
)
def test_each_option_gets_a_narrower_interval_that_a_store_keeps(options, tmp_path):
    result = study(store=tmp_path / "study.db", **options)
    assert holds(result, MEAN) and holds(result.std(), STD)
    assert options.get("emulate") or (
        width(result) < 0.7 * width(ba.estimate(problem(), 6000, seed=1, **options))
    )
    loaded = ba.load(tmp_path / "study.db")
    assert loaded.interval() == result.interval()
    assert loaded.cvar(0.8).interval() == result.cvar(0.8).interval()
    assert np.array_equal(loaded.inputs, result.inputs)
    assert loaded.refit(degree=3).interval() == result.refit(degree=3).interval()


def test_every_statistic_narrows():
    plain, even = ba.estimate(problem(), 30_000, seed=1), study(budget=30_000)
    for ask in (ba.Result.std, lambda one: one.quantile(0.7), lambda one: one.cvar(0.7)):
        assert width(ask(even)) < 0.8 * width(ask(plain))


def test_a_tolerance_costs_less():
    plain = ba.estimate(problem(), 1e6, seed=1, tolerance=0.005)
    even = study(budget=1e6, tolerance=0.005)
    assert even.tolerance_met and holds(even, MEAN) and even.spent < plain.spent / 5


def test_the_exported_mean_is_as_wide_as_the_interval():
    result = study()
    draws = result.to_arviz("exact")["posterior"]["mean"].values
    assert np.ptp(np.quantile(draws, [0.025, 0.975])) == pytest.approx(width(result), rel=0.15)
    assert len(result.diagnose("exact")) == len(
        ba.estimate(problem(), 6000, seed=1).diagnose("exact")
    )


def test_named_outputs_narrow_each_on_its_own():
    def outputs(x):
        return {"smooth": fine(x), "rough": np.sin(1e4 * x[:, 1])}

    plain, even = ba.estimate(problem(outputs), 10_000, seed=1), study(problem(outputs), 10_000)
    assert even.stderr["smooth"] < 0.5 * plain.stderr["smooth"]
    assert even.stderr["rough"] > 0.7 * plain.stderr["rough"]


def test_skipped_failures():
    def failing(x):
        return np.where(np.sin(1e4 * x[:, 1]) > 0.95, np.nan, fine(x))

    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        assert holds(study(problem(failing), on_failure="skip"), MEAN)


def test_correlated_inputs():
    job = problem(correlation=[[1, 0.6], [0.6, 1]])
    assert holds(study(job), MEAN) and width(study(job)) < width(ba.estimate(job, 6000, seed=1))


def test_a_pilot_keeps_the_error_of_its_own_rows():
    x = np.random.default_rng(5).uniform(-1, 1, (40, 2))
    result = study(budget=4000, pilot=(x, {"fine": fine(x), "coarse": coarse(x)}))
    assert holds(result, MEAN) and np.array_equal(result.inputs[:40], x)
    assert result.stderr > 0.5 * fine(x).std() * 40**0.5 / result.counts["coarse"]


def test_ask_and_tell_give_the_same_result():
    with ba.Study(problem(), 6000, seed=1, sampling="balanced") as asked:
        while requests := asked.ask():
            for request in requests:
                asked.tell(request, [fine, coarse][request.model](request.inputs))
        assert asked.result().interval() == study().interval()


@pytest.mark.filterwarnings("ignore:The residuals are skewed")  # the cheap model is a parabola
@pytest.mark.slow
def test_fifty_inputs_lose_nothing():
    found = balanced.compared(*balanced.many_inputs(0), 3000, range(1, 61))
    # The ratio of two RMSEs of 60 studies has a standard error of 13%.
    assert found["balanced"]["rmse"] < 1.25 * found["iid"]["rmse"]
    assert found["balanced"]["coverage"] > 0.87
