"""`rare_event` beside OpenTURNS' FORM with importance sampling and its subset sampling.

Each method may spend the cost of 300 trusted runs. Install `openturns`, and run
`python -m benchmarks.rare_events [targets] [others] [peers]`.
"""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import bayes_aetc as ba
from bayes_aetc.problem.inputs import Marginals
from benchmarks.parts import Rows, main
from benchmarks.rare_problems import PROBLEMS, Rare

BUDGET, FIRST_SEED = 300, 3001
TARGETS = ("linear", "oscillator", "branches")


def ours(names: list[str], runs: int) -> Rows:
    for name in names:
        one, found, start = PROBLEMS[name], [], time.process_time()
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            result = ba.rare_event(one.problem, BUDGET, above=one.threshold, seed=seed)
            low, high = result.interval()
            is_warned = any(note.severity == "warning" for note in result.notes)
            found.append(
                [result.value / one.probability, low <= one.probability <= high, is_warned]
            )
        ratios, covered, warned = np.transpose(found)
        figures = {
            "rmse": np.mean((ratios - 1) ** 2) ** 0.5,
            "mean": ratios.mean(),
            "coverage": covered.mean(),
            "warned": warned.mean(),
            "silent_misses": np.mean((1 - covered) * (1 - warned)),
            "seconds": (time.process_time() - start) / runs,
        }
        yield name, {key: round(float(value), 3) for key, value in figures.items()}


class Counted:
    """The trusted model as an OpenTURNS event in the inputs' normal scores, and its runs."""

    def __init__(self, one: Rare) -> None:
        import openturns as ot

        space, size, self.runs = Marginals(one.inputs, one.correlation), len(one.inputs), 0

        def outputs(scores: Any) -> np.ndarray:
            self.runs += len(scores)
            return one.functions[0](space.at_scores(np.array(scores)))[:, None]

        function = ot.PythonFunction(size, 1, func_sample=outputs)
        # Forward differences cost half as much as OpenTURNS' default.
        gradient = ot.NonCenteredFiniteDifferenceGradient([1e-5] * size, function.getEvaluation())
        function.setGradient(gradient)
        vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
        self.event = ot.ThresholdEvent(vector, ot.Greater(), one.threshold)


def form_with_sampling(one: Rare, seed: int) -> tuple[float, int]:
    """The design point by Abdo and Rackwitz's method, and then sampling about it. Where that finds
    none, as without a gradient, the answer counts as 0."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    counted, solver = Counted(one), ot.AbdoRackwitz()
    for setting in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{setting}Error")(1e-2)
    solver.setStartingPoint(0.1 * np.random.default_rng(seed).standard_normal(len(one.inputs)))
    try:
        form = ot.FORM(solver, counted.event)
        form.run()
    except Exception:
        return 0.0, counted.runs
    if (left := BUDGET - counted.runs) < 20:
        return form.getResult().getEventProbability(), counted.runs
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(left)
    sampling.setMaximumOuterSampling(1)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate(), counted.runs


def subset_sampling(one: Rare, seed: int) -> tuple[float, int]:
    """It is told how many levels it will need, so that they share the budget."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    counted = Counted(one)
    sampling = ot.SubsetSampling(counted.event, 2.0, 0.1)
    levels = np.ceil(-np.log10(one.probability))
    sampling.setMaximumOuterSampling(int(np.ceil(BUDGET / levels / 10)) * 10)
    sampling.setMaximumTimeDuration(2.0)
    try:
        sampling.run()
    except Exception:
        return 0.0, counted.runs
    return sampling.getResult().getProbabilityEstimate(), counted.runs


def peers(runs: int = 60) -> Rows:
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    for name, one in PROBLEMS.items():
        figures = {}
        for label, method in (("FORM", form_with_sampling), ("subset", subset_sampling)):
            values, spent = np.transpose([method(one, FIRST_SEED + at) for at in range(runs)])
            rmse = np.mean((values / one.probability - 1) ** 2) ** 0.5
            figures[label] = {"rmse": round(float(rmse), 3), "spent": float(np.median(spent))}
        yield name, figures


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    others = [name for name in PROBLEMS if name not in TARGETS]
    main(
        "rare_events",
        targets=partial(ours, list(TARGETS), 200),
        others=partial(ours, others, 40),
        peers=peers,
    )
