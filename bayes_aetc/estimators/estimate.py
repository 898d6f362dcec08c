"""A mean with its error, as a sum of independent parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayes_aetc.estimators.chain import FittedLink, Line, Link, fit_chain
from bayes_aetc.estimators.variance import Spread, link_spread
from bayes_aetc.regression.runs import Runs


class Estimate(NamedTuple):
    """Attributes:
    mean: `(components,)`.
    variances, dofs: Each part's variance and its degrees of freedom, `(parts, components)`.
    risk: The estimate's weighted risk.
    single_run_risk: The weighted risk of one trusted run.
    """

    mean: np.ndarray
    variances: np.ndarray
    dofs: np.ndarray
    risk: float
    single_run_risk: float

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(self.variances.sum(axis=0))

    def half_width(self, level: float) -> np.ndarray:
        """sqrt(sum t_dof^2 variance), with t the Student quantile for `level`."""
        quantiles = stdtrit(self.dofs, (1 + level) / 2)
        return np.sqrt(np.sum(quantiles**2 * self.variances, axis=0))

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Student draws `(parts, components, count)` of each part's error."""
        errors = rng.standard_t(self.dofs[..., None], (*self.dofs.shape, count))
        return errors * np.sqrt(self.variances)[..., None]

    def component(self, at: int) -> "Estimate":
        variances = self.variances[:, [at]]
        return Estimate(self.mean[[at]], variances, self.dofs[:, [at]], variances.sum(), np.nan)


def chain_estimate(
    runs: Runs, links: Sequence[Link], weights: np.ndarray | None, line: Line | None = None
) -> Estimate:
    mean, fitted = fit_chain(runs, links, line)
    spreads = [link_spread(runs, link) for link in fitted]
    weighted = spreads if weights is None else [link_spread(runs, link, weights) for link in fitted]
    if line is not None and line.root is not None:
        spreads[-1] = _posterior_spread(line, fitted[-1], spreads[-1])
    return Estimate(
        mean,
        np.array([spread.variance for spread in spreads]),
        np.array([spread.dof for spread in spreads]),
        sum(float(spread.variance.sum()) for spread in weighted),
        sum(float(spread.residual.sum()) for spread in weighted),
    )


def _posterior_spread(line: Line, link: FittedLink, spread: Spread) -> Spread:
    lever = np.append(1, link.target - link.fit.x_mean)
    variance = np.sum((lever @ np.array(line.root)) ** 2, keepdims=True)
    return Spread(spread.residual, variance, variance, np.array([line.dof]))
