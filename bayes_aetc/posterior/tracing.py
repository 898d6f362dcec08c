"""A program's sites at given parameters, and the edition of the program that gave them.

JAX remembers a compiled function by its identity, so it would miss an edit to a global or a helper
that the program reads. An `Edition` is equal to another only while the two compute the same.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers, validation_enabled
from numpyro.distributions import biject_to

from bayes_aetc.posterior.likelihood import log_density
from bayes_aetc.posterior.nuts import Program

Trace = dict[str, dict[str, Any]]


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
