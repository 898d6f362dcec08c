"""`plan` for a tolerance."""

import numpy as np
import pytest

import bayes_aetc as ba

COSTS = [100, 1]


def runs(seed, rows):
    x, other = np.random.default_rng(seed).uniform(-1, 1, (2, rows))
    return np.c_[np.exp(x) + 0.1 * other, 1 + x + x**2 / 2]


PILOT = runs(0, 60)


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc"])
def test_the_plan_is_the_cheapest_that_meets_the_tolerance(method):
    plan = ba.plan(PILOT, COSTS, method=method, tolerance=0.005)
    assert plan.tolerance_met and 0.97 < 1.96 * plan.stderr / 0.005 <= 1
    assert plan.cost == np.dot(COSTS, list(plan.counts.values()))
    assert ba.plan(PILOT, COSTS, plan.cost, method=method).stderr == pytest.approx(
        plan.stderr, 0.01
    )
    assert "should meet the tolerance" in repr(plan)


def test_following_the_plan_gives_that_interval_in_every_component():
    def outputs(table, trusted):
        fine = table[:trusted, 0]
        return {"a": {"big": 1e6 * fine, "small": 1e-3 * fine**2}, "b": table[:, 1]}

    plan = ba.plan(outputs(PILOT, 60), COSTS, 1e9, rtol=0.01)
    result = ba.analyze(outputs(runs(1, plan.counts["b"]), plan.counts["a"]), weights=[1e-6, 1e3])
    shares = [1.96 * result.stderr[name] / result.mean[name] / 0.01 for name in ("big", "small")]
    assert 0.7 < max(shares) < 1.3  # the pilot's 60 rows know a spread to about 10%
    assert ba.plan(outputs(PILOT, 60), COSTS, rtol={"big": 0.01}).cost < plan.cost / 2


def test_the_budget_is_a_cap():
    with pytest.warns(ba.AETCWarning, match="out of reach of a budget of 10,000"):
        plan = ba.plan(PILOT, COSTS, 1e4, tolerance=1e-4)
    assert plan.tolerance_met is False and plan.counts == ba.plan(PILOT, COSTS, 1e4).counts


def test_more_rows_than_fit_in_memory_do_not_meet_it():
    with pytest.warns(ba.AETCWarning, match="out of reach"):
        assert ba.plan(PILOT, COSTS, 1e20, tolerance=1e-6).tolerance_met is False


def test_a_pilot_that_is_enough_needs_nothing_more():
    plan = ba.plan(PILOT, COSTS, tolerance=1)
    assert not any(plan.additional.values()) and "stop" in repr(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 1e4, "emulate": True}, "cannot honour emulate=True"),
        ({"budget": 1e4, "target": "std"}, "cannot honour target='std'"),
        ({}, "needs a budget, a tolerance or both"),
        ({"tolerance": [0.1, 0.2]}, "tolerance must be one number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.plan(PILOT, COSTS, **options)


def test_without_a_cap_the_warning_names_no_budget():
    with pytest.warns(ba.AETCWarning, match="out of reach of [0-9,]+ runs"):
        ba.plan(PILOT, COSTS, tolerance=1e-9)
