"""A program on standardised rows, in the coordinates in which NUTS moves.

The sampler moves in units of a rough fit's own error: a coefficient is its fitted value plus
z sigma/sqrt(rows). That removes both the tiny scales of near-perfect fits and the funnel between
sigma and the coefficients, and leaves the program's posterior as it is.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

from bayes_aetc.posterior.nuts import Program, Surface
from bayes_aetc.posterior.tracing import parameters_in

_LOCATIONS = ("intercept", "coefficients", "terms")


class Task(NamedTuple):
    """Attributes:
    args: The program's arguments, padded.
    rows, columns: Which rows and columns of x are real.
    centre, scale, weight: A rough fit's intercept and coefficients, its sigma, and its rows.
    axes: For a program with a site "terms", whose values `centre` then ends with: the fit's
        error over sigma is axes @ standard normals.
    """

    args: tuple[Any, ...]
    rows: np.ndarray
    columns: np.ndarray
    centre: np.ndarray
    scale: float
    weight: float
    axes: np.ndarray | None = None


@dataclass(frozen=True)
class ScaledSurface(Surface):
    """Its `where` is a `Task`."""

    program: Program

    def start(self, where: Task, key: Any) -> tuple[Any, Any]:
        latent = self._latent(where)
        *keys, key = jax.random.split(key, len(latent) + 1)
        start = {}
        for one, (name, site) in zip(keys, latent.items(), strict=True):
            shape = biject_to(site["fn"].support).inverse_shape(site["value"].shape)
            start[name] = jax.random.uniform(one, shape, minval=-1)
        return start, key

    def potential(self, where: Task, position: Any) -> Any:
        sites, correction = _placed(position, self._supports(where), where)
        return -masked_log_density(self.program, where, sites) - correction

    def sites(self, where: Task, position: Any) -> Any:
        sites = _placed(position, self._supports(where), where)[0]
        return constrain_fn(self.program, where.args, {}, sites, return_deterministic=True)

    def _latent(self, task: Task) -> dict[str, Any]:
        return parameters_in(traced(self.program, task.args))

    def _supports(self, task: Task) -> dict[str, Any]:
        return {name: site["fn"].support for name, site in self._latent(task).items()}


def masked_log_density(program: Program, task: Task, sites: dict[str, Any]) -> Any:
    """The program's log density at unconstrained `sites`, on the real rows."""
    return -potential_energy(_MaskRows(program, task.rows), task.args, {}, sites)


def traced(program: Program, args: tuple[Any, ...]) -> dict[str, Any]:
    """The program's sites, with latent ones at arbitrary values."""
    seeded = handlers.substitute(handlers.seed(program, 0), substitute_fn=init_to_uniform)
    return dict(handlers.trace(seeded).get_trace(*args))


class _MaskRows(Messenger):
    def __init__(self, fn: Program, rows: Any) -> None:
        super().__init__(fn)
        self.rows = rows

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["name"] == "y":
            msg["fn"] = msg["fn"].mask(self.rows)


def _placed(
    position: dict[str, Any], supports: dict[str, Any], task: Task
) -> tuple[dict[str, Any], Any]:
    """The program's unconstrained sites at the sampler's `position`, and the log Jacobian."""
    sites, log_sigma, correction = dict(position), jnp.log(task.scale), jnp.zeros(())
    if _is(supports.get("sigma"), constraints.positive):
        # On the log scale the density has a cliff at small sigma, where steps diverge. This map
        # is linear in 1/sigma there, which gives a normal tail.
        place = 1 - position["sigma"] / task.weight**0.5
        log_precision = jnp.log(jax.nn.softplus(place))
        sites["sigma"] = log_sigma = log_sigma - log_precision
        correction += jax.nn.log_sigmoid(place) - log_precision
    if task.axes is not None:
        z = jnp.hstack([position[name] for name in _LOCATIONS])
        is_real = jnp.pad(task.columns, (1, len(position["terms"])), constant_values=True)
        moved = task.centre + jnp.exp(log_sigma) * (task.axes @ jnp.where(is_real, z, 0))
        parts = moved[0], *jnp.split(moved[1:], [len(task.columns)])
        correction += jnp.sum(jnp.where(is_real, log_sigma, -(z**2) / 2))
        return sites | dict(zip(_LOCATIONS, parts, strict=True)), correction
    step = jnp.exp(log_sigma) / task.weight**0.5
    for name, centre, real in (
        ("intercept", task.centre[0], np.array(True)),
        ("coefficients", task.centre[1:], task.columns),
    ):
        if _is(supports.get(name), constraints.real):
            sites[name] = centre + jnp.where(real, position[name], 0) * step
            # A padded column reaches no site, so it gets a harmless density of its own.
            correction += jnp.sum(jnp.where(real, log_sigma, -(position[name] ** 2) / 2))
    return sites, correction


def _is(support: Any, kind: Any) -> bool:
    """Whether a site's support is `kind`, for each of its elements."""
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return type(support) is type(kind)
