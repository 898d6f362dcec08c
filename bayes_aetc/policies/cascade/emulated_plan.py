"""`cascade` under `emulate=True`: a few cheap runs move to links that the terms help less."""

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.emulation import Effort, emulate
from bayes_aetc.policies.allocation import pooled_ratios, whole_counts
from bayes_aetc.policies.cascade.planning_variances import planning_links
from bayes_aetc.policies.step import Situation
from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.regression.risk import weigh_variances

# A rough fit leaves more unexplained than the final one will, so it errs towards the plain plan.
_ROUGH = Effort(rows=400, terms=84, free_values=2**20)


def emulated_counts(
    situation: Situation,
    chain: list[int],
    parts: np.ndarray,
    tilt: np.ndarray,
    planned: tuple[int, ...],
    floors: tuple[int, ...],
) -> tuple[int, ...]:
    """The counts for the variances that are left once the terms are in, given the plain plan's
    `parts`, their `tilt` to a target, and its `planned` counts. The trusted model never gets fewer
    runs than in that plan: its few residuals can hide a kink, and cover then falls to a half."""
    inputs, links = situation.inputs, planning_links(situation, chain)
    if not chain or inputs is None or links[0].stop <= links[-1].stop:
        return planned
    try:
        found = emulate(input_coordinates(inputs), situation.runs, links, None, _ROUGH)
    except InputError:
        return planned
    if found is None:
        return planned
    left = weigh_variances(found.residuals.T, situation.weights).sum(axis=0)
    left *= tilt * (1 + situation.tuning.doubt / np.array([link.stop for link in links]))
    left[-1] = parts[-1] * (1 - found.explained[-1])
    models = [*chain, 0]
    floors = situation.raised(models, planned[0], floors)
    for size, model in enumerate(chain, start=1):
        kept = int(situation.tuning.kept_cheap_share * planned[model])
        floors = situation.raised(chain[:size], kept, floors)
    ratios = pooled_ratios(np.minimum(parts, left) + 1e-300, situation.costs[models])
    return whole_counts(situation, models, np.sqrt(ratios), floors)
