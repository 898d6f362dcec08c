"""Advice that is tried before it is given: each remedy is a refit of the result's own runs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.checks.diagnosis import Check, skipped
from bayes_aetc.errors import InputError
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.refit import refit

# A refit must cut the interval to this part. Smaller gains are within the noise of the interval.
_WORTH = 0.9
_MORE_POWERS = 3


class Remedy(NamedTuple):
    """Attributes:
    name: What was tried, to start the sentence that says it gained nothing.
    checks: It is tried when one of these warns.
    candidates: The options of each refit to try, simplest first.
    needs_nuts: `diagnose("exact")` leaves it out.
    """

    name: str
    checks: tuple[str, ...]
    candidates: Callable[[Solution], list[dict[str, Any]]]
    needs_nuts: bool = False


def _higher_degrees(solution: Solution) -> list[dict[str, Any]]:
    options, runs = solution.options, solution.runs
    given = [name for name in options.posterior_options if name != "inference"]
    reset = dict.fromkeys(given)
    rows, models = row_count(solution.data.rows), len(solution.data.chain)
    lowest = runs.degree + 1 if solution.model.is_linear else runs.degree
    degrees = range(lowest, runs.degree + _MORE_POWERS + 1)
    return [{"degree": one} | reset for one in degrees if 0 < models * one <= rows - SPARE_ROWS]


def _student_noise(solution: Solution) -> list[dict[str, Any]]:
    model = solution.model
    is_plain = model.is_linear and model.has_closed_form and model.effects is None
    return [{"noise": "student_t"}] if is_plain and solution.subset else []


REMEDIES = (
    Remedy("A higher degree", ("curvature", "skew"), _higher_degrees),
    Remedy("Student's noise", ("heavy_tails", "pareto_k"), _student_noise, needs_nuts=True),
)


def with_tried_advice(checks: Sequence[Check], solution: Solution, sampler: str) -> list[Check]:
    """The checks of a scalar `solution`, with what each remedy did."""
    checks = list(checks)
    for remedy in REMEDIES:
        warned = [at for at, one in enumerate(checks) if one.verdict == "warn"]
        places = [at for at in warned if checks[at].name in remedy.checks]
        if not places or (remedy.needs_nuts and sampler == "exact"):
            continue
        if not (tried := _refits(solution, remedy.candidates(solution))):
            continue
        outcome = _gain(solution, tried) or _no_gain(solution, remedy)
        for at in places:
            checks[at] = checks[at]._replace(advice=f"{checks[at].advice} {outcome}")
    return checks


def input_terms_check(solution: Solution) -> Check:
    """What polynomials of the inputs gain, or would gain, on a scalar `solution`."""
    has_terms = solution.model.effects is not None
    if solution.data.inputs is None:
        return skipped("It needs the runs' input rows.", "input_terms")[0]
    if not (tried := _refits(solution, [{"emulate": not has_terms}])):
        return skipped("These runs cannot be refitted with input terms.", "input_terms")[0]
    other = tried[0][1]
    plain, emulated = (other, solution) if has_terms else (solution, other)
    if emulated.model.effects is None:
        return skipped("Input terms were tried, and none was of use.", "input_terms")[0]
    before, after = plain.estimate.stderr[0], emulated.estimate.stderr[0]
    ratio = float(after / before) if 0 < before < np.inf else 1.0
    measure = "standard error with input terms over that without"
    if has_terms:
        advice = f"They take the standard error from {before:.2g} to {after:.2g}."
    elif (gain := _gain(solution, tried)) is not None:
        return Check("input_terms", ratio, measure, "note", gain)
    else:
        advice = "Polynomials of the inputs were tried, and gain little on these runs."
    return Check("input_terms", ratio, measure, "ok", advice)


def _refits(
    solution: Solution, candidates: list[dict[str, Any]]
) -> list[tuple[dict[str, Any], Solution]]:
    tried = []
    for options in candidates:
        with suppress(InputError):
            tried.append((options, refit(solution, **options)))
    return tried


def _gain(solution: Solution, tried: list[tuple[dict[str, Any], Solution]]) -> str | None:
    """The simplest refit that is about as good as the best, if it is clearly better."""
    widths = np.array([one.estimate.half_width(0.95)[0] for _, one in tried])
    is_better = widths < _WORTH * solution.estimate.half_width(0.95)[0]
    if not is_better.any():
        return None
    options, better = tried[int(np.argmax(is_better & (_WORTH * widths <= widths.min())))]
    call = ", ".join(f"{name}={value!r}" for name, value in options.items())
    before, after = solution.estimate.stderr[0], better.estimate.stderr[0]
    doubts = any(note.severity == "warning" and note not in solution.notes for note in better.notes)
    caveat = ", with a warning of its own" if doubts else ""
    return f"refit({call}) takes the standard error from {before:.2g} to {after:.2g}{caveat}."


def _no_gain(solution: Solution, remedy: Remedy) -> str:
    variances = solution.estimate.variances[:, 0]
    is_cheap = len(variances) == len(solution.data.links) and variances[-1] < variances.sum() / 2
    cause = ", since most of the error is in the cheap models' means" if is_cheap else ""
    return f"{remedy.name} was tried, and gains little on these runs{cause}."
