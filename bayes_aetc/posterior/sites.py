"""A program's sites for ArviZ: at its posterior draws, and drawn from its prior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import ImproperUniform, MaskedDistribution, biject_to

from bayes_aetc.posterior.curves import Sites
from bayes_aetc.posterior.nuts import Program
from bayes_aetc.posterior.tracing import Trace, is_latent, log_density, new_output, parameters_in


def posterior_sites(
    trace: Callable[..., Any], program: Program, draws: Any, args: Any, rng: np.random.Generator
) -> Sites:
    """`trace(program, draw, *args)[0]` is the program's trace at one of the `draws`."""
    with jax.enable_x64(True):
        keys = _keys(len(jax.tree.leaves(draws)[0]), rng)
        try:
            found = _compiled(trace, program, draws, keys, args)
        except TypeError:  # the program needs its rows' values, as NumPy does
            found = jax.jit(partial(_at_draws, trace, program, args=args))(draws, keys)
    return jax.tree.map(np.asarray, found)


def substituted(program: Program, values: dict[str, Any], *args: Any) -> tuple[Any]:
    """A `trace` for draws that are the sites' values by name."""
    return (handlers.trace(handlers.substitute(program, values)).get_trace(*args),)


def prior_sites(
    program: Program, args: tuple[Any, ...], count: int, rng: np.random.Generator
) -> Sites | None:
    return _from_prior(_read, program, args, count, rng)


def prior_parameters(
    program: Program, args: tuple[Any, ...], count: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Unconstrained draws `(count, size)`, in the order of their sites."""

    def read(sites: Trace, _: Any) -> Any:
        latent = parameters_in(sites).values()
        return jnp.hstack([jnp.ravel(biject_to(s["fn"].support).inv(s["value"])) for s in latent])

    return _from_prior(read, program, args, count, rng)


def _from_prior(
    read: Callable[[Trace, Any], Any],
    program: Program,
    args: tuple[Any, ...],
    count: int,
    rng: np.random.Generator,
) -> Any:
    """None if the prior is improper, or shaped by a factor, which drawing the sites would miss."""

    def draw(key: Any) -> Any:
        model_key, row_key = jax.random.split(key)
        sites = handlers.trace(handlers.seed(program, model_key)).get_trace(*args)
        others = [site for name, site in sites.items() if site["type"] == "sample" and name != "y"]
        if any(site["is_observed"] or _is_flat(site["fn"]) for site in others):
            raise NotImplementedError
        return read(sites, row_key)

    with jax.enable_x64(True):
        try:
            return jax.tree.map(np.asarray, jax.jit(jax.vmap(draw))(_keys(count, rng)))
        except NotImplementedError:
            return None


def _at_draws(trace: Callable[..., Any], program: Program, draws: Any, keys: Any, args: Any) -> Any:
    return jax.vmap(lambda draw, key: _read(trace(program, draw, *args)[0], key))(draws, keys)


_compiled = jax.jit(_at_draws, static_argnums=(0, 1))


def _read(sites: Trace, key: Any) -> Sites:
    y, others = sites["y"], {name: site for name, site in sites.items() if name != "y"}
    values = {
        name: site["value"]
        for name, site in others.items()
        if is_latent(site) or site["type"] == "deterministic"
    }
    log_prior = {
        name: log_density(site)
        for name, site in others.items()
        if site["type"] == "sample" and not _is_flat(site["fn"])
    }
    return Sites(values, log_prior, log_density(y), new_output(y, key, len(y["value"])))


def _is_flat(fn: Any) -> bool:
    """A mask takes a site's density away, whatever distribution it wraps."""
    if isinstance(fn, ImproperUniform | MaskedDistribution):
        return True
    return hasattr(fn, "base_dist") and _is_flat(fn.base_dist)


def _keys(count: int, rng: np.random.Generator) -> Any:
    return jax.random.split(jax.random.key(rng.integers(2**32)), count)
