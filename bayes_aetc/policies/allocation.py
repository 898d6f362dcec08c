"""How many runs each model of a chain gets.

With d_j the variance that model j explains beyond the cheaper ones, the estimate's variance is
sum d_j/N_j. Under N_1 >= N_2 >= .. it is least for N_j proportional to sqrt(q_j), where q is the
decreasing isotonic fit of d_j/c_j with weights c_j. Arrays are `(chain position, chains)`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_aetc.policies.step import Situation


def pooled_ratios(parts: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """q_j = min over i <= j of max over l >= j of sum(d_i..d_l)/sum(c_i..c_l).

    Chains are padded in front with zero costs, which get q = 0.
    """
    # Running sums and maxima by hand: NumPy's accumulate is slow down the columns of a wide array.
    terms = np.stack([parts, costs], axis=1)
    sums, ratios = np.zeros(terms.shape), []
    for last, term in enumerate(terms):
        sums[: last + 1] += term
        ratios.append(sums[: last + 1, 0] / np.maximum(sums[: last + 1, 1], 1e-300))
    pooled, largest = np.empty(parts.shape), ratios[-1]
    for last in reversed(range(len(parts))):
        largest = np.maximum(largest[: last + 1], ratios[last], out=ratios[last])
        pooled[last] = largest.min(axis=0)
    return np.where(costs > 0, pooled, 0)


def water_fill(
    shares: np.ndarray, costs: np.ndarray, floors: np.ndarray, money: np.ndarray | float
) -> np.ndarray:
    """N_j = max(floor_j, scale * share_j), with the scale at which sum c_j N_j = money.

    The spend is the maximum of one linear function of the scale for each number of models above
    their floors, so the scale is the least of their roots.
    """
    order = (-shares / np.maximum(floors, 1e-9)).argsort(axis=0, kind="stable")
    ordered = order if order.ndim == 1 else (order, np.arange(order.shape[1]))
    rising, floored = (costs * shares)[ordered].cumsum(axis=0), (costs * floors)[ordered]
    spare = money - floored.sum(axis=0) + floored.cumsum(axis=0)
    roots = np.divide(spare, rising, out=np.zeros(rising.shape), where=rising > 0)
    return np.maximum(floors, roots.min(axis=0) * shares)


def nested(counts: np.ndarray) -> np.ndarray:
    """The least non-increasing counts that are at least `counts`."""
    return np.maximum.accumulate(counts[::-1], axis=0)[::-1]


def whole_counts(
    situation: Situation, models: Sequence[int], shares: np.ndarray, counts: tuple[int, ...]
) -> tuple[int, ...]:
    """Spend the budget on `models` (in the chain's order, trusted last) in proportion to `shares`,
    with no model below its `counts`.

    Links are rounded from the dearest down, so that each passes its change to the cheaper ones.
    """
    open_models = list(models)
    while open_models:
        size = len(open_models)
        floors = nested(np.array([counts[model] for model in open_models], dtype=float))
        costs = situation.costs[open_models]
        others = situation.spend(counts) - costs @ [counts[model] for model in open_models]
        limits = np.minimum.accumulate([situation.row_limit(model) for model in open_models])
        ideal = _limited_fill(shares[:size], costs, floors, situation.budget - others, limits)
        cheaper = int(np.argmax(ideal <= ideal[-1]))
        rows = round(ideal[-1])
        if not cheaper:
            rows = situation.most_rows(open_models, counts)
        elif situation.spend(situation.raised(open_models, rows, counts)) > situation.budget:
            rows = int(ideal[-1])
        counts = situation.raised(open_models, rows, counts)
        open_models = open_models[:cheaper]
    return counts


def _limited_fill(
    shares: np.ndarray, costs: np.ndarray, floors: np.ndarray, money: float, limits: np.ndarray
) -> np.ndarray:
    shares, floors = shares.copy(), floors.copy()
    while True:
        ideal = water_fill(shares, costs, floors, money)
        over = (ideal > limits) & (shares > 0)
        if not over.any():
            return ideal
        shares[over], floors[over] = 0, np.maximum(limits, floors)[over]


def by_yield(
    members: Sequence[int], costs: np.ndarray, explained: Callable[[Sequence[int], int], float]
) -> tuple[list[int], list[float]]:
    """`members` in a better order, and each one's d_j in that order.

    A model that explains more for its cost than the one before should run more often, which their
    order forbids, so the two share a count. By Cauchy-Schwarz, swapping them cannot raise the
    error.

    `explained(before, member)` is the variance that `member` explains beyond those `before` it.
    """
    order = list(members)
    parts = [explained(order[:at], member) for at, member in enumerate(order)]
    for newest in range(1, len(order)):
        for at in range(newest, 0, -1):
            first, second = order[at - 1 : at + 1]
            if parts[at] / costs[second] <= parts[at - 1] / costs[first]:
                break
            order[at - 1 : at + 1] = second, first
            parts[at - 1 : at + 1] = [explained(order[:j], order[j]) for j in (at - 1, at)]
    return order, parts
