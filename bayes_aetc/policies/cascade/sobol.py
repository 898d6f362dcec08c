"""`cascade` and `mc` on Sobol rows: double the link whose error per added cost is largest."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import Link, cheaper_models, nested_links
from bayes_aetc.estimators.scrambled import link_risks
from bayes_aetc.policies import cascade
from bayes_aetc.policies.cascade.run_floors import guarded_counts
from bayes_aetc.policies.pilot import next_pilot, with_outsiders
from bayes_aetc.policies.step import MARGIN, Situation, Step
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.policies.subset_search import narrowing_notes
from bayes_aetc.problem.options import SCRAMBLINGS, Options

_FIRST_ROWS = 2 * SCRAMBLINGS


def smallest_budget(costs: np.ndarray, options: Options) -> float:
    return _FIRST_ROWS * math.fsum(costs) * MARGIN


def trusted_only_budget(costs: np.ndarray, options: Options) -> float:
    return _FIRST_ROWS * float(costs[0])


def trusted_only_step(situation: Situation, last: Step | None) -> Step:
    if last is None:
        return Step("exploit", situation.raised([0], _FIRST_ROWS))
    return Step("final", situation.raised([0], _whole_points(situation, [0])))


def step(situation: Situation, last: Step | None) -> Step:
    situation = situation.with_margin()
    if last is None:
        return next_pilot(situation, _FIRST_ROWS)
    chain, decision, counts = last.chain, None, situation.counts
    if last.phase != "exploit" or last.stage != situation.counts[0]:
        scored = cascade.scores(situation, situation.tuning.sobol_rate)
        chain, decision = tuple(scored.chain(scored.best)), scored.decision(scored.best)
        counts = _guarded(situation, scored, chain)

    if counts == situation.counts:
        counts = _next_counts(situation, [*chain, 0])
    if counts == situation.counts:
        used = tuple(cheaper_models(nested_links(counts, chain)))
        notes = narrowing_notes(situation, counts[0])
        return Step("final", counts, last.n_explore, used, decision=decision, notes=notes)
    # The stage records the trusted rows on which the chain was chosen.
    counts = with_outsiders(situation, counts, chain)
    return Step("exploit", counts, last.n_explore, chain, situation.counts[0], decision)


def _guarded(situation: Situation, scored: Scores, chain: Sequence[int]) -> tuple[int, ...]:
    """The guards of independent rows, at the nearest powers of two.

    The trusted model doubles first and alone, since its new rows may change the chain.
    """
    floors = guarded_counts(situation, scored, chain, situation.counts)
    counts, models = situation.counts, [*chain, 0]
    doubled = 2 ** counts[0].bit_length()
    if doubled <= min(_nearest_power(floors[0]), situation.most_rows(models)):
        counts = situation.raised(models, doubled)
        return with_outsiders(situation, counts, chain, situation.tuning.readmitted_share)
    for size in range(len(chain), 0, -1):
        rows = _nearest_power(floors[chain[size - 1]])
        if rows <= situation.most_rows(chain[:size], counts):
            counts = situation.raised(chain[:size], rows, counts)
    return counts


def _nearest_power(rows: int) -> int:
    return int(2 ** round(math.log2(rows)))


def _next_counts(situation: Situation, models: Sequence[int]) -> tuple[int, ...]:
    stops = np.minimum.accumulate([situation.counts[model] for model in models])
    links = [Link((model,), 0, int(stop)) for model, stop in zip(models, stops, strict=True)]
    risks = link_risks(situation.runs, links, situation.weights)
    if situation.runs.is_constant:
        risks[-1] = 1
    spent, rate = situation.spend(situation.counts), situation.tuning.sobol_rate
    options = []
    for position, link in enumerate(links):
        # Cheaper links follow. Once a doubling is unaffordable, part of one uses the leftover.
        movers = models[: position + 1]
        doubled = 2 ** int(link.stop).bit_length()
        rows = min(doubled, _whole_points(situation, movers))
        counts = situation.raised(movers, rows)
        if rows > link.stop and counts != situation.counts:
            before = stops[: position + 1]
            saved = 1 - _worth(before, rate) / _worth(np.maximum(before, rows), rate)
            added = situation.spend(counts) - spent
            options.append((float(risks[: position + 1] @ saved) / added, counts))
    return max(options)[1] if options else situation.counts


def _worth(rows: np.ndarray, rate: int) -> np.ndarray:
    """The precision of blocks of points whose variances fall as size^-rate."""
    bits = rows[:, None] & (1 << np.arange(40))
    return np.sum(bits.astype(float) ** rate, axis=1)


def _whole_points(situation: Situation, models: Sequence[int]) -> int:
    return situation.most_rows(models) // SCRAMBLINGS * SCRAMBLINGS
