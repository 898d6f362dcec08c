"""`method="auto"` beside SMT's multifidelity kriging and SALib's Sobol indices, at the same cost.

Install `smt`, `SALib` and `mf2`, and run `python -m benchmarks.emulator_peers [smt] [salib]`.
"""

import time
import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

import bayes_aetc as ba
from benchmarks.emulator_problems import INDEXED
from benchmarks.parts import Rows, main

# Kriging takes ten to twenty times as long, so it gets fewer studies.
SEEDS = {"SMT": range(5001, 5009), "auto": range(5001, 5025)}
TRUSTED_COST, CHEAP_RUNS = 100, 60
INDEX_SEEDS, INDEX_BUDGET = range(5001, 5009), 6000


def _even_rows(function: Any, log2_rows: int, seed: int) -> np.ndarray:
    points = qmc.Sobol(function.ndim, bits=52, rng=seed).random_base2(log2_rows)
    return np.asarray(qmc.scale(points, function.l_bound, function.u_bound))


def kriging_mean(function: Any, trusted_runs: int, seed: int) -> float:
    """SMT's MFK as its manual sets it up, on its nested Latin hypercube."""
    from smt.applications.mfk import MFK, NestedLHS

    limits = np.column_stack([function.l_bound, function.u_bound]).astype(float)
    cheap, trusted = NestedLHS(nlevel=2, xlimits=limits, seed=seed)(trusted_runs)
    if (lacking := CHEAP_RUNS - len(cheap)) > 0:
        cheap = np.vstack([cheap, _even_rows(function, 6, seed)[:lacking]])
    model = MFK(theta0=[1.0] * function.ndim, print_global=False)
    model.set_training_values(cheap, function.low(cheap), name=0)
    model.set_training_values(trusted, function.high(trusted))
    model.train()
    blocks = np.split(_even_rows(function, 16, 0), 16)
    return float(np.mean([model.predict_values(block) for block in blocks]))


def own_mean(function: Any, trusted_runs: int, seed: int) -> float:
    models = [
        ba.Model(function.high, TRUSTED_COST, name="high", vectorized=True),
        ba.Model(function.low, 1, name="low", vectorized=True),
    ]
    ends = zip(function.l_bound, function.u_bound, strict=True)
    problem = ba.Problem(models, [stats.uniform(low, high - low) for low, high in ends])
    budget = TRUSTED_COST * trusted_runs + CHEAP_RUNS
    return float(ba.estimate(problem, budget, method="auto", seed=seed).mean)


def smt() -> Rows:
    """The mean's RMSE in per cent of the mean, and the seconds of one study."""
    import mf2

    for function in mf2.bi_fidelity_functions:
        truth = function.high(_even_rows(function, 22, 1)).mean()
        for runs in (10, 30):
            figures = {}
            for name, mean in (("SMT", kriging_mean), ("auto", own_mean)):
                start = time.process_time()
                errors = np.array([mean(function, runs, seed) for seed in SEEDS[name]]) / truth - 1
                seconds = (time.process_time() - start) / len(errors)
                figures[name] = {"rmse": 100 * np.sqrt(np.mean(errors**2)), "seconds": seconds}
            yield f"{function.name}, {runs}", figures


def sampled_indices(name: str, seed: int) -> np.ndarray:
    """SALib's first-order and total indices `(2, inputs)`, from the trusted model alone."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    case = INDEXED[name]
    size = len(case.inputs)
    cube = {"num_vars": size, "names": list(case.inputs), "bounds": [[0, 1]] * size}
    count = INDEX_BUDGET // TRUSTED_COST // (size + 2)
    points = sample(cube, count, calc_second_order=False, seed=seed)
    found = analyze(cube, case.at(points), calc_second_order=False, num_resamples=2, seed=seed)
    return np.array([found["S1"], found["ST"]])


def own_indices(name: str, seed: int) -> np.ndarray:
    found = ba.estimate(INDEXED[name].problem, INDEX_BUDGET, method="auto", seed=seed).sensitivity()
    return np.array([[one.value for one in kind.values()] for kind in (found.first, found.total)])


def salib() -> Rows:
    """The RMSE over all first-order and total indices."""
    for name, case in INDEXED.items():
        figures = {}
        for label, indices in (("SALib", sampled_indices), ("auto", own_indices)):
            errors = np.array([indices(name, seed) for seed in INDEX_SEEDS]) - case.indices
            figures[label] = float(np.sqrt(np.nanmean(errors**2)))
        yield name, figures


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main("emulator_peers", smt=smt, salib=salib)
