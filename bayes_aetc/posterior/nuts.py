"""NUTS for any program of the trusted link, compiled once for each shape of padded rows.

The sampler moves in units of a rough fit's own error: a coefficient is its fitted value plus
z sigma/sqrt(rows). That removes both the tiny scales of near-perfect fits and the funnel between
sigma and the coefficients, and leaves the program's posterior as it is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_uniform
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

Program = Callable[..., Any]

_WARM_UP = 400
BUFFER = 1000
# A quarter of the usual longest trajectory, so that a hopeless fit is given up sooner.
_TREE_DEPTH = 8
# Target acceptance and thinning of the first attempt, and of the longer one.
ATTEMPTS = ((0.9, 1), (0.99, 4))
_R_HAT = 1.01
_EFFECTIVE_SHARE = 0.1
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


class Chains(NamedTuple):
    """Each site's draws, the sampler's statistics and positions, all `(chains, draws, ...)`."""

    sites: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    converged: bool
    positions: dict[str, np.ndarray]


def sample(
    program: Program, task: Task, chains: int, draws: int, rng: np.random.Generator
) -> Chains:
    """Run NUTS; if it has not converged, once more with smaller steps and four times as long."""
    for target, thin in ATTEMPTS:
        with jax.enable_x64(True):
            runs = [
                _chain(program, max(draws, BUFFER), task, seed, draws, thin, target)
                for seed in rng.integers(2**32, size=chains)
            ]
        positions, sites, stats = jax.tree.map(lambda *each: np.array(each)[:, :draws], *runs)
        if converged := is_mixed(positions) and not stats["diverging"].any():
            break
    return Chains(sites, stats, converged, positions)


def log_density(program: Program, task: Task, sites: dict[str, Any]) -> Any:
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


@partial(jax.jit, static_argnums=(0, 1))
def _chain(
    program: Program, buffer: int, task: Task, seed: Any, draws: Any, thin: Any, target: Any
) -> tuple[Any, Any, Any]:
    latent = {
        name: site
        for name, site in traced(program, task.args).items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    supports = {name: site["fn"].support for name, site in latent.items()}
    *keys, key = jax.random.split(jax.random.key(seed), len(latent) + 1)
    start = {
        name: jax.random.uniform(
            one, biject_to(supports[name]).inverse_shape(site["value"].shape), minval=-1
        )
        for one, (name, site) in zip(keys, latent.items(), strict=True)
    }

    def potential(position: dict[str, Any]) -> Any:
        sites, correction = _placed(position, supports, task)
        return -log_density(program, task, sites) - correction

    positions, stats = markov_chain(potential, start, key, buffer, draws, thin, target)

    def constrained(position: dict[str, Any]) -> Any:
        sites = _placed(position, supports, task)[0]
        return constrain_fn(program, task.args, {}, sites, return_deterministic=True)

    return positions, jax.vmap(constrained)(positions), stats


def markov_chain(
    potential: Callable[[Any], Any],
    start: Any,
    key: Any,
    buffer: int,
    draws: Any,
    thin: Any,
    target: Any,
) -> tuple[Any, Any]:
    """One chain's positions and statistics `(buffer, ...)`, of which the first `draws` are filled.

    Only `buffer` must be known when this is compiled.
    """
    begin, advance = hmc(potential)
    state = begin(
        start, _WARM_UP, target_accept_prob=target, max_tree_depth=_TREE_DEPTH, rng_key=key
    )

    def record(state: Any) -> tuple[Any, Any]:
        return state.z, {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def iterate(step: Any, carried: Any) -> Any:
        state, kept = advance(carried[0]), carried[1]
        since = jnp.maximum(step - _WARM_UP, 0)
        at, (position, stats) = since // thin, record(state)
        # Thinning must not hide a divergence.
        stats["diverging"] |= (since % thin > 0) & kept[1]["diverging"][at]
        return state, jax.tree.map(lambda old, new: old.at[at].set(new), kept, (position, stats))

    empty = jax.tree.map(
        lambda one: jnp.zeros((buffer, *jnp.shape(one)), jnp.result_type(one)), record(state)
    )
    _, (positions, stats) = jax.lax.fori_loop(0, _WARM_UP + draws * thin, iterate, (state, empty))
    return positions, stats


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


def is_mixed(positions: dict[str, np.ndarray]) -> bool:
    flat = np.dstack([one.reshape(*one.shape[:2], -1) for one in positions.values() if one.size])
    with np.errstate(all="ignore"):
        r_hat, effective = split_gelman_rubin(flat), np.abs(effective_sample_size(flat))
    return bool(np.all(r_hat < _R_HAT) and np.all(effective > _EFFECTIVE_SHARE * flat[..., 0].size))
