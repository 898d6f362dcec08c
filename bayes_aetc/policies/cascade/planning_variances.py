"""The variances that `cascade` plans with, from every row that each link has by now."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.estimators.variance import Spread
from bayes_aetc.policies.allocation import pooled_ratios, water_fill
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.conjugate import SPARE_ROWS, slope_price
from bayes_aetc.regression.runs import row_count

# More rows than these would no longer change a plan.
_REFIT_ROWS = 4096
# A model joins the chain only by running more often than the trusted one.
_LEAD = 1.1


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
    money = situation.budget - situation.spend(situation.counts) + costs @ had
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
