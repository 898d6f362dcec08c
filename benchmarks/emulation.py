"""What `emulate=True` gains, covers, spends under a tolerance, and takes in time.

Run with `python -m benchmarks.emulation [part ...]`. Each part rewrites its own results.
"""

import time
import tracemalloc
import warnings

import numpy as np
from scipy import stats

import bayes_aetc as ba
from benchmarks import awkward, tolerance
from benchmarks.cases import AWKWARD, ROUGH, case, is_available
from benchmarks.parts import Rows, main
from benchmarks.repeats import summary

SMOOTH = [
    ("square, solved", 4e5, 200),
    ("square d=20, solved", 4e5, 200),
    ("monomial", 100, 1000),
    ("tunable", 100, 1000),
    ("ishigami", 200, 1000),
    ("kink", 200, 1000),
    ("airfoil drag, interpolated", 77_709, 1000),
]
OTHERS = [
    *((name, 200, 200) for name in (*AWKWARD[1:], "useless", *ROUGH)),
    ("square", 1e5, 200),
    ("cof_xe_kr", 37_000, 200),
    ("fracture", 20_000, 200),
]
# The share of inputs that jump, the jump's size, and the size of what the cheap model misses.
JUMPS = [
    (0.002, 3, 0.01),
    (0.001, 3, 0.01),
    (0.0003, 3, 0.01),
    (0.0005, 15, 0.05),
    (0.0003, 3, 1e-4),
]


def errors(cells: list[tuple[str, float, int]]) -> Rows:
    """On the same seeds, so that a problem without terms shows no difference."""
    for name, budget, runs in cells:
        if is_available(name):
            both = {
                label: summary(case(name), budget, "cascade", range(1, runs + 1), emulate=emulate)
                for label, emulate in (("cascade", False), ("emulate", True))
            }
            yield f"{name}, {budget:g}", both


def rare_jumps() -> Rows:
    """Terms on the plain plan's runs, beside terms that have also moved the cheap runs."""
    for share, size, noise in JUMPS:
        (problem, truth), scores = awkward.rare_jump(share, size, noise), []
        for seed in range(1, 1001):
            plain = ba.estimate(problem, 200, seed=seed)
            moved = ba.estimate(problem, 200, seed=seed, emulate=True)
            scores.append(
                [_scored(one, truth) for one in (plain, plain.refit(emulate=True), moved)]
            )
        means = zip(("cascade", "refit", "emulate"), np.mean(scores, axis=0), strict=True)
        names = "error", "cover", "cover_or_note"
        figures = {label: dict(zip(names, row, strict=True)) for label, row in means}
        yield f"share {share:g}, size {size:g}, noise {noise:g}", figures


def _scored(result: ba.Result, truth: float) -> tuple[float, bool, bool]:
    low, high = result.interval()
    covered = low <= truth <= high
    return (result.mean - truth) ** 2, covered, covered or bool(result.notes)


def sobol_rows() -> Rows:
    for name, budget in (("monomial", 100), ("ishigami", 200), ("kink", 200), ("zeros", 200)):
        both = {
            label: summary(case(name), budget, "sobol", range(1, 201), emulate=emulate)
            for label, emulate in (("sobol", False), ("sobol, emulate", True))
        }
        yield f"{name}, {budget:g}", both


def tolerances() -> Rows:
    for name, spend in (("tunable", 3000), ("ishigami", 2000), ("kink", 400)):
        both = {
            label: tolerance.summary(name, spend, "cascade", range(1, 201), emulate=emulate)
            for label, emulate in (("cascade", False), ("emulate", True))
        }
        yield f"{name}, {spend:g}", both


def times() -> Rows:
    """The fit's CPU time and peak memory, at a usual size and at ten times the rows or inputs."""
    outputs = (
        lambda x: np.exp(x[:, :4].mean(axis=1)) + np.sin(3 * x[:, 0]) * x[:, 1],
        lambda x: 1 + x[:, :4].mean(axis=1) + np.sin(3 * x[:, 0]) * x[:, 1],
        lambda x: x[:, 0] + x[:, 1],
    )
    models = [
        ba.Model(fn, cost, name=f"model{at}", vectorized=True)
        for at, (fn, cost) in enumerate(zip(outputs, (1, 0.03, 0.001), strict=True))
    ]
    for budget, inputs in ((400, 10), (4000, 10), (400, 100), (4000, 100)):
        result = ba.estimate(ba.Problem(models, [stats.uniform()] * inputs), budget, seed=1)
        start = time.process_time()
        result.refit(emulate=True)
        seconds = time.process_time() - start
        tracemalloc.start()
        result.refit(emulate=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows = max(result.counts.values())
        yield f"{rows} rows, {inputs} inputs", {"seconds": seconds, "megabytes": peak / 1e6}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main(
        "emulation",
        smooth=lambda: errors(SMOOTH),
        others=lambda: errors(OTHERS),
        jumps=rare_jumps,
        sobol=sobol_rows,
        tolerance=tolerances,
        time=times,
    )
