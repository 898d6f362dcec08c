"""Adaptive explore-then-commit: `aetc` as published, and `bayes`, which differs in its k1 and k2.

Each subset S of cheap models has the loss k1(S)/(B - c_all m) + k2(S)/m after m joint rows. `step`
is the paper's algorithm. `Variant` wraps it with what a real study needs: failed runs, an output
that has not varied yet, and a budget that is raised later.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.policies.pilot import next_pilot, too_many_failures
from bayes_aetc.policies.step import MARGIN, Rule, Situation, Step
from bayes_aetc.policies.stopping_rule import Scores, best_exploration
from bayes_aetc.policies.subset_search import (
    Search,
    largest_subset,
    leading_beliefs,
    narrowing_notes,
    notes_of,
    search,
    searchable_size,
)
from bayes_aetc.posterior.conjugate import (
    SPARE_ROWS,
    explained_variance,
    noise_variance,
    slope_price,
)
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs, row_count

# The fewest exploitation rows that give a variance.
FRESH_ROWS = 2


def step(situation: Situation, scores: Scores, reserved: tuple[int, ...] = ()) -> Step:
    """Explore while the best subset's best m exceeds the t rows so far, and then exploit it.

    Exploring stops early where it would leave too little for that subset and the `reserved` models.
    """
    best, subset = scores.decision(scores.best), _best_chain(situation, scores)
    if best.m > best.t:
        growth = _growth(situation, best.t, best.m)
        if (exploring := _explore(situation, growth, subset + reserved)) is not None:
            return exploring
    return _exploit(situation, subset)


@dataclass(frozen=True)
class Variant:
    """Attributes:
    estimates: k1 and k2 for each subset of a search.
    spare_rows: A subset is scored once the rows exceed its regressors by this many.
    as_published: It keeps to the paper in the details too.
    """

    estimates: Callable[[Situation, Search], Scores]
    spare_rows: int
    as_published: bool

    def resumable_step(self, situation: Situation, last: Step | None) -> Step:
        situation = self._planned_in(situation)
        if last is None:
            return next_pilot(situation, max(situation.counts[0], self._first_rows(situation)))
        if (repair := self._replace_failures(situation, last.chain)) is not None:
            return replace(repair, chain=last.chain)

        scores, found = self.scores(situation), None
        if situation.runs.is_constant:
            found = _explore(situation, scores.t // 4, _best_chain(situation, scores) + last.chain)
        found = found or step(situation, scores, last.chain)
        decision = scores.decision(scores.best)
        if found.phase == "explore":
            return replace(found, chain=last.chain, decision=decision, notes=scores.notes)
        final = _exploit(situation, _better_chain(situation, found.chain, last.chain))
        notes = narrowing_notes(situation, scores.t, self.spare_rows) + scores.notes
        return replace(final, decision=decision, notes=notes)

    def scores(self, situation: Situation) -> Scores:
        """Every subset's standing on the pilot so far."""
        if not situation.working:
            raise ModelError("Every cheap model failed on all its rows; method='mc' needs none.")
        rows = situation.runs.succeeded([0, *situation.working], 0, situation.counts[0])
        size = self._largest_subset(situation, row_count(rows))
        return self.estimates(situation, search(situation, situation.working, rows, size))

    def smallest_budget(self, costs: np.ndarray, options: Options) -> float:
        least = (options.degree + self.spare_rows) * math.fsum(costs) + FRESH_ROWS * min(costs[1:])
        return float(least if self.as_published else least * MARGIN)

    def links(self, runs: Runs, final: Step, options: Options) -> list[Link]:
        """One cheap link. The paper leaves the pilot out of it, unless it is recycled."""
        start = final.n_explore if self.as_published and not options.recycle else 0
        stop = min(runs.counts[model] for model in final.chain)
        return [Link(final.chain, start, stop), Link((0,), 0, final.n_explore)]

    @property
    def rule(self) -> Rule:
        return Rule(self._forecast, BAYES.scores, self.spare_rows, FRESH_ROWS, runs_equally=True)

    def _forecast(self, situation: Situation) -> tuple[Scores, int, tuple[int, ...]]:
        situation = self._planned_in(situation)
        scores = self.scores(situation)
        rows = max(scores.t, math.ceil(scores.m[scores.best]))
        counts = _committed_counts(situation, scores.chain(scores.best), rows)
        return scores, counts[0], counts

    def _planned_in(self, situation: Situation) -> Situation:
        return situation if self.as_published else situation.with_margin()

    def _replace_failures(self, situation: Situation, chain: tuple[int, ...]) -> Step | None:
        """More rows, if failed runs leave too few for a first decision."""
        rows = situation.counts[0]
        t = row_count(situation.runs.succeeded([0, *situation.working], 0, rows))
        if (lacking := self._first_rows(situation) - t) > 0:
            more = _affordable(situation, rows + lacking, chain or _cheapest(situation))
            if more > rows:
                return next_pilot(situation, more)
        if situation.working and self._largest_subset(situation, t) < 1:
            raise too_many_failures(situation, t)
        return None

    def _first_rows(self, situation: Situation) -> int:
        """Enough for the largest subset; where that is unaffordable, half the budget's worth."""
        options = situation.options
        least = options.degree + self.spare_rows
        size = searchable_size(len(situation.working), options.max_size)
        rows = size * options.degree + self.spare_rows
        half = int(situation.budget / 2 / situation.joint_cost)
        if options.prior is not None:
            return least
        if not self.as_published and rows > half:
            rows = max(rows - 2, least)
        reserve = FRESH_ROWS * min(situation.costs[1:])
        is_affordable = rows * situation.joint_cost + reserve <= situation.budget
        return rows if is_affordable else max(half, least)

    def _largest_subset(self, situation: Situation, t: int) -> int:
        return largest_subset(situation, t, len(situation.working), self.spare_rows)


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


AETC = Variant(paper_scores, spare_rows=2, as_published=True)
BAYES = Variant(posterior_scores, SPARE_ROWS, as_published=False)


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
    of_retired = sum(situation.costs[j] * situation.counts[j] for j in retired)
    wasted = joint_cost * (attempted - t) + of_retired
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


def _best_chain(situation: Situation, scores: Scores) -> tuple[int, ...]:
    return tuple(scores.chain(scores.best)) or _cheapest(situation)


def _cheapest(situation: Situation) -> tuple[int, ...]:
    return (min(situation.working or [0], key=situation.costs.__getitem__),)


def _explore(situation: Situation, growth: int, chain: Sequence[int]) -> Step | None:
    """More rows of every model, unless none would leave enough to exploit `chain`."""
    rows = situation.counts[0]
    more = _affordable(situation, rows + max(growth, situation.options.batch), chain)
    return next_pilot(situation, more) if more > rows else None


def _exploit(situation: Situation, chain: tuple[int, ...]) -> Step:
    rows = situation.counts[0]
    return Step("final", _committed_counts(situation, chain, rows), rows, chain)


def _committed_counts(situation: Situation, chain: Sequence[int], rows: int) -> tuple[int, ...]:
    """The runs of each model if the pilot stops at `rows` and the rest goes to `chain`."""
    pilot = situation.raised([0, *situation.working], _affordable(situation, rows, chain))
    most = max(situation.most_rows(chain, pilot), pilot[0] + FRESH_ROWS)
    return situation.raised(chain, most, pilot)


def _growth(situation: Situation, t: int, m: float) -> int:
    """One row; on a long pilot a hundredth of it, or a quarter if each decision runs NUTS."""
    tuning, sampled = situation.tuning, situation.options.inference == "nuts"
    least, part = (tuning.row_by_row, 4) if sampled else (tuning.row_by_row_as_published, 100)
    return int(min(t // part, m - t)) if t >= least else 1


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
