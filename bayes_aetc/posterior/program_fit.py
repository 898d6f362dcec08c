"""NUTS on a user's `program(x, y=None)`, and the prediction that its posterior gives."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import numpy as np
from numpyro.diagnostics import split_gelman_rubin

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.arviz_compat import leave_one_out_weights
from bayes_aetc.posterior.contract import parameter_count, trace_at, trial_rows
from bayes_aetc.posterior.curves import Curves, FitSettings, Sites
from bayes_aetc.posterior.density import density_of
from bayes_aetc.posterior.laplace import Frame, modes, potential
from bayes_aetc.posterior.nuts import BUFFER, Program, is_mixed, markov_chain
from bayes_aetc.posterior.sites import posterior_sites, prior_sites

# Target acceptance and thinning of the first attempt, and of the longer one.
_ATTEMPTS = ((0.9, 1), (0.99, 2))
_PARETO_K = 0.7
_FOLDS, _FOLD_DRAWS = 10, 200
_PREDICTION_R_HAT = 1.1
# A mode whose log density is this close to the best one's gets a chain, so that R-hat can see it.
_RIVAL_MODE = 5


class ProgramFit(Curves):
    """A fit that has not converged is run again with smaller steps; unless it is `patient`, only
    if the chains disagree on mu.

    Attributes:
        draws: The unconstrained parameters `(chains * draws, size)`.
        terms: The program at each draw.
    """

    def __init__(
        self, program: Program, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> None:
        super().__init__(x, y, settings)
        self.program, self.chains = program, settings.chains
        with jax.enable_x64(True):
            self._density = density_of(program, x, y)
            self._sample(settings.draws, settings.patient)

    def mu_at(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return self._density.predictions(self.draws[draws], x)

    def sites(self, rng: np.random.Generator) -> Sites:
        return posterior_sites(trace_at, self.program, self.draws, (self.x, self.y), rng)

    def prior_sites(self, rng: np.random.Generator) -> Sites | None:
        return prior_sites(self.program, (self.x, self.y), self.count, rng)

    @cached_property
    def fitted(self) -> np.ndarray:
        return np.asarray(self.terms.mu)

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each row's mu without that row: by importance sampling, or a refit where that fails."""
        weights, pareto_k = leave_one_out_weights(self.terms.log_likelihood)
        found = np.sum(weights * self.terms.mu, axis=0)
        swaying = np.flatnonzero(~(pareto_k <= _PARETO_K) | ~np.isfinite(found))
        # Neighbours go to different folds, since each would stand in for the other.
        swaying = swaying[np.argsort(self.terms.mu[0, swaying])]
        for fold in range(min(_FOLDS, len(swaying))):
            rows, mask = swaying[fold::_FOLDS], self._density.real.copy()
            mask[rows] = False
            with jax.enable_x64(True):
                z, _ = self._chain(mask, np.zeros(self._density.size), _FOLD_DRAWS, *_ATTEMPTS[0])
                found[rows] = self._density.terms(self._placed(z)).mu[:, rows].mean(axis=0)
        return found

    @property
    def predictions_mixed(self) -> bool:
        """Whether the chains agree on mu. Parameters that it does not depend on may wander."""
        mu = self.terms.mu.reshape(self.chains, -1, len(self.y))
        uncertain = mu.std(axis=(0, 1)) > 1e-8 * self.y.std()
        with np.errstate(all="ignore"):
            return bool(np.all(split_gelman_rubin(mu[..., uncertain]) < _PREDICTION_R_HAT))

    def _sample(self, draws: int, patient: bool) -> None:
        found = modes(self._density, self.rng)
        least, self._frame = found[0]
        rivals = [frame.centre for value, frame in found if value < least + _RIVAL_MODE]
        for attempt, (target, thin) in enumerate(_ATTEMPTS):
            if attempt:
                self._frame = self._refined()
            centre, axes = self._frame
            starts = np.linalg.solve(axes, (np.resize(rivals, (self.chains, len(axes))) - centre).T)
            starts = starts.T + self.rng.uniform(-1, 1, starts.T.shape)
            runs = [self._chain(self._density.real, z, draws, target, thin) for z in starts]
            self._z, self.stats = jax.tree.map(lambda *each: np.array(each), *runs)
            self.draws = self._placed(self._z.reshape(-1, len(axes)))
            self.converged = is_mixed({"z": self._z}) and not self.stats["diverging"].any()
            self.terms = self._density.terms(self.draws)
            if self.converged or (not patient and self.predictions_mixed):
                break

    def _refined(self) -> Frame:
        """The frame of the draws so far: the mode of a hierarchical model is not its bulk."""
        z = self._z.reshape(-1, self._density.size)
        if not np.isfinite(z).all():
            return self._frame
        sizes, directions = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
        root = (directions * np.sqrt(np.maximum(sizes, 1e-4))) @ directions.T
        return Frame(self._placed(np.median(z, axis=0)), self._frame.axes @ root)

    def _chain(self, mask: Any, start: Any, draws: int, target: float, thin: int) -> Any:
        density, seed = self._density, self.rng.integers(2**32)
        where = (density.args, mask, self._frame)
        found = _chain(density.fn, max(draws, BUFFER), where, start, seed, draws, thin, target)
        return jax.tree.map(lambda one: np.asarray(one)[:draws], found)

    def _placed(self, z: np.ndarray) -> np.ndarray:
        return self._frame.centre + z @ self._frame.axes.T


def check_program(program: Program, cheap_models: int) -> None:
    """Refuse a program that works on no number of these cheap models, by trying made-up rows."""
    widths = range(max(cheap_models, 1), 0, -1)
    width = next((width for width in widths if takes(program, width)), widths[0])
    with jax.enable_x64(True):
        _check_rows(program, width)


def takes(program: Program, width: int) -> bool:
    """Whether the program works on this many cheap models."""
    try:
        parameter_count(program, width)
    except InputError:
        return False
    return True


def fit_program(
    program: Program, x: np.ndarray, y: np.ndarray, settings: FitSettings
) -> ProgramFit:
    """A repeated fit is remembered."""
    return _remembered(program, np.column_stack([x, y]).tobytes(), x.shape[1], settings)


@lru_cache(maxsize=64)
def _check_rows(program: Program, width: int) -> None:
    density_of(program, *trial_rows(23, width))


@lru_cache(maxsize=4)
def _remembered(program: Program, table: bytes, width: int, settings: FitSettings) -> ProgramFit:
    rows = np.frombuffer(table).reshape(-1, width + 1)
    return ProgramFit(program, rows[:, :-1].copy(), rows[:, -1].copy(), settings)


@partial(jax.jit, static_argnums=(0, 1))
def _chain(
    fn: Callable[..., Any],
    buffer: int,
    where: Any,
    start: Any,
    seed: Any,
    draws: Any,
    thin: Any,
    target: Any,
) -> Any:
    key = jax.random.key(seed)
    return markov_chain(partial(potential, fn, *where), start, key, buffer, draws, thin, target)
