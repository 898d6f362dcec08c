"""NumPyro models of the trusted output, to pass as `program=` or to copy and change.

Each is an ordinary `program(x, y=None)`. `x` `(rows, p)` holds the chosen cheap outputs in their
own units, in the order of the models, and the site `"y"` observes the trusted output. A program
that names `inputs` gets the input rows too. Summaries of the rows, such as `x.mean(0)`, are always
those of the fitted rows. None of these programs depends on the outputs' units.
"""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.contrib.hsgp.laplacian import eigenfunctions
from numpyro.contrib.hsgp.spectral_densities import diag_spectral_density_matern
from numpyro.distributions import constraints

from bayes_aetc.posterior.standardised_programs import student_t_priors

__all__ = ["horseshoe", "kennedy_ohagan", "linear", "spline", "student_t"]


def linear(x: Any, y: Any = None) -> None:
    r"""The default model, whose posterior the library otherwise has in closed form.

    $y \sim N(a + b^\top x, \sigma)$, with the reference prior $p(a, b, \sigma) \propto 1/\sigma$.
    """
    flat = dist.ImproperUniform(constraints.real, (), ())
    intercept = numpyro.sample("intercept", flat)
    coefficients = numpyro.sample("coefficients", flat.expand([x.shape[1]]))
    sigma = numpyro.deterministic("sigma", jnp.exp(numpyro.sample("log_sigma", flat)))
    mu = numpyro.deterministic("mu", intercept + x @ coefficients)
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


def student_t(x: Any, y: Any = None) -> None:
    r"""A line that outliers do not tilt.

    $y \sim t_\nu(a + b^\top x, \sigma)$, with wide priors on the line. The noise has the priors of
    `noise="student_t"`: $\nu - 2 \sim \mathrm{Gamma}(2, 0.1)$ and
    $\sigma \sim \mathrm{InvGamma}(0.5, s/20)$, with $s$ least squares' residual standard deviation.
    """
    centre, size = (0.0, 1.0) if y is None else (y.mean(), y.std())
    level = numpyro.sample("level", dist.Normal(centre, 2.5 * size))
    coefficients = numpyro.sample("coefficients", dist.Normal(0, 10 * size / x.std(0)))
    of_sigma, above_two = student_t_priors(1.0 if y is None else _residual_size(x, y))
    sigma = numpyro.sample("sigma", of_sigma)
    nu = numpyro.deterministic("nu", 2 + numpyro.sample("nu_above_2", above_two))
    mu = numpyro.deterministic("mu", level + (x - x.mean(0)) @ coefficients)
    numpyro.sample("y", dist.StudentT(nu, mu, sigma), obs=y)


def horseshoe(x: Any, y: Any = None) -> None:
    r"""A line for many cheap models of which few matter.

    Effect $j$ is that of what model $j$ adds to the models before it. It is
    $N(0, \tau^2 \lambda_j^2 + \sigma^2/(4n))$, with half-Cauchy $\lambda_j$ and $\tau$. The last
    term rounds off the horseshoe's spike where $n$ rows cannot resolve it, so that NUTS can pass.
    """
    centre, size = (0.0, 1.0) if y is None else (y.mean(), y.std())
    root = jnp.linalg.qr(x - x.mean(0), mode="r") / jnp.sqrt(len(x))
    to_effects = jnp.linalg.pinv(root * jnp.sign(jnp.diag(root))[:, None])
    level = numpyro.sample("level", dist.Normal(centre, 2.5 * size))
    sigma = numpyro.sample("sigma", dist.LogNormal(jnp.log(size) - 3, 3))
    error = sigma / jnp.sqrt(len(x))
    tau = numpyro.sample("tau", dist.HalfCauchy(error))
    local = numpyro.sample("local", dist.HalfCauchy(1).expand([x.shape[1]]))
    effects = numpyro.sample("effects", dist.Normal(0, jnp.hypot(tau * local, error / 2)))
    coefficients = numpyro.deterministic("coefficients", to_effects @ effects)
    mu = numpyro.deterministic("mu", level + (x - x.mean(0)) @ coefficients)
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


def spline(x: Any, y: Any = None) -> None:
    r"""A cubic spline in each cheap output, which stays straight unless the runs ask for more.

    Its terms are 1, $z$, $z^2$, $z^3$ and $(z - \kappa)_+^3$ for four knots $\kappa$ at quantiles
    of the standardised output $z$, each made orthogonal to the earlier ones. Those after $z$ have
    narrow priors with long tails. Beyond the fitted rows only the cubic goes on.
    """
    centre, size = (0.0, 1.0) if y is None else (y.mean(), y.std())
    (n, p), z = x.shape, (x - x.mean(0)) / x.std(0)
    knots = jnp.quantile(z, jnp.linspace(0.2, 0.8, 4), axis=0)

    def terms(z: Any) -> Any:
        bends = (jnp.maximum(z - knot, 0) ** 3 for knot in knots)
        return jnp.column_stack([jnp.ones(n), z, z**2, z**3, *bends])

    # The ridge keeps terms that these rows cannot tell apart from being blown up.
    ridge = jnp.diag(jnp.where(jnp.arange(1 + 7 * p) <= p, 1e-9, 1e-3))
    root = jnp.linalg.qr(jnp.vstack([terms(z) / jnp.sqrt(n), ridge]), mode="r")
    unit = jnp.linalg.inv(root) * jnp.sign(jnp.diag(root))
    inside, cubic = z.clip(z.min(0), z.max(0)), 1 + 3 * p
    basis = jnp.hstack([terms(z) @ unit[:, :cubic], terms(inside) @ unit[:, cubic:]])

    sigma = numpyro.sample("sigma", dist.LogNormal(jnp.log(size) - 3, 3))
    level = numpyro.sample("level", dist.Normal(centre, 2.5 * size))
    slopes = numpyro.sample("slopes", dist.Normal(0, 2.5 * size).expand([p]))
    bends = numpyro.sample("bends", dist.StudentT(2, 0, sigma / jnp.sqrt(n) / 3).expand([6 * p]))
    mu = numpyro.deterministic("mu", level + basis[:, 1:] @ jnp.append(slopes, bends))
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


def kennedy_ohagan(x: Any, y: Any = None, *, inputs: Any) -> None:
    r"""A line in the cheap outputs, plus a Gaussian process in the inputs for what they miss.

    $y \sim N(a + b^\top x + \sum_k f_k(u_k), \sigma)$, after Kennedy and O'Hagan (2000). Each
    input $u_k$ has a Matérn 5/2 process with a height of its own, in NumPyro's Hilbert space
    approximation. Two or three inputs also share one, for their interaction. The kernel's length is
    two standard deviations of an input. The priors keep the heights and the noise away from zero,
    where NUTS could not pass through the runs of a simulator that has no noise.
    """
    centre, size, left = (0.0, 1.0, 0.3) if y is None else (y.mean(), y.std(), _residual_size(x, y))
    columns = inputs.values() if isinstance(inputs, dict) else [inputs]
    u = jnp.hstack([jnp.reshape(column, (len(x), -1)) for column in columns])
    u = jnp.clip((u - u.mean(0)) / jnp.where(u.std(0) > 0, 2 * u.std(0), 1), -1.5, 1.5)

    def processes(name: str, u: Any, functions: int) -> Any:
        """Their sum, for `u` `(rows, processes, inputs of each)`."""
        _, count, dim = u.shape
        spectrum = diag_spectral_density_matern(2.5, 1.0, 1.0, ell=2.0, m=functions, dim=dim)
        height = numpyro.sample(f"{name}_height", dist.InverseGamma(3, left).expand([count]))
        sizes = jnp.outer(height, spectrum**0.5)
        weights = numpyro.sample(f"{name}_weights", dist.Normal(0, sizes))
        return eigenfunctions(u, ell=2.0, m=functions).reshape(len(u), -1) @ weights.ravel()

    level = numpyro.sample("level", dist.Normal(centre, 2.5 * size))
    coefficients = numpyro.sample("coefficients", dist.Normal(0, 2.5 * size / x.std(0)))
    mu = level + (x - x.mean(0)) @ coefficients + processes("single", u[:, :, None], 12)
    if u.shape[1] in (2, 3):
        mu += processes("joint", u[:, None, :], 6 - u.shape[1])
    sigma = numpyro.sample("sigma", dist.InverseGamma(1, left / 2))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("mu", mu), sigma), obs=y)


def _residual_size(x: Any, y: Any) -> Any:
    """Kept above rounding, so that an exact fit has a proper prior."""
    root = jnp.linalg.qr(jnp.column_stack([x - x.mean(0), y - y.mean()]), mode="r")
    return jnp.abs(root[-1, -1]) / jnp.sqrt(max(len(y) - 1 - x.shape[1], 1)) + 1e-8 * y.std()
