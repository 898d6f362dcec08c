"""A posterior over the trusted output given the cheap ones, whose mean is a curve mu(x)."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_aetc.posterior.fit_settings import FitSettings

# Predictions are made for this many rows and draws at a time.
BLOCK_ROWS, BLOCK_DRAWS = 4096, 100


class Sites(NamedTuple):
    """Arrays `(draws, ...)`, in the units that the program saw.

    Attributes:
        values: Each sampled or deterministic site but "y".
        log_prior: Each sampled site's log density, unless it is flat.
        log_likelihood, predicted: `(draws, rows)`.
    """

    values: dict[str, np.ndarray]
    log_prior: dict[str, np.ndarray]
    log_likelihood: np.ndarray
    predicted: np.ndarray


class Curves(ABC):
    """The posterior on `x` `(rows, p)` and `y` `(rows,)`, in the user's units.

    Attributes:
        stats, converged: The sampler's statistics `(chains, draws)`; None for exact draws.
        edition: Changes when the model's code is edited.
    """

    stats: dict[str, np.ndarray] | None = None
    converged: bool | None = None
    edition = ""

    def __init__(self, x: np.ndarray, y: np.ndarray, settings: FitSettings) -> None:
        self.x, self.y, self.count = x, y, settings.chains * settings.draws
        self.rng = np.random.default_rng([settings.seed, *x.shape])

    @abstractmethod
    def mu_at(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        """mu `(draws, rows)` for the draws at these positions, on up to `BLOCK_ROWS` rows."""

    @abstractmethod
    def outputs_at(self, draws: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Likewise a new output `(draws, rows)`, drawn from the likelihood."""

    @abstractmethod
    def sites(self, rng: np.random.Generator) -> Sites:
        """The parameters at every draw, with each fitted row's likelihood and a new output."""

    def prior(self, rng: np.random.Generator) -> "Curves | None":
        """As many draws from the prior, if that is proper."""
        return None

    def support(self) -> tuple[float, float]:
        """The least and the most that any output can be."""
        return -np.inf, np.inf

    def spaced(self, count: int) -> np.ndarray:
        """The positions of `count` evenly spaced draws."""
        return np.linspace(0, self.count - 1, count).astype(int)

    def mu(self, x: np.ndarray, count: int | None = None) -> np.ndarray:
        """`mu_at` `count` evenly spaced draws, or all."""
        return self.mu_at(self.spaced(count or self.count), x)

    @cached_property
    def fitted(self) -> np.ndarray:
        """mu `(draws, rows)` on the fitted rows."""
        return self.mu(self.x)

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each row's mu `(rows,)` without that row, by importance sampling."""
        return np.asarray(np.sum(self._leaving_out[0] * self.fitted, axis=0))

    def left_out_outputs(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` new outputs `(rows, count)` of each row, likewise."""
        return stratified(self.sites(rng).predicted, count, rng, self._leaving_out[0])

    @property
    def predictions_mixed(self) -> bool:
        """Whether the chains agree on mu."""
        return True

    @cached_property
    def _leaving_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights `(draws, rows)` that leave each row out, and their Pareto k `(rows,)`."""
        from bayes_aetc.posterior.arviz_compat import leave_one_out_weights

        return leave_one_out_weights(self._log_likelihood())

    def _log_likelihood(self) -> np.ndarray:
        return self.sites(self.rng).log_likelihood


def stratified(
    values: np.ndarray, count: int, rng: np.random.Generator, weights: np.ndarray | None = None
) -> np.ndarray:
    """A systematic sample `(rows, count)` of each row's sorted `values` `(draws, rows)`.

    Its means are unbiased, and far closer than those of `count` independent picks.
    """
    order = np.argsort(values, axis=0).T
    levels = (np.arange(count) + rng.random((len(order), 1))) / count
    if weights is None:
        places = (levels * len(values)).astype(int)
    else:
        sums = np.take_along_axis(weights.T, order, axis=1).cumsum(axis=1)[:, :-1]
        places = np.array(list(map(np.searchsorted, sums, levels)))
    return np.take_along_axis(values.T, np.take_along_axis(order, places, axis=1), axis=1)
