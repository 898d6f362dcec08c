"""`cascade` under `target=`: each link's variance for the mean, tilted towards the statistic's."""

from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.distribution import Distribution
from bayes_aetc.estimators.expectation import expectation
from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.target_figures import target_figure
from bayes_aetc.policies.cascade.planning_variances import planning_links
from bayes_aetc.policies.step import Situation
from bayes_aetc.problem.targets import component_targets
from bayes_aetc.regression.runs import spaced

_MOST_COMPONENTS = 8


def target_tilt(situation: Situation, chain: list[int], parts: np.ndarray) -> np.ndarray:
    """Factors `(links,)` for the mean's `parts`, which keep their allowances for few rows.

    A statistic's variances rest on the few rows in its tail, so the plan serves a blend of it and
    the mean, each relative to its own error.
    """
    if situation.options.target == "mean" or not chain:
        return np.ones(len(parts))
    runs, tilts = situation.runs, []
    targets, fixed = component_targets(situation.options.target, runs), runs.constant_components()
    varying = [at for at, target in targets.items() if target.kind != "mean" and not fixed[at]]
    if not varying:
        return np.ones(len(parts))
    links = planning_links(situation, chain)
    chosen = spaced(varying, _MOST_COMPONENTS)
    first = replace(runs, outputs=tuple(one[: links[0].stop] for one in runs.outputs))
    shares = np.sqrt(parts * situation.costs[[*chain, 0]])
    data = replace(situation.linked(links), runs=replace(runs, outputs=first.outputs_on(chosen)))
    predictives = link_model_of(situation.options).planning_predictives(data)
    for at, predictive in zip(chosen, predictives, strict=True):
        mean = expectation(predictive, lambda values, _: values, False)
        distribution = Distribution(predictive, mean.value, 0.0)
        figure = target_figure(distribution, targets[at], runs.unit()[at])
        # Too few rows for the whole chain, or an exact fit, leave the mean's plan as it is.
        if len(mean.by_row) == len(parts) and mean.by_row.all():
            tilt = figure.by_row / mean.by_row
            if (usual := tilt @ shares) > 0:
                tilts.append(tilt * shares.sum() / usual)
    kept = situation.tuning.mean_share
    blend = kept + (1 - kept) * np.mean(tilts or [np.ones(len(parts))], axis=0)
    # Only trusted runs can show that a tail is not as the regression has it.
    return np.append(blend[:-1], max(blend[-1], 1))
