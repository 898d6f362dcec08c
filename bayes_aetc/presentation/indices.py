"""Sobol indices, as a figure and as a section of the report."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_aetc.errors import InputError
from bayes_aetc.presentation.figures import ABOVE, drawing_axes, literal, scalar_view
from bayes_aetc.presentation.pictures import picture
from bayes_aetc.problem.options import whole_number
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import shown_component
from bayes_aetc.solution.sensitivity import (
    Sensitivity,
    index_table,
    ranked_inputs,
    sensitivity,
    unexplained_text,
)
from bayes_aetc.text.html_tags import Html, table, tag

_MOST_OUTPUTS = 4
_MOST_INPUTS = 12


def index_figure(
    solution: Solution, top: int, component: Any = None, *, ax: Axes | None = None
) -> Axes:
    top, (scalar, label) = whole_number(top, "top", 1), scalar_view(solution, component)
    axis = _bars(sensitivity(scalar), top, ax=ax)
    axis.set_ylabel(f"inputs of {label}" if solution.runs.shape else "")
    return axis


def index_section(solution: Solution) -> Iterator[Html]:
    """Each of a few outputs, or else the least certain one. Those without indices are left out."""
    runs = solution.runs
    for at in range(runs.components) if runs.components <= _MOST_OUTPUTS else [None]:
        with suppress(InputError):
            found = sensitivity(scalar_view(solution, at)[0])
            if len(found.total) < 2:
                return
            if runs.shape:
                yield tag("h3", shown_component(solution, at)[1])
            caption = "First-order: an input's share alone. Total: with its interactions."
            height = 1.5 + 0.3 * min(len(found.total), _MOST_INPUTS)
            drawn = picture(_bars, found, caption, height=height)
            yield tag("div", table(index_table(found)[: _MOST_INPUTS + 1]), drawn, css="pair")
            for text in (unexplained_text(found), *found.notes):
                yield tag("p", text, css="aside")


def _bars(found: Sensitivity, top: int = _MOST_INPUTS, *, ax: Axes | None) -> Axes:
    (axis,), names = drawing_axes(ax, 1), ranked_inputs(found)[:top]
    for shift, label, indices in ((-0.2, "first-order", found.first), (0.2, "total", found.total)):
        values = np.array([indices[name].value for name in names])
        ends = np.transpose([indices[name].interval() for name in names])
        places = np.arange(len(names)) + shift
        axis.barh(places, values, 0.38, xerr=np.abs(ends - values), capsize=2, label=label)
    axis.set_yticks(range(len(names)), [literal(name) for name in names])
    axis.set(xlabel="share of the output's variance, with 95% interval", xlim=(0, None))
    axis.set_ylim(max(len(names), 3) - 0.4, -0.6)
    axis.legend(ncols=2, fontsize="small", **ABOVE)
    return axis
