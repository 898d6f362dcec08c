"""A probability of failure as a figure, and as a report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayes_aetc.presentation.figures import ABOVE, drawing_axes, literal
from bayes_aetc.presentation.pictures import picture
from bayes_aetc.presentation.rare_summary import LISTED_REGIONS, leading_names, rare_summary
from bayes_aetc.presentation.sections import failure_list
from bayes_aetc.reliability.findings import Findings
from bayes_aetc.text.html_tags import Html, labelled, table, tag

_STAGES = {"pilot": "pilot", "climb": "search", "refine": "search", "survey": "survey"}
_COLOURS = {"pilot": "grey", "search": "C0", "survey": "C2", "estimate": "C1"}


def rare_figure(found: Findings, *, ax: Sequence[Axes] | None = None) -> np.ndarray:
    axes = drawing_axes(ax, 2)
    outputs = np.concatenate([np.array(values, dtype=float) for _, values in found.trail])
    stages = np.array([_STAGES.get(one, "estimate") for one, its in found.trail for _ in its])
    for stage, colour in _COLOURS.items():
        if len(runs := np.flatnonzero(stages == stage)):
            axes[0].plot(runs + 1, outputs[runs], ".", color=colour, markersize=4, label=stage)
    axes[0].axhline(found.event.at, color="black", linewidth=1, label="threshold")
    axes[0].set(xlabel="trusted run", ylabel=literal(found.subject))
    axes[0].legend(ncols=3, fontsize="small", columnspacing=0.8, handletextpad=0.2, **ABOVE)
    axes[1].set_xlabel("design point, in normal scores")
    if not (regions := found.regions[:LISTED_REGIONS]):
        axes[1].text(0.5, 0.5, "No failure was found.", ha="center", transform=axes[1].transAxes)
        axes[1].set(xticks=[], yticks=[])
        return axes
    names, height = leading_names(found), 0.8 / len(regions)
    for at, region in enumerate(regions):
        places = np.arange(len(names)) + (at + 0.5) * height - 0.4
        scores = [region.scores[name] for name in names]
        axes[1].barh(places, scores, height, label=f"region {at + 1}: {region.share:.0%}")
    axes[1].axvline(0, color="black", linewidth=0.8)
    axes[1].set_yticks(range(len(names)), [literal(name) for name in names])
    axes[1].invert_yaxis()
    axes[1].legend(ncols=2, fontsize="small", **ABOVE)
    return axes


def rare_sections(found: Findings) -> list[Html]:
    summary, (low, high) = rare_summary(found), found.bounds(0.95)
    opening = f"The p{summary.title[1:]} is "
    ends = f", with a 95% interval from {low:.3g} to {high:.3g}."
    caption = "The search moves the runs to the threshold. A score of 0 is an input's median."
    *regions, models = summary.tables
    return [
        tag("p", opening, tag("strong", f"{found.value:.3g}"), ends),
        *(tag("p", one, css="caution" if one.severity == "warning" else "") for one in found.notes),
        tag("h2", "How it fails"),
        *map(table, regions),
        picture(rare_figure, found, caption, panels=2, height=3.2),
        tag("p", "A region that no model's runs approached can be missing.", css="aside"),
        tag("h2", "Inputs"),
        table(found.inputs, css=""),
        tag("h2", "Models, costs and seed"),
        table(models),
        labelled([*summary.facts[2:], ("seed", str(found.seed))]),
        *failure_list(found.failures),
    ]
