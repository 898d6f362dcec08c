"""Twelve surrogates with max_size=5: `python -m benchmarks.paper.surrogates`.

The paper's figures, to set beside `loss_alone_times_budget` and `one_minus_correlation` in
paper_oracles.json. Its losses for models 1 to 12 alone, times the budget, are

    4.20  203  0.358  215  3.57  6.23  0.732  0.243  0.180  0.137  0.119  0.230

One minus its correlation is 7e-3, 2e-5 and 1e-6 for gp10, gp100 and gp1000; 0.59, 0.60 and 2e-4
for their detuned twins; and 1e-3, 2e-4, 5e-5 and 8e-6 for pod1 to pod4.
"""

from functools import partial

from matplotlib.figure import Figure

from benchmarks.paper import drawing, problems
from benchmarks.paper.experiment import Experiment, Record, main, select
from benchmarks.paper.sweep import sweep

PROBLEMS = ("surrogates", "surrogates, fitted")


def plot(records: list[Record]) -> dict[str, Figure]:
    figure, axes = drawing.panels(len(PROBLEMS), 3)
    for (errors, quantiles, choices), problem in zip(axes, PROBLEMS, strict=True):
        drawing.errors(errors, records, problem)
        drawing.quantiles(quantiles, records, problem)
        budget = problems.budgets(problem)[-1]
        for method in ("aetc", "bayes"):
            for cell in select(records, problem=problem, method=method, budget=budget):
                choices.barh(
                    [f"{{{subset.replace(' ', ', ')}}}" for subset in cell["subsets"]],
                    [count / cell["runs"] for count in cell["subsets"].values()],
                    height=-0.4 if method == "aetc" else 0.4,
                    align="edge",
                    color=drawing.COLOURS[method],
                )
        choices.invert_yaxis()
        choices.set(xlabel=f"share of runs at budget {budget:,}", title="commonest subsets")
    drawing.legend(figure, axes[0, 0])
    return {"paper_surrogates": figure}


EXPERIMENT = Experiment(
    "paper_surrogates",
    ["oracle", "mc", "aetc", "bayes", "cascade"],
    partial(sweep, PROBLEMS),
    plot,
    runs=100,
)

if __name__ == "__main__":
    main(__doc__, EXPERIMENT)
