"""Thresholds, levels and targets by output name."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba


def outputs(rows, bend):
    a, b = rows.T
    return {"mm": a + bend * b, "newtons": 1e4 * (b + bend * a), "path": np.c_[a, 2 * a + bend * b]}


PROBLEM = ba.Problem(
    [
        ba.Model(lambda rows: outputs(rows, 0.2), 50, name="fine", vectorized=True),
        ba.Model(lambda rows: outputs(rows, 0.1), 1, name="coarse", vectorized=True),
    ],
    [stats.norm()] * 2,
)
SPREAD = np.hypot(1, 0.2)

pytestmark = pytest.mark.filterwarnings("ignore:Component 'newtons' has over")


@pytest.fixture(scope="module")
def result():
    return ba.estimate(PROBLEM, 8000, seed=1)


def test_each_output_gets_its_own_threshold(result):
    found = result.probability(above={"newtons": 1e4, "mm": -0.5})
    assert list(found.value) == ["mm", "newtons"]
    assert found.value["mm"] == result.probability(above=-0.5).value["mm"]
    assert abs(found.value["newtons"] - stats.norm.sf(1 / SPREAD)) < 4 * found.stderr["newtons"]
    assert "P(output > 10000) [newtons]" in repr(found)


def test_arrays_of_levels_and_array_outputs_keep_their_axes(result):
    found = result.quantile({"path": [0.2, 0.5, 0.8], "mm": 0.5})
    assert found.value["path"].shape == (3, 2) and found.interval()[0]["mm"].shape == (3,)
    assert np.array_equal(found.value["path"], result.quantile([0.2, 0.5, 0.8]).value["path"])


def test_a_model_based_figure_takes_them_too(result):
    found = result.quantile({"newtons": 0.9}, model_based=True)
    assert list(found.draws) == ["newtons"]
    assert found.value["newtons"] == pytest.approx(1e4 * SPREAD * stats.norm.ppf(0.9), rel=0.08)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"joules": 1}, "'joules'"),
        ({}, "empty"),
        ({"mm": "a"}, "number"),
        ({"mm": [1, 2], "path": [1, 2, 3]}, "one shape"),
    ],
)
def test_a_faulty_dict_is_refused(result, given, cause):
    with pytest.raises(ba.InputError, match=cause):
        result.probability(above=given)
    with pytest.raises(ba.InputError, match="does not return a dict"):
        result["mm"].probability(above={"mm": 1})


def test_a_tolerance_serves_only_the_targets_that_are_named(tmp_path):
    target = {"mm": "above=0.5", "path": "mean"}
    found = ba.estimate(PROBLEM, 1e6, seed=1, target=target, tolerance=0.05, store=tmp_path / "s")
    low, high = found.probability(above={"mm": 0.5}).interval()
    assert found.tolerance_met and high["mm"] - low["mm"] <= 0.1 < found.stderr["newtons"]
    assert (np.diff([end["path"] for end in found.interval()], axis=0) <= 0.1).all()
    assert ba.load(tmp_path / "s").to_dict() == found.to_dict()
    assert "above=0.5 (what the budget served)" in repr(found["mm"])


def test_an_output_in_large_units_does_not_take_a_budget_that_is_meant_for_another():
    def model(rows, error):
        return {"mm": rows[:, 0] + error * rows[:, 1], "newtons": 1e4 * error * rows[:, 1]}

    fine = ba.Model(lambda rows: model(rows, 0.02), 50, vectorized=True)
    coarse = ba.Model(lambda rows: model(rows, 0), 1, vectorized=True)
    problem = ba.Problem([fine, coarse], [stats.norm()] * 2)
    usual, aimed = (ba.estimate(problem, 2e4, seed=1, target=t) for t in ("std", {"mm": "std"}))
    assert aimed.std().stderr["mm"] < 0.5 * usual.std().stderr["mm"]


def test_a_misspelt_output_costs_no_run(tmp_path):
    with pytest.raises(ba.InputError, match="output in target 'mn'"):
        ba.estimate(PROBLEM, 4000, seed=1, target={"mn": "std"}, store=tmp_path / "s")
    mended = ba.estimate(PROBLEM, 4000, target={"mm": "std"}, store=tmp_path / "s")
    assert mended.counts == ba.estimate(PROBLEM, 4000, seed=1, target={"mm": "std"}).counts
