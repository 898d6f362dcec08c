"""Why a study's error is above the limit, from its run counts and the true covariance."""

from collections.abc import Sequence

import numpy as np

import bayes_aetc as ba
from bayes_aetc.policies.allocation import pooled_ratios, water_fill
from bayes_aetc.posterior.conjugate import slope_price
from bayes_aetc.study.oracle import Oracle
from benchmarks.cases import Case

CAUSES = ("pilot", "trusted runs", "allocation", "slopes")


def errors_by_cause(case: Case, budget: float, best: Oracle, result: ba.Result) -> list[float]:
    """The error over the limit as each of `CAUSES` is added to those before it.

    The first two allocate the limit's chain at best, given the pilot's rows, and then given all the
    runs made on the trusted rows. The others take the study's own counts, with known slopes and
    with slopes fitted to Gaussian rows. Tails add the rest of a measured error.
    """
    costs, counts = np.array(case.problem.costs), np.array(list(result.counts.values()))
    chain = _by_runs(best.limit_counts, np.flatnonzero(best.limit_counts[1:]) + 1)
    parts = _explained(case, chain)
    shares = np.sqrt(pooled_ratios(parts, costs[chain]))
    errors = []
    for rows in (result.n_explore, counts[0]):
        made = np.minimum(counts, rows).astype(float)
        money = budget - costs @ made + costs[chain] @ made[chain]
        errors.append(parts @ (1 / water_fill(shares, costs[chain], made[chain], money)))

    used = _by_runs(counts, result.subset)
    rows = counts[used]
    known = _explained(case, used) / rows
    regressors = np.count_nonzero(rows > rows[:, None], axis=1)
    errors += [known.sum(), known @ slope_price(rows, regressors)]
    return [float(error / best.limit) for error in errors]


def unused_share(case: Case, result: ba.Result) -> float:
    """The part of the spend that went to models which the estimate does not use."""
    spends = np.multiply(case.problem.costs, list(result.counts.values()))
    return float(np.delete(spends, [0, *result.subset]).sum() / spends.sum())


def _by_runs(counts: Sequence[float] | np.ndarray, cheap: Sequence[int] | np.ndarray) -> list[int]:
    return [*sorted(cheap, key=lambda model: -counts[model]), 0]


def _explained(case: Case, chain: list[int]) -> np.ndarray:
    """Each d_j: the trusted model's variance that a model explains beyond those before it."""
    return np.linalg.qr(case.covariance_root[:, chain], mode="r")[:, -1] ** 2
