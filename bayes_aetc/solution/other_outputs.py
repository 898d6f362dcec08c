"""A study's rows with other outputs on them, as runs for the same estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.estimators.chain import nested_links
from bayes_aetc.estimators.link_models import fit_links
from bayes_aetc.estimators.predictive import unsaturated
from bayes_aetc.notes import Note
from bayes_aetc.problem.existing_runs import Parts, run_table
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded
from bayes_aetc.solution.refit import nested_part_notes, notes_for_any_fit

# These speak of the outputs as the models gave them.
_OF_OLD_OUTPUTS = ("output-units", "component-order", "masked-components")
_OF_DRAWS = Note(
    "table-of-draws",
    "The interval is for the mean over the table of draws, and leaves out its sampling error.",
)


def on_outputs(
    solution: Solution, outputs: Mapping[int, Parts], chain: Sequence[int], notes: Sequence[Note]
) -> Solution:
    """`outputs` are by the models' positions, and those of the `chain` are regressed on.

    A prior or a program was about other outputs, and so were the decisions. Neither carries over.
    """
    old, names, models = solution.data, solution.names, list(outputs)
    table = run_table({names[j]: one.get(None, one) for j, one in outputs.items()}, rescales=True)
    found = dict(zip(models, table.columns, strict=True))
    runs = Runs(
        tuple(found.get(j, np.full_like(found[0], np.nan)) for j in range(len(names))),
        table.shape,
        old.runs.degree,
        table.labels,
        table.masked,
        {models[at]: one for at, one in table.lacking.items()},
        {models[at]: one for at, one in table.units.items()},
    )
    kept = {
        name: getattr(old.options, name) for name in ("method", "degree", "sampling", "emulate")
    }
    links = list(unsaturated(runs, nested_links(runs.counts, chain)))
    model = fit_links(replace(old, runs=runs, links=links, options=Options(**kept), weights=None))
    run_notes = [
        _OF_DRAWS if note.code == _OF_DRAWS.code else note
        for note in notes_for_any_fit(solution)
        if note.code not in _OF_OLD_OUTPUTS
    ]
    run_notes += [*notes, *nested_part_notes(solution, old.links)]
    return concluded(replace(solution, model=model, notes=tuple(run_notes), table=None, history=()))


def outputs_of(runs: Runs, model: int, rows: slice | np.ndarray = slice(None)) -> Parts:
    """In the user's unit and shape. A model with one number for all outputs keeps it."""
    values = runs.outputs[model][rows] * runs.unit(model)
    is_like_trusted = values.shape[1] == runs.components
    return as_parts(runs.shaped(values, model) if is_like_trusted else values[:, 0])


def as_parts(outputs: Any) -> Parts:
    if isinstance(outputs, Mapping) or hasattr(outputs, "columns"):
        return {str(name): one for name, one in outputs.items()}
    return {None: outputs}


def form_of(outputs: Parts) -> dict[str | None, tuple[int, ...]]:
    return {name: part.shape[1:] for name, part in outputs.items()}
