"""A function of a study's outputs, applied to each model's runs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note
from bayes_aetc.problem.existing_runs import Parts
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.other_outputs import as_parts, form_of, on_outputs, outputs_of
from bayes_aetc.solution.selection import models_that_ran


class _Unusable(Exception):
    """Its text follows "the function"."""


def derived(solution: Solution, fn: Callable[[Any], Any]) -> Solution:
    """See `Result.derive`."""
    if not callable(fn):
        raise InputError(f"derive takes a function of the outputs; got {fn!r:.80}.")
    runs, chain, notes = solution.runs, solution.data.chain, []
    try:
        outputs = {0: _applied(fn, runs, 0)}
    except _Unusable as cause:
        raise InputError(
            f"On the trusted runs the function {cause}. It gets each output as an array with a "
            "row for each run, and must give each row a finite value from that row alone, as "
            "numpy.maximum and numpy.where do."
        ) from cause.__cause__
    for model in models_that_ran(solution):
        try:
            outputs[model] = _cheap_outputs(fn, runs, model, outputs[0])
        except _Unusable as cause:
            text = (
                f"Model {solution.names[model]!r} was left out: on its runs the function {cause}."
            )
            if model in chain:
                notes.append(Note("model-left-out", text))
    name = getattr(fn, "__name__", "f").replace("<lambda>", "f")
    fitted = replace(solution.model, data=replace(solution.data, is_difference=False))
    solution = replace(solution, model=fitted, subject=f"{name}({solution.title})")
    return on_outputs(solution, outputs, [model for model in chain if model in outputs], notes)


def _cheap_outputs(fn: Callable[[Any], Any], runs: Runs, model: int, trusted: Parts) -> Parts:
    if runs.outputs[model].shape[1] < runs.components:
        return outputs_of(runs, model)  # one number, which serves any output
    found = _applied(fn, runs, model)
    if form_of(found) != form_of(trusted):
        raise _Unusable("gave outputs of another form")
    return found


def _applied(fn: Callable[[Any], Any], runs: Runs, model: int) -> Parts:
    """With NaN on the rows of failed runs, which the function never sees."""
    count = runs.counts[model]
    rows = np.arange(count)[runs.succeeded([model], 0, count)]
    found, later = _called(fn, runs, model, rows), slice(len(rows) // 2, None)
    again, placed = _called(fn, runs, model, rows[later]), {}
    for name, values in found.items():
        flat = values.reshape(len(rows), -1)
        # A component that no run gives is masked, as in a model's own output.
        given = flat[:, ~np.isnan(flat).all(axis=0)]
        if (wrong := ~np.isfinite(given).all(axis=1)).any():
            raise _Unusable(f"gave NaN or infinity on row {rows[wrong.argmax()]}")
        slack = 1e-9 * np.abs(given).max(initial=0)
        if not np.allclose(again.get(name, np.inf), values[later], 0, slack, equal_nan=True):
            raise _Unusable("gave a row another value once other rows were left out")
        placed[name] = np.full((count, *values.shape[1:]), np.nan)
        placed[name][rows] = values
    if all(np.isnan(values).all() for values in placed.values()):
        raise _Unusable("gave NaN on every row")
    return placed


def _called(fn: Callable[[Any], Any], runs: Runs, model: int, rows: np.ndarray) -> Parts:
    given = outputs_of(runs, model, rows)
    try:
        with np.errstate(all="ignore"):
            found = as_parts(fn(given.get(None, given)))
        if any(np.iscomplexobj(one) for one in found.values()):
            raise TypeError("it returned complex numbers")
        found = {name: np.asarray(one, dtype=float) for name, one in found.items()}
    except Exception as error:
        raise _Unusable(f"raised {type(error).__name__}: {str(error).rstrip('.'):.200}") from error
    if wrong := [one.shape for one in found.values() if one.shape[:1] != rows.shape]:
        raise _Unusable(f"returned shape {wrong[0]} for {len(rows):,} rows")
    return found
