"""The compliance: errors, subsets and counts by budget. `python -m benchmarks.paper.scalar`."""

from functools import partial

from matplotlib.figure import Figure

from benchmarks.paper import drawing
from benchmarks.paper.experiment import Experiment, Record, main, select
from benchmarks.paper.sweep import sweep

PROBLEMS = ("square", "L-shape", "square d=20")


def plot(records: list[Record]) -> dict[str, Figure]:
    return {"paper_scalar": drawing.overview(records, PROBLEMS), "paper_counts": counts(records)}


def counts(records: list[Record]) -> Figure:
    figure, axes = drawing.panels(2, len(PROBLEMS), height=2.7)
    for row, key in zip(axes, ("explore", "exploit"), strict=True):
        for ax, problem in zip(row, PROBLEMS, strict=True):
            for method in ("oracle", "aetc", "bayes"):
                cells = select(records, problem=problem, method=method)
                style = drawing.ORACLE if method == "oracle" else drawing.line_style(method)
                ax.plot(
                    drawing.budget_axis(ax, cells),
                    [cell[key] for cell in cells],
                    label=method,
                    **style,
                )
            ax.set(
                title=problem,
                ylim=0,
                ylabel="median pilot rows" if key == "explore" else "median fresh rows",
            )
    drawing.legend(figure, axes[0, 0])
    return figure


EXPERIMENT = Experiment(
    "paper_scalar", ["oracle", *drawing.COLOURS], partial(sweep, PROBLEMS), plot
)

if __name__ == "__main__":
    main(__doc__, EXPERIMENT)
