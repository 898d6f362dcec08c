"""Adaptive explore-then-commit: `aetc` as published, and `bayes`, which differs in its k1 and k2.

`step` is the algorithm. It runs every model on a few rows, and gives each subset S of cheap models
the loss k1(S)/(B - c_all m) + k2(S)/m, by `paper_scores` or `posterior_scores`. While the best
subset's best m exceeds the rows so far, it adds a row. Then `_commit` gives the rest of the budget
to that subset, whose models all run equally often.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.estimators.chain import Link, link_rows
from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.policies.pilot import next_pilot, too_many_failures
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.policies.stopping_rule import Scores, best_exploration
from bayes_aetc.policies.subset_posteriors import belief_on, leading_beliefs, notes_of
from bayes_aetc.policies.subset_search import (
    Search,
    largest_subset,
    narrowing_notes,
    search,
    searchable_size,
)
from bayes_aetc.posterior.moments import SPARE_ROWS, explained_variance, noise_variance, slope_price
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs, row_count

# The fewest exploitation rows that give a variance.
FRESH_ROWS = 2


def smallest_budget(costs: np.ndarray, options: Options) -> float:
    return (options.degree + spare_rows(options)) * math.fsum(costs) + FRESH_ROWS * min(costs[1:])


def scores(situation: Situation) -> Scores:
    """Every subset's standing on the pilot so far."""
    if not situation.working:
        raise ModelError("Every cheap model failed on all its rows; method='mc' needs none.")
    rows = situation.runs.succeeded([0, *situation.working], 0, situation.counts[0])
    found = search(situation, situation.working, rows, _largest_subset(situation, row_count(rows)))
    return (paper_scores if _is_paper(situation.options) else posterior_scores)(situation, found)


def step(situation: Situation, last: Step | None) -> Step:
    if not _is_paper(situation.options):
        situation = situation.with_margin()
    rows, first_rows = situation.counts[0], _first_rows(situation)
    cheapest = [min(situation.working or [0], key=situation.costs.__getitem__)]
    if last is None:
        return next_pilot(situation, max(rows, first_rows))

    t = row_count(situation.runs.succeeded([0, *situation.working], 0, rows))
    if (
        t < first_rows
        and (more := _affordable(situation, rows + first_rows - t, last.chain or cheapest)) > rows
    ):
        return replace(next_pilot(situation, more), chain=last.chain)
    if situation.working and _largest_subset(situation, t) < 1:
        raise too_many_failures(situation, t)

    scored = scores(situation)
    decision, chain = (
        scored.decision(scored.best),
        tuple(scored.chain(scored.best)) or tuple(cheapest),
    )
    constant = situation.runs.constant_components().all()
    if decision.m > t or constant:
        growth = t // 4 if constant else _growth(situation, t, decision.m)
        wanted = rows + max(growth, situation.options.batch)
        if (more := _affordable(situation, wanted, chain + last.chain)) > rows:
            exploring = next_pilot(situation, more)
            return replace(exploring, chain=last.chain, decision=decision, notes=scored.notes)

    committed = _commit(situation, _better_chain(situation, chain, last.chain))
    notes = narrowing_notes(situation, t, spare_rows(situation.options))
    return replace(committed, decision=decision, notes=notes + scored.notes + committed.notes)


def paper_scores(situation: Situation, found: Search) -> Scores:
    """k1 = c(S) (RSS_0 - RSS_S)/(t - 1) and k2 = RSS_S/(t - s - 1) + alpha_t."""
    t, rss = found.t, found.rss
    regressors = found.tree.size * situation.runs.degree
    explained = np.maximum(rss[0] - rss, 0) / (t - 1)
    k2 = rss / (t - regressors - 1) + alpha_at(situation.options.alpha, t)
    costs = found.tree.sums(situation.costs[found.models])
    return _scores(situation, t, found.chain, costs, explained, k2)


def posterior_scores(situation: Situation, found: Search) -> Scores:
    """k1 = c(S) E[b' Sigma b] and k2 = E[sigma^2]."""
    t, rss = found.t, found.rss
    regressors = found.tree.size * situation.runs.degree
    k2 = noise_variance(rss, t, regressors)
    explained = explained_variance(rss[0] - rss, t, regressors, k2)
    costs = found.tree.sums(situation.costs[found.models])
    scores = _scores(situation, t, found.chain, costs, explained, k2, regressors)
    if not situation.options.posterior_options or not rss[0]:
        return scores
    chains, beliefs = leading_beliefs(situation, scores, found.models.tolist(), found.rows)
    if not chains:
        return scores
    earlier = earlier_rows(situation.options.prior, situation.names)
    revised = _scores(
        situation,
        t,
        chains.__getitem__,
        np.array([situation.cost_of(chain) for chain in chains]),
        np.array([belief.explained.sum() for belief in beliefs]),
        np.array([belief.noise for belief in beliefs]),
        np.array([situation.runs.width(chain) for chain in chains]),
        np.array([belief.prior_rows for belief in beliefs]),
        np.array([min(earlier[chain], default=0) for chain in chains]),
    )
    return replace(revised, notes=notes_of(beliefs))


def alpha_at(alpha: Callable[[int], float] | None, t: int) -> float:
    value = 4.0**-t if alpha is None else alpha(t)
    value = value.item() if getattr(value, "ndim", None) == 0 else value  # type: ignore[attr-defined]
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"alpha({t}) must be a finite number, 0 or more; got {value!r}.")
    return float(value)


def _scores(
    situation: Situation,
    t: int,
    chain: Callable[[int], Sequence[int]],
    costs: np.ndarray,
    explained: np.ndarray,
    k2: np.ndarray,
    priced_regressors: np.ndarray | None = None,
    prior_rows: np.ndarray | float = 0.0,
    prior_cheap_rows: np.ndarray | float = 0.0,
) -> Scores:
    """loss = k1/(B - c_all m) + k2/m at m = max(m_S, t). A prior's rows count as already paid."""
    joint_cost, attempted = situation.joint_cost, situation.counts[0]
    retired = [j for j in range(1, len(situation.costs)) if j not in situation.working]
    wasted = joint_cost * (attempted - t) + sum(
        situation.costs[j] * situation.counts[j] for j in retired
    )
    budget = situation.budget - wasted

    k1 = costs * explained
    paid = costs * prior_cheap_rows
    m = best_exploration(k1, k2, budget + paid + joint_cost * prior_rows, joint_cost) - prior_rows
    m = np.minimum(m, np.where(paid > 0, budget / joint_cost, np.inf))
    rows = np.maximum(m, t)
    left = budget + paid - joint_cost * rows
    loss = np.divide(k1, left, out=np.zeros_like(k1), where=left > 0)
    rows += prior_rows
    loss += k2 / rows * (1 if priced_regressors is None else slope_price(rows, priced_regressors))
    loss[(costs == 0) | (FRESH_ROWS * costs > budget - joint_cost * t)] = np.inf
    return Scores(t, chain, k1, k2, np.maximum(m, 0), loss)


def committed_counts(situation: Situation, chain: Sequence[int], rows: int) -> tuple[int, ...]:
    """The runs of each model if the pilot stops at `rows` and the rest goes to `chain`."""
    pilot = situation.raised([0, *situation.working], _affordable(situation, rows, chain))
    return situation.raised(
        chain, max(situation.most_rows(chain, pilot), pilot[0] + FRESH_ROWS), pilot
    )


def links(runs: Runs, final: Step, options: Options) -> list[Link]:
    """One cheap link. The paper leaves the pilot out of it, unless it is recycled."""
    fresh_only = _is_paper(options) and not options.recycle
    stop = min(runs.counts[model] for model in final.chain)
    start = final.n_explore if fresh_only else 0
    return [Link(final.chain, start, stop), Link((0,), 0, final.n_explore)]


def _growth(situation: Situation, t: int, m: float) -> int:
    """One row; on a long pilot a hundredth of it, or a quarter if each decision runs NUTS."""
    tuning, sampled = situation.tuning, situation.options.inference == "nuts"
    least, part = (tuning.row_by_row, 4) if sampled else (tuning.row_by_row_as_published, 100)
    return int(min(t // part, m - t)) if t >= least else 1


def _commit(situation: Situation, chain: tuple[int, ...]) -> Step:
    rows = situation.counts[0]
    final = Step("final", committed_counts(situation, chain, rows), rows, chain)
    if not situation.options.posterior_options or situation.runs.constant_components().all():
        return final
    used = link_rows(situation.runs, [Link(chain, 0, rows), Link((0,), 0, rows)])
    belief = belief_on(situation, chain, used)
    return replace(final, line=belief.line, notes=belief.notes)


def _better_chain(
    situation: Situation, best: tuple[int, ...], earlier: tuple[int, ...]
) -> tuple[int, ...]:
    """When a study is extended, the runs already made can outweigh a slightly better subset."""
    if not earlier or set(earlier) == set(best):
        return best

    def loss(chain: tuple[int, ...]) -> float:
        rows = situation.runs.succeeded([0, *chain], 0, situation.counts[0])
        found = search(situation, chain, rows, len(chain))
        total, left = found.rss[0], found.rss[-1]
        fresh = situation.most_rows(chain) - situation.counts[0]
        free = max(found.t - situation.runs.width(chain) - 1, 1)
        if fresh < FRESH_ROWS:
            return math.inf
        return (total - left) / (found.t - 1) / fresh + left / free / found.t

    return min(best, earlier, key=loss)


def _affordable(situation: Situation, wanted: int, chain: Sequence[int]) -> int:
    """The most pilot rows, up to `wanted`, that leave enough to exploit `chain`."""
    low, high = situation.counts[0], min(wanted, situation.row_limit(0) - FRESH_ROWS)
    while low < high:
        middle = (low + high + 1) // 2
        pilot = situation.raised([0, *situation.working], middle)
        if situation.spend(situation.raised(chain, middle + FRESH_ROWS, pilot)) <= situation.budget:
            low = middle
        else:
            high = middle - 1
    return low


def _first_rows(situation: Situation) -> int:
    """Enough rows for the largest subset; where that is unaffordable, half the budget's worth."""
    options = situation.options
    least = options.degree + spare_rows(options)
    size = searchable_size(len(situation.working), options.max_size)
    rows = size * options.degree + spare_rows(options)
    half = int(situation.budget / 2 / situation.joint_cost)
    if options.prior is not None:
        return least
    if not _is_paper(options) and rows > half:
        rows = max(rows - 2, least)
    reserve = FRESH_ROWS * min(situation.costs[1:])
    return rows if rows * situation.joint_cost + reserve <= situation.budget else max(half, least)


def _largest_subset(situation: Situation, t: int) -> int:
    return largest_subset(situation, t, len(situation.working), spare_rows(situation.options))


def spare_rows(options: Options) -> int:
    return 2 if _is_paper(options) else SPARE_ROWS


def _is_paper(options: Options) -> bool:
    return options.method == "aetc"
