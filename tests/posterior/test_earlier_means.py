"""A prior that brings its study's cheap runs."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.cheap_means import MOVED
from tests.posterior_support import coarse, draws, fine, medium, problem, table


def prior_of(result):
    return ba.Prior.from_result(result, 1, cheap_runs=True)


@pytest.mark.parametrize("degree", [1, 2])
def test_it_is_as_if_the_two_tables_were_one(degree):
    old, new = table((40, 400, 4000), seed=1), table((30, 200, 1000), seed=2)
    both = ba.analyze({name: np.append(old[name], new[name]) for name in old}, degree=degree)
    prior = prior_of(ba.analyze(old, degree=degree))
    pooled = ba.analyze(new, degree=degree).refit(prior=prior)
    assert pooled.mean == pytest.approx(both.mean, abs=0.2 * both.stderr)
    # The trusted link's own part also allows for a prior that is a little off.
    ours, theirs = (one._solution.estimate.variances[:-1].sum() for one in (pooled, both))
    assert ours == pytest.approx(theirs, rel=0.1)
    mean = draws(pooled.to_arviz("exact"), "mean")
    assert abs(mean.mean() - pooled.mean) < 4 * stats.sem(mean)
    assert mean.std() == pytest.approx(both.stderr, rel=0.1)


@pytest.mark.parametrize("method", ["cascade", "bayes"])
def test_the_budget_goes_to_trusted_runs_and_the_store_keeps_it(method, tmp_path):
    earlier = ba.estimate(problem(), 2e5, seed=100)
    study = {"problem": problem(), "budget": 5e3, "method": method, "seed": 1}
    plain = ba.estimate(**study, prior=ba.Prior.from_result(earlier, 0.01))
    prior = ba.Prior.from_result(earlier, 0.01, cheap_runs=True)
    pooled = ba.estimate(**study, prior=prior, store=tmp_path / "s.db")
    assert pooled.counts["fine"] > 1.5 * plain.counts["fine"] and pooled.spent <= 5e3
    assert pooled.stderr < 0.6 * plain.stderr and abs(pooled.mean - 3) < 4 * pooled.stderr
    assert ba.load(tmp_path / "s.db").interval() == pooled.interval()


def test_cheap_runs_on_other_inputs_are_set_aside():
    prior = prior_of(ba.estimate(problem(), 1e5, seed=100))
    shifted = problem(
        *(lambda z, fn=fn: fn(z + np.array([0.5, 0, 0])) for fn in (fine, medium, coarse))
    )
    with pytest.warns(ba.AETCWarning, match="cheap runs were set aside"):
        result = ba.estimate(shifted, 1e4, seed=1).refit(prior=prior)
    assert MOVED in result.notes and abs(result.mean - 3.5) < 4 * result.stderr
    assert result.diagnose("exact")["prior"].verdict == "warn"


@pytest.mark.parametrize("options", [{"sampling": "sobol"}, {"method": "mc"}])
def test_it_needs_cheap_runs_on_independent_rows(options):
    with pytest.raises(ba.InputError, match="cheap_runs=True needs"):
        prior_of(ba.estimate(problem(), 5e3, seed=1, **options))


def test_the_log_prior_is_the_stated_density():
    stated = ba.Prior({"coarse": (1, 0.3)}, intercept=(3, 0.2), sigma=1, rows=8, at={"coarse": 0.0})
    idata = ba.analyze(table()).refit(subset=["coarse"], prior=stated).to_arviz("exact", draws=50)
    slope, intercept, sigma = (
        draws(idata, name).ravel() for name in ("coefficients", "intercept", "sigma")
    )
    expected = {
        "coefficients": stats.norm.logpdf(slope, 1, 0.3 * sigma),
        "intercept": stats.norm.logpdf(intercept, 3, 0.2 * sigma),
        "sigma": stats.invgamma.logpdf(sigma**2, 4, scale=4) + np.log(2 * sigma),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(draws(idata, name, "log_prior"), values, atol=1e-9)
