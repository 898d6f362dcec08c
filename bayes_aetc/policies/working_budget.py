"""How much of the budget a method may plan with, when the whole must not be committed at once.

With `tolerance`, or with measured costs, a method is run to its end on a small working budget,
which is then raised. Each rise extends the study as a larger budget from the user would.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import ModelError
from bayes_aetc.estimators.allowance import with_allowance
from bayes_aetc.estimators.chain import link_rows
from bayes_aetc.estimators.link_models import fit_paid_runs, link_model_of
from bayes_aetc.estimators.link_models.protocol import Kept
from bayes_aetc.estimators.target_figures import TOLERANCE_RUNS, meets_tolerance, tolerance_excess
from bayes_aetc.policies.methods import balances_components, least_budget, method_of
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.problem.targets import allowed_half_widths, component_targets
from bayes_aetc.regression.runs import row_count

_CLOSING_ROWS = 3


def next_step(situation: Situation, steps: Sequence[Step], timed: bool) -> Step | None:
    """The step after `steps`, or None when the study is finished."""
    last = steps[-1] if steps and steps[-1].phase != "time" else None
    if last is None:
        working = _first_budget(situation, timed)
    elif last.phase != "final":
        is_paced = timed or situation.options.has_tolerance
        working = min(last.budget, situation.budget) if is_paced else situation.budget
    elif (ceiling := _next_ceiling(situation, steps, timed)) is None:
        if shortage := _shortage(situation, last):
            raise ModelError(shortage)
        return None
    elif situation.options.has_tolerance:
        return _towards_tolerance(situation, last, ceiling, timed)
    else:
        working = ceiling
    return _step_at(situation, last, working, timed)


def _step_at(situation: Situation, last: Step | None, working: float, timed: bool) -> Step:
    if timed:
        working = max(working, situation.spend(situation.counts) * (1 + 1e-6))
    return _step_within(_balanced(situation), last, working)


def _balanced(situation: Situation) -> Situation:
    """Weigh each component by one over its own tolerance, or else over its output's spread."""
    runs, options = situation.runs, situation.options
    if not balances_components(options, runs):
        return situation
    trusted = runs.outputs[0][runs.succeeded([0], 0, runs.counts[0])]
    if not len(trusted):
        return situation
    # The tolerance of a target by name is in no output's unit.
    if options.has_own_tolerances and not isinstance(options.target, dict):
        # A mean within its error of zero must not take the whole budget for a relative tolerance.
        sizes = np.hypot(trusted.mean(axis=0), trusted.std(axis=0) / len(trusted) ** 0.5)
        allowed = allowed_half_widths(options.tolerance, options.rtol, runs, sizes * runs.unit())
        allowed = allowed / runs.unit()
    else:
        is_named = np.isin(range(runs.components), [*component_targets(options.target, runs)])
        allowed = np.where(is_named, np.sqrt(runs.output_variances()), np.inf)
    weights = np.divide(1, allowed, out=np.zeros_like(allowed), where=allowed > 0)
    if situation.weights is not None or runs.components == 1 or not weights.any():
        return situation
    return replace(situation, weights=weights)


def _step_within(situation: Situation, last: Step | None, working: float) -> Step:
    try:
        step = method_of(situation.options).step(replace(situation, budget=working), last)
    except ModelError:
        # Failed runs used up the working budget, which is no reason to stop while there is more.
        if working >= situation.budget:
            raise
        return _step_within(situation, last, min(2 * working, situation.budget))
    return _with_line(situation, replace(step, budget=step.budget or working))


def _with_line(situation: Situation, step: Step) -> Step:
    """A final step keeps its link model's line, since a store has no code to fit it again."""
    if step.phase != "final" or any(situation.counts[j] < step.counts[0] for j in (0, *step.chain)):
        return step
    kept = link_model_of(situation.options).final_line(situation.regressed_on(step.chain))
    return replace(step, line=kept.line or step.line, notes=step.notes + kept.notes)


def _first_budget(situation: Situation, timed: bool) -> float:
    options, tuning = situation.options, situation.tuning
    least = least_budget(situation.costs, options)
    working = max(tuning.first_timed_share * situation.budget, least) if timed else situation.budget
    if options.has_tolerance:
        row = situation.joint_cost if method_of(options).runs_cheap_models else situation.costs[0]
        working = min(working, max(tuning.first_tolerance_rows * row, 2 * least))
    return min(working, situation.budget)


def _next_ceiling(situation: Situation, steps: Sequence[Step], timed: bool) -> float | None:
    """The most that may have been spent after the next round; None if there is to be none."""
    final, ceiling, spent = steps[-1], situation.budget, situation.spend(situation.counts)
    tuning = situation.tuning
    if timed:
        left = ceiling - spent
        idle = sum(step.phase == "final" and step.counts == final.counts for step in steps) > 1
        if left < tuning.timed_rest_share * ceiling or (idle and final.budget >= 0.99 * ceiling):
            return None
        if not idle:
            is_ample = left > 3 * tuning.timed_rest_share * ceiling
            ceiling = spent + left * (tuning.timed_share if is_ample else 0.9)
    elif final.budget >= ceiling:
        return None
    return ceiling


def _towards_tolerance(
    situation: Situation, final: Step, ceiling: float, timed: bool
) -> Step | None:
    """A larger budget lowers the sampling error. Whatever else is in the way needs trusted runs."""
    missed_by, tuning = np.inf, situation.tuning
    if not situation.runs.is_constant and not _shortage(situation, final):
        method = method_of(situation.options)
        links = method.links(situation.runs, final, situation.options)
        data = replace(situation.linked(links), weights=None)
        model = fit_paid_runs(data, Kept(final.line), method.link_model)
        missed_by = min(tolerance_excess(model), 1e9)
    if missed_by <= 1:
        if meets_tolerance(with_allowance(model)):
            return None
        rows = row_count(data.rows)
        more = TOLERANCE_RUNS - rows if rows < TOLERANCE_RUNS else tuning.checking_growth * rows
        if step := _more_trusted_runs(replace(situation, budget=ceiling), final, math.ceil(more)):
            return step
    # The error of Sobol rows falls about twice as fast in the budget.
    wanted = 1.05 * missed_by ** (1 if situation.options.sampling == "sobol" else 2)
    growth = float(np.clip(wanted, *tuning.tolerance_growth))
    working = max(situation.spend(situation.counts), final.budget) * growth
    return _step_at(situation, final, min(working, ceiling), timed)


def _more_trusted_runs(situation: Situation, final: Step, more: int) -> Step | None:
    """A longer pilot, which every method can go on from; None if the budget buys no row of it."""
    models = [0, *situation.working] if method_of(situation.options).runs_cheap_models else [0]
    # A method must have something left to finish with.
    reserve = _CLOSING_ROWS * situation.cost_of(models[1:])
    most = replace(situation, budget=situation.budget - reserve).with_margin().most_rows(models)
    rows = min(situation.counts[0] + more, most)
    if situation.options.sampling == "sobol":
        rows = 2 ** situation.counts[0].bit_length()
    if not situation.counts[0] < rows <= most:
        return None
    counts = situation.raised(models, rows)
    budget = min(situation.spend(counts) * (1 + 1e-6) + reserve, situation.budget)
    return Step("explore", counts, rows if models[1:] else 0, final.chain, budget=budget)


def _shortage(situation: Situation, final: Step) -> str:
    """Why skipped failures leave too few runs for an estimate, if they do."""
    if not any(math.isnan(output[:, 0].min(initial=0)) for output in situation.runs.outputs):
        return ""
    links = method_of(situation.options).links(situation.runs, final, situation.options)
    for position, link in enumerate(links, start=1):
        if (rows := row_count(link_rows(situation.runs, links[:position]))) < 2:
            return (
                f"Model {situation.names[link.models[0]]!r} has {rows} usable runs, which is too "
                "few for an estimate. Raise the budget, or mend the failures."
            )
    return ""
