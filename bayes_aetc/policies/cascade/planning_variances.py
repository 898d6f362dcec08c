"""The variances that `cascade` plans with, from every row that each link has by now."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import FittedLink, Link, cheaper_models, fit_chain, link_rows
from bayes_aetc.estimators.prediction import Prediction, residual_spread, with_prediction
from bayes_aetc.estimators.prior import earlier_rows
from bayes_aetc.estimators.trusted_link import planning_prediction, predicts
from bayes_aetc.estimators.variance import Spread, link_spread
from bayes_aetc.policies.allocation import pooled_ratios, water_fill
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.moments import SPARE_ROWS, slope_price
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import Runs, row_count

# More rows than these would no longer change a plan.
_REFIT_ROWS = 4096
_REACH_ROWS = 512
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
    prediction = _prediction(situation, links)
    extended = (
        (runs, links, None) if prediction is None else with_prediction(runs, links, prediction)
    )
    _, fitted = fit_chain(*extended)
    for position, link in enumerate(fitted[:-1]):
        if link.link.stop > rows:
            spread = link_spread(extended[0], link, situation.weights)
            parts[position] = spread.residual.sum() * _caution(spread, tuning.doubt)
    if situation.options.prior is not None:
        return parts
    used = fitted[-1].fit.rows
    if prediction is None:
        trusted = link_spread(runs, fitted[-1], situation.weights)
        shown, reach = trusted.jackknife.sum(), _reach(runs, chain, fitted[-1], links[-2].stop)
    else:
        # The program's own doubt says what reaching beyond the trusted rows costs.
        trusted = residual_spread(runs, links, prediction)
        shown, reach = weigh_variances(trusted.variance, situation.weights).sum(), 1
    jackknife = shown * used / slope_price(used, runs.width(chain))
    unseen_tail = 1 + (tuning.tail_rows / used) ** 2
    caution = 1 if is_short(situation, chain) else _caution(trusted, tuning.doubt) * unseen_tail
    extrapolated = parts[-1] * tuning.extrapolation * reach**2 if reach > tuning.reach else 0
    parts[-1] = max(max(parts[-1], jackknife) * caution, extrapolated)
    return parts


def planning_links(situation: Situation, chain: Sequence[int]) -> list[Link]:
    """A link for each model of the chain and the trusted one, on as many rows as a plan needs."""
    rows = situation.counts[0]
    most = max(_REFIT_ROWS // situation.runs.components, 256, 4 * rows)
    stops = np.minimum.accumulate([min(situation.counts[model], most) for model in chain])
    links = [Link((model,), 0, int(stop)) for model, stop in zip(chain, stops, strict=True)]
    return [*links, Link((0,), 0, rows)]


def _prediction(situation: Situation, links: list[Link]) -> Prediction | None:
    runs, options = situation.runs, situation.options
    if not predicts(options) or runs.constant_components().all():
        return None
    chain, rows = cheaper_models(links), link_rows(runs, links)
    try:
        return planning_prediction(runs, chain, rows, options, situation.seed, links[-2].stop)
    except InputError:  # the scores have said so
        return None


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


def _reach(runs: Runs, chain: Sequence[int], trusted: FittedLink, stop: int) -> float:
    """How far the cheap runs lie outside the trusted rows: their mean of 1 + leverage, over its
    expectation for Gaussian outputs. No residual can show what the line does out there."""
    fit = trusted.fit
    beyond = runs.succeeded(chain, trusted.link.stop, min(stop, trusted.link.stop + _REACH_ROWS))
    if not row_count(beyond):
        return 1
    whitened = fit.whitener @ (runs.columns(chain, beyond) - fit.x_mean[..., None])
    # A field's constant components have no regressors, and would dilute the others' leverage.
    leverage = np.sum(whitened**2, axis=1).mean(axis=1).sum() / max(np.count_nonzero(fit.rank), 1)
    return float((1 + leverage) / slope_price(fit.rows, runs.width(chain)))


def _caution(spread: Spread, doubt: float) -> float:
    """Too few runs cost more than too many, and a variance with few degrees of freedom (few rows,
    or heavy tails) is usually too low. So a link is planned for a little more than it shows."""
    total = spread.variance.sum()
    return 1 + doubt * float(spread.variance @ (1 / spread.dof) / total) if total else 1
