"""`rare_event`: the loop that carries out a search for failures."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, explains_keywords
from bayes_aetc.execution.interrupts import uninterrupted
from bayes_aetc.execution.pools import check_executor
from bayes_aetc.failure_probability import RareEvent, as_result
from bayes_aetc.notes import warn_about
from bayes_aetc.policies.methods import enough_budget
from bayes_aetc.policies.step import Step
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.models import Problem, checked_problem, positive_number
from bayes_aetc.problem.options import checked_seed, parsed_options
from bayes_aetc.problem.rows import STREAM, IndependentRows, drawn_seed
from bayes_aetc.problem.targets import checked_event
from bayes_aetc.reliability.findings import Findings
from bayes_aetc.reliability.history import History
from bayes_aetc.reliability.multiphase import Picks
from bayes_aetc.reliability.search import LEAST_RUNS, PILOT_ROWS, Funds, SearchTuning, next_picks
from bayes_aetc.storage.identity import check_same_rows, check_same_study, describe, source_notes
from bayes_aetc.storage.rare_records import (
    decoded_findings,
    encoded_findings,
    save_picks,
    stored_picks,
)
from bayes_aetc.storage.store import Store
from bayes_aetc.storage.version2 import decoded_block
from bayes_aetc.study.rare_conclusion import rare_findings
from bayes_aetc.study.rare_rows import PickedRows, chosen_outputs, margins_of, searchable
from bayes_aetc.study.record import Record
from bayes_aetc.study.run_loop import RunLoop
from bayes_aetc.text.json_values import plain

# The least budget buys the pilot and so many of the shortest rounds.
_LEAST_ROUNDS = 7


@explains_keywords()
def rare_event(
    problem: Problem,
    budget: float,
    *,
    above: float | None = None,
    below: float | None = None,
    output: str | int | tuple[int, ...] | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    on_failure: str = "raise",
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> RareEvent:
    """Estimate a small probability that the trusted output fails, spending at most `budget`.

    The cheap models find the failures by cross-entropy importance sampling, and trusted runs check
    them. With w a row's weight, g its predicted chance of failure and p its chance of a trusted
    run, the estimate is the mean of w g + [run] (w/p)(failed - g). That is unbiased however wrong
    the cheap models are, but a region of failure that no model's runs approach can be missed.

    Args:
        problem: Its inputs must be distributions, with any `correlation`.
        budget: The cost of about 300 trusted runs suits probabilities down to 1e-6.
        above, below: One of them, for P(Y > above) or P(Y <= below).
        output: Of several outputs, the name or index of the one that fails.
        rtol: Stop once the 95% half-width is below this share of the probability.
        on_failure: "raise", or "skip" to go on when a simulator crashes. The interval then spans
            both readings of the crashed trusted runs: as failures, and as passes.
        seed, store, executor, progress: As in `estimate`.
    """
    check_executor(executor)
    event = {"above": above, "below": below, "output": output}
    with RareStudy(problem, budget, event, seed, store, rtol=rtol, on_failure=on_failure) as study:
        return study.run(executor, progress=progress)


class RareStudy(RunLoop):
    """An error's `.study`, whose `run` carries on."""

    _tuning = SearchTuning()
    _rows: PickedRows
    _found: Findings

    def __init__(
        self, problem: Problem, budget: float, event: Any, seed: Any, store: Any, **options: Any
    ) -> None:
        self._problem, self._budget = checked_problem(problem), positive_number(budget, "budget")
        self._event, self._output = checked_event(event["above"], event["below"]), event["output"]
        if options["rtol"] is not None:
            positive_number(options["rtol"], "rtol")
        self._options = parsed_options(options | {"method": "rare_event"})
        self._space = searchable(input_space(problem.inputs, problem.correlation))
        self._record = record = Record(problem.names, problem.costs)
        pilot = (len(problem.names) + PILOT_ROWS) * record.costs.sum()
        if self._budget < (least := pilot + _LEAST_ROUNDS * LEAST_RUNS * record.costs[0]):
            raise InputError(
                f"The budget {budget:g} is too small for rare_event with these costs: it needs at "
                f"least {enough_budget(least):.12g}, and serves well from 100 trusted runs."
            )
        try:
            self._open(checked_seed(seed), store)
            self._warn_early(self._usual)
        except BaseException:
            self.close()
            raise

    def run(
        self, executor: Any = None, *, progress: bool | None = None, on_failure: str | None = None
    ) -> RareEvent:
        """Make the remaining runs and return the result. `on_failure` replaces the study's."""
        if on_failure is not None:
            checked = parsed_options({"on_failure": on_failure}).on_failure
            self._options = replace(self._options, on_failure=checked)
        self._make_runs(executor, progress, self._problem.names)
        warn_about([note for note in self._found.notes if note not in self._warned])
        return as_result(self._found)

    def _open(self, seed: int | None, path: Any) -> None:
        store = self._record.store = None if path is None else Store(path, writing=True)
        if seed is None:
            seed = store.descriptions()[-1]["seed"] if store and store.version else drawn_seed()
        self._usual = IndependentRows(self._space, seed)
        self._notes = []
        self._rows = PickedRows(self._space, self._usual)
        dimension = self._space.dimension("rare_event")
        self._history = History(len(self._problem.names), dimension, seed)
        if store is None:
            return
        self._now = describe(self._problem, self._budget, self._options, self._usual, STREAM, None)
        self._now["rare_event"] = plain([*self._event, self._output])
        if store.version:
            with store.snapshot():
                self._resume(store)
        if not self._finished:
            with store.transaction():
                is_new = not store.version
                store.save_description(self._now)
                if is_new:
                    store.save_inputs(self._usual, 1)

    def _resume(self, store: Store) -> None:
        record, now, descriptions = self._record, self._now, store.descriptions()
        stored = descriptions[-1]
        decided = list(stored_picks(store)) if "rare_event" in stored else []
        # The pilot serves any event, so a slip that it shows can be mended.
        if "rare_event" in stored and all(picks.plan.purpose == "pilot" for picks, _ in decided):
            stored = stored | {"rare_event": now["rare_event"]}
        check_same_study(stored, now, store.path)
        first_block = [decoded_block(*one) for one in store.read("inputs", 1, 1)]
        check_same_rows(stored, first_block, self._usual, store.path)
        self._notes += source_notes([*descriptions, now], record.restore(store), now, store.path)
        is_asked_again = stored["options"]["rtol"] == self._options.rtol
        if "findings" in stored and stored["budget"] == self._budget and is_asked_again:
            self._found, self._finished = decoded_findings(stored["findings"]), True
            return
        owed = record.spent_at(record.steps[-1].counts) if record.steps else 0
        if self._budget < min(stored["budget"], owed):
            raise InputError(
                f"The study in {store.path} has committed {owed:g}. Its budget can be changed, "
                f"but not lowered to {self._budget:g}."
            )
        for picks, start in decided:
            self._rows.add(picks, start, self._history.round_of(picks.plan))

    def _advance(self) -> None:
        record, history = self._record, self._history
        subject = self._read_margins()
        funds = Funds(self._budget, record.spent, record.costs, self._options.rtol)
        if (picks := next_picks(history, funds, self._tuning)) is not None:
            self._commit_to(picks)
            return
        found = rare_findings(
            history, record, self._usual, subject, self._event, funds, self._tuning, self._warned
        )
        if record.store is not None:
            record.store.save_description(self._now | {"findings": encoded_findings(found)})
        self._found, self._finished = found, True

    def _commit_to(self, picks: Picks) -> None:
        record = self._record
        counts = [column.wanted for column in record.ledger.columns]
        start = counts[picks.model]
        counts[picks.model] += len(picks.rows)
        step = Step("exploit", tuple(counts))
        with uninterrupted():
            if (store := record.store) is not None:
                with store.transaction():
                    save_picks(store, picks, start)
                    store.save_step(step)
            record.follow(step)
            self._rows.add(picks, start, self._history.round_of(picks.plan))

    def _read_margins(self) -> str:
        """Hand every finished run to its round, and return the name of the output."""
        ledger, decided = self._record.ledger, self._rows.decided
        subject, outputs = chosen_outputs(ledger, self._output) or ("", None)
        stops, spans = [column.wanted for column in ledger.columns], []
        for picks, start in reversed(decided):
            spans.append(slice(start, stops[picks.model]))
            stops[picks.model] = start
        for (picks, _), span in zip(decided, reversed(spans), strict=True):
            unknown = np.full(span.stop - span.start, np.nan)
            values = unknown if outputs is None else outputs[picks.model][span]
            self._history.round_of(picks.plan).add(picks, margins_of(values, self._event))
        return subject
