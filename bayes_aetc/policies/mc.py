"""`mc`: plain Monte Carlo on the trusted model."""

import numpy as np

from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.problem.options import Options


def smallest_budget(costs: np.ndarray, options: Options) -> float:
    return 2 * float(costs[0])


def step(situation: Situation, last: Step | None) -> Step:
    rows = situation.most_rows([0])
    trial = max(situation.tuning.trial_rows, situation.options.batch)
    if last is None and rows > trial and situation.options.rounds != 1:
        return Step("exploit", situation.raised([0], trial))
    return Step("final", situation.raised([0], rows))
