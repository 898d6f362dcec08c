"""The limiting subset's coefficients, as learnt: `python -m benchmarks.paper.coefficients`.

The paper's oracle values, to set beside `coefficients` in paper_oracles.json:

    model          3       4       5       6  intercept
    square             6.151  -6.509   1.444     -0.640
    L-shape    5.537  -6.606   2.559  -0.437     -1.210
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import drawing, problems
from benchmarks.paper.experiment import Experiment, Record, main, select
from benchmarks.paper.sweep import pilot, repeated

PROBLEMS = ("square", "L-shape")
BUDGET = 400_000


def measure(method: str, runs: int) -> Iterator[Record]:
    """One record a coefficient, with its value in each run that chose the limiting subset."""
    for name in PROBLEMS:
        subset = problems.oracle(name).subset
        results = repeated(name, BUDGET, method, range(runs))
        learnt = [
            np.append(*problems.fit_line(*pilot(one))) for one in results if one.subset == subset
        ]
        terms = [*(problems.table(name).names[model] for model in subset), "intercept"]
        for term, oracle, values in zip(
            terms, problems.oracle_coefficients(name), np.transpose(learnt), strict=True
        ):
            yield {
                "problem": name,
                "term": term,
                "runs": runs,
                "oracle": oracle,
                "learnt": values.tolist(),
            }


def plot(records: list[Record]) -> dict[str, Figure]:
    figure, axes = drawing.panels(2, 5, height=2.2)
    for row, name in zip(axes, PROBLEMS, strict=True):
        cells = select(records, problem=name)
        for ax, cell in zip(row, cells, strict=False):
            ax.hist(cell["learnt"], 25, density=True, color=drawing.COLOURS["aetc"])
            ax.axvline(cell["oracle"], **drawing.ORACLE)
            ax.set(title=f"{name}: {cell['term']}", yticks=[])
            ax.locator_params(axis="x", nbins=4)
        for ax in row[len(cells) :]:
            ax.remove()
    return {"paper_coefficients": figure}


EXPERIMENT = Experiment("paper_coefficients", ["aetc"], measure, plot)

if __name__ == "__main__":
    main(__doc__, EXPERIMENT)
