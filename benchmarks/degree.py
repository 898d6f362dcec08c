"""Where `degree=` wins and where it loses: `python -m benchmarks.degree`."""

import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import bayes_aetc as ba
from bayes_aetc_models import monomial
from bayes_aetc_models.tables import elasticity_table
from benchmarks.paper.sweep import with_error

RESULTS = Path(__file__).parent / "results" / "degree.json"
METHODS = ("cascade",)
DEGREES = (1, 2, 3)
RUNS = 100


def cases() -> Iterator[tuple[str, ba.Problem, float, float]]:
    """A name, a problem, its mean and a budget."""
    powers = monomial()
    curved = ba.Problem([powers.models[0], powers.models[-2]], powers.inputs)
    yield "x^5 from x^2", curved, 1 / 6, 50
    square = elasticity_table()
    yield "elasticity square", square.problem(), float(square.mean), 2e5


def measure(problem: ba.Problem, truth: float, budget: float, **options: Any) -> dict[str, Any]:
    """Each pair is a mean and its standard error."""
    results = [
        ba.estimate(problem, budget, seed=seed, progress=False, **options) for seed in range(RUNS)
    ]
    intervals = [result.interval() for result in results]
    figures = {
        "mse": [(result.mean - truth) ** 2 for result in results],
        "cover": [low <= truth <= high for low, high in intervals],
        "trusted_runs": [result.counts[problem.names[0]] for result in results],
    }
    return {key: [float(f"{one:.3g}") for one in with_error(row)] for key, row in figures.items()}


def main() -> None:
    lines = []
    for (name, problem, truth, budget), method, degree in product(cases(), METHODS, DEGREES):
        cell = {"problem": name, "budget": budget, "runs": RUNS, "method": method, "degree": degree}
        lines.append(
            json.dumps(cell | measure(problem, truth, budget, method=method, degree=degree))
        )
        print(lines[-1], flush=True)
    RESULTS.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    main()
