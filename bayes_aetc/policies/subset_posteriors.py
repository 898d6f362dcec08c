"""Posteriors that have no closed form, or a prior, for the few subsets that lead the screening."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.linked_runs import Belief
from bayes_aetc.estimators.prior import prior_subset
from bayes_aetc.notes import Note
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.policies.subset_search import cheapest_first


def leading_beliefs(
    situation: Situation, screened: Scores, candidates: Sequence[int], rows: slice | np.ndarray
) -> tuple[list[list[int]], list[Belief]]:
    """The leading chains and the posterior of each.

    A prior can carry more regressors than the screening allows on few rows, so its own chain is
    added, with each of that chain's cheaper beginnings.
    """
    chains = [
        list(screened.chain(index)) for index in screened.leading(situation.tuning.leading_subsets)
    ]
    informed = set(prior_subset(situation.options.prior, situation.names)) & set(candidates)
    ordered = cheapest_first(situation, sorted(informed), rows)
    longest = min(len(ordered), situation.options.max_size or len(ordered))
    chains += [ordered[:size] for size in range(1, longest + 1) if ordered[:size] not in chains]
    model = link_model_of(situation.options)
    beliefs = [model.belief(situation.regressed_on(chain), rows) for chain in chains]
    notes = notes_of(beliefs)
    ready = [at for at, belief in enumerate(beliefs) if np.isfinite(belief.noise)]
    return [chains[at] for at in ready], [beliefs[at]._replace(notes=notes) for at in ready]


def notes_of(beliefs: Sequence[Belief]) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(note for belief in beliefs for note in belief.notes))
