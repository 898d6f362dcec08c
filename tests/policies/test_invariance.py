"""`bayes` and `cascade` do not depend on units, origins or the order of the cheap models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_aetc as ba
import bayes_aetc_models as examples
from tests import textbook

# A straight link seems to bend once in 500 studies, and these tests make hundreds.
pytestmark = pytest.mark.filterwarnings("ignore:The residuals are skewed")
quick = settings(max_examples=10, deadline=None, derandomize=True, database=None)
methods = pytest.mark.parametrize("method", ["bayes", "cascade"])
seeds = st.integers(0, 10_000)
cost_lists = st.sampled_from([(100, 10, 1, 0.1), (50, 1, 1, 1), (10, 0.1, 20, 0.5)])
powers = st.floats(-12, 12).map(lambda power: 10.0**power)


def run(table, costs, method, seed, budget=None):
    problem = examples.from_table(table, costs)
    return ba.estimate(problem, budget or 60 * costs[0], method=method, seed=seed)


def assert_same(changed, result, scale=1.0, shift=0.0, order=range(4)):
    counts = list(result.counts.values())
    assert list(changed.counts.values()) == [counts[model] for model in order]
    assert (changed.mean - shift) / scale == pytest.approx(result.mean, abs=1e-5 * result.stderr)
    assert changed.stderr / abs(scale) == pytest.approx(result.stderr, rel=1e-5)


@methods
@quick
@given(seeds, cost_lists, st.lists(powers, min_size=4, max_size=4), st.sampled_from([1, -1]))
def test_rescaled_outputs(method, seed, costs, scales, sign):
    table, scales = textbook.correlated_rows(seed, 999, 4), np.array(scales) * [sign, 1, -1, 1]
    changed = run(table * scales, costs, method, seed)
    assert_same(changed, run(table, costs, method, seed), scale=scales[0])


@methods
@quick
@given(seeds, cost_lists, st.lists(st.floats(-1e6, 1e6), min_size=4, max_size=4))
def test_shifted_outputs(method, seed, costs, shifts):
    table = textbook.correlated_rows(seed, 999, 4)
    changed = run(table + shifts, costs, method, seed)
    assert_same(changed, run(table, costs, method, seed), shift=shifts[0])


@methods
@quick
@given(seeds, cost_lists, powers)
def test_rescaled_costs(method, seed, costs, scale):
    table = textbook.correlated_rows(seed, 999, 4)
    changed = run(table, np.array(costs) * scale, method, seed)
    assert_same(changed, run(table, costs, method, seed))


@methods
@quick
@given(seeds, cost_lists, st.permutations([1, 2, 3]))
def test_reordered_cheap_models(method, seed, costs, cheap):
    table, order = textbook.correlated_rows(seed, 999, 4), [0, *cheap]
    changed = run(table[:, order], np.array(costs)[order], method, seed)
    assert_same(changed, run(table, costs, method, seed), order=order)


def test_aetc_depends_on_units_through_alpha_alone():
    table, costs = textbook.correlated_rows(0, 999, 4), (100, 10, 1, 0.1)
    problems = [examples.from_table(table * scale, costs) for scale in (1, 1e-15)]
    usual, tiny = (ba.estimate(one, 6000, method="aetc", seed=0) for one in problems)
    assert tiny.n_explore > usual.n_explore
    usual, tiny = (
        ba.estimate(one, 6000, method="aetc", seed=0, alpha=lambda t: 0) for one in problems
    )
    assert_same(tiny, usual, scale=1e-15)
