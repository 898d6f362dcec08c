"""The inputs' distribution as quantiles and a Gaussian copula, which give rows at any points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.low_discrepancy import SobolSequence
from bayes_aetc.problem.marginals import Marginal, by_marginal, inside_unit

_SAMPLE_ROWS, _SAMPLE_VALUES = 2**15, 2**20
# The chance that independent inputs are taken for dependent ones.
_FALSE_ALARMS = 1e-3


class GaussianCopula(NamedTuple):
    """Attributes:
    quantiles: Maps probabilities `(n, d)` to rows of numbers.
    correlation: Pearson's matrix of the inputs' normal scores; None if they are independent.
    rows: The size of the sample that these come from, if they are not stated.
    """

    quantiles: Callable[[np.ndarray], np.ndarray]
    size: int
    correlation: np.ndarray | None
    rows: float = np.inf

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The rows `(n, d)` that have these normal scores."""
        return self.quantiles(inside_unit(ndtr(scores)))

    def even_scores(self, count: int, sets: int = 1) -> list[np.ndarray]:
        """Independent `sets` of normal scores `(count, d)`, from one fixed Sobol sequence."""
        points = SobolSequence(sets * self.size, np.random.default_rng(0)).points(0, count)
        # At the centres of their cells, each input's own values are the midpoint rule.
        points = (np.floor(points * count) + 0.5) / count
        scores = np.hsplit(ndtri(points), sets)
        if self.correlation is None:
            return scores
        return [one @ np.linalg.cholesky(self.correlation).T for one in scores]

    def even_rows(self, count: int) -> np.ndarray:
        return self.at(self.even_scores(count)[0])


def stated_copula(inputs: KnownInputs) -> GaussianCopula | None:
    """None unless every input is a distribution with quantiles."""
    if not inputs.marginals or not all(one.has_quantiles for one in inputs.marginals):
        return None
    size = sum(one.width for one in inputs.marginals)
    quantiles = partial(_stated_quantiles, inputs.marginals)
    return GaussianCopula(quantiles, size, _pearson(inputs.correlation))


def fitted_copula(inputs: KnownInputs) -> GaussianCopula:
    """A sample's quantiles, and those of its rank correlations that are more than chance."""
    from scipy.stats import rankdata

    most = min(_SAMPLE_ROWS, _SAMPLE_VALUES // inputs.numbers(0, 1).size)
    sample = inputs.first(most)
    count, size = sample.shape
    ranks = rankdata(sample, axis=0) - (count + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    spearman = ranks.T @ ranks
    is_real = np.abs(spearman) * count**0.5 > -ndtri(_FALSE_ALARMS / size**2)
    spearman = np.where(np.eye(size), 1, spearman * is_real)
    quantiles = partial(_sample_quantiles, np.sort(sample, axis=0))
    return GaussianCopula(quantiles, size, _pearson(spearman), count)


def normal_correlation(spearman: np.ndarray) -> np.ndarray:
    """The Pearson correlation of the normal scores that have this rank correlation."""
    return np.asarray(2 * np.sin(np.pi / 6 * spearman))


def _pearson(spearman: np.ndarray | None) -> np.ndarray | None:
    """Kept positive definite, which inputs that are copies of each other would not leave it."""
    if spearman is None or np.count_nonzero(spearman) == len(spearman):
        return None
    pearson = normal_correlation(spearman)
    lift = max(1e-10 - np.linalg.eigvalsh(pearson)[0], 0)
    return np.asarray((pearson + lift * np.eye(len(pearson))) / (1 + lift))


def _stated_quantiles(marginals: Sequence[Marginal], points: np.ndarray) -> np.ndarray:
    return np.hstack([one.quantile(p) for one, p in by_marginal(marginals, points)], dtype=float)


def _sample_quantiles(ordered: np.ndarray, points: np.ndarray) -> np.ndarray:
    ranks = np.minimum(points * len(ordered), len(ordered) - 1).astype(int)
    return np.take_along_axis(ordered, ranks, axis=0)
