"""Every check, run on one result."""

from typing import Any

import numpy as np

from bayes_aetc.checks.advice import input_terms_check, with_tried_advice
from bayes_aetc.checks.decisions import decision_checks, generator
from bayes_aetc.checks.diagnosis import Check, Diagnosis, skipped
from bayes_aetc.checks.estimate_checks import (
    extrapolation_check,
    jackknife_check,
    model_mean_check,
    prior_check,
)
from bayes_aetc.checks.export import Export, export
from bayes_aetc.checks.residuals import residual_checks
from bayes_aetc.checks.sampling import leave_one_out_checks, sampler_checks
from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import FittedLink, fit_chain
from bayes_aetc.estimators.cheap_means import MOVED
from bayes_aetc.estimators.prior import CONFLICT
from bayes_aetc.notes import Note
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import identified, least_certain_component, one_component

_OF_SAMPLER = ("r_hat", "ess", "divergences")
# Each check of the noise, and the residual degrees of freedom below which a flaw mostly hides.
_OF_NOISE = {
    "pareto_k": 0,
    "loo_pit": 20,
    "curvature": 8,
    "uneven_variance": 20,
    "heavy_tails": 20,
    "skew": 20,
    "jackknife": 8,
}
_OF_DECISIONS = ("model_mean", "extrapolation", "subset", "stopping", "prior", "input_terms")
_LEAST_DOF = 3
_OF_SCRAMBLINGS = "The error comes from the scramblings, whatever the residuals' distribution."
_NOT_INDEPENDENT = "It needs independent rows."
_ON_SOBOL_ROWS = Note(
    "checks-on-sobol-rows",
    "On Sobol rows the interval and the posterior of the mean rest on the 8 scramblings. The test "
    "of curvature assumes independent rows, so read it as a hint.",
)


def diagnose(solution: Solution, sampler: str, settings: dict[str, Any]) -> Diagnosis:
    """See `Result.diagnose`."""
    return examination(solution, sampler, settings)[0]


def examination(
    solution: Solution, sampler: str, settings: dict[str, Any]
) -> tuple[Diagnosis, Export | None]:
    """The diagnosis, and the posterior that it judged, if there is one."""
    settings, notes = {name: one for name, one in settings.items() if one is not None}, []
    if "subset" in settings:
        raise InputError("diagnose checks the chosen subset; subset= is for to_arviz.")
    if "statistics" in settings:
        raise InputError("diagnose checks the model; statistics= is for to_arviz.")
    examined = solution
    if solution.runs.shape:
        component = settings.setdefault("component", least_certain_component(solution))
        examined = one_component(solution, component)
        text = (
            "subset and stopping judge the whole output, the other checks component "
            f"{component!r}. By default that is the least certain; component= picks another."
        )
        notes.append(Note("one-component-checked", text))
    if examined.runs.is_constant:
        advice = "The trusted output never varied, so its error is unknown: it needs more runs."
        reason = "There is no variation to check."
        others = skipped(reason, *_OF_SAMPLER, *_OF_NOISE, *_OF_DECISIONS)
        alarm = Check("variation", 1.0, "distinct trusted outputs", "warn", advice)
        return Diagnosis((alarm, *others), tuple(notes)), None
    if solution.model.is_lost and not settings.keys() & {"program", "noise"}:
        settings["noise"] = "normal"
        text = "A store keeps no code, so the built-in program was checked; pass program=."
        notes.append(Note("program-not-stored", text))
    if solution.model.is_scrambled:
        notes.append(_ON_SOBOL_ROWS)

    found, rng = export(solution, sampler, settings), generator(solution, settings.get("seed"))
    notes += found.posterior.notes
    link = fit_chain(found.solution.runs, found.solution.data.links)[1][-1]
    of_noise = _noise_checks(found, link, rng)
    if {check.name for check in of_noise if check.verdict == "warn"} > {"curvature"}:
        text = "Mend the bend first: it can set off the other checks of the noise."
        notes.append(Note("bend-first", text))
    decided = identified(solution) if found.solution.model.is_linear else found.solution
    was_set_aside = any(note.code in (CONFLICT.code, MOVED.code) for note in solution.notes)
    checks = (
        *sampler_checks(found),
        *of_noise,
        model_mean_check(found),
        extrapolation_check(found.solution, link),
        *decision_checks(decided, found.posterior, rng),
        prior_check(found.solution, was_set_aside),
    )
    advised = (*with_tried_advice(checks, examined, sampler), input_terms_check(examined))
    return Diagnosis(advised, tuple(notes)), found


def _noise_checks(found: Export, link: FittedLink, rng: np.random.Generator) -> list[Check]:
    solution, dof = found.solution, link.fit.rows - 1 - int(link.fit.rank[0])
    if (reason := _why_no_noise(solution, dof)) is not None:
        return skipped(reason, *_OF_NOISE)
    if solution.options.sampling == "sobol":
        reason = _OF_SCRAMBLINGS if solution.model.is_scrambled else _NOT_INDEPENDENT
        curvature, unused = residual_checks(found, rng)[0], skipped(reason, *_OF_NOISE)
        checks = [curvature if check.name == curvature.name else check for check in unused]
    else:
        jackknife = jackknife_check(found, rng)
        checks = [*leave_one_out_checks(found, rng), *residual_checks(found, rng), jackknife]
    unsure = f"No flaw shows, but {link.fit.rows} trusted rows are too few to tell."

    def tempered(check: Check) -> Check:
        if check.verdict == "ok" and dof < _OF_NOISE[check.name]:
            return check._replace(verdict="note", advice=unsure)
        if check.verdict == "warn" and check.name in solution.model.excuses:
            return check._replace(verdict="note", advice=solution.model.excuses[check.name])
        return check

    return list(map(tempered, checks))


def _why_no_noise(solution: Solution, dof: int) -> str | None:
    if dof < _LEAST_DOF:
        return f"{row_count(solution.data.rows)} trusted rows leave too few residuals to judge."
    return solution.model.exact_fit()
