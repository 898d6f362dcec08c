"""Sobol indices of a function that costs nothing, by picking and freezing.

    first-order_i = Var E(f | u_i)/Var f,        total_i = E Var(f | all but u_i)/Var f

These definitions also hold for dependent inputs, which are then redrawn given the frozen ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from bayes_aetc.estimators.emulation import Emulation
from bayes_aetc.estimators.emulator import Misfit
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.problem.copula import GaussianCopula, fitted_copula, stated_copula
from bayes_aetc.regression.risk import weigh_variances

_BATCHES = 8
_LEAST_ROWS = 256
# A summary prints whole per cents, and should take no time.
_IMPORTANCE_ROWS = 2**14


class VarianceParts(NamedTuple):
    """Each is `(..., groups, batches)`: estimates from equal batches of rows.

    Attributes:
        first, total: The indices' numerators, with an axis for the inputs in front.
    """

    first: np.ndarray
    total: np.ndarray
    variance: np.ndarray


def variance_parts(
    function: Callable[[np.ndarray], np.ndarray], copula: GaussianCopula, effort: int
) -> VarianceParts:
    """`function` maps input rows `(n, inputs)` to `(groups, n)`. It gets about `effort` rows."""
    size = copula.size
    correlation = np.eye(size) if copula.correlation is None else copula.correlation
    count = max(2 ** (effort // (size + 2)).bit_length() // 2, _LEAST_ROWS)
    a, b = copula.even_scores(count, 2)
    rows_a, rows_b = copula.at(a), copula.at(b)
    at_a, at_b = function(rows_a), function(rows_b)
    centre = (at_a + at_b).mean(axis=1, keepdims=True) / 2
    precision = np.linalg.inv(correlation)

    def by_batch(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), _BATCHES, -1).mean(axis=-1)

    first, total = [], []
    for at, is_it in enumerate(np.eye(size, dtype=bool)):
        if np.count_nonzero(correlation[at]) == 1:
            shared = redrawn = function(np.where(is_it, rows_a, rows_b))
        else:
            # One set shares this input with a. The other is b with this input drawn again.
            shared = function(copula.at(b + np.outer((a - b)[:, at], correlation[at])))
            step = (a - b) @ precision[at] / precision[at, at]
            redrawn = function(copula.at(b + np.outer(step, is_it)))
        first.append(by_batch((at_a - centre) * (shared - at_b)))
        total.append(by_batch((redrawn - at_b) ** 2) / 2)
    variance = by_batch((at_a - centre) ** 2 + (at_b - centre) ** 2) / 2
    return VarianceParts(np.array(first), np.array(total), variance)


def importance(emulation: Emulation, data: LinkedRuns) -> np.ndarray:
    """Each input's total index `(inputs,)`, as far as the terms show it. Components count alike
    whatever their units, unless they have weights."""
    inputs, weights = data.population, data.weights
    assert inputs is not None
    copula, parts = stated_copula(inputs) or fitted_copula(inputs), emulation.expansion.parts
    if set(parts) == {emulation.terms} and copula.correlation is None and inputs is data.inputs:
        totals, variance = emulation.terms.input_weights(parts[emulation.terms]), emulation.variance
    else:
        effort = _IMPORTANCE_ROWS // len(emulation.variance)
        found = variance_parts(emulation.expansion.of, copula, effort)
        totals, variance = found.total.mean(axis=-1).T, found.variance.mean(axis=-1)
    whole = variance + emulation.residuals.sum(axis=0)
    if weights is None:
        shares = (totals.T[:, whole > 0] / whole[whole > 0]).mean(axis=1)
    else:
        risk = weigh_variances(whole, weights).sum()
        shares = weigh_variances(totals, weights).sum(axis=0) / (risk or 1)
    return np.minimum(shares, 1)


class Index(NamedTuple):
    """One index of an output that an emulator explains only in part.

    Attributes:
        part, variance: The emulator's numerator and variance.
        stderr: Of the index, from the noise in the fits and from picking and freezing.
    """

    part: float
    variance: float
    stderr: float
    misfit: Misfit

    @property
    def value(self) -> float:
        return float(np.clip(self.part / (self.variance + self.misfit.variance.sum()), 0, 1))

    def bounds(self, level: float) -> tuple[float, float]:
        """The unexplained variance, at its upper limit, may all be this input's, or none of it.
        The fit's own error may all have been credited to this input."""
        misfit = self.misfit
        upper = misfit.variance * misfit.dof / chdtri(misfit.dof, level)
        limits = np.maximum(upper, misfit.expected)
        unexplained = limits.sum() + misfit.unmet + misfit.unseen
        in_fit = limits @ misfit.fit_share + misfit.unmet
        half = stdtrit(_BATCHES - 1, (1 + level) / 2) * self.stderr
        whole = self.variance + unexplained
        ends = np.array([self.part - in_fit, self.part + unexplained]) / whole
        low, high = np.clip(ends + np.array([-half, half]), 0, 1).tolist()
        return low, high


def sobol_index(parts: np.ndarray, variances: np.ndarray, misfit: Misfit, sample: float) -> Index:
    """From a numerator and the variance by batch. The inputs are known from a `sample` of rows.

    A fit to n rows that leaves a share e moves an index S by about 2 sqrt(S (1 - S) e/n).
    """
    part, variance = parts.mean(), variances.mean()
    whole = variance + misfit.variance.sum()
    share = np.clip(part / whole, 0, 1)
    of_batches = np.var((parts - share * variances) / whole, ddof=1) / _BATCHES
    of_fits = 4 * share * (1 - share) * (np.sum(misfit.expected / misfit.rows) / whole + 1 / sample)
    return Index(float(part), float(variance), float(np.sqrt(of_batches + of_fits)), misfit)
