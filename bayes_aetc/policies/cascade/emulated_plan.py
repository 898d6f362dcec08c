"""`cascade` under `emulate=True`: a few cheap runs move to links that the terms help less."""

import numpy as np

from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.policies.allocation import pooled_ratios, whole_counts
from bayes_aetc.policies.cascade.planning_variances import planning_links
from bayes_aetc.policies.step import Situation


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
    links = planning_links(situation, chain)
    if not chain or links[0].stop <= links[-1].stop:
        return planned
    found = link_model_of(situation.options).left_by_inputs(situation.linked(links))
    if found is None:
        return planned
    left, explained = found
    left *= tilt * (1 + situation.tuning.doubt / np.array([link.stop for link in links]))
    left[-1] = parts[-1] * (1 - explained[-1])
    models = [*chain, 0]
    floors = situation.raised(models, planned[0], floors)
    for size, model in enumerate(chain, start=1):
        kept = int(situation.tuning.kept_cheap_share * planned[model])
        floors = situation.raised(chain[:size], kept, floors)
    ratios = pooled_ratios(np.minimum(parts, left) + 1e-300, situation.costs[models])
    return whole_counts(situation, models, np.sqrt(ratios), floors)
