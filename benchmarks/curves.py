"""Error against budget for every method, drawn in docs/img/error.png.

Run with `python -m benchmarks.curves`. `--show` draws the saved figures again.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import peer
from benchmarks.cases import case
from benchmarks.paper.drawing import COLOURS
from benchmarks.repeats import summary

RESULTS = Path(__file__).parent / "results" / "curves.json"
PICTURE = Path(__file__).parents[1] / "docs" / "img" / "error.png"
RUNS = 100
PANELS = {
    "square, solved": ("Elasticity, square", (1e5, 2e5, 4e5, 8e5)),
    "ishigami": ("Ishigami", (50, 100, 200, 400)),
    "tunable": ("Tunable: weak cheap models", (50, 100, 200, 400)),
}
LINES = {
    "mc": ("plain Monte Carlo", COLOURS["mc"]),
    "mfmc": ("MFMC, given the covariance", COLOURS["mfmc"]),
    "AETCMC": ("PyApprox AETCMC", "#8C564B"),
    "aetc": ("aetc", COLOURS["aetc"]),
    "bayes": ("bayes", COLOURS["bayes"]),
    "cascade": ("cascade", COLOURS["cascade"]),
    "sobol": ("cascade, Sobol rows", "#D55E00"),
}

Curves = dict[str, dict[str, list[list[float]]]]


def measure() -> Curves:
    """For each problem and method, rows of (budget, mean squared error, its standard error)."""
    curves: Curves = {}
    for name, (_, budgets) in PANELS.items():
        limits = [case(name).limit(budget) for budget in budgets]
        curves[name] = {"limit": [[b, limit, 0] for b, limit in zip(budgets, limits, strict=True)]}
        for method in LINES.keys() - (set() if peer.is_installed() else {"AETCMC"}):
            cells = [summary(case(name), budget, method, range(RUNS)) for budget in budgets]
            curves[name][method] = [
                [budget, cell["error"] * limit, cell["error_se"] * limit]
                for budget, cell, limit in zip(budgets, cells, limits, strict=True)
            ]
    return curves


def draw(curves: Curves) -> None:
    figure, axes = plt.subplots(1, len(PANELS), figsize=(10, 4.2), layout="constrained")
    for ax, (name, (title, budgets)) in zip(axes, PANELS.items(), strict=True):
        for method, (label, colour) in LINES.items():
            if method in curves[name]:
                rows = np.array(curves[name][method]).T
                width = {"AETCMC": 6, "aetc": 3.5}.get(method, 1.3)  # or `bayes` would hide them
                style = {"color": colour, "linewidth": width, "markersize": 2 + width}
                ax.errorbar(*rows, label=label, marker="o", elinewidth=1, **style)
        ax.plot(*np.array(curves[name]["limit"]).T[:2], "k--", label="limit for independent rows")
        ax.set(xscale="log", yscale="log", title=title, xlabel="budget")
        ax.set_xticks([], minor=True)
        ax.set_xticks(budgets, [f"{budget:,.0f}" for budget in budgets])
    axes[0].set_ylabel("mean squared error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(PICTURE, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--show", action="store_true")
    if not parser.parse_args().show:
        RESULTS.write_text(json.dumps(measure(), sort_keys=True) + "\n")
    draw(json.loads(RESULTS.read_text()))


if __name__ == "__main__":
    main()
