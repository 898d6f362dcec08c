"""The variances that `cascade` plans with, from every row that each link has by now.

A `target=` tilts them towards its statistic's, and input terms lower those of some links.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.distribution import Distribution
from bayes_aetc.estimators.expectation import expectation
from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.estimators.target_figures import target_figure
from bayes_aetc.estimators.variance import Spread
from bayes_aetc.policies.allocation import pooled_ratios, water_fill, whole_counts
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.conjugate import SPARE_ROWS, slope_price
from bayes_aetc.problem.targets import component_targets
from bayes_aetc.regression.runs import row_count, spaced

# More rows than these would no longer change a plan.
_REFIT_ROWS = 4096
# A model joins the chain only by running more often than the trusted one.
_LEAD = 1.1
_MOST_COMPONENTS = 8


def refitted_parts(situation: Situation, scored: Scores, chain: list[int]) -> np.ndarray:
    """Each d_j from its own link's rows, and k2 raised to the jackknife's where that is larger."""
    return _less_earlier_runs(situation, chain, _own_parts(situation, scored, chain))


def _own_parts(situation: Situation, scored: Scores, chain: list[int]) -> np.ndarray:
    assert scored.parts is not None
    parts = scored.parts[-len(chain) - 1 :, scored.best].copy()
    runs, rows, tuning = situation.runs, situation.counts[0], situation.tuning
    if not chain or (situation.options.prior is not None and rows < runs.width(chain) + SPARE_ROWS):
        return parts
    links = planning_links(situation, chain)
    data = situation.linked(links)
    (*cheap, trusted), shown, reach = link_model_of(situation.options).spreads(data)
    for position, (link, spread) in enumerate(zip(links, cheap, strict=False)):
        if link.stop > rows:
            parts[position] = spread.residual.sum() * _caution(spread, tuning.doubt)
    if situation.options.prior is not None:
        return parts
    used = row_count(data.rows)
    jackknife = shown * used / slope_price(used, runs.width(chain))
    unseen_tail = 1 + (tuning.tail_rows / used) ** 2
    caution = 1 if is_short(situation, chain) else _caution(trusted, tuning.doubt) * unseen_tail
    extrapolated = parts[-1] * tuning.extrapolation * reach**2 if reach > tuning.reach else 0
    most = parts[-1] * tuning.most_caution if parts[-1] else np.inf
    parts[-1] = min(max(max(parts[-1], jackknife) * caution, extrapolated), most)
    return parts


def planning_links(situation: Situation, chain: Sequence[int]) -> list[Link]:
    """A link for each model of the chain and the trusted one, on as many rows as a plan needs."""
    rows = situation.counts[0]
    most = max(_REFIT_ROWS // situation.runs.components, 256, 4 * rows)
    stops = np.minimum.accumulate([min(situation.counts[model], most) for model in chain])
    links = [Link((model,), 0, int(stop)) for model, stop in zip(chain, stops, strict=True)]
    return [*links, Link((0,), 0, rows)]


def _less_earlier_runs(situation: Situation, chain: list[int], parts: np.ndarray) -> np.ndarray:
    """Variances whose best allocation is what remains to be run, given a prior's cheap runs."""
    models = [*chain, 0]
    earlier = earlier_rows(situation.options.prior, situation.names)[models]
    if not earlier.any():
        return parts
    costs, had = situation.costs[models], earlier + np.array(situation.counts)[models]
    money = situation.left + costs @ had
    rows = water_fill(np.sqrt(pooled_ratios(parts, costs)), costs, had, money) - earlier
    rows[:-1] = np.maximum(rows[:-1], _LEAD * rows[-1])
    return costs * rows**2


def is_short(situation: Situation, chain: Sequence[int]) -> bool:
    """With few rows for its regressors, the trusted link's error falls much faster than 1/N, so
    today's figures already ask for too many. It is then followed in small steps."""
    return situation.counts[0] < situation.tuning.short_rows_per_term * situation.runs.width(chain)


def _caution(spread: Spread, doubt: float) -> float:
    """Too few runs cost more than too many, and a variance with few degrees of freedom (few rows,
    or heavy tails) is usually too low. So a link is planned for a little more than it shows."""
    total = spread.variance.sum()
    return 1 + doubt * float(spread.variance @ (1 / spread.dof) / total) if total else 1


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
