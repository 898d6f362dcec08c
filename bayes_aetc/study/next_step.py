"""From a study's record to its next step: timing the models first, then asking the policy."""

import math
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.execution.outcome import describe_failure
from bayes_aetc.policies.aetc import FRESH_ROWS
from bayes_aetc.policies.methods import (
    check_budget,
    check_components,
    enough_budget,
    least_budget,
    method_of,
)
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.policies.tuning import Tuning
from bayes_aetc.policies.working_budget import next_step
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.models import Problem
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.targets import by_component
from bayes_aetc.study.record import Record

# Rows that each model runs to measure its cost: first alone to warm up, then to be timed.
_TIMING_ROWS = (1, 3)


def decide(
    record: Record,
    problem: Problem,
    budget: float,
    options: Options,
    seed: int,
    tuning: Tuning,
    inputs: KnownInputs,
) -> Step | None:
    """The step that follows a complete record, or None when the study is finished."""
    if record.has_older_answer:
        return None
    if record.is_timed and (timing := _timing_step(record, budget, options, tuning)) is not None:
        return timing
    runs, costs = record.ledger.runs(options.degree), record.costs
    if record.ledger.columns[0].shape is not None:
        check_components(options, problem.weights, runs.components)
        by_component(options.target, "target", runs)
    elif runs.counts[0] and record.steps[-1].phase == "final":
        raise ModelError(f"Every trusted run failed. {describe_failure(record.failures[0])}")
    # Warm-up, repeated calls and spare runs are charged beside the counts; a pilot is not.
    overhead = math.fsum(costs * [column.repeats for column in record.ledger.columns])
    if record.is_timed or record.spare or any(record.free_runs):
        overhead = record.spent - math.fsum(costs * runs.counts)
    if record.is_timed and record.steps[-1].phase == "time":
        check_budget(budget, costs, options, overhead)
    if any(record.free_runs) and options.has_tolerance:
        # The first working budget must hold the runs at hand, and the method's least pilot.
        row = math.fsum(costs) if method_of(options).runs_cheap_models else costs[0]
        held = math.fsum(costs * np.maximum(runs.counts, least_budget(costs, options) / row)) / row
        rows = max(tuning.first_tolerance_rows, math.ceil(held))
        tuning = replace(tuning, first_tolerance_rows=rows)
    money, names, weights = budget - overhead, problem.names, problem.weights
    situation = Situation(runs, costs, money, options, names, weights, seed, tuning, inputs)
    step = next_step(situation, record.steps, record.is_timed)
    if step is None or record.is_timed or not (record.was_lowered or any(record.free_runs)):
        return step
    # These runs were not planned for this budget, so the policy's least step may pass it.
    check_affordable(record.spent_at(step.counts), budget)
    if record.steps and record.steps[-1].phase == "time":
        # A tolerance starts on a small working budget, which must hold the runs at hand.
        least = situation.spend(step.counts) + FRESH_ROWS * math.fsum(costs[1:])
        return replace(step, budget=min(max(step.budget, least), situation.budget))
    return step


def check_affordable(needed: float, budget: float) -> None:
    if needed > budget * (1 + 1e-12):
        raise InputError(
            f"The budget {budget:g} is too small to carry on from the runs already made, since the "
            f"models need rows in common: it needs at least {enough_budget(needed):.12g}."
        )


def _timing_step(record: Record, budget: float, options: Options, tuning: Tuning) -> Step | None:
    if record.steps and record.steps[-1].phase != "time":
        return None
    columns, done = record.ledger.columns, len(record.steps)
    used = len(columns) if method_of(options).runs_cheap_models else 1
    if done < len(_TIMING_ROWS):
        if record.spent >= budget:
            raise InputError(
                f"The budget of {budget:g} seconds is too small: the first run of each model took "
                f"{record.spent:.3g} in all."
            )
        rows = _TIMING_ROWS[done]
    else:
        pairs = zip(record.fixed_costs[:used], columns, strict=False)
        all_warm = all(cost or column.warm_runs for cost, column in pairs)
        if all_warm or record.spent > tuning.timing_share * budget:
            return None
        rows = 2 * columns[0].wanted
    return Step("time", tuple(rows if model < used else 0 for model in range(len(columns))))
