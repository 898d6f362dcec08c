"""The loop behind every method: decide, ask for runs, take their results."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError, explains_keywords, unknown_name
from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.request import Request, is_drawn_from
from bayes_aetc.notes import warn_about
from bayes_aetc.policies.methods import METHODS, check_budget, checked_options, method_of
from bayes_aetc.policies.step import Step
from bayes_aetc.policies.tuning import Tuning
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.models import Problem, checked_problem, positive_number
from bayes_aetc.problem.options import checked_seed, options_among
from bayes_aetc.problem.rows import STREAM, Rows, drawn_seed, rows_of
from bayes_aetc.problem.targets import Tolerance
from bayes_aetc.result import Result
from bayes_aetc.solution import Solution
from bayes_aetc.storage.identity import describe
from bayes_aetc.storage.kept_inputs import LiveInputs
from bayes_aetc.storage.store import ROWS_AHEAD, Store
from bayes_aetc.study.failure_policy import give_up, take_in
from bayes_aetc.study.input_notes import input_notes
from bayes_aetc.study.next_step import check_affordable, decide
from bayes_aetc.study.pilot_runs import Pilot, drift_notes, pilot_notes, read_pilot
from bayes_aetc.study.record import Record
from bayes_aetc.study.reported_runs import Told, replace_runs, told_outcomes
from bayes_aetc.study.resuming import resume
from bayes_aetc.study.run_loop import RunLoop


class Study(RunLoop):
    """`estimate` turned inside out, for runs that you make yourself.

    The arguments are those of `estimate`, less `executor` and `progress`, which go to `run`.
    With a `store`, use the study in a `with` block or `close` it, to let another writer in.

    Examples:
        >>> study = Study(problem, budget=1000, seed=0)
        >>> while requests := study.ask():
        ...     for request in requests:
        ...         fn = problem.models[request.model].fn
        ...         study.tell(request, [fn(x) for x in request.inputs])
        >>> result = study.result()
    """

    # A benchmark replaces this on one study to vary a constant.
    _tuning = Tuning()
    _rows: Rows

    @explains_keywords(
        executor="A Study runs nothing by itself; give executor= to its run().",
        progress="A Study runs nothing by itself; give progress= to its run().",
    )
    def __init__(
        self,
        problem: Problem,
        budget: float,
        *,
        method: str = "cascade",
        seed: int | None = None,
        store: str | os.PathLike[str] | None = None,
        pilot: tuple[Any, Any] | None = None,
        tolerance: Tolerance | None = None,
        rtol: Tolerance | None = None,
        target: str | Mapping[str, str] = "mean",
        emulate: bool | str = False,
        sampling: str = "iid",
        batch: int = 1,
        rounds: int | None = None,
        on_failure: str = "raise",
        max_size: int | None = None,
        degree: int = 1,
        inference: str | None = None,
        noise: str = "normal",
        prior: Prior | Result | None = None,
        program: Callable[..., Any] | None = None,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        alpha: Callable[[int], float] | None = None,
        recycle: bool | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        options = options_among(locals())
        self._problem, self._budget = checked_problem(problem), positive_number(budget, "budget")
        self._options = checked_options(method, options, problem.names, problem.weights)
        self._record = Record(problem.names, problem.costs)
        self._solution: Solution | None = None
        if rounds is not None and self._record.is_timed:
            raise InputError("rounds= needs each model's cost, since measuring them takes rounds.")
        if not self._record.is_timed and pilot is None:
            check_budget(self._budget, self._record.costs, self._options)
        seed = checked_seed(seed)
        self._space = input_space(problem.inputs, problem.correlation)
        choices = METHODS[method].choices
        self._chosen, self._notes = choices(self._options, self._space) if choices else ({}, [])
        self._options = dataclasses.replace(self._options, **self._chosen)
        self._draw_rows(drawn_seed() if seed is None else seed, STREAM)
        link_model_of(self._options).check_inputs(self._options, problem.names, self._rows)
        self._pilot = None if pilot is None else self._read_pilot(pilot)
        try:
            if store is not None:
                self._attach(store, adopt_seed=seed is None)
            if self._pilot is not None:
                self._start_from(self._pilot)
            self._warn_early(self._rows)
        except BaseException:
            self.close()
            raise

    def ask(self, *, run: Iterable[str] = ()) -> list[Request]:
        """The runs that are wanted and not yet told; empty once the study is done.

        Args:
            run: Models by name that the study runs itself, here and now, such as a free formula.
        """
        if names := [run] if isinstance(run, str) else list(run):
            if unknown := [name for name in names if name not in self._problem.names]:
                raise unknown_name("model", unknown[0], self._problem.names)
            self._make_runs(None, False, names)
        return self._requests()

    def tell(self, request: Request, outputs: Any, *, seconds: float | None = None) -> None:
        """Record the `outputs` `(n, ...)` of a request, or of a slice of one.

        NaN marks a failed run. Telling a result twice is harmless, and a conflicting one is
        refused. A model with `cost=None` also needs the `seconds` that these runs took in all.
        """
        self._check_request(request, "tell")
        self.tell_rows([(request.model, request.rows, outputs, seconds)])

    def give_up(self, request: Request) -> int:
        """Stop waiting for a request, or for a slice of one. Returns how many runs were given up.

        They are charged and skipped as failed runs, whatever `on_failure` says, and the result
        warns of them. Runs that were already told stay.
        """
        self._check_request(request, "give_up")
        options = self._options
        if "on_failure" not in method_of(options).options:
            which = options.spelled("sampling" if options.sampling == "sobol" else "method")
            raise InputError(f"A study with {which} needs every run, so none can be given up.")
        return give_up(self._record, request, self._rows)

    def tell_rows(self, results: Iterable[Told], *, replace: bool = False) -> int:
        """Record runs by row id, all checked before any is kept. Returns how many were new.

        Each result is (the model's position or name, row ids `(n,)` in any order, outputs
        `(n, ...)`, seconds in all or for each run or None). Rows of earlier steps may be told
        again. Under `on_failure="raise"` a NaN raises once the other runs are kept.

        With `replace`, these results take the place of earlier ones, which stay in the store. It
        needs a study that has just opened its store, or is not finished.
        """
        outcomes = told_outcomes(self._record, results)
        if replace:
            return replace_runs(self._record, outcomes, self._take_in)
        return self._take_in(outcomes)

    def run(
        self, executor: Any = None, *, progress: bool | None = None, on_failure: str | None = None
    ) -> Result:
        """Make the remaining runs and return the result. `on_failure` replaces the study's."""
        if on_failure is not None:
            given = {"on_failure": on_failure, "sampling": self._options.sampling}
            checked_options(self._options.method, given, self._problem.names)
            self._options = dataclasses.replace(self._options, on_failure=on_failure)
        self._make_runs(executor, progress, self._problem.names)
        return self.result()

    def result(self, *, partial: bool = False) -> Result:
        """The result of a finished study.

        Args:
            partial: If it is not finished, answer from the runs that are in, with a warning.
        """
        if (requests := self.ask()) and not partial:
            wanted = sum(len(request) for request in requests)
            raise InputError(
                f"The study is not finished: ask() still wants {wanted} runs. partial=True answers "
                "from those that are in."
            )
        solution = self._solved_so_far() if requests else self._solved()
        warn_about([note for note in solution.notes if note not in self._warned])
        return Result(solution)

    def __repr__(self) -> str:
        state = "finished" if self._finished else "open"
        spent = f"spent {self._record.spent:g} of {self._budget:g}"
        return f"Study({self._options.method}, {state}, {spent})"

    def _check_request(self, request: Any, call: str) -> None:
        known = list(enumerate(self._problem.names))
        if not isinstance(request, Request) or (request.model, request.name) not in known:
            raise InputError(
                f"{call} takes a request from this study's ask(); got {request!r:.80}."
            )
        if not is_drawn_from(request, self._rows):
            raise InputError(
                "This request comes from another study: its inputs are not those of this study's "
                "rows. Nothing was recorded."
            )

    def _draw_rows(self, seed: int, stream: int) -> None:
        self._drawing = seed, self._options.sampling, stream
        self._rows = rows_of(self._space, *self._drawing)

    def _read_pilot(self, given: Any) -> Pilot:
        pilot = read_pilot(given, self._problem, self._rows, self._options)
        if self._options.rounds and pilot.step.counts != tuple(pilot.runs):
            raise InputError(
                "With rounds=, pilot= must have every model's run on each trusted row."
            )
        costs = self._record.costs
        check_affordable(float(costs @ np.subtract(pilot.step.counts, pilot.runs)), self._budget)
        check_budget(self._budget, costs, self._options, -float(costs @ pilot.runs))
        # Tried on a blank record first, so that unusable outputs cannot spoil a store.
        trial = Record(self._problem.names, self._problem.costs)
        trial.add_step(pilot.step)
        take_in(trial, pilot.outcomes, self._rows, self._options, self._budget)
        self._rows.pilot, self._record.free_runs = pilot.inputs, tuple(pilot.runs)
        return pilot

    def _start_from(self, pilot: Pilot) -> None:
        if not self._record.steps:
            self._add_step(pilot.step)
        self._take_in([part for one in pilot.outcomes for part in self._record.new_parts(one)])
        self._notes += pilot_notes(self._rows, pilot.runs[0]) + pilot.notes

    def _attach(self, path: str | os.PathLike[str], adopt_seed: bool) -> None:
        if not self._rows.repeatable:
            raise InputError("store= needs a sampler(rng, n) that draws only from its rng.")
        store = self._record.store = Store(path, writing=True)
        if store.version:
            stored, pilot = store.descriptions()[-1], self._rows.pilot
            # Another release may have chosen otherwise, and its runs must stand.
            chosen = {name: stored["options"][name] for name in self._chosen}
            self._options = dataclasses.replace(self._options, **chosen)
            self._draw_rows(stored["seed"] if adopt_seed else self._rows.seed, stored["stream"])
            self._rows.pilot = pilot
        facts = self._pilot and self._pilot.description
        stream = self._drawing[2]
        now = describe(self._problem, self._budget, self._options, self._rows, stream, facts)
        self._notes += resume(store, self._record, now, self._rows, self._options)

    def _advance(self) -> None:
        record, rows, options = self._record, self._rows, self._options
        step = decide(record, self._problem, self._budget, options, rows.seed, self._tuning, rows)
        if step is not None:
            self._add_step(step)
            return
        if record.store is not None:
            record.store.save_answer(self._solved(), rows)
        self._finished = True
        self.close()

    def _add_step(self, step: Step) -> None:
        if self._record.store is not None:
            self._record.store.save_inputs(self._rows, min(max(step.counts), ROWS_AHEAD))
        self._record.add_step(step)

    def _solved(self) -> Solution:
        if self._solution is None:
            record, rows, options = self._record, self._rows, self._options
            count, trusted = max(record.steps[-1].counts), record.ledger.columns[0].values
            inputs = LiveInputs(rows, self._drawing, count)
            notes = [*self._notes, *input_notes(rows, count, trusted, options)]
            if self._pilot is not None:
                notes += drift_notes(self._pilot, record.ledger)
            answer = None if record.store is None else record.store.standing_answer()
            self._solution = record.solution(
                options, self._problem.weights, self._budget, rows.seed, notes, inputs, answer
            )
        return self._solution

    def _solved_so_far(self) -> Solution:
        record, rows = self._record, self._rows
        inputs = LiveInputs(rows, self._drawing, max(one.reach for one in record.ledger.columns))
        return record.partial_solution(
            self._options, self._problem.weights, self._budget, rows.seed, inputs, self._warned
        )

    def _take_in(self, outcomes: list[Outcome]) -> int:
        stop = max((outcome.stop for outcome in outcomes), default=0)
        if self._record.store is not None and ROWS_AHEAD < stop <= input_rows(self)[1]:
            self._record.store.save_inputs(self._rows, stop)
        return super()._take_in(outcomes)


def input_rows(study: Study) -> tuple[Rows, int]:
    """A study's rows, and how many of them it has asked for."""
    return study._rows, max(column.wanted for column in study._record.ledger.columns)
