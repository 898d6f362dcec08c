"""The one NUTS driver, around NumPyro's kernel.

NumPyro's `MCMC` compiles its loop again for each length of chain, which takes as long as dozens of
chains do, and a study needs several lengths. This loop is compiled once. `benchmarks/nuts.py`
measures the difference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer.hmc import hmc

from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.compiling import lightly_compiled
from bayes_aetc.text.progress import shown

Program = Callable[..., Any]

# A quarter of the usual longest trajectory, so that a hopeless fit is given up sooner.
TREE_DEPTH = 8
# The least target acceptance and the thinning of the longer attempt that follows a failed one.
RETRIES = ((0.99, 4),)
# Chains up to this length share one compiled loop.
_BUFFER = 1000
_R_HAT = 1.01
_EFFECTIVE_SHARE = 0.1


class Surface(ABC):
    """A posterior as NUTS sees it. Equal surfaces share their compiled loop, so whatever changes
    from fit to fit belongs in `where`, a tree of arrays."""

    @abstractmethod
    def start(self, where: Any, key: Any) -> tuple[Any, Any]:
        """The first position, and the key for the chain."""

    @abstractmethod
    def potential(self, where: Any, position: Any) -> Any:
        """Minus the log density."""

    @abstractmethod
    def sites(self, where: Any, position: Any) -> Any:
        """What a position stands for."""


class Chains(NamedTuple):
    """The sites' draws, the sampler's statistics and its positions, all `(chains, draws, ...)`."""

    sites: Any
    stats: dict[str, np.ndarray]
    positions: Any

    @property
    def converged(self) -> bool:
        leaves = [one for one in jax.tree.leaves(self.positions) if one.size]
        flat = np.dstack([one.reshape(*one.shape[:2], -1) for one in leaves])
        with np.errstate(all="ignore"):
            r_hat, effective = split_gelman_rubin(flat), np.abs(effective_sample_size(flat))
        is_enough = np.all(effective > _EFFECTIVE_SHARE * flat[..., 0].size)
        return bool(np.all(r_hat < _R_HAT) and is_enough and not self.stats["diverging"].any())


def attempts(settings: FitSettings) -> list[tuple[FitSettings, int]]:
    """The settings and the thinning of each attempt."""
    retries = [
        (settings._replace(target_accept=max(target, settings.target_accept)), thin)
        for target, thin in RETRIES
    ]
    return [(settings, 1), *retries]


def run_chains(
    surface: Surface,
    wheres: Sequence[Any],
    settings: FitSettings,
    thin: int,
    rng: np.random.Generator,
) -> Chains:
    """One chain for each of `wheres`. Someone who waits for a `patient` fit sees them go by."""
    draws, target = settings.draws, settings.target_accept
    chain = partial(
        lightly_compiled(_chain, 0, 1, 2), surface, max(draws, _BUFFER), settings.warmup
    )
    each = shown(wheres, "Compiling and running NUTS' chains", settings.patient)
    with jax.enable_x64(True):
        # JAX would return at once, and the bar with it.
        runs = [
            jax.block_until_ready(chain(one, rng.integers(2**32), draws, thin, target))
            for one in each
        ]
    return Chains(*jax.tree.map(lambda *each: np.array(each)[:, :draws], *runs))


def sample(surface: Surface, where: Any, settings: FitSettings, rng: np.random.Generator) -> Chains:
    """Run NUTS; if it has not converged, once more with smaller steps and for longer."""
    for attempt in attempts(settings):
        if (found := run_chains(surface, [where] * settings.chains, *attempt, rng)).converged:
            break
    return found


def _chain(
    surface: Surface,
    buffer: int,
    warmup: int,
    where: Any,
    seed: Any,
    draws: Any,
    thin: Any,
    target: Any,
) -> tuple[Any, Any, Any]:
    """Sites, statistics and positions `(buffer, ...)`, of which the first `draws` are filled."""
    start, key = surface.start(where, jax.random.key(seed))
    begin, advance = hmc(partial(surface.potential, where))
    state = begin(start, warmup, target_accept_prob=target, max_tree_depth=TREE_DEPTH, rng_key=key)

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
        since = jnp.maximum(step - warmup, 0)
        at, (position, stats) = since // thin, record(state)
        # Thinning must not hide a divergence.
        stats["diverging"] |= (since % thin > 0) & kept[1]["diverging"][at]
        return state, jax.tree.map(lambda old, new: old.at[at].set(new), kept, (position, stats))

    empty = jax.tree.map(lambda one: jnp.zeros((buffer, *one.shape), one.dtype), record(state))
    _, (positions, stats) = jax.lax.fori_loop(0, warmup + draws * thin, iterate, (state, empty))
    return jax.vmap(partial(surface.sites, where))(positions), stats, positions
