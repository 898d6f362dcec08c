"""A stored study whose budget is lowered, or whose results are replaced."""

import json

import numpy as np
import pytest

import bayes_aetc as ba
from tests.storage.test_store import STUDIES, execute
from tests.toy import COSTS, FUNCTIONS, NAMES, Calls, near_truth, outputs_of, toy


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.db"


def interrupted(problem, store, stop_after, options):
    """Run a study with a mistyped budget until it has spent about `stop_after`."""
    spent = 0
    with ba.Study(problem, 3e6, seed=1, store=store, **options) as study:
        while spent < stop_after:
            request = study.ask()[0]
            request = request[: -((spent - stop_after) // COSTS[request.model])]
            study.tell(request, problem.models[request.model].fn(request.inputs))
            spent += COSTS[request.model] * len(request)
    return spent


@pytest.mark.parametrize(("stop_after", "more"), [(300, 3000), (9000, 30), (9000, 9000)])
@pytest.mark.parametrize("options", STUDIES[:7], ids=lambda one: "-".join(one.values()))
def test_a_budget_can_be_lowered_in_the_middle_of_a_step(store, options, stop_after, more):
    calls, options = Calls(), options | {"batch": 12}  # fewer commits to wait for
    problem = toy(calls, vectorized=True)
    spent = interrupted(problem, store, stop_after, options)
    for budget in (spent + more, 40_000):
        result = ba.estimate(problem, budget, store=store, **options)
        assert len(calls) == len(set(calls))
        assert (
            0.7 * budget
            < sum(COSTS[NAMES.index(name)] for name, _ in calls)
            == result.spent
            <= budget
        )
        assert near_truth(result) and np.isfinite(result.stderr)
        assert ba.load(store).to_dict() == result.to_dict()
    assert sum(result.counts.values()) == len(calls)


def mistyped(store, options):
    with ba.Study(toy(), 3000, seed=1, store=store, **options) as study:
        while requests := study.ask():
            outputs = outputs_of(request := requests[0])
            study.tell(request, np.where((request.rows == 1) & (request.model == 0), 314, outputs))
        return study.result()


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
@pytest.mark.parametrize("options", [*STUDIES[:6], {"inference": "exact", "degree": 2}], ids=str)
def test_a_replaced_result_leaves_the_estimate_and_stays_in_the_store(store, options):
    wrong = mistyped(store, options)
    right = FUNCTIONS[0](wrong.inputs[:3])
    with ba.Study(toy(), 3000, store=store, **options) as study:
        assert study.tell_rows([("fine", [0, 1, 2], right, None)], replace=True) == 1
        assert "since been replaced" in ba.load(store).notes[-1]
        result = study.run()
    assert near_truth(result) and result.stderr < wrong.stderr / 10 and result.spent <= 3000
    assert ba.load(store).to_dict() == result.to_dict()
    records = execute(store, "SELECT json, outputs FROM runs")
    assert [json.loads(text)["model"] for text, blob in records if 314 in np.frombuffer(blob)] == [
        0
    ]


def test_a_refused_replacement_changes_nothing(store):
    with ba.Study(toy(), 3000, seed=1, store=store) as study:
        study.tell(request := study.ask()[0], outputs_of(request))
        before = store.read_bytes()
        with pytest.raises(ba.InputError, match="not asked for"):
            study.tell_rows([("fine", [0, 999], [1.0, 2.0], None)], replace=True)
        with pytest.raises(ba.ModelError):
            study.tell_rows([("fine", [0, 1], [1.0, np.nan], None)], replace=True)
        assert store.read_bytes() == before
        assert study.run().mean == ba.estimate(toy(), 3000, seed=1).mean
