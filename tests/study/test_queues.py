"""Studies whose runs wait in a queue: few rounds, early answers, and runs that never come back."""

from functools import partial

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.policies.tuning import Tuning
from benchmarks.cases import case
from benchmarks.rounds import asked
from tests.toy import METHODS, Calls, medium, near_truth, outputs_of, toy

PROBLEM = toy(vectorized=True)


def codes(result):
    return [note.code for note in result.notes]


def answer(study, holding_back=lambda request: request[:0]):
    """Tell one round, less the first runs of each request that `holding_back` gives."""
    for request in study.ask():
        rest = request[len(holding_back(request)) :]
        study.tell(rest, outputs_of(rest))


@pytest.mark.parametrize("rounds", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("options", [{}, {"method": "mc"}, {"method": "auto"}, {"target": "std"}])
def test_rounds_are_a_ceiling_and_the_budget_is_spent(rounds, options):
    result, count = asked(PROBLEM, 5000, seed=1, rounds=rounds, **options)
    assert count <= rounds and near_truth(result) and 4890 < result.spent <= 5000
    assert ("unplanned-runs" in codes(result)) == (rounds == 1 and result.method != "mc")


@pytest.mark.parametrize("budget", [556, 700, 1200])
@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_the_least_budgets_keep_both_ceilings(budget, rounds):
    result, count = asked(PROBLEM, budget, seed=1, rounds=rounds)
    assert count <= rounds and result.spent <= budget and np.isfinite(result.stderr)


@pytest.mark.filterwarnings("ignore:Failed runs")
@pytest.mark.parametrize("rounds", [2, 3])
def test_a_pilot_that_mostly_fails_does_not_break_the_ceiling(rounds):
    fragile = toy(vectorized=True, medium=lambda x: np.where(x[:, 2] < 0.6, np.nan, medium(x)))
    result, count = asked(fragile, 8000, seed=1, rounds=rounds, on_failure="skip")
    assert count <= rounds and result.spent <= 8000 and near_truth(result)


def test_a_larger_budget_gets_the_rounds_again(tmp_path):
    first, _ = asked(PROBLEM, 5000, seed=1, store=tmp_path / "s")
    second, count = asked(PROBLEM, 20_000, rounds=1, store=tmp_path / "s")
    assert count == 1 and second.stderr < first.stderr and "unplanned-runs" not in codes(second)


def test_measured_costs_are_refused():
    with pytest.raises(ba.InputError, match="rounds= needs each model's cost"):
        ba.Study(toy(costs=(None, 1, 1)), 100, rounds=2)


def median_variance(name, budget, rounds, **tuning):
    def variance(seed):
        study = ba.Study(case(name).problem, budget, seed=seed, rounds=rounds)
        study._tuning = Tuning(**tuning)
        return study.run().stderr ** 2

    return np.median(list(map(variance, range(9))))


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_dear_pilot_is_long_enough_to_judge_all_the_models():
    variance = partial(median_variance, "square", 1e5)
    assert variance(2) < 1.5 * variance(None) < variance(2, dear_pilot_share=0)


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_third_round_does_not_leave_a_short_link_with_fewer_trusted_runs():
    for seed in range(10):
        result = ba.estimate(case("monomial").problem, 100, seed=seed, rounds=3)
        first = ba.Study(case("monomial").problem, 100, seed=seed, rounds=2).ask()[0]
        assert result.counts["x5"] >= len(first)


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_pilot_that_fits_exactly_drops_no_model():
    problem = case("kink").problem
    for seed in range(30):
        study = ba.Study(problem, 200, seed=seed, rounds=2)
        for request in study.ask():
            study.tell(request, problem.models[request.model].fn(request.inputs))
        assert {request.model for request in study.ask()} == {0, 1, 2}


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_the_last_round_does_not_stake_everything_on_a_doubt():
    results = [ba.estimate(case("kink").problem, 200, seed=seed, rounds=2) for seed in range(30)]
    assert max(next(iter(result.counts.values())) for result in results) < 175


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"sampling": "balanced"}])
def test_an_early_answer_is_that_of_the_store_and_warns(options, tmp_path):
    with ba.Study(PROBLEM, 10_000, seed=1, rounds=2, store=tmp_path / "s", **options) as study:
        answer(study)
        answer(study, lambda request: request[: 3 * (request.model == 2)])
        with pytest.warns(ba.AETCWarning, match="3 of 'coarse'. Slow runs may differ"):
            early = study.result(partial=True)
        with pytest.warns(ba.AETCWarning, match="Slow runs"):
            assert ba.load(tmp_path / "s", partial=True).to_dict() == early.to_dict()
        with pytest.raises(ba.InputError, match="partial=True"):
            ba.load(tmp_path / "s")
        answer(study)
        final = study.result(partial=True)
    assert near_truth(early) and early.stderr < 1.2 * final.stderr
    assert "partial-result" in codes(early.quantile(0.5)) and "partial-result" not in codes(final)
    assert ba.load(tmp_path / "s", partial=True).to_dict() == final.to_dict()


@pytest.mark.filterwarnings("ignore:The study is not finished")
@pytest.mark.parametrize(
    "options", [*({"method": one} for one in METHODS), {"sampling": "sobol"}, {"tolerance": 0.02}]
)
def test_every_round_of_every_method_has_an_early_answer(options):
    study, answers = ba.Study(PROBLEM, 8000, seed=2, **options), 0
    with pytest.raises(ba.InputError, match="trusted runs, and 0 can be used"):
        study.result(partial=True)
    answer(study)
    while study.ask():
        answer(study, lambda request: request[:1])
        if study._record.ledger.columns[0].told > 16:
            early, answers = study.result(partial=True), answers + 1
            assert near_truth(early) and early.spent < 8000 and repr(early)
        answer(study)
    assert answers or options.get("method") in ("aetc", "bayes", "mfmc")


@pytest.mark.filterwarnings("ignore:The study is not finished")
def test_an_early_answer_uses_the_studys_own_model():
    def early(**options):
        study = ba.Study(PROBLEM, 6000, seed=1, rounds=2, **options)
        answer(study)
        return study.result(partial=True)

    prior = ba.Prior.from_result(ba.estimate(PROBLEM, 20_000, seed=9))
    assert early(prior=prior).mean == pytest.approx(early().refit(prior=prior).mean)
    assert early(prior=prior).mean != pytest.approx(early().mean)


@pytest.mark.filterwarnings("ignore:The study is not finished")
def test_trusted_runs_that_are_ahead_of_the_cheap_ones_stand_alone():
    study = ba.Study(PROBLEM, 10_000, seed=1, rounds=1)
    answer(study, lambda request: request[: len(request) * (request.model > 0)])
    early = study.result(partial=True)
    assert early.subset == () and early.mean == pytest.approx(np.mean(early.runs["fine"]))


def test_ask_runs_the_named_models_itself():
    calls, seen = Calls(), set()
    study = ba.Study(toy(calls, vectorized=True), 5000, seed=1)
    while requests := study.ask(run=["coarse"]):
        seen |= {request.name for request in requests}
        answer(study)
    assert seen == {"fine", "medium"} and {name for name, _ in calls} == {"coarse"}
    assert study.result().mean == ba.estimate(PROBLEM, 5000, seed=1).mean
    with pytest.raises(ba.InputError, match="model 'course'"):
        study.ask(run="course")


@pytest.mark.parametrize("method", ["cascade", "aetc", "mc"])
def test_a_stuck_run_is_given_up_and_the_study_goes_on(method, tmp_path):
    with ba.Study(PROBLEM, 8000, seed=1, method=method, store=tmp_path / "s") as study:
        whole = study.ask()[0]
        answer(study, lambda request: request[: int(request.model == 0)])
        assert study.give_up(whole) == 1 and study.give_up(whole) == 0
    with pytest.warns(ba.AETCWarning, match="1 of 'fine'"):
        result = ba.estimate(PROBLEM, 8000, method=method, store=tmp_path / "s")
    assert [(one.row, one.error) for one in result.failures] == [(0, "was given up")]
    assert near_truth(result) and result.spent <= 8000


def test_sobol_rows_cannot_be_given_up():
    study = ba.Study(PROBLEM, 8000, seed=1, sampling="sobol")
    with pytest.raises(ba.InputError, match="sampling='sobol' needs every run"):
        study.give_up(study.ask()[0])
