"""The posterior of k1 allows for the cheap models' uncertain covariance."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc import plots
from bayes_aetc.posterior.covariance import explained_roots
from bayes_aetc.regression.runs import Runs
from benchmarks import posterior_cover
from tests.posterior_support import draws, problem


@pytest.mark.parametrize(
    ("name", "method", "runs"),
    [
        ("two", "cascade", 30),
        *(
            pytest.param(name, "bayes", 150, marks=pytest.mark.slow)
            for name in posterior_cover.LINES
        ),
    ],
)
def test_intervals_of_k1_k2_and_the_mean_cover(name, method, runs):
    for share in posterior_cover.cover(name, method, range(1000, 1000 + runs)).values():
        assert stats.binomtest(round(share * runs), runs, 0.9).pvalue > 0.002


def test_on_equal_rows_sigma_is_inverse_wishart():
    rng, slopes = np.random.default_rng(0), np.array([1.0, -2.0])
    x = rng.standard_normal((200, 2)) @ [[1, 0.9], [0, 0.3]]
    runs = Runs((x[:5, :1], x[:, :1], x[:, 1:]))
    roots = explained_roots(runs, [1, 2], np.tile(slopes[None, :, None], 4000), rng)
    expected = stats.invwishart(199, 199 * np.cov(x.T)).rvs(4000, rng) @ slopes @ slopes
    found = np.sum(roots[0] ** 2, axis=0)
    assert found.mean() == pytest.approx(expected.mean(), rel=0.015)
    # Each residual's own kurtosis moves the width a little.
    assert found.std() == pytest.approx(expected.std(), rel=0.15)


@pytest.mark.parametrize(
    "law", [stats.uniform(), stats.norm(), stats.laplace()], ids=["uniform", "normal", "laplace"]
)
def test_the_width_follows_the_cheap_outputs_kurtosis(law):
    rng = np.random.default_rng(0)
    x = law.rvs((20_000, 1), random_state=rng)
    variances = explained_roots(Runs((x[:5], x)), [1], np.ones((1, 1, 2000)), rng) ** 2
    expected = np.sqrt((law.stats("k") + 2) / len(x))
    assert variances.std() / variances.mean() == pytest.approx(expected, rel=0.12)


def test_a_band_of_the_history_has_only_the_rows_of_its_time():
    result = ba.estimate(problem(), 1e4, method="bayes", seed=1)
    last, axes = result.history[-1], plots.history(result)
    band = axes[0].collections[0].get_paths()[0].vertices
    plt.close(axes[0].figure)
    edges = band[band[:, 0] == last.t, 1]
    assert np.log(edges.max() / edges.min()) == pytest.approx(3.29 * (2 / last.t) ** 0.5, rel=0.35)
    assert draws(result.to_arviz("exact"), "k1").std() < np.ptp(edges) / 8
