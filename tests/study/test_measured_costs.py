"""Budgets in seconds and `tolerance`. Times are told or simulated, so no test reads a clock."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import InputError
from bayes_aetc.execution import worker
from tests.toy import COSTS, METHODS, NAMES, near_truth, outputs_of, toy

MEASURED = (None, None, None)


@pytest.fixture
def clock(monkeypatch):
    """`clock.taking(seconds)` is a `wrap` whose runs take `seconds(name, x, earlier calls)`."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(worker, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def taking(seconds):
        def wrap(name, fn):
            calls = []

            def run(x):
                clock.now += seconds(name, x, len(calls))
                calls.append(None)
                return fn(x)

            return run

        return wrap

    clock.taking = taking
    return clock


def steady(name, x, calls):
    return COSTS[NAMES.index(name)] * len(np.atleast_2d(x))


@pytest.mark.parametrize("method", METHODS)
def test_warm_up_is_charged_but_is_no_part_of_the_cost(clock, method):
    wrap = clock.taking(lambda name, x, calls: steady(name, x, calls) + 500 * (calls == 0))
    result = ba.estimate(toy(wrap, costs=MEASURED), 10_000, method=method, seed=0)
    used = 1 if method == "mc" else 3
    assert result.to_dict()["costs"][:used] == pytest.approx(COSTS[:used])
    assert result.spent == pytest.approx(clock.now)
    assert 9400 < result.spent <= 10_000
    assert near_truth(result)


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_fixed_and_measured_costs_mix(clock, sampling):
    problem = toy(clock.taking(steady), costs=(100, None, None), vectorized=True)
    result = ba.estimate(problem, 20_000, seed=0, sampling=sampling)
    assert result.spent == pytest.approx(clock.now)
    assert 18_000 < result.spent <= 20_000


def test_the_overhead_of_a_vectorised_call_does_not_strand_the_budget(clock):
    wrap = clock.taking(lambda name, x, calls: steady(name, x, calls) + 30)
    result = ba.estimate(toy(wrap, costs=MEASURED, vectorized=True), 100_000, seed=0)
    assert 94_000 < result.spent < 102_000


def test_slow_runs_are_never_dropped(clock):
    """Here the slow runs are the large ones, so dropping any would pull the mean down."""
    outputs = []

    def seconds(name, x, calls):
        outputs.append(x[0])
        return 50 if x[0] > 0.8 else 1

    problem = toy(clock.taking(seconds), costs=MEASURED, fine=lambda x: x[0])
    result = ba.estimate(problem, 3000, method="mc", seed=0)
    assert result.mean == pytest.approx(np.mean(outputs), abs=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_noisy_run_times_overshoot_little(clock, method):
    shares = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        wrap = clock.taking(
            lambda name, x, calls, rng=rng: (
                COSTS[NAMES.index(name)] * rng.exponential(size=len(x)).sum()
            )
        )
        problem = toy(wrap, costs=MEASURED, vectorized=True)
        shares.append(ba.estimate(problem, 20_000, method=method, seed=seed).spent / 20_000)
    assert 0.94 < min(shares) <= max(shares) < 1.05


@pytest.mark.parametrize("options", [*({"method": m} for m in METHODS), {"sampling": "sobol"}])
@pytest.mark.parametrize("seed", range(2))
def test_no_step_is_planned_past_the_budget(options, seed):
    """The documented bound on the overshoot rests on this."""
    rng, budget = np.random.default_rng(seed), 6000
    study, times = ba.Study(toy(costs=MEASURED), budget, seed=seed, **options), [[], [], []]
    while requests := study.ask():
        if len(times[0]) >= 3:
            planned = sum(len(one) * np.mean(times[one.model][1:]) for one in requests)
            assert sum(map(sum, times)) + planned <= budget * (1 + 1e-9)
        for request in requests:
            seconds = COSTS[request.model] * rng.lognormal(-0.5, 1, len(request))
            study.tell(request, outputs_of(request), seconds=seconds.sum())
            times[request.model].extend(seconds)


def test_a_budget_that_proves_too_small_says_so(clock):
    problem = toy(clock.taking(steady), costs=MEASURED)
    with pytest.raises(InputError, match="first run of each model took 111"):
        ba.estimate(problem, 100)
    with pytest.raises(InputError, match="needs at least"):
        ba.estimate(problem, 400)


def test_a_timed_store_is_reopened_and_extended(clock, tmp_path):
    problem = toy(clock.taking(steady), costs=MEASURED, vectorized=True)
    store = tmp_path / "study.db"
    first = ba.estimate(problem, 5000, seed=0, store=store)
    assert ba.estimate(problem, 5000, store=store).to_dict() == first.to_dict()
    assert ba.load(store).to_dict() == first.to_dict()
    assert ba.estimate(problem, 20_000, store=store).spent == pytest.approx(clock.now)
    assert 18_000 < clock.now <= 20_000


def test_told_runs_need_their_seconds_once():
    study = ba.Study(toy(costs=MEASURED), 5000, seed=0)
    with pytest.raises(InputError, match="need seconds"):
        study.tell(study.ask()[0], [1.0])
    while requests := study.ask():
        for request in requests:
            study.tell(request, outputs_of(request), seconds=COSTS[request.model] * len(request))
            study.tell(request, outputs_of(request))
    assert study.result().to_dict()["costs"] == pytest.approx(COSTS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("costs", [COSTS, MEASURED])
def test_a_tolerance_stops_the_study_early(clock, method, costs):
    problem = toy(clock.taking(steady), costs=costs, vectorized=True)
    result = ba.estimate(problem, 1e8, method=method, tolerance=0.02, seed=0)
    assert result.tolerance_met
    assert result.interval()[1] - result.mean <= 0.02
    # Plain Monte Carlo needs (1.96 sd/tolerance)^2 runs, with a variance of 0.436.
    assert result.spent < 2 * 100 * 1.96**2 * 0.436 / 0.02**2


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_caps_a_tolerance(method):
    with pytest.warns(ba.AETCWarning, match="ran out before the tolerance"):
        result = ba.estimate(toy(), 8000, method=method, tolerance=1e-5, seed=0)
    assert result.tolerance_met is False
    assert 7500 < result.spent <= 8000
