"""Runs that are not nested."""

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.estimators import multilevel
from bayes_aetc.problem.existing_runs import run_table
from benchmarks.tables import blanked, cover, latent, pairs, scattered


def pooled(table, degree=1):
    return multilevel.multilevel_estimate(run_table(table), degree, None, 1.0).estimate


@pytest.mark.parametrize("degree", [1, 2])
def test_on_nested_runs_it_is_the_chain(degree):
    table = blanked(np.exp(latent(np.random.default_rng(0), 1500) / 2), (40, 200, 1500))
    chain, found = ba.analyze(table, degree=degree), pooled(table, degree)
    assert found.mean[0] == pytest.approx(chain.mean, rel=1e-9)
    assert found.stderr[0] == pytest.approx(chain.stderr, rel=0.1)


def test_it_is_generalised_least_squares_on_the_groups_means():
    table = latent(np.random.default_rng(1), 30_000)
    covariance = np.corrcoef(latent(np.random.default_rng(2), 10**6).T)
    information, pull, start = np.zeros((3, 3)), np.zeros(3), 0
    for models, size in [([0, 1], 2000), ([1, 2], 7000), ([0], 1000), ([2], 20_000)]:
        rows = table[start : (start := start + size)]
        precision = size * np.linalg.inv(covariance[np.ix_(models, models)])
        information[np.ix_(models, models)] += precision
        pull[models] += precision @ rows[:, models].mean(axis=0)
        rows[:, np.setdiff1d(range(3), models)] = np.nan
    result, stderr = ba.analyze(table), np.linalg.inv(information)[0, 0] ** 0.5
    assert result.mean == pytest.approx(np.linalg.solve(information, pull)[0], abs=0.1 * stderr)
    assert result.stderr == pytest.approx(stderr, rel=0.05)


def test_the_jackknife_is_that_of_deleting_each_row(monkeypatch):
    table = np.exp(latent(np.random.default_rng(3), 70))
    table[:15, 2] = table[15:65, 0] = table[35:, 1] = table[65:, 2] = np.nan
    solved, seen = multilevel._solved, []
    monkeypatch.setattr(multilevel, "_solved", lambda *a: seen.append(solved(*a)) or seen[-1])
    mean = pooled(table).mean[0]
    deleted = [pooled(np.delete(table, row, axis=0)).mean[0] - mean for row in range(70)]
    np.testing.assert_allclose(seen[0][1][0] * np.nanstd(table[:, 0]), deleted, atol=1e-8)


def test_order_units_and_components_do_not_matter():
    table, _ = pairs(np.random.default_rng(4))
    result = ba.analyze(table)
    moved = ba.analyze(np.random.default_rng(0).permutation(table) * [1e6, -1e-5, 3] + [0, 1, 1e4])
    assert (moved.mean, moved.stderr) == pytest.approx((1e6 * result.mean, 1e6 * result.stderr))
    vectors = {"a": table[:, [0]] * [1, 2], "b": table[:, [1]] * [3, 1], "c": table[:, 2]}
    both = ba.analyze(vectors, [100, 10, 1], weights=[1, 0.5])
    np.testing.assert_allclose(both.mean, [result.mean, 2 * result.mean])
    np.testing.assert_allclose(both.stderr, [result.stderr, 2 * result.stderr])
    assert both.gain == pytest.approx(ba.analyze(table, [100, 10, 1]).gain, rel=0.2)


def test_the_result_keeps_every_run_and_its_input():
    table, _ = pairs(np.random.default_rng(5))
    table = np.random.default_rng(0).permutation(table)
    result = ba.analyze(table, inputs=np.arange(len(table)), emulate=False)
    np.testing.assert_array_equal(np.column_stack([*result.runs.values()]), table[result.inputs])
    assert ba.analyze(result.runs).mean == pytest.approx(result.mean)


def test_an_event_that_the_pairs_never_showed_keeps_an_error():
    table = 1.0 * (latent(np.random.default_rng(6), 3000) > 1.5)
    table[:30, 1] = table[:30, 0]
    table[:30, 2] = table[30:, 0] = table[1000:, 1] = np.nan
    assert ba.analyze(table).stderr > 1 / 30


def test_the_nested_part_stands_in_only_where_it_is_clearly_better(monkeypatch):
    table = blanked(latent(np.random.default_rng(7), 600), (40, 150, 590))
    table[590:, 1] = table[200:210, 2]
    real = multilevel.multilevel_estimate

    def worse(factor):
        def estimate(*args):
            found = real(*args)
            return found._replace(
                estimate=found.estimate._replace(risk=factor * found.estimate.risk)
            )

        monkeypatch.setattr("bayes_aetc.study.analysis.multilevel_estimate", estimate)
        return " ".join(ba.analyze(table).notes)

    assert "uses every run" in worse(1.2) and "did not lower the error" in worse(2)
    monkeypatch.setattr(multilevel, "MOST_WORK", 100)
    monkeypatch.setattr("bayes_aetc.study.analysis.multilevel_estimate", real)
    assert "too large" in " ".join(ba.analyze(table).notes)


@pytest.mark.slow
@pytest.mark.parametrize("design", [pairs, scattered])
def test_the_interval_covers_and_the_error_falls(design):
    found = cover(design, 400)
    assert found["cover"] > 0.95 - 3 * (0.95 * 0.05 / 400) ** 0.5
    assert found["rmse"] < found["nested_rmse"]
