"""The NumPyro programs of the trusted link.

A program is called as `program(x, y, scale)`, on standardised rows: `y` `(rows,)` has mean 0 and
variance 1; the columns of `x` `(rows, p)` are uncorrelated, with mean 0 and variance 1, and column
j is what regressor j adds to the cheaper ones; `scale` is least squares' residual standard
deviation. It has the sites "intercept", "coefficients" `(p,)` and "sigma", and observes "y".
"""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

SIGMA_FLOOR = 1 / 20


def normal_program(x: Any, y: Any, scale: Any, pseudo_rows: Any, pseudo_count: Any) -> None:
    """y ~ Normal(intercept + x @ coefficients, sigma), with the conjugate prior

        p(intercept, coefficients, sigma) ~ sigma^-(1 + pseudo_count) exp(-|e|^2/(2 sigma^2)),

    where e = pseudo_rows @ (intercept, coefficients, -1). Zeros give the reference prior.
    """
    intercept, coefficients = _flat_line(x)
    sigma = numpyro.sample("sigma", dist.ImproperUniform(constraints.positive, (), ()))
    misfit = pseudo_rows @ jnp.hstack([intercept, coefficients, -1.0]) / sigma
    numpyro.factor("prior", -(1 + pseudo_count) * jnp.log(sigma) - misfit @ misfit / 2)
    numpyro.sample("y", dist.Normal(intercept + x @ coefficients, sigma), obs=y)


def student_t_priors(scale: Any) -> tuple[dist.Distribution, dist.Distribution]:
    """The priors of Student's noise, given least squares' residual standard deviation `scale`.

    sigma ~ InvGamma(0.5, scale/20) vanishes fast at zero, where tied outputs that lie on one line
    would otherwise pull it. nu - 2 ~ Gamma(2, 0.1); nu exceeds 2 because k2 is a variance.
    """
    return dist.InverseGamma(0.5, SIGMA_FLOOR * scale), dist.Gamma(2.0, 0.1)


def student_t_program(x: Any, y: Any, scale: Any) -> None:
    """y ~ StudentT(nu, intercept + x @ coefficients, sigma), under `student_t_priors`."""
    intercept, coefficients = _flat_line(x)
    of_sigma, above_two = student_t_priors(scale)
    sigma = numpyro.sample("sigma", of_sigma)
    shift = dist.transforms.AffineTransform(2.0, 1.0, domain=constraints.positive)
    nu = numpyro.sample("nu", dist.TransformedDistribution(above_two, shift))
    numpyro.sample("y", dist.StudentT(nu, intercept + x @ coefficients, sigma), obs=y)


def input_terms_program(x: Any, y: Any, phi: Any, scales: Any) -> None:
    """The model of `emulate=True`, on rows in any units: the line under the reference prior, plus
    polynomials `phi` `(rows, k)` of the inputs, whose coefficients are Normal(0, sigma scales).
    """
    intercept, coefficients = _flat_line(x)
    sigma = numpyro.sample("sigma", dist.ImproperUniform(constraints.positive, (), ()))
    numpyro.factor("prior", -jnp.log(sigma))
    terms = numpyro.sample("terms", dist.Normal(0, sigma * scales))
    numpyro.sample("y", dist.Normal(intercept + x @ coefficients + phi @ terms, sigma), obs=y)


def _flat_line(x: Any) -> tuple[Any, Any]:
    intercept = numpyro.sample("intercept", dist.ImproperUniform(constraints.real, (), ()))
    flat = dist.ImproperUniform(constraints.real, (), (x.shape[1],))
    return intercept, numpyro.sample("coefficients", flat)
