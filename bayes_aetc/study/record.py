"""A study's whole state: its steps and runs, mirrored in a store if it has one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models import fit_paid_runs
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.protocol import Kept, LinkModel
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.execution.interrupts import uninterrupted
from bayes_aetc.execution.ledger import Ledger, conflict
from bayes_aetc.execution.outcome import Failure, Outcome, part_of
from bayes_aetc.notes import Note, as_note
from bayes_aetc.policies.methods import method_of
from bayes_aetc.policies.step import Step, row_limit
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded
from bayes_aetc.storage.store import Store, without
from bayes_aetc.storage.version2 import Answer
from bayes_aetc.study.partial import partial_note, runs_so_far


class Record:
    """Attributes:
    free_runs: How many of each model's runs came with `pilot=`.
    spare: Runs that were paid for, and lie past a step that a lower budget cut back.
    unsaved: Finished runs that the store could not take. The next `run` offers them again.
    was_lowered: An earlier call had a larger budget.
    has_older_answer: It was finished before intervals allowed for unmet inputs, and stays so.
    """

    steps: list[Step]
    spare: list[Outcome]

    def __init__(
        self,
        names: Sequence[str],
        costs: Sequence[float | None],
        free_runs: Sequence[int] | None = None,
    ) -> None:
        self.fixed_costs = tuple(costs)
        self.free_runs = tuple(free_runs or [0] * len(costs))
        self.store: Store | None = None
        self.unsaved: list[Outcome] = []
        self.was_lowered = False
        self._clear(names)

    @property
    def is_timed(self) -> bool:
        return None in self.fixed_costs

    @property
    def costs(self) -> np.ndarray:
        """The cost of one run of each model: given, or measured so far."""
        pairs = zip(self.fixed_costs, self.ledger.columns, strict=True)
        return np.array([cost or (one.seconds_a_run if one.told else 0.0) for cost, one in pairs])

    @property
    def spent(self) -> float:
        models = zip(self.fixed_costs, self.ledger.columns, self.free_runs, strict=True)
        paid = [
            column.seconds if cost is None else cost * (column.told + column.repeats - free)
            for cost, column, free in models
        ]
        return math.fsum([*paid, *map(self._price, self.spare)])

    def spent_at(self, counts: Sequence[int] | np.ndarray) -> float:
        """What will have been spent once each model's first `counts` rows are known."""
        lacking = [
            max(rows - column.wanted, 0)
            + sum(stop - start for start, stop in column.unknown_in(0, min(rows, column.wanted)))
            for column, rows in zip(self.ledger.columns, map(int, counts), strict=True)
        ]
        for one in self.spare:
            lacking[one.model] -= max(min(one.stop, counts[one.model]) - one.start, 0)
        return math.fsum([self.spent, *(self.costs * lacking)])

    @property
    def failures(self) -> tuple[Failure, ...]:
        names, columns = self.ledger.names, self.ledger.columns
        return tuple(
            Failure(names[model], row, self.failed_inputs[model, row], columns[model].errors[row])
            for model, row in sorted(self.failed_inputs)
        )

    def restore(
        self,
        store: Store,
        last_step: int | None = None,
        last_run: int | None = None,
        leaving_out: Sequence[Outcome] = (),
    ) -> set[tuple[int, int]]:
        """Read the study back, or its state after these records. Call it in a transaction.

        Returns each model's position with the ids of the descriptions under which it ran.
        """
        self._clear(self.ledger.names)
        steps, made_under = store.steps(), set()
        self.steps = steps[:last_step]
        if self.steps:
            self.ledger.want(self.steps[-1].counts)
        asked = np.max([step.counts for step in steps], axis=0) if steps else None
        # Version 1 does not say which runs a finished study had, but never lowers its counts.
        keeps_spare = last_step is None or last_run is not None
        for stored in store.runs(last_run):
            if asked is None or stored.outcome.stop > asked[stored.outcome.model]:
                raise store.damaged("it holds runs that no step asked for")
            made_under.add((stored.outcome.model, stored.study))
            for outcome in without(stored.outcome, leaving_out):
                rest = self._take_wanted(outcome)
                self.spare += rest if keeps_spare else []
        if last_step is not None and (len(steps) < last_step or not self.ledger.is_complete):
            raise store.damaged("runs of a finished study are missing")
        return made_under

    def add_step(self, step: Step) -> None:
        with uninterrupted():
            if self.store is not None:
                self.store.save_step(step)
            self.follow(step)

    def follow(self, step: Step) -> None:
        """Take up a step that the store already has."""
        self.ledger.want(step.counts)
        self.steps.append(step)
        self.has_older_answer = False
        self.spare = [rest for outcome in self.spare for rest in self._take_wanted(outcome)]

    def check(self, outcomes: Sequence[Outcome]) -> None:
        """Refuse runs that were not asked for, have a wrong shape or contradict known ones."""
        self.ledger.check_shapes(outcomes)
        for outcome in outcomes:
            column, name = self.ledger.columns[outcome.model], self.ledger.names[outcome.model]
            if outcome.start < 0 or outcome.stop > column.wanted:
                stray = outcome.start if outcome.start < 0 else max(outcome.start, column.wanted)
                raise InputError(f"Row {stray} of model {name!r} was not asked for.")
            if (row := column.first_conflict(outcome)) is not None:
                told = outcome.values[row - outcome.start]
                raise conflict(name, row, "recorded", column.values[row], told)

    def new_parts(self, outcome: Outcome) -> list[Outcome]:
        unknown = self.ledger.columns[outcome.model].unknown_in(outcome.start, outcome.stop)
        return [part_of(outcome, start, stop) for start, stop in unknown]

    def add(self, outcomes: Sequence[Outcome]) -> None:
        """Keep runs that are checked and new: all of them, or none."""
        with uninterrupted():
            if self.store is not None and outcomes:
                self.store.save_outcomes(outcomes)
            for outcome in outcomes:
                self._remember(outcome)

    def solution(
        self,
        options: Options,
        weights: np.ndarray | None,
        budget: float,
        seed: int,
        remarks: Sequence[str] = (),
        inputs: KnownInputs | None = None,
        answer: Answer | None = None,
    ) -> Solution:
        """What a finished study knows. `remarks` join its notes, and a stored `answer` stands."""
        steps, final, runs = self.steps, self.steps[-1], self.ledger.runs(options.degree)
        standing = [step for step in steps if step.phase != "final" or step is final]
        notes = [*(note for step in standing for note in step.notes), *remarks]
        if spare := sum(len(outcome.values) for outcome in self.spare):
            text = f"{spare:,} runs from before the budget was lowered are paid for but not used."
            advice = "They are in the store, and a larger budget takes them up."
            notes.append(Note("spare-runs", f"{text} {advice}"))
        for name, output in zip(self.ledger.names, runs.outputs, strict=True):
            if (rows := len(output)) >= row_limit(output.shape[1]):
                text = f"Model {name!r} stopped at {rows:,} runs, the most that are kept in memory."
                notes.append(Note("row-limit", text))
        method = method_of(options)
        links = method.links(runs, final, options)
        data = LinkedRuns(self.ledger.names, runs, links, options, weights, seed, inputs)
        kept = (Kept() if answer is None else answer.kept)._replace(line=final.line)
        model = fit_paid_runs(data, kept, method.link_model)
        model = model if answer is None else replace(model, estimate=answer.estimate)
        history = tuple(dict.fromkeys(step.decision for step in steps if step.decision))
        found = self._with_spending(model, final.counts, budget, notes)
        found = replace(found, n_explore=final.n_explore, history=history)
        return concluded(found, allows=not self.has_older_answer)

    def partial_solution(
        self,
        options: Options,
        weights: np.ndarray | None,
        budget: float,
        seed: int,
        inputs: KnownInputs | None,
        remarks: Sequence[Note] = (),
    ) -> Solution:
        """What an unfinished study knows. It depends on the runs alone, and not on the plan."""
        runs, links = runs_so_far(self.ledger, options, weights)
        options = replace(options, tolerance=None, rtol=None)
        data = LinkedRuns(self.ledger.names, runs, links, options, weights, seed, inputs)
        model, notes = (
            fit_paid_runs(data, None, LeastSquares),
            [partial_note(self.ledger), *remarks],
        )
        counts = tuple(column.told for column in self.ledger.columns)
        return concluded(self._with_spending(model, counts, budget, notes))

    def _with_spending(
        self, model: LinkModel, counts: tuple[int, ...], budget: float, notes: Sequence[str]
    ) -> Solution:
        return Solution(
            model=model,
            counts=counts,
            costs=self.costs,
            budget=budget,
            spent=self.spent,
            pilot_cost=math.fsum(self.costs * self.free_runs),
            failures=self.failures,
            notes=tuple(map(as_note, [*notes, *self.ledger.notes])),
        )

    def _clear(self, names: Sequence[str]) -> None:
        self.ledger = Ledger(names)
        self.steps, self.spare = [], []
        self.has_older_answer = False
        self.failed_inputs: dict[tuple[int, int], Any] = {}

    def _price(self, outcome: Outcome) -> float:
        cost = self.fixed_costs[outcome.model]
        return outcome.seconds if cost is None else cost * (len(outcome.values) + outcome.repeats)

    def _take_wanted(self, outcome: Outcome) -> list[Outcome]:
        """Remember the stored runs that the steps want, and return the rest."""
        wanted = self.ledger.columns[outcome.model].wanted
        if outcome.start >= wanted:
            return [outcome]
        inside = part_of(outcome, outcome.start, min(outcome.stop, wanted))
        (inside,) = self.ledger.conformed([inside])
        for part in self.new_parts(inside):
            self._remember(part)
        return [part_of(outcome, wanted, outcome.stop)] if outcome.stop > wanted else []

    def _remember(self, outcome: Outcome) -> None:
        self.ledger.columns[outcome.model].add(outcome)
        for row in outcome.errors:
            self.failed_inputs[outcome.model, row] = outcome.failed_inputs.get(row)
