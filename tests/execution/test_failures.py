"""Runs that raise or return NaN or infinity, in this process."""

import sys
import traceback

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from tests.toy import FUNCTIONS, NAMES, Calls, fine, near_truth, outputs_of, toy

SKIPPING_METHODS = ["cascade", "bayes", "aetc", "mc"]


def diverge(x):
    raise ArithmeticError("the mesh is tangled")


FAULTS = {
    "raised ArithmeticError: the mesh is tangled": diverge,
    "raised SystemExit: 3": lambda x: sys.exit(3),
    "returned NaN": lambda x: np.nan,
    "returned infinity": lambda x: -np.float64("inf"),
}


def failing(fn, fault=diverge, above=0.7):
    """Fails by the third input, on which no output depends, so skipping is unbiased."""
    return lambda x: fault(x) if np.any(x[..., 2] > above) else fn(x)


def skipping(problem, budget, **options):
    with pytest.warns(ba.AETCWarning, match="depend on the input bias the mean"):
        return ba.estimate(problem, budget, on_failure="skip", seed=0, **options)


@pytest.mark.parametrize("cause", FAULTS)
def test_the_error_names_model_row_input_and_alternative(cause):
    with pytest.raises(ModelError) as caught:
        ba.estimate(toy(fine=failing(fine, FAULTS[cause])), 5000, method="mc", seed=0)
    rows = ba.Study(toy(), 5000, method="mc", seed=0).ask()[0].inputs
    row = np.argmax(rows[:, 2] > 0.7)
    message = str(caught.value)
    assert f"Model 'fine' failed on row {row}, input" in message
    assert repr(float(rows[row, 2])) in message
    assert cause in message
    assert "on_failure='skip'" in message


def test_sobol_rows_are_not_advised_to_skip():
    with pytest.raises(ModelError, match="Sobol rows cannot be skipped; a new study"):
        ba.estimate(toy(fine=failing(fine)), 5000, sampling="sobol", seed=0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_models_own_traceback_is_kept(vectorized):
    with pytest.raises(ModelError) as caught:
        ba.estimate(toy(fine=failing(fine), vectorized=vectorized), 5000, seed=0)
    assert "in diverge" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(diverge, ModelError), (lambda x: None, InputError), ("Ctrl-C", KeyboardInterrupt)],
)
def test_a_stopped_study_carries_on_and_repeats_nothing(fault, raised):
    calls, left = Calls(), [300]

    def once(name, fn):
        def run(x):
            left[0] -= 1
            if left[0]:
                return calls(name, fn)(x)
            if fault == "Ctrl-C":
                raise KeyboardInterrupt
            return fault(x)

        return run

    with pytest.raises(raised) as caught:
        ba.estimate(toy(once), 5000, seed=0)
    result = caught.value.study.run()
    assert result.to_dict() == ba.estimate(toy(), 5000, seed=0).to_dict()
    assert len(calls) == sum(result.counts.values())


def test_a_stopped_study_can_go_on_by_skipping():
    problem = toy(fine=failing(fine))
    with pytest.raises(ModelError) as caught:
        ba.estimate(problem, 5000, seed=0)
    with pytest.warns(ba.AETCWarning):
        assert caught.value.study.run(on_failure="skip").mean == skipping(problem, 5000).mean


@pytest.mark.parametrize("method", SKIPPING_METHODS)
def test_skipped_runs_are_charged_and_listed(method):
    failed = []

    def flaky(name, fn):
        def run(x):
            if (x[2] * 7 * len(name)) % 1 < 0.15:
                failed.append((name, x.tolist()))
                return np.nan
            return fn(x)

        return run

    calls = Calls()
    result = skipping(toy(lambda name, fn: calls(name, flaky(name, fn))), 10_000, method=method)
    assert sorted((one.model, one.input.tolist()) for one in result.failures) == sorted(failed)
    assert sum(result.counts.values()) == len(calls)
    assert result.spent == np.dot(list(result.counts.values()), [100, 10, 1]) <= 10_000
    assert near_truth(result)


def test_plain_monte_carlo_averages_the_runs_that_succeeded():
    kept = []
    problem = toy(fine=failing(lambda x: kept.append(fine(x)) or kept[-1]))
    assert skipping(problem, 5000, method="mc").mean == pytest.approx(np.mean(kept), rel=1e-13)


def test_one_bad_component_fails_the_whole_run():
    def pair(x):
        return [fine(x), np.nan if x[2] > 0.7 else 2 * fine(x)]

    result = skipping(toy(fine=pair), 5000)
    assert result.mean[1] == pytest.approx(2 * result.mean[0])
    assert all(failure.input[2] > 0.7 for failure in result.failures)


@pytest.mark.parametrize("method", SKIPPING_METHODS)
@pytest.mark.parametrize("budget", [3000, 1e6])
def test_a_trusted_model_that_always_fails_does_not_burn_the_budget(method, budget):
    calls = Calls()
    with pytest.raises(ModelError, match=r"save the budget.*'fine'.*NaN"):
        ba.estimate(toy(calls, fine=lambda x: np.nan), budget, method=method, on_failure="skip")
    assert 100 * sum(name == "fine" for name, _ in calls) <= min(0.2 * budget, 2000)


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc"])
def test_a_cheap_model_that_always_fails_is_dropped(method):
    result = skipping(toy(medium=diverge), 20_000, method=method)
    assert result.subset == (2,)
    assert result.counts["medium"] <= 12
    assert near_truth(result)


def test_without_a_working_cheap_model_only_the_cascade_can_go_on():
    problem = toy(medium=diverge, coarse=diverge)
    assert skipping(problem, 5000).subset == ()
    with pytest.raises(ModelError, match="Every cheap model failed"):
        ba.estimate(problem, 5000, method="bayes", on_failure="skip")


@pytest.mark.parametrize("name", NAMES)
def test_a_model_that_breaks_midway_stops_the_study(name):
    runs, fn = [], FUNCTIONS[NAMES.index(name)]

    def licence_expires(x):
        runs.append(x)
        return fn(x) if len(runs) <= 40 else diverge(x)

    with pytest.raises(ModelError, match=f"save the budget.*'{name}'") as caught:
        ba.estimate(toy(**{name: licence_expires}), 1e6, on_failure="skip", seed=0)
    assert "in diverge" in "".join(traceback.format_exception(caught.value))
    assert len(runs) < 1000


def test_failures_do_not_end_a_study_that_a_tolerance_paces():
    study = ba.Study(toy(), 1e6, tolerance=0.05, on_failure="skip", seed=0)
    while requests := study.ask():
        for request in requests:
            works = request.rows % 10 == 0 if request.model == 1 else True
            study.tell(request, np.where(works, outputs_of(request), np.nan))
    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        assert study.result().tolerance_met
