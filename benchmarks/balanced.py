"""What balanced rows gain beyond the everyday problems, and what they cost in time.

Run with `python -m benchmarks.balanced [part ...]`.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayes_aetc as ba
from benchmarks.cases import case, is_available
from benchmarks.everyday import Score, summary
from benchmarks.parts import Rows, main
from benchmarks.repeats import summary as over_the_limit

SEEDS = range(5001, 5101)
CELLS = [("airfoil drag, interpolated", 77_709), ("kink", 200)]


def limit() -> Rows:
    """The error over the limit for independent rows, without and with input terms."""
    for name, budget in CELLS:
        for emulate in (False, True) if is_available(name) else ():
            options = {"sampling": "balanced", "emulate": emulate}
            label = f"{name}, {budget:g}" + (", emulate" if emulate else "")
            yield label, over_the_limit(case(name), budget, "cascade", SEEDS, **options)


def many_inputs(decay: float, count: int = 50) -> tuple[ba.Problem, float]:
    """exp(a'x) of uniform inputs, with a_j in proportion to j^-decay, and its mean."""
    slopes = np.arange(1.0, count + 1) ** -decay
    slopes *= 1.5 / np.linalg.norm(slopes)
    rough = slopes * (1 + 0.3 * np.sin(np.arange(count)))
    models = [
        ba.Model(lambda x: np.exp(x @ slopes), 100, name="fine", vectorized=True),
        ba.Model(lambda x: 1 + x @ rough + (x @ rough) ** 2 / 2, 1, vectorized=True),
    ]
    truth = np.prod(np.sinh(slopes / 2) / (slopes / 2))
    return ba.Problem(models, [stats.uniform(-0.5, 1)] * count), float(truth)


def table_of_draws() -> tuple[ba.Problem, float]:
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(rng.normal(size=(4000, 2)) @ [[1, 0.6], [0, 0.8]], columns=["a", "b"])
    models = [
        ba.Model(lambda p: np.exp(p["a"] / 2) + 0.2 * p["b"], 100, name="fine", vectorized=True),
        ba.Model(lambda p: p["a"], 1, vectorized=True),
    ]
    return ba.Problem(models, draws), float(models[0].fn(draws).mean())


def compared(problem: ba.Problem, truth: float, budget: float, seeds: range) -> dict[str, Any]:
    """Independent and balanced rows in turn, with the seconds of each study."""
    scores: dict[str, list[Score]] = {"iid": [], "balanced": []}
    seconds = dict.fromkeys(scores, 0.0)
    for seed in seeds:
        for sampling, found in scores.items():
            start = time.process_time()
            result = ba.estimate(problem, budget, seed=seed, sampling=sampling)
            seconds[sampling] += (time.process_time() - start) / len(seeds)
            low, high = result.interval()
            covered, noted = low <= truth <= high, any(n.severity != "info" for n in result.notes)
            found.append(Score(result.mean - truth, (high - low) / 2, covered, noted))
    return {name: summary(scores[name]) | {"seconds": round(seconds[name], 4)} for name in scores}


def inputs() -> Rows:
    problems = {
        "50 inputs that matter alike": many_inputs(0),
        "50 inputs, a few of which matter": many_inputs(1),
        "a table of 4,000 draws": table_of_draws(),
    }
    for name, (problem, truth) in problems.items():
        for budget in (3000, 30_000):
            yield f"{name}, {budget}", compared(problem, truth, budget, SEEDS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main("balanced", limit=limit, inputs=inputs)
