"""`method="auto"`: what it chooses, what it falls back on, and what it gains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.policies import auto
from bayes_aetc.policies.methods import METHODS
from benchmarks import auto as measured
from benchmarks.cases import case, is_available
from benchmarks.everyday_problems import BASIC
from tests.regression.test_emulation import UNIFORM, least_cover, problem_of
from tests.toy import Calls, near_truth, outputs_of, sampler, toy

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")


def codes(result):
    return [note.code for note in result.notes]


def chosen(result):
    return result._solution.options.sampling, result._solution.options.emulate


def test_it_is_the_cascade_on_balanced_rows_with_the_best_emulator():
    result, plain = (ba.estimate(toy(), 3000, method=one, seed=1) for one in ("auto", "cascade"))
    assert result.method == "auto" and chosen(result) == ("balanced", "gp") and not result.notes
    assert near_truth(result) and result.stderr < plain.stderr / 100 and result.spent <= 3000


def test_a_sampler_gets_independent_rows_and_a_note():
    result = ba.estimate(toy(inputs=sampler), 3000, method="auto", seed=1)
    assert chosen(result) == ("iid", "gp") and near_truth(result)
    assert "sampler function" in result.notes[codes(result).index("independent-rows")]


def test_rows_that_are_not_numbers_get_the_plain_cascade():
    def objects(rng, n):
        return np.array([{"x": row} for row in sampler(rng, n)])

    problem = toy(lambda name, fn: lambda row: fn(row["x"]), inputs=objects)
    result = ba.estimate(problem, 3000, method="auto", seed=1)
    assert codes(result) == ["independent-rows", "no-input-terms"] and near_truth(result)


def test_an_output_whose_fourth_power_overflows():
    problem = problem_of([lambda x: 1e130 * np.sin(14 * x[:, 0]), lambda x: x[:, 0]], [UNIFORM] * 2)
    result = ba.estimate(problem, 30, method="auto", seed=1)
    assert near_truth(result, 1e130 * (1 - np.cos(14)) / 14) and 1 < result.gain < np.inf


def test_what_the_call_names_is_kept():
    earlier = ba.estimate(toy(), 3000, seed=2)
    with_prior = ba.estimate(toy(), 3000, method="auto", seed=1, prior=earlier)
    assert chosen(with_prior) == ("balanced", False) and "no-emulator" in codes(with_prior)
    named = ba.estimate(toy(), 4000, method="auto", seed=1, sampling="sobol", emulate=True)
    assert chosen(named) == ("sobol", True)


def test_a_model_that_no_line_relates_to_the_trusted_one_still_runs():
    def wave(x):
        return np.sin(12 * x[:, 0])

    # The cheap model's own error is far larger than the output, and simple.
    problem = problem_of([wave, lambda x: wave(x) + 50 * x[:, 1]], [UNIFORM] * 2, (100, 1))
    result = ba.estimate(problem, 3000, method="auto", seed=1)
    assert not ba.estimate(problem, 3000, seed=1).subset and result.subset == (1,)
    assert result.mean == pytest.approx((1 - np.cos(12)) / 12, abs=1e-3)


def test_a_dear_useless_model_gets_no_such_runs():
    problem = problem_of([lambda x: x[:, 0], lambda x: x[:, 1]], [stats.norm()] * 2, (1, 0.03))
    counts = ba.estimate(problem, 100, method="auto", seed=1).counts
    assert counts["m1"] <= counts["m0"]


def test_the_budget_moves_up_the_chain():
    def ripple(x):
        return x[:, 0] + 0.1 * np.sin(2000 * x[:, 1])

    problem = problem_of([ripple, lambda x: x[:, 0]], [UNIFORM] * 2, (1, 0.1))
    moved, usual = (
        ba.estimate(problem, 200, method=one, seed=1, emulate="gp") for one in ("auto", "cascade")
    )
    assert moved.counts["m0"] > 1.4 * usual.counts["m0"]


@pytest.mark.slow
def test_a_store_keeps_its_choices_and_its_answer_in_a_later_release(tmp_path, monkeypatch):
    unfinished, finished = tmp_path / "unfinished.db", tmp_path / "finished.db"
    answer = ba.estimate(toy(), 2000, method="auto", seed=1, store=finished)
    with ba.Study(toy(), 2000, method="auto", seed=1, store=unfinished) as study:
        for request in (requests := study.ask()):
            study.tell(request, outputs_of(request))

    def later(options, space):
        return {"sampling": "sobol", "emulate": True}, []

    monkeypatch.setitem(METHODS, "auto", replace(METHODS["auto"], choices=later))
    monkeypatch.setitem(auto._TUNING, "kept_cheap_share", 0.9)
    calls = Calls()
    assert ba.estimate(toy(calls), 2000, method="auto", store=finished).mean == answer.mean
    assert ba.load(finished).interval() == answer.interval() and not calls
    resumed = ba.estimate(toy(calls), 2000, method="auto", store=unfinished)
    assert chosen(resumed) == ("balanced", "gp") and near_truth(resumed)
    assert len(calls) == sum(resumed.counts.values()) - sum(map(len, requests))


@pytest.mark.slow
@pytest.mark.parametrize("name", BASIC)
def test_it_seldom_misses_on_everyday_problems(name):
    one = BASIC[name]
    error, spread, coverage = measured.errors(one.problem, one.truth["mean"], 3000, "auto", 30)
    assert coverage >= least_cover(30)
    usual = measured.errors(one.problem, one.truth["mean"], 3000, "cascade", 100)[0]
    assert error - 2 * spread < 1.1 * usual


@pytest.mark.slow
@pytest.mark.skipif(not is_available(measured.AIRFOIL), reason="needs the airfoil's runs")
def test_it_is_far_below_the_limit_on_the_airfoil():
    found = case(measured.AIRFOIL)
    error, spread, _ = measured.errors(found.problem, found.truth, 77_709, "auto", 15)
    assert error - 2 * spread < 0.12 * found.limit(77_709)


def test_outputs_by_name_count_alike_whatever_their_units():
    def error_of_b(unit):
        def model(x, rough):
            noise = np.sin(1e4 * x)
            return {"a": unit * noise[:, 0] * (1 + rough / 1e3), "b": x[:, 1] + rough * noise[:, 1]}

        models = [ba.Model(lambda x, r=r: model(x, r), 1 + 49 * r, vectorized=True) for r in (1, 0)]
        result = ba.estimate(ba.Problem(models, [stats.norm()] * 2), 3000, method="auto", seed=1)
        assert "swamping-component" not in [note.code for note in result.notes]
        return result.stderr["b"]

    assert error_of_b(1e6) == pytest.approx(error_of_b(1e-6), rel=0.1)
