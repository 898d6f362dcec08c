"""NUTS on a user's `program(x, y=None)`, and the prediction that its posterior gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
from numpyro.diagnostics import split_gelman_rubin

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.arviz_compat import leave_one_out_weights
from bayes_aetc.posterior.contract import parameter_count, trace_at, trial_rows
from bayes_aetc.posterior.curves import Curves, Sites
from bayes_aetc.posterior.density import density_of
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.laplace import Frame, modes, potential
from bayes_aetc.posterior.nuts import Chains, Program, Surface, attempts, run_chains
from bayes_aetc.posterior.sites import posterior_sites, prior_sites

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
        self.program, self.settings = program, settings
        with jax.enable_x64(True):
            self._density = density_of(program, x, y)
            self._sample()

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
            short = self.settings._replace(draws=_FOLD_DRAWS)
            refit = self._run(mask, np.zeros((1, self._density.size)), short, 1)
            with jax.enable_x64(True):
                found[rows] = self._density.terms(refit.sites[0]).mu[:, rows].mean(axis=0)
        return found

    @property
    def predictions_mixed(self) -> bool:
        """Whether the chains agree on mu. Parameters that it does not depend on may wander."""
        mu = self.terms.mu.reshape(self.settings.chains, -1, len(self.y))
        uncertain = mu.std(axis=(0, 1)) > 1e-8 * self.y.std()
        with np.errstate(all="ignore"):
            return bool(np.all(split_gelman_rubin(mu[..., uncertain]) < _PREDICTION_R_HAT))

    def _sample(self) -> None:
        found = modes(self._density, self.rng)
        least, self._frame = found[0]
        rivals = [frame.centre for value, frame in found if value < least + _RIVAL_MODE]
        for settings, thin in attempts(self.settings):
            centre, axes = self._frame
            starts = np.resize(rivals, (settings.chains, len(axes)))
            starts = np.linalg.solve(axes, (starts - centre).T)
            starts = starts.T + self.rng.uniform(-1, 1, starts.T.shape)
            chains = self._run(self._density.real, starts, settings, thin)
            self.draws = chains.sites.reshape(self.count, -1)
            self.stats, self.converged = chains.stats, chains.converged
            self.terms = self._density.terms(self.draws)
            if self.converged or (not settings.patient and self.predictions_mixed):
                break
            self._frame = _refined(self._frame, chains.positions.reshape(self.count, -1))

    def _run(self, mask: Any, starts: np.ndarray, settings: FitSettings, thin: int) -> Chains:
        wheres = [(self._density.args, mask, self._frame, start) for start in starts]
        return run_chains(_FramedSurface(self._density.fn), wheres, settings, thin, self.rng)


@dataclass(frozen=True)
class _FramedSurface(Surface):
    """Its `where` is the rows, their mask, the frame and the start."""

    fn: Callable[..., Any]

    def start(self, where: Any, key: Any) -> tuple[Any, Any]:
        return where[3], key

    def potential(self, where: Any, position: Any) -> Any:
        args, mask, frame, _ = where
        return potential(self.fn, args, mask, frame, position)

    def sites(self, where: Any, position: Any) -> Any:
        return where[2].centre + where[2].axes @ position


def _refined(frame: Frame, z: np.ndarray) -> Frame:
    """The frame of the draws so far: the mode of a hierarchical model is not its bulk."""
    if not np.isfinite(z).all():
        return frame
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
    root = (directions * np.sqrt(np.maximum(sizes, 1e-4))) @ directions.T
    return Frame(frame.centre + frame.axes @ np.median(z, axis=0), frame.axes @ root)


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
