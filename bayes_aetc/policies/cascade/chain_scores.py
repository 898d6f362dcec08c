"""Scores for `cascade`: each subset as a chain with its own best allocation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.policies.allocation import by_yield, nested, pooled_ratios, water_fill
from bayes_aetc.policies.pilot import too_many_failures
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores, best_exploration
from bayes_aetc.policies.subset_search import (
    Search,
    largest_subset,
    leading_beliefs,
    notes_of,
    search,
)
from bayes_aetc.posterior.conjugate import (
    SPARE_ROWS,
    explained_variance,
    noise_variance,
    slope_price,
)
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import row_count
from bayes_aetc.regression.ties import unseen_step

_SCORED_IN_FULL = 4096
# Arrays this narrow stay in the processor's cache, and need no fresh memory pages.
_CHAINS_AT_ONCE = 500


def scores(situation: Situation, rate: float = 1) -> Scores:
    """The standing of every chain of the models that have kept up with the trusted one."""
    rows = situation.counts[0]
    candidates = [model for model in situation.working if situation.counts[model] >= rows]
    joint = situation.runs.succeeded([0, *candidates], 0, rows)
    if row_count(joint) < SPARE_ROWS:
        raise too_many_failures(situation, row_count(joint))
    cap = largest_subset(situation, row_count(joint), len(candidates))
    return chain_scores(situation, search(situation, candidates, joint, cap), rate)


def chain_scores(situation: Situation, found: Search, rate: float = 1) -> Scores:
    """k1 = (sum c_j sqrt(q_j))^2 and k2 = E[sigma^2], when variances fall as N^-rate."""
    t, tree, degree = found.t, found.tree, situation.runs.degree
    steps = unseen_step(situation.runs.columns([0], found.rows))[:, 0]
    unseen = weigh_variances(steps**2, situation.weights).sum() * situation.tuning.unseen_misses
    rss = found.rss + unseen
    k2 = noise_variance(rss, t, tree.size * degree)

    chosen = _shortlist(situation, found, k2)
    path = tree.prefixes(chosen)
    members = found.members(path)
    drops = rss[path[:-1]] - rss[path[1:]]
    parts = explained_variance(drops, t, degree, k2[chosen]) * (members >= 0)
    scores = score_chains(situation, t, members, parts, k2[chosen], rate=rate)
    best = scores.best
    if (better := _reordered(situation, found, rss, chosen[best], scores, rate)) is not None:
        members[:, [best]], parts[:, [best]] = better
        scores = score_chains(situation, t, members, parts, k2[chosen], rate=rate)
    if not situation.options.posterior_options or not found.rss[0]:
        return scores
    return _revised(situation, found, scores, (rss[0] - found.rss[0]) / t)


def score_chains(
    situation: Situation,
    t: int,
    members: np.ndarray,
    parts: np.ndarray,
    k2: np.ndarray,
    prior_rows: np.ndarray | float = 0.0,
    rate: float = 1,
) -> Scores:
    """Score chains given as `members` and their d_j `(position, chains)`, padded in front with -1.

    Runs already made are sunk: each is a floor if its model is in the chain, and lost if not.
    """
    models, parts = np.vstack([members, np.zeros_like(k2, dtype=int)]), np.vstack([parts, k2])
    credit = np.broadcast_to(prior_rows, k2.shape)
    k1, loss = np.empty((2, len(k2)))
    for start in range(0, len(k2), _CHAINS_AT_ONCE):
        some = slice(start, start + _CHAINS_AT_ONCE)
        chains = models[:, some], parts[:, some], credit[some]
        k1[some], loss[some] = _allocated(situation, *chains, rate)
    joint_cost = situation.joint_cost
    m = best_exploration(k1, k2, situation.budget + joint_cost * prior_rows, joint_cost)
    return Scores(t, _lister(members), k1, k2, np.maximum(m - prior_rows, 0), loss, parts=parts)


def _allocated(
    situation: Situation, models: np.ndarray, parts: np.ndarray, prior_rows: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's k1, and its loss under its best allocation of the budget that is left."""
    present = models >= 0
    costs = situation.costs[models] * present
    made = np.array(situation.counts, dtype=float)[models] * present
    floors = nested(made)
    money = situation.left + np.sum(costs * made, axis=0)

    ratios = pooled_ratios(parts, costs)
    credited = earlier_rows(situation.options.prior, situation.names)[models] * present
    credited[-1] = prior_rows
    shares, credit = ratios ** (1 / (rate + 1)), np.sum(costs * credited, axis=0)
    rows = water_fill(shares, costs, floors + credited, money + credit)
    regressors = (np.cumsum(present, axis=0) - present) * situation.runs.degree
    loss = np.sum(parts * slope_price(rows, regressors) / rows**rate, axis=0)
    loss[np.sum(costs * (floors - made), axis=0) > money - np.sum(costs * made, axis=0)] = np.inf
    return np.sum(costs[:-1] * np.sqrt(ratios[:-1]), axis=0) ** 2, loss


def _lister(members: np.ndarray) -> Callable[[int], Sequence[int]]:
    return lambda index: [int(model) for model in members[:, index] if model >= 0]


def _reordered(
    situation: Situation, found: Search, rss: np.ndarray, subset: int, scores: Scores, rate: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The best chain's members and d_j `(position, 1)` in another order, if that clearly pays."""
    tree, k2 = found.tree, scores.k2[[scores.best]]

    def explained(before: Sequence[int], member: int) -> float:
        drop = tree.drop(rss, before, member)
        return explained_variance(drop, found.t, situation.runs.degree, k2).item()

    usual = tree.members(subset)
    order, explains = by_yield(usual, situation.costs[found.models], explained)
    if order == usual:
        return None
    members, parts = np.full((tree.cap, 1), -1), np.zeros((tree.cap, 1))
    members[-len(order) :, 0], parts[-len(order) :, 0] = found.models[order], explains
    loss = score_chains(situation, found.t, members, parts, k2, rate=rate).loss[0]
    pays = loss < situation.tuning.clear_gain * scores.loss[scores.best]
    return (members, parts) if pays else None


def _shortlist(situation: Situation, found: Search, k2: np.ndarray) -> np.ndarray:
    """All subsets, or of very many those with the least sum sqrt(c_j d_j), a bound on the loss."""
    tree, t = found.tree, found.t
    if len(k2) <= _SCORED_IN_FULL:
        return np.arange(len(k2))
    bound, pilot_cost = np.zeros(len(k2)), tree.sums(situation.costs[found.models])
    for level, model in zip(tree.levels, found.models, strict=True):
        parents = tree.parent[level]
        drop = found.rss[parents] - found.rss[level]
        part = explained_variance(drop, t, situation.runs.degree, k2[level])
        bound[level] = bound[parents] + np.sqrt(situation.costs[model] * part)
    bound += np.sqrt(situation.costs[0] * k2)
    # Pilot rows of a chain's own models are not lost to it.
    money = situation.left + t * (pilot_cost + situation.costs[0])
    bound = bound**2 / np.maximum(money, 1e-300)
    bound[0] = 0
    return np.sort(np.argpartition(bound, _SCORED_IN_FULL)[:_SCORED_IN_FULL])


def _revised(situation: Situation, found: Search, screened: Scores, unseen: float) -> Scores:
    chains, beliefs = leading_beliefs(situation, screened, found.models.tolist(), found.rows)
    if not chains:
        return screened
    longest = max(len(chain) for chain in chains)
    members, parts = np.full((longest, len(chains)), -1), np.zeros((longest, len(chains)))
    for index, (chain, belief) in enumerate(zip(chains, beliefs, strict=True)):
        members[longest - len(chain) :, index] = chain
        parts[longest - len(chain) :, index] = belief.explained
    k2 = np.array([belief.noise for belief in beliefs]) + unseen
    prior_rows = np.array([belief.prior_rows for belief in beliefs])
    scores = score_chains(situation, found.t, members, parts, k2, prior_rows)
    return replace(scores, notes=notes_of(beliefs))
