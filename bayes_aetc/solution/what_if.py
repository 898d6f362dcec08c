"""A solution under other distributions of its inputs, and whether its runs reach there."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.importance_weights import PARETO_LIMIT, effective_rows, pareto_k
from bayes_aetc.estimators.link_models import fit_links
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.reweighting import Reweighting
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded
from bayes_aetc.solution.refit import nested_part_notes

# The share of a new distribution that may lie beyond all rows without a warning, and at all.
_NOTED_SHARE, _MOST_SHARE = 0.002, 0.1
# Likewise the fewest trusted runs that must count: for a sound variance, and for any.
_NOTED_RUNS, _LEAST_RUNS = 6, 1.5
_OF_WEIGHTS = ("inputs-unreached", "uneven-weights")


def reweighted(solution: Solution, given: Any) -> Solution:
    """See `Result.under`."""
    old = solution.data
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "under takes distributions by input, such as {'load': norm(11, 1)}; got "
            f"{given!r:.80}."
        )
    if old.inputs is None:
        raise InputError("This needs the runs' input rows; give them to analyze as inputs=.")
    earlier = {} if old.reweighting is None else old.reweighting.given
    weighting = Reweighting(old.inputs, earlier | dict(given))
    notes = [note for note in solution.run_notes if note.code not in _OF_WEIGHTS]
    notes += [*_reach_notes(weighting), *_weight_notes(weighting, old.row_ids)]
    options = replace(old.options, tolerance=None, rtol=None)
    model = fit_links(replace(old, reweighting=weighting, options=options), solution.model.kept())
    found = replace(solution, model=model, notes=tuple(notes))
    return concluded(found, nested_part_notes(solution, old.links))


def _reach_notes(weighting: Reweighting) -> Iterator[Note]:
    for change, share in zip(weighting.changes, weighting.unreached, strict=True):
        text = f"No run reaches {100 * share:.3g}% of the new distribution of {change.name!r}"
        if share > _MOST_SHARE:
            raise InputError(f"{text}. Run a study on inputs that span it.")
        if share > _NOTED_SHARE:
            yield doubt(
                "inputs-unreached", f"{text}. That part is left out, and the interval is widened."
            )


def _weight_notes(weighting: Reweighting, trusted: np.ndarray) -> Iterator[Note]:
    shares = [effective_rows(one) for one in weighting.by_change]
    name = weighting.changes[int(np.argmin(shares))].name
    seen = effective_rows(weighting.ratios(trusted))
    count = min(seen, len(trusted) / weighting.inflation) if seen else 0
    text = (
        f"Under the new distribution of {name!r}, the {len(trusted):,} trusted runs count as only "
        f"{count:.2g}"
    )
    advice = "Run a study on the new inputs, or on wider ones that span both."
    if count < _LEAST_RUNS:
        raise InputError(f"{text}. {advice}")
    shape = pareto_k(weighting.ratios(np.arange(int(weighting.limit))))
    if count < min(_NOTED_RUNS, len(trusted) / 2) or shape > PARETO_LIMIT:
        tail = f", and the weights' Pareto k is {shape:.2f}" if shape > PARETO_LIMIT else ""
        yield doubt("uneven-weights", f"{text}{tail}, so the interval may be too narrow. {advice}")
