"""A study on disk, as descriptions, steps, runs, inputs and answers. See docs/stores.md."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from bayes_aetc.execution.outcome import Outcome, part_of
from bayes_aetc.policies.step import Step
from bayes_aetc.problem.rows import Rows
from bayes_aetc.solution import Solution
from bayes_aetc.storage import version2
from bayes_aetc.storage.database import Database
from bayes_aetc.storage.kept_inputs import encoded_blocks, free_blocks
from bayes_aetc.storage.model_identity import edited_sources
from bayes_aetc.storage.version1 import decoded_step, encoded_step
from bayes_aetc.storage.version2 import Answer, Encoded, StoredRuns

# Inputs are recorded when they are asked for, so that a change before `tell` is seen. Past this
# row they wait for their runs, or a mistyped budget would have every later call draw them all.
ROWS_AHEAD = 2**18


class Store(Database):
    """Attributes:
    replacing: The runs that are saved now mend earlier ones.
    """

    replacing = False

    def save_description(self, description: dict[str, Any]) -> None:
        """Add `description`, unless it is the latest one. An older file is migrated with it."""
        with self.transaction():
            latest = self.descriptions()[-1] if self.version else None
            self.upgrade()
            if json.dumps(latest, sort_keys=True) != json.dumps(description, sort_keys=True):
                self.append("study", version2.encoded_description(description))

    def save_step(self, step: Step) -> None:
        self.append("steps", encoded_step(step))

    def save_outcomes(self, outcomes: Sequence[Outcome]) -> None:
        with self.transaction():
            study = self.count("study")
            for outcome in outcomes:
                stored = StoredRuns(outcome, study, self.replacing)
                self.append("runs", *version2.encoded_runs(stored))

    def save_inputs(self, rows: Rows, stop: int) -> None:
        """Add the blocks that are still missing before row `stop`."""
        with self.transaction():
            last = self._last_block()
            if last["stop"] < stop:
                for block in encoded_blocks(rows, last["stop"], stop, last["used"]):
                    self.append("inputs", *block)

    def save_answer(self, solution: Solution, rows: Rows) -> None:
        """Add a finished study's answer, unless it is the latest, and the rows that it drew."""
        with self.transaction():
            self.save_inputs(rows, max(solution.counts))
            last, has_table = self._last_block(), any(self.flagged("inputs", "table"))
            for block in free_blocks(rows, last["stop"], last["used"], has_table):
                self.append("inputs", *block)
            answer = Answer(
                study=self.count("study"),
                steps=self.count("steps"),
                runs=self.count("runs"),
                estimate=solution.estimate,
                kept=solution.model.kept(),
                tolerance_met=solution.tolerance_met,
                notes=solution.notes,
                run_notes=solution.run_notes,
            )
            (facts, blob), latest = version2.encoded_answer(answer), self._latest("answers")
            if latest is None or (json.dumps(latest[0]), latest[1]) != (json.dumps(facts), blob):
                self.append("answers", facts, blob)
        self._was_refused = False  # a finished study holds no run that the file lacks

    def descriptions(self) -> list[dict[str, Any]]:
        """The study as each call described it, oldest first."""
        descriptions = [version2.decoded_description(facts) for facts, _ in self.read("study")]
        if not descriptions:
            raise self.damaged("it does not describe a study")
        return descriptions

    def steps(self) -> list[Step]:
        return [decoded_step(facts) for facts, _ in self.read("steps")]

    def runs(self, last: int | None = None) -> Iterator[StoredRuns]:
        """The runs in the records up to `last`, in order, less those that later ones replace."""
        last = self.count("runs") if last is None else last
        mends = {
            at: version2.decoded_runs(*record).outcome
            for at in self.flagged("runs", "replaces")
            for record in self.read("runs", at, min(at, last))
        }
        for at, record in enumerate(self.read("runs", 1, last), start=1):
            stored = version2.decoded_runs(*record)
            later = [mend for other, mend in mends.items() if other > at]
            yield from (stored._replace(outcome=part) for part in without(stored.outcome, later))

    def input_blocks(self) -> Iterator[Encoded]:
        return self.read("inputs") if self.version > 1 else iter(())

    def answer(self) -> Answer | None:
        latest = self._latest("answers") if self.version > 1 else None
        return None if latest is None else version2.decoded_answer(*latest)

    def _last_block(self) -> dict[str, Any]:
        return (self._latest("inputs") or [{"stop": 0, "used": 0}])[0]

    def standing_answer(self) -> Answer | None:
        """The last answer, unless a step or a run was added since, or the program was edited."""
        answer, records = self.answer(), (self.count("steps"), self.count("runs"))
        if answer is None or (answer.steps, answer.runs) != records:
            return None
        programs = [one["program"] or {} for one in self.descriptions()]
        return None if edited_sources(programs[answer.study - 1], programs[-1]) else answer

    def _latest(self, table: str) -> Encoded | None:
        count = self.count(table)
        return [None, *self.read(table, max(count, 1), count)][-1]


def without(outcome: Outcome, others: Sequence[Outcome]) -> Iterator[Outcome]:
    """The parts of `outcome` whose runs are in none of `others`."""
    start = outcome.start
    for other in sorted(others, key=lambda one: one.start):
        if other.model == outcome.model and other.start < outcome.stop and start < other.stop:
            if start < other.start:
                yield part_of(outcome, start, other.start)
            start = other.stop
    if start < outcome.stop:
        yield part_of(outcome, start, outcome.stop)
