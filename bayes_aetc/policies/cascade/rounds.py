"""`cascade` under `rounds=`: a pilot that is long enough to plan from, and the last few stages.

No step is repeated or cut short, as it is in a free study, so each costs one round.
"""

from dataclasses import replace

import numpy as np

from bayes_aetc.notes import Note
from bayes_aetc.policies.allocation import whole_counts
from bayes_aetc.policies.cascade.chain_scores import scores
from bayes_aetc.policies.cascade.planning_variances import is_short
from bayes_aetc.policies.cascade.run_floors import fits_exactly, guarded_counts
from bayes_aetc.policies.cascade.stages import planned_counts
from bayes_aetc.policies.pilot import with_outsiders
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.policies.subset_search import largest_subset, searchable_size
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.regression.runs import row_count

# A large doubt buys a look before the next plan, and the last round has none to follow.
_LAST_CAUTION = 3
_UNPLANNED = Note(
    "unplanned-runs",
    "No round was left in which to learn how good the cheap models are. The trusted model got half "
    "the budget, and they shared the rest as if each were useful. The interval does not assume so.",
)


def limited_step(situation: Situation, last: Step | None) -> Step:
    """A step's `stage` leaves as many stages as there are rounds after it."""
    stages, rounds = situation.tuning.stages, situation.options.rounds
    assert rounds is not None
    left, everyone, rows = rounds, [0, *situation.working], situation.counts[0]
    if last is not None and last.phase != "final":
        left = max(min(rounds - 1, len(stages) - last.stage), 1)
    usable = row_count(situation.runs.succeeded(_level(situation), 0, rows))
    # The runs of `pilot=` may be fewer than a first round would make.
    wanted = _pilot_rows(situation, left) if last is None and left > 1 else 0
    stage = len(stages) - min(left - 1, len(stages) - 1)
    if usable < max(wanted, SPARE_ROWS):
        if left == 1:
            chain, counts = _unplanned(situation)
            return Step("exploit", counts, 0, chain, stage, notes=(_UNPLANNED,) if chain else ())
        rows = min(rows + _pilot_rows(situation, left) - usable, situation.most_rows(everyone))
        counts = _with_cheap_runs(situation, situation.raised(everyone, rows))
        return Step("explore", counts, rows, stage=len(stages) - min(left - 1, len(stages)))

    scored, share = scores(situation), stages[stage - 1]
    if share == 1:
        situation = replace(situation, tuning=replace(situation.tuning, most_caution=_LAST_CAUTION))
    chain, counts = planned_counts(situation, scored, situation.counts)
    if share < 1:
        planned, counts = counts, guarded_counts(situation, scored, chain, situation.counts)
        for model in (0, *chain):
            counts = situation.raised([model], int(share * planned[model]), counts)
        if left == 2 and is_short(situation, situation.working):
            # No round is left for small steps, so the last plan gets the rows that two rounds have.
            wanted = min(_pilot_rows(situation, 2), situation.most_rows([0, *chain], counts))
            counts = situation.raised([0, *chain], wanted, counts)
        counts = with_outsiders(situation, counts, chain)
    elif fits_exactly(scored) and len((unplanned := _unplanned(situation))[0]) > len(chain):
        # These rows met no kink yet, so they cannot tell which models follow one.
        chain, counts = unplanned
    decision = scored.decision(scored.best)
    explored = rows if last is None else last.n_explore
    return Step("exploit", counts, explored, chain, stage, decision, notes=scored.notes)


def _level(situation: Situation) -> list[int]:
    return [j for j in (0, *situation.working) if situation.counts[j] >= situation.counts[0]]


def _pilot_rows(situation: Situation, rounds: int) -> int:
    """Enough for the largest subset, and where that is cheap, what the floors would ask for."""
    tuning, options = situation.tuning, situation.options
    bought = situation.budget / situation.joint_cost
    size = searchable_size(len(situation.working), options.max_size)
    needed = min(size * options.degree + SPARE_ROWS, int(tuning.dear_pilot_share * bought))
    wanted = max(tuning.rows_per_term * tuning.least_terms, tuning.least_trusted_share * bought)
    most = tuning.whole_pilot_share * bought / min(rounds - 1, 2)
    return max(options.degree + SPARE_ROWS, needed, int(min(wanted, most)))


def _with_cheap_runs(situation: Situation, counts: tuple[int, ...]) -> tuple[int, ...]:
    """Further runs of the cheap models, from which their own links are planned."""
    tuning = situation.tuning
    for model in situation.working:
        money = tuning.cheap_link_share * situation.budget / len(situation.working)
        rows = min(money / situation.costs[model], tuning.enough_rows)
        affordable = min(int(rows), situation.most_rows([model], counts))
        counts = situation.raised([model], affordable, counts)
    return counts


def _unplanned(situation: Situation) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A chain and its counts, less any model whose part buys under twice the trusted runs."""
    costs = situation.costs
    rows = int(situation.budget / 2 / costs[0])
    chain = sorted(situation.working, key=costs.__getitem__)
    chain = chain[: max(largest_subset(situation, rows, len(chain)), 0)]
    while chain and 2 * len(chain) * costs[chain[-1]] > costs[0]:
        chain.pop()
    shares = np.append(1 / costs[chain] / max(len(chain), 1), 1 / costs[0])
    return tuple(chain), whole_counts(situation, [*chain, 0], shares, situation.counts)
