"""Balanced rows have the inputs' own distribution, and the first ones are already even."""

import pickle

import numpy as np
import pytest
from scipy import stats

from bayes_aetc.errors import InputError
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.low_discrepancy import MedianTree
from bayes_aetc.problem.rows import BalancedRows

RNG = np.random.default_rng(0)
TABLE = {
    "a": RNG.normal(size=1001),
    "b": RNG.gamma(2, size=1001),
    "c": RNG.choice(["x", "y"], 1001),
}
COVARIANCE = [[1, 0.6], [0.6, 2]]
# Each kind's inputs and correlation, a function of its rows, and that function's mean and variance.
KINDS = {
    "list": ([stats.norm(), stats.expon()], None, lambda x: x.sum(axis=1), 1, 2),
    "categories": (
        {"u": stats.uniform(), "k": {"p": 0.5, "q": 0.1, "none": 0, "r": 0.4}},
        None,
        lambda x: x["u"] + (x["k"] == "r"),
        0.9,
        1 / 12 + 0.24,
    ),
    "copula": (
        [stats.uniform(), stats.uniform()],
        [[1, 0.5], [0.5, 1]],
        lambda x: x.sum(axis=1),
        1,
        0.25,
    ),
    "multivariate": (
        stats.multivariate_normal([1, 2], COVARIANCE),
        None,
        lambda x: x.sum(axis=1),
        3,
        4.2,
    ),
    "draws": (
        TABLE,
        None,
        lambda x: x["a"] + (x["c"] == "x"),
        np.mean(TABLE["a"] + (TABLE["c"] == "x")),
        np.var(TABLE["a"] + (TABLE["c"] == "x")),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_prefix_is_unbiased_and_more_even_than_independent_rows(kind):
    inputs, correlation, function, mean, variance = KINDS[kind]
    space = input_space(inputs, correlation)
    errors = np.array(
        [function(BalancedRows(space, s).take(0, 50)).mean() - mean for s in range(40)]
    )
    assert abs(errors.mean()) < 4 * stats.sem(errors)
    assert np.mean(errors**2) < 0.3 * variance / 50


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_id_fixes_its_input(kind):
    forward, backward, other = (BalancedRows(input_space(*KINDS[kind][:2]), s) for s in (1, 1, 2))
    late = backward.take(300, 700)
    np.testing.assert_array_equal(forward.take(0, 700)[300:], late)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(forward)).take(300, 700), late)
    assert (other.take(300, 700) != late).any()


@pytest.mark.parametrize("shares", [(0.07, 0.5, 0.43), (0.5, 0.07, 0.43)])
def test_sixteen_rows_meet_the_rarest_category_wherever_it_is_listed(shares):
    space = input_space({"u": stats.norm(), "k": dict(zip("pqr", shares, strict=True))})
    assert all(len(set(BalancedRows(space, s).take(0, 16)["k"])) == 3 for s in range(40))


def test_inputs_with_few_values_are_crossed_evenly_among_many_others():
    space = input_space([*[stats.norm()] * 20, stats.randint(0, 4), stats.randint(0, 4)])
    for seed in range(5):
        assert len(np.unique(BalancedRows(space, seed).take(0, 16)[:, -2:], axis=0)) == 16


def test_a_correlated_category_keeps_its_order():
    inputs = {"u": stats.uniform(), "k": {"low": 0.1, "mid": 0.3, "high": 0.6}}
    rows = BalancedRows(input_space(inputs, [[1, 0.8], [0.8, 1]]), 0).take(0, 256)
    low, mid, high = (rows["u"][rows["k"] == name].mean() for name in inputs["k"])
    assert low < mid < high


@pytest.mark.parametrize("rows", [1, 2, 3, 7, 12])
def test_every_row_of_a_table_has_the_same_chance(rows):
    numbers = np.column_stack([np.zeros(rows), np.arange(rows) % 3, np.sin(np.arange(rows))])
    points = stats.qmc.Sobol(3, rng=0).random_base2(14)
    shares = np.bincount(MedianTree(numbers).picks(points), minlength=rows) / len(points)
    np.testing.assert_allclose(shares, 1 / rows, atol=1e-3)


def test_a_sampler_function_is_refused():
    with pytest.raises(InputError, match=r"sampler function.*DataFrame"):
        BalancedRows(lambda rng, n: rng.random(n), 0)
