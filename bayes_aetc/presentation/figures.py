"""The figures behind `bayes_aetc.plots`, which documents them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bayes_aetc.checks.decisions import generator, standing, standings, why_no_rule
from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.presentation.summary import leading_inputs, model_terms, share_text
from bayes_aetc.problem.options import whole_number
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import (
    identified,
    least_certain_component,
    one_component,
    require_varied,
    shown_component,
)

# Lines that coincide must still show, so each result has its own dashes and hollow markers.
LINE_STYLES = ("-", "--", ":", "-.")
_MARKERS = "osD^"
_BAND = (0.05, 0.5, 0.95)
_MOST_BANDS = 25
_MOST_MARKERS = 40
_MOST_POINTS = 5000
_DENSITY_DRAWS = 20_000
#: Where a legend hides nothing.
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}


def history(*solutions: Solution, ax: Sequence[Axes] | None = None) -> np.ndarray:
    if not solutions or not all(solution.history for solution in solutions):
        raise InputError("history needs results that made decisions: aetc, bayes or cascade.")
    axes = drawing_axes(ax, 3)
    for place, (solution, label) in enumerate(zip(solutions, _labels(solutions), strict=True)):
        turn, is_short = place % len(LINE_STYLES), len(solution.history) <= _MOST_MARKERS
        style = {"linestyle": LINE_STYLES[turn], "marker": _MARKERS[turn] if is_short else ""}
        ts, bands = _bands(solution)
        for axis, name in zip(axes, ("k1", "k2", "m"), strict=True):
            values = [getattr(decision, name) for decision in solution.history]
            rows = [decision.t for decision in solution.history]
            (line,) = axis.plot(rows, values, label=label, ms=3 + 2 * turn, mfc="none", **style)
            if ts:
                low, _, high = np.array([np.quantile(getattr(b, name), _BAND) for b in bands]).T
                axis.fill_between(ts, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
            axis.set(xlabel="joint rows t", ylabel=name)
            axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    every_t = sorted({decision.t for solution in solutions for decision in solution.history})
    axes[2].plot(every_t, every_t, color="grey", linewidth=0.8, zorder=1, label="m = t")
    for axis in axes:
        axis.set_yscale(_scale(*axis.dataLim.intervaly))
    axes[2].legend(fontsize="small")
    return axes


def ranking(solution: Solution, top: int = 8, *, ax: Axes | None = None) -> Axes:
    require_varied(solution)
    if (reason := why_no_rule(solution)) is not None:
        raise InputError(f"This result has no ranking of subsets. {reason}")
    found = standings(identified(solution), whole_number(top, "top", 1), generator(solution))
    ordered = sorted(found, key=lambda one: -np.median(one.loss))
    (axis,) = drawing_axes(ax, 1)
    for place, one in enumerate(ordered):
        low, median, high = np.quantile(one.loss, _BAND)
        colour, label = ("C1", "chosen") if one is found[0] else ("C0", None)
        axis.plot([low, high], [place, place], color=colour)
        axis.plot(median, place, "o", color=colour, label=label)
    labels = [
        ", ".join(solution.names[j] for j in one.subset) or "no cheap model" for one in ordered
    ]
    wrapped = [literal(textwrap.fill(one, 36, max_lines=2, placeholder=" ...")) for one in labels]
    axis.set_yticks(range(len(ordered)), wrapped, fontsize="small")
    under = " under least squares" if "subset" in solution.model.skips else ""
    axis.set(xlabel=f"expected squared error{under}", ylim=(-0.6, len(ordered) - 0.4))
    axis.set_xscale(_scale(*axis.dataLim.intervalx))
    axis.legend(loc="upper right")
    return axis


def budget(solution: Solution, *, ax: Axes | None = None) -> Axes:
    counts = np.array(solution.counts)
    costs = np.ones(len(counts)) if solution.costs is None else solution.costs
    pilot, places = np.minimum(counts, solution.n_explore), np.arange(len(counts))
    (axis,) = drawing_axes(ax, 1)
    axis.barh(places, pilot * costs, label="pilot")
    later = axis.barh(places, (counts - pilot) * costs, left=pilot * costs, label="later")
    axis.bar_label(later, [f"{count:,} runs" for count in counts], padding=3, fontsize="small")
    axis.set_yticks(places, [literal(name) for name in solution.names])
    axis.set_xlim(0, 1.45 * np.max(counts * costs))
    axis.set(xlabel="runs" if solution.costs is None else "cost", ylim=(len(counts) - 0.4, -0.6))
    axis.xaxis.set_major_locator(MaxNLocator(5))
    axis.legend(ncols=2, **ABOVE)
    return axis


def fit(
    solution: Solution, component: Any = None, *, ax: Sequence[Axes] | None = None
) -> np.ndarray:
    solution, name = scalar_view(solution, component)
    residuals, mean, source = solution.model.fitted_rows()
    residuals = residuals[:_MOST_POINTS]
    observed = solution.runs.outputs[0][solution.data.rows, 0][: len(residuals)]
    predicted = observed - residuals
    left, right = axes = drawing_axes(ax, 2)
    ends = [predicted.min(), predicted.max()]
    left.plot(ends, ends, color="grey", linewidth=1)
    right.axhline(0, color="grey", linewidth=1)
    for axis, values, label in ((left, observed, name), (right, residuals, "residual")):
        axis.scatter(predicted, values, s=12, zorder=3)
        axis.axvline(mean, color="C1", linestyle=":", label="estimated mean")
        axis.set(xlabel=f"predicted {source}", ylabel=label)
        axis.xaxis.set_major_locator(MaxNLocator(5))
    left.legend()
    return axes


def posterior(*solutions: Solution, component: Any = None, ax: Axes | None = None) -> Axes:
    if not solutions:
        raise InputError("posterior needs at least one result.")
    if component is None and solutions[0].runs.shape:
        component = least_certain_component(solutions[0])
    views = [scalar_view(solution, component) for solution in solutions]
    samples = [_mean_draws(identified(require_varied(solution))) for solution, _ in views]
    (axis,) = drawing_axes(ax, 1)
    labels = _labels(solutions)
    for place, ((solution, name), sample) in enumerate(zip(views, samples, strict=True)):
        grid, density = _density(sample)
        source = " (from the scramblings)" if solution.model.is_scrambled else ""
        colour, style = f"C{place % 10}", LINE_STYLES[place % len(LINE_STYLES)]
        axis.plot(grid, density, color=colour, linestyle=style, label=labels[place] + source)
        axis.fill_between(grid, density, color=colour, alpha=0.12, linewidth=0)
        mean, (low, high) = solution.estimate.mean[0], solution.estimate.interval(0.95)[:, 0]
        below = {"transform": axis.get_xaxis_transform(), "color": colour}
        height = 0.1 * (place + 1) / (len(solutions) + 1)
        axis.plot([low, mean, high], [height] * 3, "o-", markevery=[1], **below)
        axis.set_xlabel(f"mean of {name}, with 95% intervals")
    top = axis.get_ylim()[1]
    axis.set_ylim(-0.15 * top, (1.1 + 0.12 * len(solutions)) * top)
    axis.set(yticks=[], ylabel="posterior density")
    axis.xaxis.set_major_locator(MaxNLocator(5))
    axis.legend(loc="upper right", fontsize="small")
    return axis


def importance(solution: Solution, top: int = 12, *, ax: Sequence[Axes] | None = None) -> Any:
    if (effects := solution.model.effects) is None:
        raise InputError(
            "This result has no input terms. Ask for them with refit(emulate=True); if it finds "
            "none, its notes say why."
        )
    inputs = leading_inputs(effects, whole_number(top, "top", 1))
    axes = drawing_axes(ax, 2)
    for axis, shares, label in (
        (axes[0], inputs, "share of the output's variance, by input"),
        (axes[1], list(effects.explained.items()), "share of each link that the terms explain"),
    ):
        names, values = zip(*shares, strict=True)
        bars = axis.barh(range(len(names)), values, color="C0" if axis is axes[0] else "C2")
        # A bar that all but fills the axis needs no more digits than it can show.
        labels = ["100%" if one > 0.9999 else share_text(one) for one in values]
        axis.bar_label(bars, labels, padding=3, fontsize="small")
        axis.set_yticks(range(len(names)), [literal(name) for name in names])
        axis.set(xlabel=label, xlim=(0, 1.25), ylim=(max(len(names), 3) - 0.4, -0.6))
        axis.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])
    return axes


def _mean_draws(solution: Solution) -> np.ndarray:
    model, rng = solution.model, generator(solution)
    if solution.table is None:
        return model.mean_draws(_DENSITY_DRAWS, rng)
    # The estimate may pool runs that the model of their nested part does not know.
    return LinkModel.mean_draws(model, _DENSITY_DRAWS, rng)


def _density(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A kernel density without the far tails, and never finer than floating point."""
    low, lower, middle, upper, high = np.quantile(sample, [0.002, 0.25, 0.5, 0.75, 0.998])
    # The quartiles set the width, since few rows give tails that have no variance.
    finest = 100 * np.spacing(abs(middle) or 1e-100)
    width = max(1.3 * (upper - lower) * len(sample) ** -0.2, finest)
    grid = np.linspace(low - 2 * width, high + 2 * width, 200)
    ends = (grid[0] - middle) / width - 3, (grid[-1] - middle) / width + 3
    counts, edges = np.histogram((sample - middle) / width, 1000, ends)
    kernels = stats.norm.pdf((grid[:, None] - middle) / width, (edges[1:] + edges[:-1]) / 2)
    return grid, kernels @ counts / len(sample) / width


def _labels(solutions: Sequence[Solution]) -> list[str]:
    """Each result's method and model, numbered where those are the same."""
    labels = [", ".join([one.options.method, *model_terms(one)]) for one in solutions]
    return [
        literal(f"{label} ({at + 1})" if labels.count(label) > 1 else label)
        for at, label in enumerate(labels)
    ]


def _bands(solution: Solution) -> tuple[list[int], list[Any]]:
    """Posterior draws at some of the decisions, on the rows that each one had."""
    runs, rng, ts, bands = solution.runs, generator(solution), [], []
    decisions = list({decision.t: decision for decision in solution.history}.values())
    # The closed form is not the posterior behind a program's decisions.
    if solution.options.sampling == "sobol" or not solution.model.is_linear:
        return [], []
    for at in np.unique(np.linspace(0, len(decisions) - 1, _MOST_BANDS).round().astype(int)):
        t, subset = decisions[at].t, decisions[at].subset
        stop = min(runs.counts[model] for model in (0, *subset))
        rows = np.arange(stop)[runs.succeeded([0, *subset], 0, stop)][:t]
        if row_count(rows) > runs.width(subset) + 1 and np.ptp(runs.outputs[0][rows], 0).any():
            ts.append(t)
            bands.append(standing(solution, subset, rows, rng, int(rows[-1]) + 1))
    return ts, bands


def scalar_view(solution: Solution, component: Any) -> tuple[Solution, str]:
    """The solution for one component, and its label."""
    at, label = shown_component(solution, component)
    return one_component(solution, at) if solution.runs.shape else solution, literal(label)


def drawing_axes(given: Any, count: int) -> Any:
    if given is None:
        size = (5.5 if count == 1 else 3.5 * count, 3.2)
        return plt.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    axes = np.ravel(np.array(given, dtype=object))
    if len(axes) != count or not all(isinstance(axis, Axes) for axis in axes):
        raise InputError(f"ax must be {count} Matplotlib Axes for this plot; got {given!r:.80}.")
    return axes


def _scale(low: float, high: float) -> str:
    """Over a short range a log axis gets crowded labels."""
    return "log" if high > 100 * low > 0 else "linear"


def literal(text: str) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return text.replace("$", r"\$")
