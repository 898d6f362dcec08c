"""The Gaussian process's likelihood and its terms, against NumPyro's dense model of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.problem.rows import IndependentRows
from bayes_aetc.regression.bases import best_of, fit_on
from bayes_aetc.regression.kernels import (
    KERNELS,
    Embedding,
    fitted_lengths,
    kernel_terms,
    restricted_loss,
)
from bayes_aetc.regression.ridge import Design

LENGTHS = np.array([1.0, 3.0])


def textbook(at, left, right):
    r = np.linalg.norm(left[:, None] - right, axis=-1)
    return [(1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r), np.exp(-(r**2) / 2)][at]


def drawn(at, rows, seed=0):
    rng = np.random.default_rng(seed)
    points, x = rng.standard_normal((rows, 2)), rng.standard_normal(rows)
    covariance = textbook(at, points / LENGTHS, points / LENGTHS) + 1e-4 * np.eye(rows)
    return points, x, 3 + 2 * x + np.linalg.cholesky(covariance) @ rng.standard_normal(rows)


@pytest.mark.parametrize("at", [0, 1])
def test_the_loss_is_that_of_the_contrasts_and_has_its_gradient(at):
    points, x, y = drawn(at, 25)
    trend = np.column_stack([np.ones(25), x])
    contrasts = np.linalg.svd(trend)[0][:, 2:]

    def dense(logs):
        scaled = points / np.exp(logs[:2])
        covariance = textbook(at, scaled, scaled) + np.exp(logs[2]) * np.eye(25)
        covariance, z = contrasts.T @ covariance @ contrasts, y @ contrasts
        variance = z @ np.linalg.solve(covariance, z) / len(z)
        return -stats.multivariate_normal(cov=variance * covariance).logpdf(z)

    def ours(logs):
        return restricted_loss(KERNELS[at], points / np.exp(logs[:2]), np.exp(logs[2]), trend, y)

    here, there = np.log([1, 2, 0.01]), np.log([0.5, 4, 0.1])
    assert ours(here)[0] - ours(there)[0] == pytest.approx(dense(here) - dense(there))
    slopes = [(dense(here + step) - dense(here - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_allclose(np.append(*ours(here)[1:]), slopes, rtol=1e-5)


@pytest.mark.parametrize("at", [0, 1])
def test_the_lengths_and_the_kernel_of_a_drawn_process_are_found(at):
    points, x, y = drawn(at, 150)
    seen = points, np.arange(2), x[None], y, np.full(2, 4.0), 1.2
    lengths, losses = zip(*(fitted_lengths(kernel, *seen) for kernel in KERNELS), strict=True)
    assert np.argmin(losses) == at
    assert_allclose(np.log(lengths[at]), np.log(LENGTHS), atol=0.35)


@pytest.fixture(scope="module")
def fitted():
    """Forty rows of two uniform inputs, with a cheap output and some noise."""
    inputs, rows = IndependentRows([stats.uniform()] * 2, 1), slice(0, 40)
    coordinates, u = input_coordinates(inputs), inputs.numbers(0, 40)
    embedding, rng = Embedding(coordinates, 2**14), np.random.default_rng(0)
    points = embedding.points(coordinates.at(rows))
    terms = kernel_terms(coordinates, embedding, KERNELS[0], LENGTHS, points, 2**14)
    x = rng.standard_normal(40)
    y = x + np.sin(5 * u[:, 0]) * u[:, 1] + 0.02 * rng.standard_normal(40)
    return u, x, y, fit_on(terms, Design(terms, rows), x[None, None], y[None])


def scaled(u):
    return (u - 0.5) * 12**0.5 / LENGTHS


def test_the_intercept_is_bayesian_quadrature(fitted):
    u, x, y, (fit, _) = fitted
    nodes, weights = np.polynomial.legendre.leggauss(60)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5
    means = textbook(0, scaled(u), scaled(grid)) @ np.outer(weights, weights).ravel() / 4
    precision = np.linalg.inv(textbook(0, scaled(u), scaled(u)) + np.eye(40) / fit.strength)
    trend = np.column_stack([np.ones(40), x - x.mean()])
    line = np.linalg.solve(trend.T @ precision @ trend, trend.T @ precision @ y)
    mean = line[0] + means @ precision @ (y - trend @ line)
    assert_allclose([fit.y_mean.item(), fit.slopes.item()], [mean, line[1]], atol=1e-5)


@pytest.mark.slow
def test_the_terms_program_is_numpyros_gaussian_process(fitted):
    """With the terms' coefficients integrated out, both give the rows one density."""
    import jax
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer.util import log_density

    from bayes_aetc.posterior.standardised_programs import input_terms_program

    u, x, y, (fit, (terms,)) = fitted
    phi, scales = terms.at(slice(0, 40)).T, np.full(len(terms), fit.strength[0] ** 0.5)
    covariance = fit.strength * textbook(0, scaled(u), scaled(u)) + np.eye(40)
    contrasts = np.linalg.svd(np.ones((40, 1)))[0][:, 1:]

    def process(slope, sigma):
        """The flat intercept is integrated out too, which leaves the rows' contrasts."""
        noise = sigma**2 * contrasts.T @ covariance @ contrasts
        numpyro.factor("prior", -np.log(sigma))
        numpyro.sample(
            "y", dist.MultivariateNormal(slope * x @ contrasts, noise), obs=y @ contrasts
        )

    def by_terms(slope, sigma):
        """A normal integral is the density at its mode, times sigma for each dimension."""
        design = np.vstack([np.c_[np.ones(40), phi], np.c_[0 * scales, np.diag(1 / scales)]])
        mode = np.linalg.lstsq(design, np.append(y - slope * x, 0 * scales))[0]
        sites = {"intercept": mode[0], "coefficients": np.array([slope]), "terms": mode[1:]}
        args = x[:, None], y, phi, scales
        at_mode = log_density(input_terms_program, args, {}, sites | {"sigma": sigma})[0]
        return at_mode + len(mode) * np.log(sigma)

    with jax.enable_x64(True):
        places = [(1.0, 0.02), (0.98, 0.03), (1.03, 0.015)]
        gaps = [float(by_terms(*at) - log_density(process, at, {}, {})[0]) for at in places]
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize(
    ("left_out", "wins"),
    [
        (np.r_[2, np.full(39, 0.1)], False),
        (np.r_[0.5, np.full(39, 0.1)], True),
        (np.r_[3, np.full(39, 0.05)], True),
    ],
    ids=["on one row", "by a rout", "on every row"],
)
def test_a_rival_must_win_clearly(fitted, left_out, wins):
    def with_left_out(residuals):
        return fitted[-1]._replace(fit=fitted[-1].fit._replace(left_out=residuals[None]))

    first = with_left_out(np.r_[3, np.full(39, 0.1)])
    best = best_of([first, with_left_out(left_out)])
    assert np.array_equal(best.fit.left_out[0], left_out) == wins


def test_a_fine_wave_on_a_slope_is_not_taken_for_noise():
    points = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (120, 2))
    y = np.sin(11 * points[:, 0]) + 2 * points[:, 1]
    seen = points, np.arange(2), np.zeros((0, 120)), y, np.full(2, 4.0), 1.2
    assert fitted_lengths(KERNELS[1], *seen)[0][0] < 0.6
