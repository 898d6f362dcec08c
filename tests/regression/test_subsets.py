"""Subset residuals, the chain's estimate and its interval, against slow formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import bayes_aetc as ba
from bayes_aetc.policies.allocation import pooled_ratios, water_fill
from bayes_aetc.regression.subsets import subset_rss, subset_tree
from tests import textbook
from tests.released.corrections import without_allowance

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


@quick
@given(st.integers(0, 999), st.integers(1, 8), st.integers(1, 8), st.integers(1, 2), st.booleans())
def test_every_subsets_residual_is_that_of_its_own_regression(seed, models, cap, degree, mixed):
    rng, rows, components = np.random.default_rng(seed), 40, 3
    x = rng.normal(size=(components if seed % 2 else 1, models * degree, rows))
    y = x.sum(axis=1, keepdims=True) + rng.normal(size=(components, 1, rows))
    weights = rng.normal(size=(2, components)) if mixed else rng.random(components)
    tree = subset_tree(models, min(cap, models))
    found = subset_rss(x.copy(), y.copy(), tree, weights)

    assert len(found) == 1 + len(textbook.subsets(models, min(cap, models)))
    for index in rng.integers(len(found), size=8):
        terms = [member * degree + term for member in tree.members(index) for term in range(degree)]
        designs = [textbook.design(x[at % len(x), terms].T) for at in range(components)]
        residuals = [
            one[0] - a @ np.linalg.lstsq(a, one[0])[0] for a, one in zip(designs, y, strict=True)
        ]
        expected = np.sum(((weights if mixed else np.diag(weights)) @ residuals) ** 2)
        assert found[index] == pytest.approx(expected, rel=1e-9)


def test_a_residual_a_million_times_below_the_spread_survives_a_large_offset():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 30))
    expected = textbook.regress(x[:, None], 1e-6 * noise)[1] / (30 - 1 - 3)
    pilot = np.column_stack([x + 1e-6 * noise, x]) + 1e6
    assert ba.plan(pilot, [100, 1], 1e6, method="bayes").k2 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "links"),
    [
        ((12, 40, 90, 300), [([3], 300), ([2], 90), ([1], 40), ([0], 12)]),
        ((15, 300, 60, 60), [([1], 300), ([2, 3], 60), ([0], 15)]),
        ((9, 200, 200, 200), [([1, 2, 3], 200), ([0], 9)]),
        ((25, 25, 25, 25), [([0], 25)]),
    ],
)
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_the_estimate_and_interval_follow_their_formulas(counts, links, level):
    table = textbook.correlated_rows(1, 300, 4)
    result = ba.analyze(textbook.blanked(table, counts))
    stderr, half_width = textbook.chain_interval(table, links, level)
    mean = textbook.chain_mean(table, links)[0]
    assert result.mean == pytest.approx(mean, rel=1e-12)
    assert result.stderr == pytest.approx(stderr, rel=1e-8)
    sampled = without_allowance(result).interval(level)
    assert sampled == pytest.approx((mean - half_width, mean + half_width), rel=1e-9)
    assert result.interval(level)[0] <= sampled[0] < sampled[1] <= result.interval(level)[1]


@quick
@given(st.lists(st.tuples(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3)), min_size=1, max_size=7))
def test_pooled_ratios_are_the_isotonic_fit(pairs):
    parts, costs = np.array(pairs).T
    expected = optimize.isotonic_regression(parts / costs, weights=costs, increasing=False).x
    assert pooled_ratios(parts, costs) == pytest.approx(expected)


@quick
@given(st.integers(0, 999))
def test_water_filling_spends_the_money_and_lifts_shares_alike(seed):
    shares, costs, floors = np.random.default_rng(seed).lognormal(size=(3, 5))
    money = costs @ floors * 1.5
    scale = optimize.brentq(lambda s: costs @ np.maximum(floors, s * shares) - money, 0, 1e6)
    assert water_fill(shares, costs, floors, money) == pytest.approx(
        np.maximum(floors, scale * shares)
    )
