"""What a user's `program(x, y=None)` must do, and its sites as a function of one flat vector."""

import inspect
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers, validation_enabled
from numpyro.distributions import Independent, biject_to

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.nuts import Program

_STANDARD_SITES = {"intercept", "coefficients", "sigma"}


class Terms(NamedTuple):
    """A program at one point. `log_prior` is the density of the unconstrained parameters, and the
    others are `(rows,)`."""

    log_prior: Any
    log_likelihood: Any
    mu: Any
    observed: Any


@lru_cache(maxsize=64)
def is_standardised(program: Program) -> bool:
    """Whether this is a `program(x, y, scale)`, which sees standardised rows."""
    try:
        signature = inspect.signature(program)
    except (TypeError, ValueError):
        return True
    takes_two, takes_three = (_binds(signature, count) for count in (2, 3))
    if not (takes_two and takes_three):
        return takes_three
    try:
        names = set(_probe(program, 1)[1])
    except Exception:
        return "scale" in signature.parameters or not _has_optional_y(signature)
    return "mu" not in names or (names >= _STANDARD_SITES and "scale" in signature.parameters)


def sites_at(program: Program, take: Callable[[int], Any], x: Any, y: Any) -> tuple[Any, Any]:
    """The program's trace and the log Jacobian, where `take(n)` gives the next n parameters."""
    jacobians: list[Any] = [0.0]

    def latent(site: dict[str, Any]) -> Any:
        if not is_latent(site) or site["name"] == "y":
            return None
        if site["fn"].support.is_discrete:
            raise ValueError(f"NUTS cannot sample the discrete site {site['name']!r}")
        transform = biject_to(site["fn"].support)
        shape = transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))
        free = take(math.prod(shape)).reshape(shape)
        value = transform(free)
        jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free, value)))
        return value

    placed = handlers.substitute(handlers.seed(program, 0), substitute_fn=latent)
    return handlers.trace(placed).get_trace(x, y), sum(jacobians)


def trace_at(program: Program, parameters: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """`sites_at` for the unconstrained `parameters` `(size,)`, in the order of their sites."""
    used = [0]

    def take(count: int) -> Any:
        used[0] += count
        return parameters[used[0] - count : used[0]]

    return sites_at(program, take, x, y)


def terms_at(program: Program, parameters: Any, x: Any, y: Any) -> Terms:
    sites, jacobian = trace_at(program, parameters, x, y)
    others = [site for name, site in sites.items() if site["type"] == "sample" and name != "y"]
    log_prior = jacobian + sum(jnp.sum(log_density(site)) for site in others)
    rowwise = (log_density(sites["y"]), sites["mu"]["value"], sites["y"]["value"])
    return Terms(log_prior, *(jnp.broadcast_to(one, len(y)).astype(float) for one in rowwise))


def log_density(site: dict[str, Any]) -> Any:
    """A site's log density, which for "y" has a value for each row."""
    fn = site["fn"]
    while site["name"] == "y" and isinstance(fn, Independent):
        fn = fn.base_dist
    return fn.log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])


def is_latent(site: dict[str, Any]) -> bool:
    return bool(site["type"] == "sample" and not site["is_observed"])


@lru_cache(maxsize=64)
def parameter_count(program: Program, width: int) -> int:
    """The program's parameters on `width` cheap models, or an error that says how it fails."""
    try:
        (size, shapes), (more, _) = (_probe(program, width, rows) for rows in (23, 29))
    except Exception as error:
        raise InputError(
            f"program(x, y) failed on trial rows, with x of shape {(23, width)}: "
            f"{type(error).__name__}: {error}"
        ) from error
    if shapes.get("mu") not in [(23,), ()]:
        raise InputError(
            "program must record the expected trusted output with numpyro.deterministic('mu', ...)"
            f", of shape (23,) when x has shape {(23, width)}; it has {shapes.get('mu', 'none')}."
        )
    if shapes.get("y") != (23,):
        raise InputError(
            "program must have a site 'y' with obs=y and one density for each row, of shape (23,) "
            f"when x has shape {(23, width)}; it has {shapes.get('y', 'none')}."
        )
    if more != size:
        raise InputError(
            "program has a parameter for each row, so it cannot predict a row that it has not "
            "seen. Integrate those out, as StudentT does for a normal with a scale of its own."
        )
    if not size:
        raise InputError("program has no parameter to fit: give it a numpyro.sample site.")
    return size


def trial_rows(rows: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Made-up outputs between 0 and 1, where logarithms and most densities are defined."""
    table = np.random.default_rng(0).uniform(0.1, 0.9, (rows, width + 1))
    return table[:, 1:], table[:, 0]


def _probe(program: Program, width: int, rows: int = 23) -> tuple[int, dict[str, Any]]:
    """The number of parameters and the sites' shapes. NumPy rows refuse a column they lack."""
    counts, shapes = [], {}

    def take(count: int) -> Any:
        counts.append(count)
        return jnp.zeros(count)

    def look() -> None:
        for name, site in sites_at(program, take, *trial_rows(rows, width))[0].items():
            if name == "y":
                shapes[name] = log_density(site).shape if site.get("is_observed") else "no obs=y"
            elif site["type"] in ("sample", "deterministic"):
                shapes[name] = np.shape(site["value"])

    with jax.enable_x64(True), np.errstate(all="ignore"), validation_enabled(False):
        jax.eval_shape(look)
    return sum(counts), shapes


def _binds(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _has_optional_y(signature: inspect.Signature) -> bool:
    return "y" in signature.parameters and signature.parameters["y"].default is None
