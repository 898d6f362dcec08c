"""Informative priors: stated in the user's units, or taken from an earlier result."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.prior import CONFLICT
from benchmarks import flaws
from tests.posterior_support import (
    GOOD_PRIOR,
    SLOPES,
    draws,
    line_draws,
    panel,
    problem,
    rows,
    table,
)

METHODS = pytest.mark.parametrize("method", ["bayes", "cascade"])


def test_the_prior_group_holds_what_the_user_stated():
    at = {"medium": 0.5, "coarse": -2.0}
    prior = ba.Prior(SLOPES, intercept=(6.0, 0.3), sigma=0.2, rows=8, at=at)
    idata = ba.estimate(problem(), 5e3, seed=0, prior=prior).to_arviz("exact")
    assert list(idata["prior"]["regressor"]) == ["coarse", "medium"]
    line, sigma = line_draws(idata, "prior"), draws(idata, "sigma", "prior")
    stated = np.column_stack([line @ [1, -2, 0.5], line[:, 1:]])
    for errors in ((stated - [6, -1, 2]) / [0.3, 0.1, 0.1] * 0.2 / sigma[:, None]).T:
        assert stats.kstest(errors, "norm").pvalue > 1e-4
    assert stats.kstest(sigma**2, stats.invgamma(4, scale=4 * 0.2**2).cdf).pvalue > 1e-4
    errors = (draws(idata, "y", "prior_predictive") - line @ rows(idata)[0].T) / sigma[:, None]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-4


def test_an_earlier_result_counts_as_discounted_rows():
    earlier = ba.analyze(table((40, 80, 400), seed=5))
    prior = ba.Prior.from_result(earlier, discount=0.25)
    idata = ba.estimate(problem(), 5e3, seed=0, prior=prior).to_arviz("exact", draws=5000)
    (old_x, old_y), (x, y) = rows(earlier.to_arviz("exact", draws=4)), rows(idata)
    design = np.vstack([0.5 * old_x, x])
    best, (rss,), *_ = np.linalg.lstsq(design, np.append(0.5 * old_y, y))
    dof = 10 + len(y) - 3
    scales = np.sqrt(rss / dof * np.diag(np.linalg.inv(design.T @ design)))
    for errors in ((line_draws(idata) - best) / scales).T:
        assert stats.kstest(errors, stats.t(dof).cdf).pvalue > 1e-4
    assert stats.kstest(rss / draws(idata, "sigma") ** 2, stats.chi2(dof).cdf).pvalue > 1e-4


@METHODS
def test_a_good_prior_saves_trusted_runs(method):
    earlier, saved = ba.estimate(flaws.problem(), 5e4, seed=100), []
    for seed in range(6):
        plain, informed = (
            ba.estimate(flaws.problem(), 5e3, method=method, seed=seed, prior=prior)
            for prior in (None, earlier)
        )
        assert abs(informed.mean - 3) < 4 * informed.stderr
        saved.append(plain.counts["fine"] - informed.counts["fine"])
    assert np.mean(saved) > 3 * stats.sem(saved)


@METHODS
@pytest.mark.parametrize(
    "wrong",
    [
        {"intercept": (4.0, 0.03)},
        {"coefficients": {"medium": (0.0, 0.05), "coarse": (1.0, 0.05)}},
        {"sigma": 0.01, "intercept": (3.0, 0.002)},
    ],
    ids=["height", "slopes", "noise"],
)
def test_a_conflicting_prior_is_flagged_and_set_aside(method, wrong):
    stated = {"coefficients": SLOPES, "intercept": (3.0, 0.03), "sigma": 0.2, "rows": 20} | wrong
    with pytest.warns(ba.AETCWarning, match="prior conflicts"):
        result = ba.estimate(problem(), 1e4, method=method, seed=0, prior=ba.Prior(**stated))
    assert CONFLICT in result.notes and abs(result.mean - 3) < 4 * result.stderr
    assert result.diagnose("exact")["prior"].verdict == "warn"


def test_a_prior_survives_the_store(tmp_path):
    result = ba.estimate(problem(), 5e3, seed=0, prior=GOOD_PRIOR, store=tmp_path / "s.db")
    loaded = ba.load(tmp_path / "s.db")
    assert loaded.diagnose("exact")["prior"].verdict == "ok"
    means = (draws(one.to_arviz("exact"), "mean") for one in (result, loaded))
    assert np.array_equal(*means)


def test_a_prior_from_the_same_inputs_is_warned_of():
    earlier = ba.estimate(problem(), 5e3, seed=0)
    with pytest.warns(ba.AETCWarning, match="same seed"):
        ba.estimate(problem(), 5e3, seed=0, prior=earlier)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"coefficients": [1, 2]}, "by model name"),
        ({"coefficients": {"coarse": 1.0}}, "coefficient 'coarse' must be"),
        ({"intercept": (np.nan, 1)}, "mean of intercept"),
        ({"intercept": (3, 0)}, "deviation of intercept"),
        ({"sigma": -1}, "sigma"),
        ({"rows": 0}, "rows"),
        ({"at": {"corse": 1}}, "Did you mean 'coarse'"),
    ],
)
def test_a_malformed_prior_is_refused(changed, cause):
    with pytest.raises(ba.AETCError, match=cause):
        ba.Prior(**{"coefficients": SLOPES, "intercept": (3, 1), "sigma": 1} | changed)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": 3.0}, "a Prior or an earlier Result"),
        ({"prior": ba.Prior({"corse": (1, 1)}, intercept=(0, 1), sigma=1)}, "mean 'coarse'"),
        ({"prior": GOOD_PRIOR, "degree": 2}, "degree=2"),
        ({"prior": GOOD_PRIOR, "noise": "student_t"}, "cannot go with"),
        ({"prior": GOOD_PRIOR, "method": "aetc"}, "cannot honour prior="),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused_before_any_run(options, cause):
    with pytest.raises(ba.AETCError, match=cause):
        ba.Study(problem(), 1e4, **options)


def test_only_a_scalar_result_and_a_real_discount_give_a_prior():
    with pytest.raises(ba.AETCError, match="at most 1"):
        ba.Prior.from_result(ba.analyze(table()), discount=2)
    with pytest.raises(ba.AETCError, match="scalar"):
        ba.Prior.from_result(ba.estimate(problem(panel), 1e3, seed=0))
