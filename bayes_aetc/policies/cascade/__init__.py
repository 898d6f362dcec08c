"""`cascade`: explore by the k1/k2 rule, then exploit a chain in stages, re-planning after each.

`step` is the entry point. It goes through:

1. the pilot, here, until `chain_scores` asks for no more rows of every model;
2. `stages.exploit`, which follows the best chain's plan part of the way. The plan assumes the
   variances of `planning_variances` and keeps to the `run_floors`;
3. `stages.settle`, which names the chain of the estimate.

`rounds.limited_step` takes the place of the first two under `rounds=`, and `sobol.step` of all
three on Sobol rows.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.chain import Link, nested_links
from bayes_aetc.policies.cascade.chain_scores import scores
from bayes_aetc.policies.cascade.rounds import limited_step
from bayes_aetc.policies.cascade.stages import exploit, planned_counts, settle
from bayes_aetc.policies.pilot import next_pilot
from bayes_aetc.policies.step import MARGIN, Rule, Situation, Step
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.policies.subset_search import largest_subset, searchable_size
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs, row_count


def smallest_budget(costs: np.ndarray, options: Options) -> float:
    return (options.degree + SPARE_ROWS) * math.fsum(costs) * MARGIN


def step(situation: Situation, last: Step | None) -> Step:
    situation = situation.with_margin()
    rows, first_rows = situation.counts[0], _first_rows(situation)
    if last is not None and last.phase == "exploit" and last.stage == len(situation.tuning.stages):
        return settle(situation, last)
    if situation.options.rounds is not None:
        return limited_step(situation, last)
    if last is None:
        return next_pilot(situation, max(rows, first_rows))
    if last.phase != "explore":
        return exploit(situation, scores(situation), last)

    everyone = [0, *situation.working]
    missing = first_rows - row_count(situation.runs.succeeded(everyone, 0, rows))
    if missing > 0 and (more := min(rows + missing, situation.most_rows(everyone))) > rows:
        return next_pilot(situation, more)
    scored = scores(situation)
    lacking = pilot_length(situation, scored) - rows
    growth = 1 if scored.t < situation.tuning.row_by_row else min(math.ceil(scored.t / 4), lacking)
    more = rows + max(growth, situation.options.batch)
    if lacking > 0 and (more := min(more, situation.most_rows(everyone))) > rows:
        exploring = next_pilot(situation, more)
        return replace(exploring, decision=scored.decision(scored.best), notes=scored.notes)
    return exploit(situation, scored, last)


def links(runs: Runs, final: Step, options: Options) -> list[Link]:
    return nested_links(runs.counts, final.chain)


def forecast(situation: Situation) -> tuple[Scores, int, tuple[int, ...]]:
    situation = situation.with_margin()
    scored, everyone = scores(situation), range(len(situation.costs))
    rows = max(scored.t, min(pilot_length(situation, scored), situation.most_rows(everyone)))
    return scored, rows, planned_counts(situation, scored, situation.raised(everyone, rows))[1]


RULE = Rule(forecast, scores, SPARE_ROWS, fresh_rows=0, runs_equally=False)


def _first_rows(situation: Situation) -> int:
    """Enough for the largest subset. A dear pilot starts shorter, and grows while that pays."""
    options = situation.options
    least = options.degree + SPARE_ROWS
    size = searchable_size(len(situation.working), options.max_size)
    share = int(situation.tuning.first_pilot_share * situation.budget / situation.joint_cost)
    wanted = least if options.prior is not None else size * options.degree + SPARE_ROWS
    return max(least, min(wanted, share))


def pilot_length(situation: Situation, scored: Scores) -> int:
    """The rule's m, short of wasting much on models outside the best subset."""
    t, rows = scored.t, situation.counts[0]
    chain, wanted = scored.chain(scored.best), rows - t + scored.m[scored.best]
    outsiders = situation.cost_of([model for model in situation.working if model not in chain])
    if outsiders:
        wanted = min(wanted, situation.tuning.outsiders_share * situation.budget / outsiders)
    least = rows + situation.options.degree if _is_cramped(situation, scored) else rows
    # With no model left outside, the stages add the same rows in fewer and larger steps.
    return max(least, math.ceil(wanted if outsiders else 0))


def _is_cramped(situation: Situation, scored: Scores) -> bool:
    """The best subset is as large as the rows allow, and its last model gained what three further
    rows would cost. Gains shrink from one model to the next, but one more should still pay."""
    assert scored.parts is not None
    cheap, degree = len(situation.working), situation.options.degree
    size = largest_subset(situation, scored.t, cheap)
    can_grow = size != largest_subset(situation, scored.t + degree, cheap)
    if not can_grow or situation.options.prior is not None:
        return False
    smaller = scored.loss[np.count_nonzero(scored.parts[:-1], axis=0) < size]
    left = situation.left
    kept = 1 - degree * situation.joint_cost / left if left > 0 else 0
    if kept * left < (1 - situation.tuning.longest_pilot_share) * situation.budget:
        return False
    return bool(scored.loss[scored.best] < kept**3 * smaller.min(initial=np.inf))
