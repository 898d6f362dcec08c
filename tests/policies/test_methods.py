"""Each method does what its definition says."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize

import bayes_aetc as ba
from bayes_aetc.policies.mfmc import select_models
from tests import textbook

COSTS = np.array([50, 6, 2, 0.5])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"recycle": True}, {"max_size": 1}, {"alpha": lambda t: 5 / t}], ids="-".join
)
def test_aetc_is_the_papers_algorithm(seed, options):
    table = textbook.correlated_rows(seed, 20_000, 4)
    mean, subset, pilot, fresh = textbook.paper_aetc(
        table,
        COSTS,
        5003.3,
        options.get("max_size", 3),
        options.get("alpha", lambda t: 4.0**-t),
        options.get("recycle"),
    )
    result = ba.estimate(textbook.in_order(table, COSTS), 5003.3, method="aetc", **options)
    assert (result.subset, result.n_explore) == (subset, pilot)
    assert list(result.counts.values()) == [pilot + fresh * (j in subset) for j in range(4)]
    assert result.mean == pytest.approx(mean, rel=1e-12)
    first = options.get("max_size", 3) + 2
    assert [decision.t for decision in result.history] == list(range(first, pilot + 1))


def test_the_ranking_holds_every_subsets_figures_from_the_paper():
    pilot = textbook.correlated_rows(0, 12, 4)
    ranking = ba.plan(pilot, COSTS, 9000, method="aetc").ranking(99)
    expected = {s: textbook.paper_rule(pilot, s, COSTS, 9000) for s in textbook.subsets(3)}
    assert [one.subset for one in ranking] == sorted(expected, key=expected.get)
    for one in ranking:
        assert (one.loss, one.m, one.k1, one.k2) == pytest.approx(expected[one.subset])


def test_bayes_feeds_posterior_means_to_the_same_rule():
    t, budget, pilot = 12, 9000, textbook.correlated_rows(0, 12, 4)
    ranking = ba.plan(pilot, COSTS, budget, method="bayes").ranking(99)
    assert len(ranking) == 7
    for one in ranking:
        x, s = pilot[:, one.subset], len(one.subset)
        beta, rss = textbook.regress(x, pilot[:, 0])
        k2, sigma = rss / (t - s - 3), np.atleast_2d(np.cov(x.T))
        slope_covariance = k2 * np.linalg.inv(sigma * (t - 1))
        explained = beta[1:] @ sigma @ beta[1:] + np.trace(sigma @ slope_covariance)
        k1 = COSTS[list(one.subset)].sum() * explained
        m = budget / (COSTS.sum() + np.sqrt(COSTS.sum() * k1 / k2))
        rows = max(m, t)
        loss = k1 / (budget - COSTS.sum() * rows) + k2 / rows * (rows - 2) / (rows - s - 2)
        assert (one.k1, one.k2, one.m, one.loss) == pytest.approx((k1, k2, m, loss))


def test_the_cascades_k1_is_that_of_the_best_nested_allocation():
    t, pilot = 20, textbook.correlated_rows(0, 20, 4)
    for one in ba.plan(pilot, COSTS, 9000).ranking(99):
        chain = sorted(one.subset, key=COSTS.__getitem__)
        rss = [textbook.regress(pilot[:, chain[:j]], pilot[:, 0])[1] for j in range(len(chain) + 1)]
        k2 = rss[-1] / (t - len(chain) - 3)
        parts, costs = (k2 - np.diff(rss)) / (t - 1), COSTS[chain]
        ratios = optimize.isotonic_regression(parts / costs, weights=costs, increasing=False).x
        assert (one.k1, one.k2) == pytest.approx(((costs @ np.sqrt(ratios)) ** 2, k2))


@pytest.mark.parametrize("method", ["aetc", "bayes", "cascade"])
def test_plan_makes_the_decision_that_a_study_made(method):
    table = textbook.correlated_rows(4, 60_000, 4)
    result = ba.estimate(textbook.in_order(table, COSTS), 20_000, method=method)
    first = result.history[0]
    planned = ba.plan(table[: first.t], COSTS, 20_000, method=method)
    assert (planned.subset, planned.k1, planned.k2) == (first.subset, first.k1, first.k2)
    assert planned.explore
    assert 0.99 * 20_000 < COSTS @ list(planned.counts.values()) <= 20_000


def test_analyze_repeats_the_cascades_estimate_from_shuffled_rows():
    table = textbook.correlated_rows(5, 20_000, 4)
    result = ba.estimate(textbook.in_order(table, COSTS), 8000)
    runs = np.random.default_rng(0).permutation(textbook.blanked(table, [*result.counts.values()]))
    again = ba.analyze(runs, COSTS)
    assert again.subset == result.subset
    for name in ("mean", "stderr", "gain", "spent"):
        assert getattr(again, name) == pytest.approx(getattr(result, name), rel=1e-9)


def test_mc_is_the_plain_mean():
    table = textbook.correlated_rows(0, 500, 4)
    result = ba.estimate(textbook.in_order(table, COSTS), 10_020, method="mc")
    assert list(result.counts.values()) == [200, 0, 0, 0]
    assert result.mean == pytest.approx(table[:200, 0].mean())
    assert result.stderr == pytest.approx(table[:200, 0].std(ddof=1) / 200**0.5, rel=0.01)
    assert result.gain == 1


def test_oracle_mfmc_has_its_papers_counts_and_estimate():
    table, costs = textbook.correlated_rows(0, 400_000, 4), np.array([50, 5, 0.5, 0.05])
    covariance = np.cov(table.T)
    result = ba.estimate(
        textbook.in_order(table, costs), 50_000, method="mfmc", covariance=covariance
    )
    models = [0, *result.subset]
    squared = np.corrcoef(table.T)[0, models] ** 2
    ratios = np.sqrt(-np.diff(squared, append=0) / costs[models])
    counts = np.array([*result.counts.values()])[models]
    assert len(models) > 2
    assert counts == pytest.approx(50_000 * ratios / (costs[models] @ ratios), rel=0.01)
    mean = table[: counts[0], 0].mean()
    for model, (fewer, more) in zip(result.subset, pairwise(counts), strict=True):
        slope = covariance[0, model] / covariance[model, model]
        mean += slope * (table[:more, model].mean() - table[:fewer, model].mean())
    assert result.mean == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_mfmc_selects_the_best_admissible_models(seed):
    rng = np.random.default_rng(seed)
    explained = np.append(1, 1 - 10 ** rng.uniform(-3, 0, 5))
    costs = np.append(1, 10 ** rng.uniform(-3, 0, 5))
    scores = {}
    for subset in [(), *textbook.subsets(5)]:
        models = [0, *sorted(subset, key=lambda j: -explained[j])]
        gaps = -np.diff(explained[models], append=0)
        if np.all(np.diff(gaps / costs[models]) > 0):
            scores[tuple(models[1:])] = np.sqrt(gaps * costs[models]).sum()
    assert tuple(select_models(explained, costs)) == min(scores, key=scores.get)


@pytest.mark.parametrize("method", ["aetc", "bayes", "cascade"])
def test_forty_models_work_and_the_narrowing_is_stated(method):
    table = textbook.correlated_rows(0, 30_000, 41)
    costs = np.geomspace(100, 0.5, 41)
    result = ba.estimate(textbook.in_order(table, costs), 10_000, method=method)
    assert abs(result.mean - 7) < 4 * result.stderr
    assert any("narrowed" in note for note in result.notes)
