"""A posterior over curves mu(x), the expected trusted output given the cheap ones."""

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
    """

    stats: dict[str, np.ndarray] | None = None
    converged: bool | None = None

    def __init__(self, x: np.ndarray, y: np.ndarray, settings: FitSettings) -> None:
        self.x, self.y, self.count = x, y, settings.chains * settings.draws
        self.rng = np.random.default_rng([settings.seed, *x.shape])

    @abstractmethod
    def mu_at(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        """mu `(draws, rows)` for the draws at these positions, on up to `BLOCK_ROWS` rows."""

    @abstractmethod
    def sites(self, rng: np.random.Generator) -> Sites:
        """The parameters at every draw, with each fitted row's likelihood and a new output."""

    def prior_sites(self, rng: np.random.Generator) -> Sites | None:
        """The same under the prior, if that is proper."""
        return None

    def mu(self, x: np.ndarray, count: int | None = None) -> np.ndarray:
        """`mu_at` `count` evenly spaced draws, or all."""
        return self.mu_at(np.linspace(0, self.count - 1, count or self.count).astype(int), x)

    @cached_property
    def fitted(self) -> np.ndarray:
        """mu `(draws, rows)` on the fitted rows."""
        return self.mu(self.x)

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each row's mu `(rows,)` without that row, by importance sampling."""
        from bayes_aetc.posterior.arviz_compat import leave_one_out_weights

        weights, _ = leave_one_out_weights(self.sites(self.rng).log_likelihood)
        return np.asarray(np.sum(weights * self.fitted, axis=0))

    @property
    def predictions_mixed(self) -> bool:
        """Whether the chains agree on mu."""
        return True
