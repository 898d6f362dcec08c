"""Sobol indices, as a figure and as a section of the report."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_aetc.errors import InputError
from bayes_aetc.presentation.figures import drawing_axes, literal
from bayes_aetc.presentation.pictures import picture
from bayes_aetc.problem.options import whole_number
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import component_index, least_certain_component, one_component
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
    top, runs = whole_number(top, "top", 1), solution.runs
    if component is None and not runs.shape:
        return _bars(sensitivity(solution), top, ax=ax)
    chosen = least_certain_component(solution) if component is None else component
    axis = _bars(sensitivity(one_component(solution, chosen)), top, ax=ax)
    name = runs.component_names()[component_index(runs, chosen)]
    axis.set_ylabel(literal(f"inputs of {solution.title} [{name}]"))
    return axis


def index_section(solution: Solution) -> Iterator[Html]:
    """Each of a few outputs, or else the least certain one. Those without indices are left out."""
    runs, names = solution.runs, solution.runs.component_names()
    chosen = range(runs.components)
    if runs.components > _MOST_OUTPUTS:
        at = component_index(runs, least_certain_component(solution))
        chosen = range(at, at + 1)
    for at in chosen:
        with suppress(InputError):
            found = sensitivity(one_component(solution, at) if runs.shape else solution)
            if len(found.total) < 2:
                return
            if runs.shape:
                yield tag("h3", f"{solution.title} [{names[at]}]")
            caption = "First-order: an input's share alone. Total: with its interactions."
            drawn = picture(
                _bars, found, caption, height=1.5 + 0.3 * min(len(found.total), _MOST_INPUTS)
            )
            yield tag("div", table(index_table(found)[: _MOST_INPUTS + 1]), drawn, css="pair")
            yield from (
                tag("p", one, css="aside") for one in (unexplained_text(found), *found.notes)
            )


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
    axis.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False
    )
    return axis
