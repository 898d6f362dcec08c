"""NUTS on a user's `program(x, y=None)`, and the prediction that its posterior gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
from numpyro.diagnostics import split_gelman_rubin

from bayes_aetc.errors import InputError, refusing
from bayes_aetc.posterior.contract import (
    BoundProgram,
    NewOutputs,
    Terms,
    bound,
    given_inputs,
    trace_at,
    trial_rows,
)
from bayes_aetc.posterior.curves import BLOCK_DRAWS, Curves, Sites, stratified
from bayes_aetc.posterior.density import OnRows, density_of, outputs_of
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.laplace import Frame, modes, potential
from bayes_aetc.posterior.nuts import Chains, Program, Surface, attempts, run_chains
from bayes_aetc.posterior.sites import posterior_sites, prior_parameters
from bayes_aetc.posterior.tracing import digest_of
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.text.progress import shown

_PARETO_K = 0.7
_FOLDS, _FOLD_DRAWS = 10, 200
_PREDICTION_R_HAT = 1.1
# A mode whose log density is this close to the best one's gets a chain, so that R-hat can see it.
_RIVAL_MODE = 5


class ProgramCurves(Curves):
    """A program on the rows `x` and `y`, at unconstrained parameters `draws` `(count, size)`."""

    draws: np.ndarray

    def __init__(
        self, program: BoundProgram, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> None:
        super().__init__(x, y, settings)
        self.program, self.settings, self.edition = program, settings, program.digest
        with jax.enable_x64(True):
            self._density = density_of(program, x, y)

    def mu_at(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return self._density.elsewhere(self.draws[draws], x)

    def outputs_at(self, draws: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        with jax.enable_x64(True):
            return self._outputs.elsewhere(_seeded(self.draws[draws], rng), x)

    def sites(self, rng: np.random.Generator) -> Sites:
        return posterior_sites(trace_at, self.program, self.draws, (self.x, self.y), rng)

    def prior(self, rng: np.random.Generator) -> "ProgramCurves | None":
        if (draws := prior_parameters(self.program, (self.x, self.y), self.count, rng)) is None:
            return None
        prior = ProgramCurves(self.program, self.x, self.y, self.settings)
        prior.draws = draws
        return prior

    def support(self) -> tuple[float, float]:
        """An end that moves with the parameters or the rows is only an estimate, and no limit."""
        draws = self.draws[self.spaced(BLOCK_DRAWS)]
        _, least, most = self._new_outputs(draws, self.rng.spawn(1)[0])
        return (
            least.item(0) if np.all(least == least.item(0)) else -np.inf,
            most.item(0) if np.all(most == most.item(0)) else np.inf,
        )

    @cached_property
    def fitted(self) -> np.ndarray:
        return np.asarray(self._terms(self.draws).mu)

    @cached_property
    def _outputs(self) -> OnRows:
        return outputs_of(self.program, self.x, self.y)

    def _terms(self, draws: np.ndarray) -> Terms:
        with jax.enable_x64(True):
            return Terms(*self._density.fitted(draws))

    def _new_outputs(self, draws: np.ndarray, rng: np.random.Generator) -> NewOutputs:
        with jax.enable_x64(True):
            return NewOutputs(*self._outputs.fitted(_seeded(draws, rng)))


class ProgramFit(ProgramCurves):
    """A fit that has not converged is run again with smaller steps; unless it is `patient`, only
    if the chains disagree on mu. `terms` holds the program at each draw."""

    def __init__(
        self, program: BoundProgram, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> None:
        super().__init__(program, x, y, settings)
        with jax.enable_x64(True):
            self._sample()

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each row's mu without that row: by importance sampling, or a refit where that fails."""
        found = np.sum(self._leaving_out[0] * self.fitted, axis=0)
        for rows, draws in self._refits:
            found[rows] = self._terms(draws).mu[:, rows].mean(axis=0)
        return found

    def left_out_outputs(self, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = self._new_outputs(self.draws, rng).drawn
        found = stratified(drawn, count, rng, self._leaving_out[0])
        for rows, draws in self._refits:
            found[rows] = stratified(self._new_outputs(draws, rng).drawn[:, rows], count, rng)
        return found

    @property
    def predictions_mixed(self) -> bool:
        """Whether the chains agree on mu. Parameters that it does not depend on may wander."""
        mu = self.terms.mu.reshape(self.settings.chains, -1, len(self.y))
        uncertain = mu.std(axis=(0, 1)) > 1e-8 * self.y.std()
        with np.errstate(all="ignore"):
            return bool(np.all(split_gelman_rubin(mu[..., uncertain]) < _PREDICTION_R_HAT))

    def _log_likelihood(self) -> np.ndarray:
        return np.asarray(self.terms.log_likelihood)

    @cached_property
    def _refits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Folds of the rows that sway the fit, each with the draws of a fit without it."""
        weights, pareto_k = self._leaving_out
        is_finite = np.isfinite(np.sum(weights * self.fitted, axis=0))
        swaying = np.flatnonzero(~(pareto_k <= _PARETO_K) | ~is_finite)
        # Neighbours go to different folds, since each would stand in for the other.
        swaying, refits = swaying[np.argsort(self.fitted[0, swaying])], []
        start, folds = np.zeros((1, self._density.size)), range(min(_FOLDS, len(swaying)))
        short = self.settings._replace(draws=_FOLD_DRAWS, patient=False)
        for fold in shown(folds, "Refitting without swaying rows", self.settings.patient):
            rows, mask = swaying[fold::_FOLDS], self._density.real.copy()
            mask[rows] = False
            refits.append((rows, self._run(mask, start, short, 1).sites[0]))
        return refits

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
            self.terms = self._terms(self.draws)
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


def _seeded(draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.column_stack([draws, rng.integers(2**52, size=len(draws))])


def check_program(program: Program, cheap_models: int, inputs: KnownInputs | None) -> None:
    """Refuse a program that works on no number of these cheap models, by trying made-up rows."""
    widths = range(max(cheap_models, 1), 0, -1)
    width = next((width for width in widths if _takes(program, width, inputs)), widths[0])
    with jax.enable_x64(True):
        density_of(bound(program, width, inputs), *trial_rows(width, given_inputs(program, inputs)))


def _takes(program: Program, width: int, inputs: KnownInputs | None) -> bool:
    """Whether the program works on this many cheap models."""
    try:
        bound(program, width, inputs)
    except InputError:
        return False
    return True


def fit_program(
    program: BoundProgram, x: np.ndarray, y: np.ndarray, settings: FitSettings
) -> ProgramFit:
    """A repeated fit is remembered, unless the program now computes something else on its rows."""
    with refusing("program(x, y) failed on the trusted runs", Exception):
        digest = digest_of(program, x, y)
    return _remembered(program, digest, np.column_stack([x, y]).tobytes(), len(y), settings)


@lru_cache(maxsize=4)
def _remembered(
    program: BoundProgram, digest: str, table: bytes, count: int, settings: FitSettings
) -> ProgramFit:
    rows = np.frombuffer(table).reshape(count, -1)
    return ProgramFit(program, rows[:, :-1].copy(), rows[:, -1].copy(), settings)
