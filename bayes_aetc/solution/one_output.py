"""One of several outputs, as a solution of its own on the same runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.link_models import fit_links
from bayes_aetc.estimators.link_models.protocol import Kept
from bayes_aetc.problem.targets import by_component
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded
from bayes_aetc.solution.selection import component_index

# These say how a table's estimate was pooled, and the output keeps that estimate.
_OF_POOLING = ("multilevel-blue", "nested-part-only")


def one_output(solution: Solution, key: Any) -> Solution:
    """`key` names an output, which may be an array, or else a component."""
    whole = solution.data
    name, part, shape = _located(whole.runs, key)
    runs = _cut_runs(whole.runs, part, shape)
    table = solution.table and tuple(_cut(one, part) for one in solution.table)
    target = by_component(whole.options.target, "target", whole.runs).get(part.start, "mean")
    options = replace(whole.options, tolerance=None, rtol=None, target=target)
    links = _links_with(runs, whole.links)
    data = replace(whole, runs=runs, links=links, options=options, weights=None)
    if whole.runs.components == 1:
        model = replace(solution.model, data=data)
    else:
        model = fit_links(data, Kept())
    if links == whole.links and not data.runs.is_constant:
        single = model.estimate.single_run_risk
        estimate = solution.estimate.part(part)._replace(single_run_risk=single)
        pooling = [note for note in solution.notes if note.code in _OF_POOLING]
        model = replace(model, estimate=estimate, notes=(*pooling, *model.notes))
    subject = f"{name} of {solution.title}" if name else solution.subject
    found = replace(solution, model=model, table=table, notes=solution.run_notes, subject=subject)
    return concluded(found, allows=solution.estimate.allowance is not None)


def _located(runs: Runs, key: Any) -> tuple[str, slice, tuple[int, ...]]:
    """Its name, its components and its shape."""
    for name, shape, part in runs.parts if runs.labels else ():
        if shape and isinstance(key, str) and name == key:
            return name, part, shape
    at = component_index(runs, key)
    name = runs.component_names()[at]
    return f"component [{name}]" if runs.labels is None and name else name, slice(at, at + 1), ()


def _cut_runs(runs: Runs, part: slice, shape: tuple[int, ...]) -> Runs:
    masked = None if runs.masked is None or not runs.masked[part].any() else runs.masked[part]
    lacking = {model: one[part] for model, one in runs.lacking.items() if one[part].any()}
    units = {model: _cut(one, part) for model, one in runs.units.items()}
    units = {model: one for model, one in units.items() if np.any(one != 1)}
    return Runs(runs.outputs_on(part), shape, runs.degree, None, masked, lacking, units)


def _cut(values: np.ndarray, part: slice) -> np.ndarray:
    """A cheap model with one output serves every component."""
    return values if values.shape[-1] == 1 else values[..., part]


def _links_with(runs: Runs, links: Sequence[Link]) -> list[Link]:
    """Without the cheap models that do not give this output."""
    absent = {model for model, lacks in runs.lacking.items() if model and lacks.all()}
    kept = [one._replace(models=tuple(j for j in one.models if j not in absent)) for one in links]
    return [link for link in kept if link.models]
