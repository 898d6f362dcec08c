"""Calls that raise are paid for, and the budget stays a ceiling on what is paid."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import ModelError
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.worker import unsearched
from bayes_aetc.notes import Cause
from bayes_aetc.storage.version2 import StoredRuns, decoded_runs, encoded_runs
from tests.toy import COSTS, FUNCTIONS, METHODS, NAMES, near_truth, sampler, toy

pytestmark = pytest.mark.filterwarnings("ignore:Failed runs")


class Bill(list):
    """A `wrap` that lists what each call costs. The models in `fragile` raise when `fails(x)`."""

    def __init__(self, fails, fragile=NAMES):
        self.fails, self.fragile = fails, fragile

    def __call__(self, name, fn):
        def run(x):
            self.append(COSTS[NAMES.index(name)] * len(x))
            if name in self.fragile and self.fails(x):
                raise ArithmeticError("no convergence")
            return fn(x)

        return run

    def problem(self):
        return toy(self, vectorized=True, inputs=sampler)


def on_a_share(share):
    return lambda x: (x[:, 2] > 1 - 2 * share).any()


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc", "mc"])
@pytest.mark.parametrize("share", [0.003, 0.15])
def test_a_call_that_raises_is_charged_and_loses_only_the_rows_at_fault(method, share):
    bill, budget = Bill(on_a_share(share)), 1e5 if method == "mc" else 20_000
    result = ba.estimate(bill.problem(), budget, method=method, seed=1, on_failure="skip")
    assert sum(bill) == result.spent <= budget
    assert result.failures and all(one.input[2] > 1 - 2 * share for one in result.failures)
    assert near_truth(result)
    useful = np.dot(list(result.counts.values()), COSTS)
    assert useful > 0.7 * budget


def test_what_is_repeated_does_not_depend_on_the_executor():
    call = {"budget": 20_000, "seed": 1, "on_failure": "skip", "batch": 2}
    with ThreadPoolExecutor(3) as pool:
        parallel = ba.estimate(Bill(on_a_share(0.01)).problem(), executor=pool, **call)
    assert parallel.to_dict() == ba.estimate(Bill(on_a_share(0.01)).problem(), **call).to_dict()


def test_a_store_and_a_pilot_keep_the_bill_right(tmp_path):
    bill, x = Bill(on_a_share(0.02)), sampler(np.random.default_rng(7), 30)
    pilot = x, {name: fn(x) for name, fn in zip(NAMES, FUNCTIONS, strict=True)}
    call = {"seed": 1, "on_failure": "skip", "pilot": pilot, "store": tmp_path / "s.db"}
    for budget in (10_000, 20_000):
        result = ba.estimate(bill.problem(), budget, **call)
        assert 0.9 * budget < sum(bill) == result.spent <= budget
        assert ba.load(tmp_path / "s.db").to_dict() == result.to_dict()


def test_waves_change_nothing_when_no_call_raises():
    bills = [Bill(lambda x: False) for _ in range(2)]
    means = [
        ba.estimate(bill.problem(), 50_000, seed=1, on_failure=way).mean
        for bill, way in zip(bills, ["raise", "skip"], strict=True)
    ]
    assert means[0] == means[1] and sorted(bills[0]) == sorted(bills[1])


@pytest.mark.parametrize(
    "options", [*({"method": method} for method in METHODS), {"sampling": "sobol"}], ids=str
)
def test_a_model_that_refuses_large_calls_gets_smaller_ones(options):
    bill = Bill(lambda x: len(x) > 20)
    result = ba.estimate(toy(bill, vectorized=True), 50_000, seed=1, **options)
    assert sum(bill) == result.spent <= 50_000
    assert not result.failures and near_truth(result)


def test_a_last_call_that_the_budget_cannot_repeat_fails_whole():
    last = ba.estimate(toy(inputs=sampler), 1e5, method="mc", seed=1).inputs[-1, 0]
    bill = Bill(lambda x: last in x[:, 0])
    result = ba.estimate(bill.problem(), 1e5, method="mc", seed=1, on_failure="skip")
    assert sum(bill) == result.spent == 1e5
    assert [one.row for one in result.failures] == list(range(992, 1000))
    assert "could not pay" in result.failures[0].error


def test_a_study_that_stopped_at_a_call_stays_within_its_budget_when_it_goes_on():
    bill = Bill(on_a_share(0.01), ["fine"])
    with pytest.raises(ModelError, match="it raised ArithmeticError") as caught:
        ba.estimate(bill.problem(), 1e5, method="mc", seed=1)
    result = caught.value.study.run(on_failure="skip")
    assert result.spent <= 1e5
    assert sum(bill) == result.spent + COSTS[0]  # the run that stopped it was made again


@pytest.mark.parametrize("has_codes", [True, False])
def test_a_stored_failure_keeps_the_code_that_sizes_later_calls(has_codes):
    """Earlier releases stored only the words. Where there is a code, the words may be any."""
    raised = Cause("raised", "threw" if has_codes else "raised ArithmeticError: no convergence")
    errors = dict(enumerate([raised, unsearched(raised), "returned NaN"]))
    outcome = Outcome(0, 0, np.full(3, np.nan), errors, failed_inputs=dict.fromkeys(errors, 0.5))
    facts, blob = encoded_runs(StoredRuns(outcome, 1, False))
    if not has_codes:
        del facts["cause_codes"]
    read = decoded_runs(json.loads(json.dumps(facts)), blob).outcome.errors
    assert read == errors
    assert [cause.code for cause in read.values()] == ["raised", "unsearched", "other"]
