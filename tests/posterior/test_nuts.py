"""NUTS on the built-in normal program, which is compiled once for this whole file."""

import jax
import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.link_models.least_squares import UNCONVERGED
from bayes_aetc.posterior import nuts
from bayes_aetc.posterior.arviz_compat import az, divergences, summary
from bayes_aetc.problem.compiling import lightly_compiled
from bayes_aetc_models import elasticity
from benchmarks import calibration
from tests.posterior_support import GOOD_PRIOR, draws, fine, problem, table

STUDIES = {
    "aetc": lambda: ba.estimate(problem(), 1e4, method="aetc", seed=0),
    "long cascade": lambda: ba.estimate(problem(), 1e5, seed=0),
    "prior": lambda: ba.estimate(problem(), 1e4, seed=0, prior=GOOD_PRIOR),
    "elasticity": lambda: ba.estimate(elasticity(), 4e5, method="bayes", seed=0),
}


@pytest.mark.parametrize("study", STUDIES)
def test_nuts_and_the_closed_form_agree_within_monte_carlo_error(study):
    result = STUDIES[study]()
    idata = result.to_arviz()
    exact = result.to_arviz("exact", draws=10_000 if study == "elasticity" else 2000)
    assert idata["posterior"].attrs["sampler"] == "nuts"
    assert summary(idata)["r_hat"].max() < 1.01 and divergences(idata) == 0
    for name in ("coefficients", "intercept", "sigma", "k1", "k2", "mean"):
        truth, found = (
            draws(one, name).reshape(-1, draws(one, name)[0].size) for one in (exact, idata)
        )
        for wanted, sample in zip(truth.T, found.T, strict=True):
            # The mean, and the spread as a mean absolute deviation, which has light tails.
            pair = (wanted, sample)
            for values, ours in (pair, [np.abs(one - np.median(wanted)) for one in pair]):
                chains = ours.reshape(4, -1)
                error = np.hypot(az.mcse(chains), stats.sem(values))
                assert abs(chains.mean() - values.mean()) < 4.5 * error, name


@pytest.mark.parametrize("budget", [1500, 2500])
@pytest.mark.parametrize("method", ["bayes", pytest.param("cascade", marks=pytest.mark.slow)])
def test_nuts_drives_the_rule_without_compiling_again(method, budget):
    ba.analyze(table()).to_arviz(draws=500)
    compiled = lightly_compiled(nuts._chain, 0, 1, 2)._cache_size()
    exact, sampled = (
        ba.estimate(problem(), budget, method=method, seed=3, inference=inference)
        for inference in ("exact", "nuts")
    )
    assert lightly_compiled(nuts._chain, 0, 1, 2)._cache_size() == compiled
    assert UNCONVERGED not in sampled.notes
    # At 1500 the first rows already exceed the best m, so `bayes` rightly decides only once.
    stops_at_once = method == "bayes" and exact.history[0].m <= exact.history[0].t
    assert stops_at_once == ((method, budget) == ("bayes", 1500))
    assert (len(sampled.history) == 1) == stops_at_once
    ours, theirs = sampled.history[0], exact.history[0]
    assert (ours.t, ours.subset) == (theirs.t, theirs.subset)
    assert ours.k1 != theirs.k1 and ours.k2 != theirs.k2
    # On the first rows sigma^2 has no posterior variance, so its sample mean is rough.
    assert (ours.k1, ours.k2) == pytest.approx((theirs.k1, theirs.k2), rel=0.35)
    assert abs(sampled.mean - 3) < 5 * sampled.stderr and sampled.spent <= budget


@pytest.mark.slow
def test_simulation_based_calibration():
    assert min(calibration.p_values(calibration.ranks("nuts", 30)).values()) > 1e-3
    assert min(calibration.p_values(calibration.ranks("exact", 200)).values()) > 1e-3
    assert calibration.p_values(calibration.ranks("exact", 50, noise=2))["sigma"] < 1e-3


def test_a_sound_problem_passes_the_samplers_checks():
    diagnosis = ba.analyze(table()).diagnose()
    assert [diagnosis[name].verdict for name in ("r_hat", "ess", "divergences")] == ["ok"] * 3


def test_a_seed_fixes_the_draws():
    result = ba.analyze(table())
    first, again, other = (draws(result.to_arviz(seed=seed), "mean") for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_an_output_of_one_component_keeps_its_dimension():
    result = ba.estimate(problem(lambda z: fine(z)[:, None], lambda z: z[:, 0]), 3000, seed=0)
    posterior = result.to_arviz()["posterior"]
    assert posterior.attrs["sampler"] == "nuts"
    assert posterior["sigma"].dims == ("chain", "draw", "component")


def test_the_users_jax_settings_are_left_alone():
    sigma = draws(ba.analyze(table()).to_arviz(), "sigma")
    assert not np.array_equal(sigma, sigma.astype(np.float32))
    assert not jax.config.jax_enable_x64 and jax.numpy.ones(1).dtype == np.float32
