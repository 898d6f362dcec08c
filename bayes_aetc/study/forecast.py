"""What a pilot says of the error at a budget, and of the budget for a tolerance."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayes_aetc.policies.step import Rule, Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.moments import explained_variance, noise_variance, slope_price
from bayes_aetc.problem.targets import allowed_half_widths
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.ties import unseen_step

# A pilot knows the error far less well than this, so a closer search would only take longer.
_BUDGET_PRECISION = 1.01


class Forecast(NamedTuple):
    """The subsets' standing, the pilot's length, each model's runs in the end, and their loss."""

    scores: Scores
    n_explore: int
    counts: tuple[int, ...]
    loss: float
    tolerance_met: bool | None = None


def forecast(situation: Situation, rule: Rule) -> Forecast:
    """How the method would spend the whole budget."""
    scores, rows, counts = rule.forecast(situation)
    return Forecast(scores, rows, counts, float(scores.loss[scores.best]))


def forecast_for_tolerance(situation: Situation, rule: Rule, least: float) -> Forecast:
    """That of the least budget, from `least` up to the situation's, that meets the tolerance."""
    runs, options = situation.runs, situation.options
    mean = runs.outputs[0].mean(axis=0)
    allowed = allowed_half_widths(options.tolerance, options.rtol, runs, mean)
    if runs.components > 1 and situation.weights is None and options.balances_components:
        weights = np.divide(1, allowed, out=np.zeros_like(allowed), where=allowed > 0)
        situation = replace(situation, weights=weights if weights.any() else None)

    @cache
    def attempt(budget: float) -> Forecast:
        found = forecast(replace(situation, budget=budget), rule)
        variances = _variances(situation, found)
        # The loss knows of priors and programs, but not of components or of the limit on rows.
        is_limited = any(n >= situation.row_limit(j) for j, n in enumerate(found.counts))
        if runs.components == 1 and situation.weights is None and not is_limited:
            variances = np.array([found.loss])
        free = found.counts[0] - 1 - runs.width(found.scores.chain(found.scores.best))
        met = (stdtrit(max(free, 1), 0.975) * np.sqrt(variances) <= allowed).all()
        met &= not runs.constant_components().all()
        return found._replace(loss=float(variances.sum()), tolerance_met=bool(met))

    low, high = least, situation.budget
    if attempt(low).tolerance_met:
        return attempt(low)
    while attempt(high).tolerance_met and high > _BUDGET_PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if attempt(middle).tolerance_met else (middle, high)
    return attempt(high)


def _variances(situation: Situation, found: Forecast) -> np.ndarray:
    """sum d_j/N_j for each component, with d_j what model j explains beyond the cheaper ones."""
    runs, t = situation.runs, found.scores.t
    chain, rows = list(found.scores.chain(found.scores.best)), slice(0, t)
    fits = [
        least_squares(runs.columns(chain[:size], rows), runs.columns([0], rows))
        for size in range(len(chain) + 1)
    ]
    unseen = situation.tuning.unseen_misses * unseen_step(runs.columns([0], rows))[:, 0] ** 2
    rss = np.array([np.sum(fit.residuals[:, 0] ** 2, axis=-1) + unseen for fit in fits])
    if t <= runs.width(chain) + 3:  # too few rows for the noise's posterior mean
        noise = rss[-1] / max(t - runs.width(chain) - 1, 1)
    else:
        noise = noise_variance(rss[-1], t, runs.width(chain))
    parts = np.vstack([explained_variance(-np.diff(rss, axis=0), t, runs.degree, noise), noise])
    counts = np.array(found.counts)[[*chain, 0]]
    return np.asarray(slope_price(counts, runs.degree * np.arange(len(counts))) / counts @ parts)
