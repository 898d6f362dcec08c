"""What each method would do if the models' statistics were known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError
from bayes_aetc.policies.allocation import by_yield, pooled_ratios
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import best_exploration
from bayes_aetc.policies.subset_search import Search, search, searchable_size
from bayes_aetc.problem.existing_runs import run_table, table_costs
from bayes_aetc.problem.models import checked_weights, positive_number
from bayes_aetc.problem.options import Options, checked_covariance, whole_number
from bayes_aetc.regression.risk import check_weights_fit
from bayes_aetc.regression.runs import Runs

_CHAINS_AT_ONCE = 2**14


@dataclass(frozen=True)
class Oracle:
    """Oracle quantities at one budget B. Errors are mean squared errors (risks, for vectors).

    Attributes:
        subset, k1, k2: The paper's best subset S*, with k1 = c(S) b' Sigma b and k2 = sigma^2.
        m: Its best number of joint rows, B/(c_all + sqrt(c_all k1/k2)).
        loss: Its error, (sqrt k1 + sqrt(c_all k2))^2/B.
        limit: The error of the best chain, (sum c_j sqrt(q_j))^2/B. It stands for the least that a
            linear unbiased estimator can reach on independent rows.
        limit_counts: That chain's runs of each model, not rounded.
        monte_carlo: The error of plain Monte Carlo.
    """

    subset: tuple[int, ...]
    k1: float
    k2: float
    m: float
    loss: float
    limit: float
    limit_counts: tuple[float, ...]
    monte_carlo: float


def oracle(
    outputs: Any = None,
    costs: Any = None,
    budget: float = 1.0,
    *,
    covariance: ArrayLike | None = None,
    max_size: int | None = None,
    weights: ArrayLike | None = None,
) -> Oracle:
    """The oracle quantities, from a large table of runs or from their covariance.

    Args:
        outputs: A full table in any form that `analyze` takes, taken as the whole population.
        costs: One for each model, in order or by name.
        budget: B; errors scale as 1/B and counts as B.
        covariance: `(models, models)`, in place of `outputs`.
        max_size, weights: As in `estimate` and `Problem`.
    """
    if (outputs is None) == (covariance is None):
        raise InputError("oracle needs a table of outputs or covariance=, and not both.")
    if covariance is not None:
        outputs = _rows_with(checked_covariance(covariance))
    table = run_table(outputs, costs)
    names, columns = table.names, table.columns
    if len(names) < 2 or len(columns[0]) <= len(names) or not table.ran.all():
        raise InputError(
            "oracle needs a cheap model, more rows than models, and every model run on every row. "
            "Give a covariance matrix as covariance=."
        )
    prices, weights = table_costs(costs, names), checked_weights(weights)
    check_weights_fit(weights, columns[0].shape[1])
    budget, joint_cost = positive_number(budget, "budget"), math.fsum(prices)
    size = None if max_size is None else whole_number(max_size, "max_size", 1)
    runs = Runs(tuple(columns), table.shape)
    situation = Situation(runs, prices, budget, Options(), names, weights)
    cheap = range(1, len(names))
    found = search(situation, cheap, slice(0, len(columns[0])), searchable_size(len(cheap), size))

    k2 = found.rss / found.t
    if not k2[0]:
        raise InputError(
            f"The trusted model {names[0]!r} never varies (in any weighted component), so every "
            "subset has an error of 0 and none is best."
        )
    k1 = found.tree.sums(prices[found.models]) * np.maximum(k2[0] - k2, 0)
    losses = (np.sqrt(k1) + np.sqrt(joint_cost * k2)) ** 2 / budget
    best = 1 + int(np.argmin(losses[1:]))
    limit, counts = _best_chain(found, k2, prices, budget)
    return Oracle(
        subset=tuple(sorted(found.chain(best))),
        k1=float(k1[best]),
        k2=float(k2[best]),
        m=float(best_exploration(k1, k2, budget, joint_cost)[best]),
        loss=float(losses[best]),
        limit=limit,
        limit_counts=counts,
        monte_carlo=float(k2[0] * prices[0] / budget),
    )


def _best_chain(
    found: Search, unexplained: np.ndarray, prices: np.ndarray, budget: float
) -> tuple[float, tuple[float, ...]]:
    tree, best = found.tree, (math.inf, 0)
    for start in range(0, len(unexplained), _CHAINS_AT_ONCE):
        path = tree.prefixes(np.arange(start, min(start + _CHAINS_AT_ONCE, len(unexplained))))
        models = np.vstack([found.members(path), np.zeros_like(path[0])])
        costs = prices[models] * (models >= 0)
        parts = -np.diff(unexplained[path], axis=0, append=0).clip(max=0)
        totals = np.sum(costs * np.sqrt(pooled_ratios(parts, costs)), axis=0)
        best = min(best, (totals.min(), start + int(totals.argmin())))

    def explained(before: Sequence[int], member: int) -> float:
        return float(tree.drop(unexplained, before, member))

    order, explains = by_yield(tree.members(best[1]), prices[found.models], explained)
    chain = [*found.models[order], 0]
    shares = np.sqrt(pooled_ratios(np.append(explains, unexplained[best[1]]), prices[chain]))
    total, counts = prices[chain] @ shares, np.zeros(len(prices))
    counts[chain] = budget * shares / total
    return float(total**2 / budget), tuple(counts.tolist())


def _rows_with(covariance: np.ndarray) -> np.ndarray:
    """A small table whose population covariance is exactly `covariance`."""
    scales = np.sqrt(np.diag(covariance))
    safe = np.where(scales > 0, scales, 1)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    root = (vectors * np.sqrt(values.clip(0))).T * scales * len(covariance) ** 0.5
    return np.vstack([root, -root])
