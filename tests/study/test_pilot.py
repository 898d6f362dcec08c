"""Runs already made are the study's first rows, and cost nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.toy import COSTS, FUNCTIONS, MEAN, METHODS, NAMES, Calls, near_truth, toy


def made(counts=(30, 30, 30), seed=5):
    x = np.random.default_rng(seed).uniform(-1, 1, (max(counts), 3))
    return x, {name: fn(x[:n]) for name, fn, n in zip(NAMES, FUNCTIONS, counts, strict=True) if n}


def paid(calls):
    return sum(COSTS[NAMES.index(name)] for name, _ in calls)


@pytest.mark.parametrize("counts", [(30, 30, 30), (30, 0, 0), (8, 40, 300), (0, 0, 300)], ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_the_budget_pays_for_new_runs_only(method, counts):
    calls, (x, outputs) = Calls(), made(counts)
    result = ba.estimate(
        toy(calls, vectorized=True), 2000, method=method, seed=1, pilot=(x, outputs)
    )
    assert 1800 < paid(calls) == result.spent <= 2000
    assert sum(result.counts.values()) == len(calls) + sum(counts) == len(set(calls)) + sum(counts)
    assert near_truth(result)
    np.testing.assert_array_equal(result.inputs[: len(x)], x)
    for name, fn in zip(NAMES, FUNCTIONS, strict=True):
        rows = result.counts[name]
        np.testing.assert_array_equal(result.runs[name][:rows], fn(result.inputs[:rows]))


@pytest.mark.slow
def test_intervals_cover_with_a_pilot():
    problem = toy(vectorized=True)
    results = [ba.estimate(problem, 1500, seed=at, pilot=made(seed=1000 + at)) for at in range(60)]
    covered = sum(low < MEAN < high for low, high in (one.interval() for one in results))
    assert covered >= stats.binom.ppf(0.001, 60, 0.95)
    assert not any("pilot" in note for one in results for note in one.notes)


@pytest.mark.parametrize("method", METHODS)
def test_a_pilot_that_meets_the_tolerance_buys_next_to_nothing(method):
    pilot = made((400, 400, 400))
    result = ba.estimate(toy(vectorized=True), 1e6, method=method, seed=1, tolerance=1, pilot=pilot)
    assert result.tolerance_met and result.spent <= 22 and np.isfinite(result.gain)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_is_met_from_cheap_runs_alone(method):
    pilot = made((0, 0, 4000))
    result = ba.estimate(toy(vectorized=True), 1e6, method=method, seed=1, rtol=0.2, pilot=pilot)
    assert result.tolerance_met and near_truth(result)


def test_a_table_is_matched_by_name_and_index_and_its_gaps_are_closed():
    x, outputs = made((200, 200, 200))
    inputs = pd.DataFrame(x, columns=list("abc"))[list("cba")].assign(note="old")
    table = pd.DataFrame(outputs).assign(fine=lambda runs: runs["fine"].where(runs.index % 10 == 3))
    models = [
        ba.Model(lambda p, fn=fn: fn(np.array([*p.values()])), cost, name=name)
        for fn, cost, name in zip(FUNCTIONS, COSTS, NAMES, strict=True)
    ]
    problem = ba.Problem(models, dict.fromkeys("abc", stats.uniform(-1, 2)))
    result = ba.estimate(problem, 50, seed=1, pilot=(inputs, table.sort_values("coarse")))
    assert result.counts["fine"] == 20
    np.testing.assert_array_equal(result.inputs["a"][:20], x[3::10, 0])
    np.testing.assert_array_equal(result.runs["fine"][:20], outputs["fine"][3::10])


def test_an_earlier_result_with_the_same_seed_is_continued_on_new_rows():
    first = ba.estimate(toy(vectorized=True), 3000, seed=1)
    second = ba.estimate(toy(vectorized=True), 3000, seed=1, pilot=(first.inputs, first.runs))
    assert len(np.unique(second.inputs[:, 0])) == len(second.inputs) > len(first.inputs)
    assert second.stderr < first.stderr


def test_a_store_keeps_the_pilot_and_refuses_another(tmp_path):
    call = {"problem": toy(), "budget": 1000, "store": tmp_path / "s.db"}
    x, outputs = made()
    result = ba.estimate(**call, seed=1, pilot=(x, outputs))
    loaded = ba.load(call["store"])
    assert loaded.to_dict() == result.to_dict() == ba.estimate(**call, pilot=(x, outputs)).to_dict()
    np.testing.assert_array_equal(loaded.inputs, result.inputs)
    others = {"a pilot": None, "pilot's outputs": (x, outputs | {"fine": outputs["medium"]})}
    for message, pilot in (others | {"inputs differ": (x[::-1], outputs)}).items():
        with pytest.raises(ba.InputError, match=message):
            ba.estimate(**call, pilot=pilot)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: np.abs(x), "input 0 does not look drawn at random"),
        (lambda x: x[np.argsort(x[:, 1])], "input 1 does not look drawn at random"),
        (lambda x: np.vstack([x[:50], x[:50]]), "50 of the pilot's input rows are repeats"),
    ],
)
def test_a_pilot_that_is_not_random_is_doubted(change, message):
    x = change(made((100, 0, 0))[0])
    with pytest.warns(ba.AETCWarning) as caught:
        ba.Study(toy(), 2000, seed=1, pilot=(x, {"fine": x[:20, 0], "coarse": x[:, 0]}))
    assert message in str(caught[0].message)


X, OUTPUTS = made()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pilot": X}, "must be a pair"),
        ({"pilot": (X[:, :2], OUTPUTS)}, r"shape \(3,\)"),
        ({"pilot": (X[:5], OUTPUTS)}, "has 5 input rows"),
        ({"pilot": (X, {"fien": X[:, 0]})}, "Did you mean 'fine'"),
        ({"pilot": (X, {"fine": [np.inf]})}, "infinite in row 0"),
        ({"pilot": (X, {"fine": [np.nan]})}, "hold no run"),
        ({"pilot": (X, {"fine": X[:, 0]}), "budget": 100}, "needs at least 331"),
        ({"sampling": "sobol"}, "cannot go with pilot="),
        ({"problem": toy(costs=(None, 1, 1))}, "needs a cost for every model"),
    ],
)
def test_an_unusable_pilot_is_refused_before_any_run(change, message):
    with pytest.raises(ba.InputError, match=message):
        ba.Study(**{"problem": toy(), "budget": 2000, "pilot": (X, OUTPUTS)} | change)


def test_a_stand_in_for_a_failed_run_is_doubted_before_any_run():
    outputs = OUTPUTS | {"fine": np.where(np.arange(30) == 7, -999, OUTPUTS["fine"])}
    with pytest.warns(ba.AETCWarning, match="In the pilot: 'fine' is -999 in row 7"):
        ba.Study(toy(), 2000, seed=1, pilot=(X, outputs))


def test_a_pilot_in_another_unit_is_doubted():
    outputs = OUTPUTS | {"medium": 10 * OUTPUTS["medium"], "coarse": 10 * OUTPUTS["coarse"]}
    with pytest.warns(ba.AETCWarning, match="in the pilot .* do not look like its new ones"):
        ba.estimate(toy(vectorized=True), 2000, seed=1, pilot=(X, outputs))
