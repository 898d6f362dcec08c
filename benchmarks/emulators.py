"""Gaussian-process links beside polynomials, their time, and the intervals of `predict` and
`sensitivity`.

Run with `python -m benchmarks.emulators [part ...]`.
"""

import resource
import time
import warnings
from collections.abc import Iterable

import numpy as np

import bayes_aetc as ba
from benchmarks.balanced import many_inputs, table_of_draws
from benchmarks.cases import DATA, case, is_available
from benchmarks.emulator_problems import INDEXED
from benchmarks.everyday_problems import BASIC, HELD_OUT
from benchmarks.parts import Rows, main

FIRST_SEED = 7001


def compared(studies: Iterable[tuple[ba.Result, float]]) -> dict[str, float]:
    """Both emulators on the same runs: their mean squared errors' ratio, and the coverages."""
    found = []
    for result, truth in studies:
        for emulate in (True, "gp"):
            one = result.refit(emulate=emulate)
            low, high = one.interval()
            found.append([(one.mean - truth) ** 2, low - 1e-9 <= truth <= high + 1e-9])
    polynomials, processes = np.reshape(found, (-1, 2, 2)).mean(axis=0)
    ratio = processes[0] / polynomials[0] if polynomials[0] else 1
    return {"ratio": ratio, "coverage": processes[1], "polynomial_coverage": polynomials[1]}


def airfoil_study(counts: tuple[int, ...], seed: int) -> tuple[ba.Result, float]:
    """Real runs of three meshes. The truth is the trusted mean over the study's 1,500 rows."""
    table = np.loadtxt(DATA / "airfoil_drag.csv", delimiter=",", skiprows=1)
    rows = np.random.default_rng(seed).permutation(table)[:1500]
    runs = {f"mesh{4 - at}": rows[:n, 6 + at] for at, n in zip((0, 2, 4), counts, strict=True)}
    return ba.analyze(runs, inputs=rows[:, :6], emulate=False), rows[:, 6].mean()


def airfoil() -> Rows:
    if is_available("airfoil_drag"):
        for counts, runs in (((15, 100, 1500), 160), ((50, 250, 1500), 60)):
            yield (
                str(counts),
                compared(airfoil_study(counts, FIRST_SEED + at) for at in range(runs)),
            )


def others(runs: int = 100) -> Rows:
    """Half of the studies are on independent rows, and half on balanced ones."""
    everyday = BASIC | HELD_OUT | {n: INDEXED[n] for n in ("creases", "contact", "step", "noisy")}
    cells = {name: (one.problem, one.truth["mean"], 3000) for name, one in everyday.items()}
    cells["a table of draws"] = *table_of_draws(), 3000
    cells |= {f"50 inputs, decay {decay}": (*many_inputs(decay), 3000) for decay in (0, 1)}
    for name in ("kink", "discontinuous", "peak"):
        cells[name] = case(name).problem, case(name).truth, 40
    for name, (problem, truth, budget) in cells.items():
        samplings = enumerate(["iid", "balanced"] * (runs // 2), start=FIRST_SEED)
        results = (ba.estimate(problem, budget, seed=at, sampling=one) for at, one in samplings)
        yield name, compared((result, truth) for result in results)


def times() -> Rows:
    """A whole study of 6 inputs and 3 nearly free models, and this process's peak memory."""
    problem = INDEXED["wing"].problem
    ba.estimate(problem, 2000, method="auto", seed=0)
    for budget in (3e3, 3e4, 3e5, 3e6):
        for label, options in (("gp", {"emulate": "gp"}), ("auto", {"method": "auto"})):
            start = time.process_time()
            result = ba.estimate(problem, budget, seed=1, **options)
            seconds = time.process_time() - start
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            rows = max(result.counts.values())
            yield f"{label}, {budget:g}", {"rows": rows, "seconds": seconds, "megabytes": peak}


def intervals(runs: int = 20) -> Rows:
    """The coverage of 500 predictions and of all indices, with their median half-widths. A
    prediction's half-width and RMSE are in standard deviations of the output."""
    for name, one in INDEXED.items():
        points = np.random.default_rng(0).random((500, len(one.inputs)))
        rows, outputs, truths = one.rows(points), one.at(points), one.indices.ravel()
        for method, budget in (("cascade", 3000), ("auto", 3000)):
            found = []
            for seed in range(FIRST_SEED, FIRST_SEED + runs):
                result = ba.estimate(one.problem, budget, method=method, seed=seed)
                if np.isinf(result.stderr):  # the output never varied, and both refuse
                    continue
                predicted, indices = result.predict(rows), result.sensitivity()
                low, high = predicted.interval()
                ends = np.array(
                    [i.interval() for i in (*indices.first.values(), *indices.total.values())]
                )
                found.append(
                    {
                        "prediction_coverage": np.mean(
                            (low - 1e-9 <= outputs) & (outputs <= high + 1e-9)
                        ),
                        "prediction_width": np.median(high - low) / 2 / outputs.std(),
                        "prediction_rmse": np.mean((predicted.value - outputs) ** 2) ** 0.5
                        / outputs.std(),
                        # The truth is itself a sum over a sample.
                        "index_coverage": np.mean(
                            (ends[:, 0] - 2e-4 <= truths) & (truths <= ends[:, 1] + 2e-4)
                        ),
                        "index_width": np.median(np.ptp(ends, axis=1)) / 2,
                    }
                )
            figures = {key: float(f"{np.mean([f[key] for f in found]):.3g}") for key in found[0]}
            yield f"{name}, {method}, {budget}", figures


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main("emulators", time=times, airfoil=airfoil, others=others, intervals=intervals)
