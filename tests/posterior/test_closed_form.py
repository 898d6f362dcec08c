"""The closed form, against textbook formulas and against the NumPyro program's density."""

import jax
import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.posterior.conjugate import conjugate
from bayes_aetc.posterior.coordinates import masked_log_density
from bayes_aetc.posterior.sampled import standardised
from bayes_aetc.posterior.standardised_programs import normal_program
from bayes_aetc_models import elasticity
from tests.posterior_support import GOOD_PRIOR, draws, fine, line_draws, problem, rows, table

DRAWS = 5000
LEVEL = 1e-4


def program_densities(posterior):
    """Points (height at x_mean, slopes, sigma) near the mode, and the program's log density."""
    task, unit = standardised(posterior, normal_program)
    rng, width = np.random.default_rng(0), posterior.loadings.shape[1]
    step = task.scale / posterior.rows**0.5
    sites = {
        "intercept": step * rng.standard_normal(6),
        "coefficients": task.centre[1:] + step * rng.standard_normal((6, len(task.columns))),
        "sigma": np.log(task.scale) + 0.3 * rng.standard_normal(6),
    }
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda one: masked_log_density(normal_program, task, one)))(sites)
    slopes = sites["coefficients"][:, :width] * unit * posterior.rows**0.5 @ posterior.whitener[0]
    heights = posterior.y_mean[0] + unit * sites["intercept"]
    points = zip(heights, slopes, unit * np.exp(sites["sigma"]), strict=True)
    # The program's density is over log sigma.
    return points, np.asarray(found) - sites["sigma"]


def toy_rows(count):
    columns = table((count,) * 3)
    return np.column_stack([columns["coarse"], columns["medium"]]), columns["fine"]


def elasticity_rows():
    inputs = np.random.default_rng(0).uniform(-1, 1, (14, 4))
    y, *x = (model.fn(inputs) for model in elasticity().models)
    return np.column_stack(x[::-1]), y


@pytest.mark.parametrize(
    "make",
    [lambda: toy_rows(12), lambda: toy_rows(300), elasticity_rows],
    ids=["12", "300", "mesh"],
)
def test_the_program_and_the_closed_form_differ_by_a_constant(make):
    x, y = make()
    points, found = program_densities(conjugate(x.T[None], y[None, None]))
    (t, s), centred = x.shape, x - x.mean(axis=0)
    best = np.linalg.lstsq(centred, y - y.mean())[0]
    noise = stats.invgamma((t - s - 1) / 2, scale=np.sum((y - y.mean() - centred @ best) ** 2) / 2)
    root = np.linalg.qr(centred, mode="r")
    expected = [
        noise.logpdf(sigma**2)
        + np.log(2 * sigma)
        + stats.norm.logpdf(height, y.mean(), sigma / t**0.5)
        + stats.norm.logpdf(root @ (slopes - best), 0, sigma).sum()
        for height, slopes, sigma in points
    ]
    assert np.ptp(expected) > 1
    assert np.ptp(found - expected) < 1e-4


def test_with_a_prior_the_program_is_the_stated_prior_times_the_likelihood():
    result = ba.estimate(problem(), 1e4, method="bayes", seed=0, prior=GOOD_PRIOR)
    solution = result._solution
    posterior = solution.data.closed_form()[0]
    design, y = rows(result.to_arviz("exact", draws=4))
    x_origin = np.array([solution.runs.origin(model)[0] for model in solution.data.links[0].models])
    points, found = program_densities(posterior)
    expected = []
    for height, slopes, sigma in points:
        at_zero = solution.runs.origin(0)[0] + height - slopes @ (x_origin + posterior.x_mean[0])
        line = np.append(at_zero, slopes)
        expected.append(
            stats.invgamma(10, scale=10 * 0.2**2).logpdf(sigma**2)
            + np.log(2 * sigma)
            + stats.norm.logpdf(line, [3, -1, 2], np.array([0.03, 0.1, 0.1]) * sigma / 0.2).sum()
            + stats.norm.logpdf(y, design @ line, sigma).sum()
        )
    assert np.ptp(found - expected) < 1e-8


@pytest.mark.parametrize("degree", [1, 2])
def test_exact_draws_have_the_textbook_marginals_in_the_users_units(degree):
    runs = {name: 50 + 7 * column for name, column in table().items()}
    idata = ba.analyze(runs, degree=degree).to_arviz("exact", draws=DRAWS)
    design, y = rows(idata)
    best, (rss,), *_ = np.linalg.lstsq(design, y)
    dof = len(y) - design.shape[1]
    scales = np.sqrt(rss / dof * np.sum(np.linalg.pinv(design) ** 2, axis=1))
    for errors in ((line_draws(idata) - best) / scales).T:
        assert stats.kstest(errors, stats.t(dof).cdf).pvalue > LEVEL
    assert stats.kstest(rss / draws(idata, "sigma") ** 2, stats.chi2(dof).cdf).pvalue > LEVEL


@pytest.mark.parametrize("method", ["bayes", "cascade"])
def test_the_rule_uses_the_posterior_means_of_k1_and_k2(method):
    result = ba.estimate(problem(), 1e4, method=method, seed=0)
    idata = result.to_arviz("exact", draws=DRAWS)
    design, y = rows(idata)
    pilot = np.column_stack([y, design[:, :0:-1]])
    plan = ba.plan(pilot, [100, 5, 1], 1e4, method=method)
    # The rule holds Sigma at its value on the pilot, which the exported k1 does not.
    parts = (draws(idata, "coefficients") @ np.linalg.cholesky(np.cov(design[:, 1:].T))) ** 2
    k1 = 6 * parts.sum(axis=1) if method == "bayes" else np.sqrt(parts * [1, 5]).sum(axis=1) ** 2
    k2 = draws(idata, "k2")
    assert abs(k2.mean() - plan.k2) < 4 * stats.sem(k2)
    # The cascade's k1 is not linear in the variances, so its mean is only close to the plug-in.
    slack = 0.005 * plan.k1 if method == "cascade" else 0
    assert abs(k1.mean() - plan.k1) < 4 * stats.sem(k1) + slack


def drawn_line_at(x, y, at, rng):
    """The reference posterior of a regression's height at each row of `at`."""
    design, at = np.insert(x, 0, 1, axis=1), np.insert(at, 0, 1, axis=1)
    best, (rss,), *_ = np.linalg.lstsq(design, y)
    sigma = np.sqrt(rss / rng.chisquare(len(y) - len(best), (len(at), 1)))
    errors = rng.multivariate_normal(0 * best, np.linalg.inv(design.T @ design), len(at))
    return np.sum(at * (best + sigma * errors), axis=1)


def test_the_mean_has_the_exact_posterior_of_the_whole_chain():
    runs, rng = table((7, 9, 12)), np.random.default_rng(1)
    columns = np.column_stack([runs["coarse"], runs["medium"], runs["fine"]])
    means = np.zeros((4 * DRAWS, 0))
    for link, count in enumerate((12, 9, 7)):
        drawn = drawn_line_at(columns[:count, :link], columns[:count, link], means, rng)
        means = np.column_stack([means, drawn])
    found = draws(ba.analyze(runs).to_arviz("exact", draws=DRAWS), "mean")
    assert stats.ks_2samp(found, means[:, -1]).pvalue > LEVEL


def test_models_that_ran_equally_often_share_a_multivariate_t():
    runs, rng = table((7, 9, 9)), np.random.default_rng(1)
    x = np.column_stack([runs["coarse"], runs["medium"]])
    cheap = stats.multivariate_t(x.mean(axis=0), np.cov(x.T) * 8 / 9 / 7, df=7)
    expected = drawn_line_at(x[:7], runs["fine"][:7], cheap.rvs(4 * DRAWS, random_state=rng), rng)
    found = draws(ba.analyze(runs).to_arviz("exact", draws=DRAWS), "mean")
    assert stats.ks_2samp(found, expected).pvalue > LEVEL


@pytest.mark.parametrize("method", ["aetc", "bayes", "cascade", "mc"])
def test_the_posterior_of_the_mean_agrees_with_the_estimate(method):
    result = ba.estimate(problem(), 3e4, method=method, seed=0)
    mean = draws(result.to_arviz("exact", draws=DRAWS), "mean")
    assert abs(mean.mean() - result.mean) < 4 * stats.sem(mean)
    assert mean.std() == pytest.approx(result.stderr, rel=0.08)


@pytest.mark.parametrize(("scale", "shift"), [(1e-100, 0), (1e100, 0), (1, 1e8)])
def test_the_posterior_follows_a_change_of_units(scale, shift):
    plain = ba.analyze(table()).to_arviz("exact", draws=50)
    moved = ba.analyze(table(trusted=lambda z: scale * fine(z) + shift)).to_arviz("exact", draws=50)
    for name, offset in (("mean", shift), ("sigma", 0), ("coefficients", 0)):
        assert (draws(moved, name) - offset) / scale == pytest.approx(draws(plain, name), rel=1e-5)
