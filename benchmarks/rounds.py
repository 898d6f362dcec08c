"""What a ceiling on the rounds costs: the mean squared error over that of the free study.

Run with `python -m benchmarks.rounds [cascade] [auto]`.
"""

import warnings
from functools import partial

import numpy as np

import bayes_aetc as ba
from benchmarks.cases import case, is_available
from benchmarks.parts import Rows, main

FIRST_SEED = 9001
CELLS = [
    ("square", 1e5),
    ("square", 4e5),
    ("monomial", 100),
    ("tunable", 100),
    ("ishigami", 200),
    ("useless", 200),
    ("kink", 200),
    ("spring_mass", 20_000),
    ("benzene", 600),
    ("cof_xe_kr", 37_000),
    ("airfoil_drag", 77_709),
    ("fracture", 20_000),
]
WITH_INPUTS = [("ishigami", 200), ("kink", 200), ("airfoil drag, interpolated", 77_709)]


def asked(problem: ba.Problem, budget: float, **options: object) -> tuple[ba.Result, int]:
    """A study through ask and tell, and the rounds that it took."""
    study, count = ba.Study(problem, budget, **options), 0  # type: ignore[arg-type]
    while requests := study.ask():
        count += 1
        for one in requests:
            study.tell(one, problem.models[one.model].fn(one.inputs))
    return study.result(), count


def ratios(cells: list[tuple[str, float]], method: str, runs: int) -> Rows:
    for name, budget in cells:
        if not is_available(name):
            continue
        problem, truth, figures, free = case(name).problem, case(name).truth, {}, None
        for rounds in (None, 3, 2, 1):
            found = []
            for seed in range(FIRST_SEED, FIRST_SEED + runs):
                result, count = asked(problem, budget, method=method, seed=seed, rounds=rounds)
                low, high = result.interval()
                found.append([(result.mean - truth) ** 2, low <= truth <= high, count])
            squares, covered, counts = np.transpose(found)
            free = squares if free is None else free
            ratio = squares.mean() / free.mean()
            figures[str(rounds)] = {
                "ratio": round(ratio, 3),
                "ratio_se": round(np.std(squares - ratio * free) / runs**0.5 / free.mean(), 3),
                "coverage": round(covered.mean(), 3),
                "rounds": round(counts.mean(), 1),
            }
        yield f"{name}, {budget:g}", figures


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main(
        "rounds",
        cascade=partial(ratios, CELLS, "cascade", 500),
        auto=partial(ratios, WITH_INPUTS, "auto", 24),
    )
