"""`mfmc`: multifidelity Monte Carlo, with the model selection of its paper.

Peherstorfer, Willcox and Gunzburger (2016), SIAM J. Sci. Comput. 38(5). With the models in order
of falling squared correlation rho^2, model i runs in proportion to
sqrt((rho_i^2 - rho_(i+1)^2)/c_i), and the estimate is

    mean of Y + sum_i a_i (mean of x_i on N_i rows - mean of x_i on N_(i-1) rows),
    a_i = cov(Y, x_i)/var(x_i).
"""

import math
from functools import cache

import numpy as np

from bayes_aetc.estimators.chain import Line
from bayes_aetc.policies.allocation import whole_counts
from bayes_aetc.policies.pilot import next_pilot
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.policies.tuning import Tuning
from bayes_aetc.problem.options import Options

_LEAST_ROWS = 2


def smallest_budget(costs: np.ndarray, options: Options) -> float:
    if options.covariance is not None:
        return _LEAST_ROWS * float(costs[0])
    return Tuning.mfmc_pilot_rows[0] * math.fsum(costs)


def step(situation: Situation, last: Step | None) -> Step:
    covariance, everyone = situation.options.covariance, range(len(situation.costs))
    pilot = 0 if last is None else last.n_explore
    if covariance is None:
        if last is None or situation.runs.is_constant:
            share = int(situation.tuning.mfmc_pilot_share * situation.budget / situation.joint_cost)
            wanted = max(int(np.clip(share, *situation.tuning.mfmc_pilot_rows)), 2 * pilot)
            if (rows := min(wanted, situation.most_rows(everyone))) > pilot:
                return next_pilot(situation, rows)
        covariance = np.atleast_2d(np.cov(situation.runs.columns(everyone, slice(0, pilot))[0]))
    elif last is None:
        return Step("exploit", situation.raised([0], _LEAST_ROWS))

    variances = np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf)
    slopes = covariance[0] / variances
    explained = np.clip(slopes * covariance[0] / variances[0], 0, 1)
    explained[0] = 1
    chain = select_models(explained, situation.costs)[::-1]
    # A study that is extended keeps its models, whose runs are already paid for.
    chain = list(last.chain) if last is not None and last.chain else chain
    while chain and situation.most_rows([*chain, 0]) < situation.counts[0]:
        chain.pop()
    models = [*chain, 0]
    gaps = np.diff(explained[models], prepend=0).clip(1e-300)
    shares = np.sqrt(gaps / situation.costs[models])
    counts = whole_counts(situation, models, shares, situation.counts)
    chain = [model for model in chain if counts[model] > counts[0]]
    return Step("final", counts, pilot, tuple(chain), line=Line(slopes[chain].tolist()))


def select_models(explained: np.ndarray, costs: np.ndarray) -> list[int]:
    """The cheap models, best correlated first, that minimise sum sqrt(c_i (rho_i^2 - rho_(i+1)^2))
    among the sets in which each model runs more often than the one before."""
    order = [0, *sorted(range(1, len(costs)), key=lambda j: (-explained[j], costs[j]))]

    @cache
    def best_from(position: int, ratio_before: float) -> tuple[float, tuple[int, ...]]:
        model = order[position]
        found: list[tuple[float, tuple[int, ...]]] = [(math.inf, ())]
        for following in range(position + 1, len(order) + 1):
            ends = following == len(order)
            gap = explained[model] - (0 if ends else explained[order[following]])
            if gap / costs[model] > ratio_before:
                rest, chosen = (0.0, ()) if ends else best_from(following, gap / costs[model])
                found.append((math.sqrt(costs[model] * gap) + rest, (model, *chosen)))
        return min(found)

    return list(best_from(0, -1.0)[1][1:])
