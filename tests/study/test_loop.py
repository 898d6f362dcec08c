"""`estimate` and `Study` as a user meets them: ask and tell, outputs, bad input, progress."""

import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from tests.toy import MEAN, METHODS, Calls, fine, near_truth, outputs_of, toy


def as_results(requests):
    return [(request.name, request.rows, outputs_of(request), None) for request in requests]


def still_wanted(study):
    return [(request.model, int(row)) for request in study.ask() for row in request.rows]


@pytest.mark.parametrize("method", METHODS)
def test_telling_shuffled_slices_equals_estimate(method):
    rng = np.random.default_rng(0)
    study = ba.Study(toy(), 5000, method=method, seed=1)
    while requests := study.ask():
        parts = [part for request in requests for part in (request[:2], request[2:])]
        for at in rng.permutation(len(parts)):
            study.tell(parts[at], outputs_of(parts[at]))
    expected = ba.estimate(toy(), 5000, method=method, seed=1)
    assert study.result().to_dict() == expected.to_dict()
    assert near_truth(expected)


@pytest.mark.parametrize("method", METHODS)
def test_counts_and_spend_are_the_calls_that_were_made(method):
    calls = Calls()
    result = ba.estimate(toy(calls), 5000, method=method, seed=2)
    assert len(set(calls)) == len(calls)
    made = {name: sum(call[0] == name for call in calls) for name in result.counts}
    assert result.counts == made
    assert result.spent == 100 * made["fine"] + 10 * made["medium"] + made["coarse"] <= 5000


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    method=st.sampled_from(METHODS),
    costs=st.tuples(*[st.floats(0.05, 50)] * 3),
    pilots=st.floats(6, 80),
    batch=st.integers(1, 40),
)
def test_no_study_overspends(method, costs, pilots, batch):
    calls, budget = Calls(), pilots * sum(costs)
    problem = toy(calls, costs=costs, vectorized=True)
    ba.estimate(problem, budget, method=method, batch=batch, seed=0)
    price = dict(zip(problem.names, costs, strict=True))
    assert sum(price[name] for name, _ in calls) <= budget * (1 + 1e-12)


# On its seven trusted runs, some of the seeds that it may draw rightly give a warning.
@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_drawn_seed_repeats_the_study():
    first, second = (ba.estimate(toy(), 2000) for _ in range(2))
    assert first.mean != second.mean
    assert ba.estimate(toy(), 2000, seed=first.seed).to_dict() == first.to_dict()


def test_a_model_may_overwrite_its_input():
    def vandal(name, fn):
        def run(x):
            output = np.array(fn(x))
            x[...] = 0
            return output

        return run

    for vectorized in (False, True):
        result = ba.estimate(toy(vandal, vectorized=vectorized), 2000, seed=0)
        assert result.mean == ba.estimate(toy(), 2000, seed=0).mean


def test_a_request_carries_its_inputs_to_another_process():
    request = ba.Study(toy(), 2000, seed=0).ask()[1]
    copy = pickle.loads(pickle.dumps(request))
    assert copy == request
    np.testing.assert_array_equal(copy[1:3].inputs, request.inputs[1:3])


def test_tell_rows_takes_any_order_and_old_rows_again():
    study, told = ba.Study(toy(), 3000, seed=0), []
    while requests := study.ask():
        fresh = [(model, rows[::-1], y[::-1], None) for model, rows, y, _ in as_results(requests)]
        told += fresh
        assert study.tell_rows(told + fresh) == sum(map(len, requests))
    assert study.tell_rows(told) == 0
    with pytest.raises(InputError, match="Row 0 of model 'fine' is already recorded"):
        study.tell_rows([(0, [0], [123.0], None)])
    assert study.result().to_dict() == ba.estimate(toy(), 3000, seed=0).to_dict()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (("fine", [0], [123.0], None), "Row 0 of model 'fine' is already told"),
        (("coarse", [999], [1.0], None), "Row 999 of model 'coarse' was not asked for"),
        (("coarse", [-1], [1.0], None), "Row -1"),
        (("course", [0], [1.0], None), "Did you mean 'coarse'"),
        ((3, [0], [1.0], None), "Unknown model 3"),
        ((2, [0.5], [1.0], None), "whole row ids"),
        ((2, [np.inf], [1.0], None), "whole row ids"),
        ((2, [0, 1], [1.0], None), "for 2 input rows"),
        ((2, [0], ["high"], None), "real numbers"),
        ((2, [0], [[1.0, 2.0]], None), "trusted model's shape"),
        ((2, [0], [1.0], -1), "seconds"),
        ((2, [0], [1.0]), r"\(model, rows, outputs, seconds\)"),
    ],
)
def test_one_bad_result_keeps_the_whole_file_out(bad, message):
    study = ba.Study(toy(), 3000, seed=0)
    before = still_wanted(study)
    with pytest.raises(InputError, match=message):
        study.tell_rows([*as_results(study.ask()[:2]), bad])
    assert still_wanted(study) == before


def test_a_told_nan_raises_after_the_other_runs_are_kept():
    study = ba.Study(toy(), 3000, seed=0)
    results = as_results(study.ask())
    results[0][2][1] = np.nan
    with pytest.raises(ModelError, match="'fine' failed on row 1"):
        study.tell_rows(results)
    assert still_wanted(study) == [(0, 1)]


def test_an_unfinished_study_has_no_result():
    study = ba.Study(toy(), 3000, seed=0)
    with pytest.raises(InputError, match=f"still wants {len(still_wanted(study))} runs"):
        study.result()
    with pytest.raises(InputError, match="from this study's ask"):
        study.tell(0, [1.0])


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc", "mc"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_array_outputs_keep_their_shape(method, vectorized):
    scales = np.array([[1.0, 2.0], [-1.0, 1.5]])

    def spread(name, fn):
        return fn if name == "coarse" else lambda x: np.multiply.outer(fn(x), scales)

    result = ba.estimate(toy(spread, vectorized=vectorized), 5000, method=method, seed=0)
    assert result.mean.shape == result.stderr.shape == result.interval()[0].shape == (2, 2)
    assert near_truth(result, MEAN * scales)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (toy(coarse=lambda x: 7), MEAN),
        (toy(medium=lambda x: x[0], coarse=lambda x: x[0]), MEAN),
        (toy(medium=fine), MEAN),
        (toy(lambda name, fn: lambda x: fn(x) + 1e8), MEAN + 1e8),
        (toy(lambda name, fn: lambda x: [np.float32(fn(x))]), MEAN),
    ],
    ids=["constant", "duplicate", "equal to trusted", "offset", "float32 in a list"],
)
def test_awkward_models_simply_work(problem, truth, method):
    result = ba.estimate(problem, 5000, method=method, seed=0)
    assert near_truth(result, truth)
    assert np.all(result.stderr < 0.2)


@pytest.mark.parametrize("method", METHODS)
def test_a_rare_event_gets_no_confident_interval(method):
    with pytest.warns(ba.AETCWarning, match="same output") as caught:
        result = ba.estimate(toy(fine=lambda x: x[0] > 0.99999), 3000, method=method, seed=0)
    assert result.interval() == (-np.inf, np.inf)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": -1}, "budget must be a positive"),
        ({"budget": np.inf}, "budget must be a positive"),
        ({"budget": "100"}, "budget must be a positive"),
        ({"method": "casade"}, "Did you mean 'cascade'"),
        ({"exector": 2}, "Did you mean 'executor'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"batch": 0}, "batch must be a whole number"),
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"executor": 0}, "number of workers"),
        ({"executor": True}, "number of workers"),
        ({"executor": "dask"}, "Dask Client"),
        ({"progress": "yes"}, "progress must be"),
        ({"on_failure": "ignore"}, "raise, skip"),
        ({"store": 3}, "file path"),
        ({"method": "mc", "max_size": 1}, "cannot honour max_size"),
        ({"method": "mfmc", "on_failure": "skip"}, "cannot honour on_failure"),
        ({"sampling": "sobol", "on_failure": "skip"}, "unbalance"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    calls = Calls()
    with pytest.raises(InputError, match=message):
        ba.estimate(toy(calls), **{"budget": 3000} | arguments)
    assert not calls


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_said_to_be_enough_is_enough(method):
    with pytest.raises(InputError, match="too small") as refusal:
        ba.estimate(toy(), 150, method=method)
    enough = float(re.search(r"at least ([\d.]+)\.", str(refusal.value))[1])
    assert np.isfinite(ba.estimate(toy(), enough, method=method, seed=0).stderr)


@pytest.mark.parametrize("cost", [0, -1, np.nan, np.inf, "1", True])
def test_a_bad_cost_names_its_model(cost):
    with pytest.raises(InputError, match="cost of model 'fine' must be a positive"):
        ba.Model(fine, cost)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (toy(medium=lambda x: None), "'medium' must return real numbers"),
        (toy(medium=lambda x: "1.0"), "'medium' must return real numbers"),
        (toy(medium=lambda x: 1j), "'medium' must return real numbers"),
        (toy(medium=lambda x: []), "'medium' returned an empty output"),
        (toy(medium=lambda x: x), r"'medium' returns shape \(3,\)"),
        (toy(fine=lambda x: x[: 2 + (x[0] > 0)]), "'fine' returned outputs of two shapes"),
        (toy(medium=np.sum, vectorized=True), r"'medium' gave outputs of shape \(\)"),
        (toy(weights=[1, 2]), "weights"),
    ],
)
def test_a_wrong_output_names_its_model(problem, message):
    with pytest.raises(InputError, match=message):
        ba.estimate(problem, 5000, seed=0)


def test_lambdas_get_names_of_their_own():
    problem = ba.Problem([ba.Model(lambda x: 0, 2), ba.Model(lambda x: 0, 1)], lambda rng, n: 0)
    assert problem.names == ("model_0", "model_1")


LONG_STUDY = """
import time
import bayes_aetc as ba
from bayes_aetc.text import progress
from tests.toy import sampler, toy
progress._QUIET_SECONDS = 0.01
ba.estimate(toy(inputs=sampler, fine=lambda x: time.sleep(0.03) or x[0]), 1000, method="mc", seed=0)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_study_shows_a_bar_in_a_terminal_and_none_in_a_pipe():
    import termios

    command, root = [sys.executable, "-c", LONG_STUDY], Path(__file__).parents[2]
    piped = subprocess.run(command, cwd=root, capture_output=True, check=True)
    assert piped.stdout + piped.stderr == b""

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    shown = b""
    with subprocess.Popen(command, cwd=root, stderr=terminal):
        os.close(terminal)
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):
            while text := reader.read(4096):
                shown += text
    assert b"% of the budget" in shown


def test_progress_can_be_forced(capsys):
    ba.estimate(toy(), 1000, method="mc", seed=0, progress=True)
    assert "100% of the budget" in capsys.readouterr().err
