"""A program's sites at given parameters, what they say of each row, and the program's edition.

JAX remembers a compiled function by its identity, so it would miss an edit to a global or a helper
that the program reads. An `Edition` is equal to another only while the two compute the same.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist
from numpyro import handlers, validation_enabled
from numpyro.distributions import biject_to
from scipy.special import ndtr

from bayes_aetc.posterior.nuts import Program

Trace = dict[str, dict[str, Any]]
_WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)
# The outermost of 20 nodes still has a probability that float64 tells from 1.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


@dataclass(frozen=True)
class Edition:
    """A program, with a digest of the steps and the constants in JAX's trace of it."""

    program: Program
    digest: str

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.program(*args, **keywords)


def is_latent(site: dict[str, Any]) -> bool:
    return bool(site["type"] == "sample" and not site["is_observed"])


def parameters_in(sites: Trace) -> Trace:
    """The sites that NUTS samples. Without an output to observe, "y" is latent too."""
    return {name: site for name, site in sites.items() if is_latent(site) and name != "y"}


def sites_at(program: Program, free: dict[str, Any] | None, *args: Any) -> Trace:
    """The trace where each parameter has the unconstrained value in `free`; by default zero."""

    def placed(site: dict[str, Any]) -> Any:
        if not is_latent(site) or site["name"] == "y":
            return None
        if site["fn"].support.is_discrete:
            raise ValueError(
                f"NUTS cannot sample the discrete site {site['name']!r}. Sum it out: for a "
                "mixture, give the site 'y' a MixtureSameFamily or a MixtureGeneral"
            )
        transform = biject_to(site["fn"].support)
        if free is not None:
            return transform(free[site["name"]])
        shape = site["fn"].shape(site["kwargs"]["sample_shape"])
        return transform(jnp.zeros(transform.inverse_shape(shape)))

    substituted = handlers.substitute(handlers.seed(program, 0), substitute_fn=placed)
    return dict(handlers.trace(substituted).get_trace(*args))


def dry_run(look: Callable[[], Any]) -> Any:
    """JAX's trace of `look`, which computes nothing."""
    with jax.enable_x64(True), np.errstate(all="ignore"), validation_enabled(False):
        return jax.make_jaxpr(look)()


def digest_of(program: Program, *args: Any) -> str:
    """Changes with whatever the program computes from these arguments."""

    def look() -> list[Any]:
        sites = sites_at(program, None, *args).values()
        densities = [log_density(site) for site in sites if site["type"] == "sample"]
        return densities + [site["value"] for site in sites if site["type"] == "deterministic"]

    traced = dry_run(look)
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", str(traced)).encode())
    for constant in traced.consts:
        is_key = jax.dtypes.issubdtype(jnp.result_type(constant), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()


def log_density(site: dict[str, Any]) -> Any:
    """A site's log density, which for "y" has a value for each row."""
    fn = site["fn"]
    while site["name"] == "y" and isinstance(fn, dist.Independent):
        fn = fn.base_dist
    return fn.log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])


def expected_output(sites: dict[str, Any]) -> Any:
    """The likelihood's mean. Where it has none, the site "mu" or else its location stands in, and
    where those are lacking too this is None."""
    fn = unwrapped(sites["y"]["fn"])
    mean = _mean(fn)
    centre = sites["mu"]["value"] if "mu" in sites else getattr(fn, "loc", None)
    # A program may use the name for something else, such as a mixture's locations.
    if centre is None or np.shape(centre) not in ((), np.shape(sites["y"]["value"])):
        return mean
    return centre if mean is None else jnp.where(jnp.isfinite(mean), mean, centre)


def new_output(site: dict[str, Any], key: Any, rows: int) -> Any:
    """A draw `(rows,)`, masked rows included."""
    return unwrapped(site["fn"]).expand((rows,)).sample(key).astype(float)


def support_ends(site: dict[str, Any]) -> tuple[Any, Any]:
    """The least and the most that the output can be."""
    support = unwrapped(site["fn"]).support
    if support is dist.constraints.boolean:
        return 0, 1
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def unwrapped(fn: Any) -> Any:
    while isinstance(fn, _WRAPPERS):
        fn = fn.base_dist
    return fn


def _mean(fn: Any) -> Any:
    """NumPyro's own, or else by quadrature over the quantiles of the untransformed distribution."""
    with suppress(NotImplementedError):
        return fn.mean
    transforms = getattr(fn, "transforms", ())
    base = unwrapped(fn.base_dist) if transforms else fn
    try:
        values, weights = base.icdf(ndtr(_NODES)[:, None]), _WEIGHTS / _WEIGHTS.sum()
    except (NotImplementedError, ImportError):  # some quantiles need TensorFlow Probability
        if not transforms or (middle := _mean(base)) is None:
            return None
        values, weights = jnp.reshape(middle, (1, -1)), np.ones(1)
    for transform in transforms:
        values = transform(values)
    return weights @ values
