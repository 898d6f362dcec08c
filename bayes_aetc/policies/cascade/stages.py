"""The exploitation stages of `cascade`."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import cheaper_models, link_rows, nested_links
from bayes_aetc.policies.allocation import pooled_ratios, whole_counts
from bayes_aetc.policies.cascade.planning_variances import (
    emulated_counts,
    is_short,
    refitted_parts,
    target_tilt,
)
from bayes_aetc.policies.cascade.run_floors import guarded_counts
from bayes_aetc.policies.pilot import with_outsiders
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.policies.subset_search import largest_subset, narrowing_notes
from bayes_aetc.regression.runs import row_count


def exploit(situation: Situation, scored: Scores, last: Step) -> Step:
    """The next stage, for the chain that leads `scored`."""
    rows, tuning = situation.counts[0], situation.tuning
    stage = last.stage % len(tuning.stages)
    decision = scored.decision(scored.best)
    chain, planned = planned_counts(situation, scored, situation.counts, is_first=not stage)
    guards = guarded_counts(situation, scored, chain, situation.counts)

    # A plan made on few trusted rows is checked again before it is followed far.
    share = tuning.stages[stage]
    trusted = max(guards[0], int(share * planned[0]))
    growth = tuning.short_growth if is_short(situation, chain) else tuning.trusted_growth
    if trusted > (limit := max(int(growth * rows), rows + situation.options.batch)):
        share, trusted = min(share, limit / planned[0], tuning.stages[-2]), limit
    elif share == 1 and _is_unsettled(situation, trusted):
        share = tuning.stages[-2]
    else:
        stage += 1
    if share < 1 and trusted > rows:
        batch = situation.options.batch
        trusted = min(planned[0], rows + math.ceil((trusted - rows) / batch) * batch)

    notes = scored.notes
    if _is_surprise(situation, decision.loss, last):
        counts = with_outsiders(situation, situation.counts, chain, tuning.readmitted_share)
        if counts != situation.counts:
            again = last.stage % len(tuning.stages)
            return Step("exploit", counts, last.n_explore, chain, again, decision, notes=notes)
    if share == 1:
        return Step("exploit", planned, last.n_explore, chain, stage, decision, notes=notes)
    counts = situation.raised([0, *chain], trusted)
    for model in chain:
        counts = situation.raised([model], max(guards[model], int(share * planned[model])), counts)
    counts = with_outsiders(situation, counts, chain)
    return Step("exploit", counts, last.n_explore, chain, stage, decision, notes=notes)


def settle(situation: Situation, last: Step) -> Step:
    """The last step, which runs nothing. A model that left the chain still lends its runs."""
    counts = situation.counts
    links = nested_links(counts, situation.working)
    t = row_count(link_rows(situation.runs, links))
    if len(cheaper_models(links)) > largest_subset(situation, t, len(situation.working)):
        links = nested_links(counts, last.chain)
    chain = tuple(cheaper_models(links))
    notes = narrowing_notes(situation, t)
    return Step("final", counts, last.n_explore, chain, notes=notes, budget=last.budget)


def planned_counts(
    situation: Situation, scored: Scores, least: Sequence[int], is_first: bool = False
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The leading chain, and each model's runs once the whole budget is spent on it,
    given that each has `least` runs."""
    chain = list(scored.chain(scored.best))
    parts = refitted_parts(situation, scored, chain)
    tilt = target_tilt(situation, chain, parts)
    parts = parts * tilt
    while True:
        models = [*chain, 0]
        ratios = pooled_ratios(parts, situation.costs[models])
        if not chain or ratios[-2] > ratios[-1]:
            break
        # Run no more often than the trusted model, the dearest cheap one would add nothing.
        chain, parts = chain[:-1], np.append(parts[:-2], parts[-2:].sum())
        tilt = np.delete(tilt, -2)
    floors = guarded_counts(situation, scored, chain, least)
    planned = whole_counts(situation, models, np.sqrt(ratios), floors)
    # The first stage makes fewer cheap runs than input terms would keep.
    if not is_first:
        planned = emulated_counts(situation, chain, parts, tilt, planned, floors)
    return tuple(chain), planned


def _is_unsettled(situation: Situation, trusted: int) -> bool:
    """The trusted runs to come may meet a tail, which should happen while budget is left."""
    more = trusted - situation.counts[0]
    return bool(more * situation.costs[0] > situation.tuning.unsettled_share * situation.budget)


def _is_surprise(situation: Situation, loss: float, last: Step) -> bool:
    """The latest rows made the chain look much worse, so a dropped model may be needed."""
    if last.decision is None or last.phase == "explore":
        return False
    return loss * situation.budget > situation.tuning.surprise * last.decision.loss * last.budget
