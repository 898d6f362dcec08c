"""PyApprox on our problems. Install it with `pip install --no-deps pyapprox==2.0.0`."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from bayes_aetc import Problem
from bayes_aetc.problem.inputs import input_space


def is_installed() -> bool:
    return find_spec("pyapprox") is not None


def aetcmc(problem: Problem, seed: int) -> Any:
    """Its samples are columns, where ours are rows."""
    from pyapprox.statest.aetc import AETCMC
    from pyapprox.util.backends.numpy import NumpyBkd

    rng, sampler = np.random.default_rng(seed), input_space(problem.inputs).draw

    def columns(count: int) -> np.ndarray:
        return np.atleast_2d(sampler(rng, int(count)).T)

    models = [lambda x, fn=model.fn: fn(x.T)[None] for model in problem.models]
    return AETCMC(models, columns, np.array(problem.costs), None, NumpyBkd())


def aetcmc_mean(problem: Problem, budget: float, seed: int) -> float:
    return float(np.squeeze(aetcmc(problem, seed).estimate(budget)[0]))


def group_acv_variance(
    problem: Problem, budget: float, pilot_rows: int, is_paid: bool, seed: int
) -> float:
    """The trusted variance by its group ACV estimator, or NaN if it found no allocation."""
    from pyapprox.statest.groupacv.allocation import GroupACVAllocationOptimizer
    from pyapprox.statest.groupacv.base import FittedGroupACVEstimator
    from pyapprox.statest.groupacv.variants import GroupACVEstimatorIS
    from pyapprox.statest.statistics import MultiOutputVariance
    from pyapprox.util.backends.numpy import NumpyBkd

    rng, sampler = np.random.default_rng(seed), input_space(problem.inputs).draw
    pilot, statistic = sampler(rng, pilot_rows), MultiOutputVariance(1, NumpyBkd())
    outputs = [model.fn(pilot)[None] for model in problem.models]
    statistic.set_pilot_quantities(*statistic.compute_pilot_quantities(outputs))
    estimator = GroupACVEstimatorIS(statistic, np.array(problem.costs))
    left = budget - is_paid * pilot_rows * sum(problem.costs)
    try:
        allocation = GroupACVAllocationOptimizer(estimator).optimize(left)
        fitted = FittedGroupACVEstimator(estimator, allocation)
    except (ValueError, RuntimeError):
        return np.nan
    samples = fitted.generate_samples_per_model(lambda count: sampler(rng, int(count)).T)
    values = [model.fn(x.T)[None] for model, x in zip(problem.models, samples, strict=True)]
    return float(np.squeeze(fitted(values)))
