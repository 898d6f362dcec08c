"""A mean with its error, as a sum of independent parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_aetc.estimators.chain import FittedLink, Line, Link, fit_chain
from bayes_aetc.estimators.variance import Spread, link_spread
from bayes_aetc.regression.runs import Runs

# A bias within this part of the half-width leaves a 95% interval a coverage of 88% at the worst.
_BORNE_BIAS = 0.4


class Estimate(NamedTuple):
    """Attributes:
    mean: `(components,)`.
    variances, dofs: Each part's variance and its degrees of freedom, `(parts, components)`.
    risk: The estimate's weighted risk.
    single_run_risk: The weighted risk of one trusted run.
    allowance: A 95% limit `(components,)` on the bias from inputs that no trusted run met.
    limits: The least and the most `(2, components)` that the output can be.
    """

    mean: np.ndarray
    variances: np.ndarray
    dofs: np.ndarray
    risk: float
    single_run_risk: float
    allowance: np.ndarray | None = None
    limits: np.ndarray | None = None

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(self.variances.sum(axis=0))

    def half_width(self, level: float) -> np.ndarray:
        """sqrt(sum t_dof^2 variance), with t the Student quantile for `level`, then `widened`."""
        quantiles = stdtrit(self.dofs, (1 + level) / 2)
        half = np.sqrt(np.sum(quantiles**2 * self.variances, axis=0))
        return half if self.allowance is None else widened(half, self.allowance, level)

    def interval(self, level: float) -> np.ndarray:
        """The low and high ends `(2, components)`."""
        ends = self.mean + np.array([[-1], [1]]) * self.half_width(level)
        return ends if self.limits is None else np.clip(ends, *self.limits)

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Student draws `(parts, components, count)` of each part's error."""
        errors = rng.standard_t(self.dofs[..., None], (*self.dofs.shape, count))
        return errors * np.sqrt(self.variances)[..., None]

    def component(self, at: int) -> "Estimate":
        return self.part(slice(at, at + 1))

    def part(self, some: slice) -> "Estimate":
        """That of some components, unweighted."""
        variances = self.variances[:, some]
        one = Estimate(self.mean[some], variances, self.dofs[:, some], variances.sum(), np.nan)
        if self.allowance is None or self.limits is None:
            return one
        return one._replace(allowance=self.allowance[some], limits=self.limits[:, some])


def widened(half_width: Any, bias: Any, level: float) -> np.ndarray:
    """sqrt(h^2 + max(b^2 - (0.4 h)^2, 0)), with b the 95% limit `bias` scaled to the `level`.

    Such a bias is mostly absent, so b goes with the square of the level's normal quantile.
    """
    bias = np.asarray(bias * (ndtri((1 + level) / 2) / ndtri(0.975)) ** 2)
    borne = np.minimum(_BORNE_BIAS * half_width, bias)
    return np.hypot(half_width, np.sqrt(bias - borne) * np.sqrt(bias + borne))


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
