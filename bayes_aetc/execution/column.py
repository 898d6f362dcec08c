"""One model's runs, in memory. They may arrive in any order."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.output_layout import OutputLayout, fitted
from bayes_aetc.notes import Note

# Once this many runs agree on a layout, a fuller one is the odd one out and does not void them.
_SETTLED_RUNS = 12


class Column:
    """One model's outputs on rows 0 .. wanted - 1, and which of them are known.

    Attributes:
        layout: That of the fullest runs, in the order of the first of them, which is `first_row`.
        failed_tasks: How many outcomes had repeats.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.layout: OutputLayout | None = None
        self.first_row = 0
        self.failed_tasks = 0
        self.wanted = 0
        self.told = 0
        self.repeats = 0
        self._notes: dict[str, tuple[tuple[bool, int], list[Note]]] = {}
        self.errors: dict[int, str] = {}
        self.seconds = 0.0
        self._warm_up, self._warm_up_rows, self._quickest = 0.0, 0, math.inf
        self._values = np.empty((0, 1))
        self._known = np.empty(0, dtype=bool)
        self._complete = 0

    @property
    def values(self) -> np.ndarray:
        return self._values[: self.wanted]

    @property
    def shape(self) -> tuple[int, ...] | None:
        return None if self.layout is None else self.layout.shape

    @property
    def settled_layout(self) -> OutputLayout | None:
        return self.layout if self.told - len(self.errors) >= _SETTLED_RUNS else None

    @property
    def reach(self) -> int:
        """One past the last known row."""
        known = self._known[: self.wanted]
        return self.wanted - int(known[::-1].argmax()) if self.told else 0

    @property
    def notes(self) -> list[Note]:
        return sorted({note for _, notes in self._notes.values() for note in notes})

    def successes(self) -> list[int]:
        return [row for row in np.flatnonzero(self._known).tolist() if row not in self.errors]

    @property
    def warm_runs(self) -> int:
        return self.told - self._warm_up_rows

    @property
    def seconds_a_run(self) -> float:
        """The mean time of a run. Slow runs count; only each worker's first call is left out."""
        rows = self.warm_runs
        return max((self.seconds - self._warm_up) / rows if rows else self._quickest, 1e-9)

    def want(self, rows: int) -> None:
        """Fewer rows than before are wanted only as far as they have not run."""
        if self.told == self.wanted:
            self._complete = self.wanted
        if rows > len(self._values):
            size = rows if rows * self._values.shape[1] > 2**16 else 2 * rows
            values, known = np.empty((size, self._values.shape[1])), np.zeros(size, dtype=bool)
            values[: self.wanted], known[: self.wanted] = self.values, self._known[: self.wanted]
            self._values, self._known = values, known
        self.wanted = rows if rows >= self.wanted else max(rows, self.reach)

    def missing(self) -> Iterator[tuple[int, int]]:
        """The ranges [start, stop) of rows that are wanted and not known."""
        if self.told == self._complete:
            return iter([(self.told, self.wanted)] * (self.told < self.wanted))
        return self.unknown_in(max(self._complete, 0), self.wanted)

    def unknown_in(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        known = self._known[start:stop]
        if not known.any():
            return iter([(start, stop)] * (start < stop))
        edges = (start + np.flatnonzero(np.diff(known, prepend=True, append=True))).tolist()
        return zip(edges[::2], edges[1::2], strict=True)

    def first_conflict(self, outcome: Outcome) -> int | None:
        """The first row on which `outcome` differs from what is already known."""
        known = np.flatnonzero(self._known[outcome.start : outcome.stop])
        if not len(known):
            return None
        old = self._values[outcome.start + known]
        if self.layout is not None and not outcome.all_failed:
            old = fitted(old, self.layout, outcome.layout, self.name).values
        at = first_difference(old, outcome.values[known])
        return None if at < 0 else outcome.start + int(known[at])

    def add(self, outcome: Outcome) -> None:
        """Keep runs that `Ledger.conformed` has passed."""
        if outcome.all_failed:
            self._values[outcome.start : outcome.stop] = np.nan
        else:
            self._adopt(outcome)
            self._values[outcome.start : outcome.stop] = _flat(outcome.values)
        self._known[outcome.start : outcome.stop] = True
        self.told += len(outcome.values)
        self.errors |= outcome.errors
        self.repeats += outcome.repeats
        self.failed_tasks += bool(outcome.repeats)
        self._keep_notes(outcome)
        self.seconds += outcome.seconds
        self._warm_up += outcome.warm_up
        self._warm_up_rows += outcome.warm_up_rows
        self._quickest = min(self._quickest, outcome.seconds / len(outcome.values))

    def _keep_notes(self, outcome: Outcome) -> None:
        """Of each code, keep the notes of the first rows that warned, or else that gave any."""
        for note in outcome.notes:
            key = note if note.code == "other" else note.code
            rank = note.severity != "warning", outcome.start
            if key not in self._notes or rank < self._notes[key][0]:
                self._notes[key] = rank, []
            if rank == self._notes[key][0]:
                self._notes[key][1].append(note)

    def _adopt(self, outcome: Outcome) -> None:
        """Take on the outcome's layout. Earlier runs that lack some of it are unknown again."""
        before, self.layout = self.layout, outcome.layout
        is_first = before is None or self.layout.given > before.given
        self.first_row = (
            outcome.first_success if is_first else min(self.first_row, outcome.first_success)
        )
        if before == self.layout:
            return
        old, self._values = self._values, np.full((len(self._values), self.layout.size), np.nan)
        if before is not None:
            rows = self.successes()
            self._values[rows], cause, _ = fitted(old[rows], before, self.layout, self.name)
            if cause:
                self._known[rows] = False
                self.told, self._complete = self.told - len(rows), -1
                self._warm_up_rows = min(self._warm_up_rows, self.told)

    def failure_streak(self, row: int) -> int:
        """How many consecutive rows around the failed `row` have failed."""
        first = last = row
        while first - 1 in self.errors:
            first -= 1
        while last + 1 in self.errors:
            last += 1
        return last - first + 1


def first_difference(old: np.ndarray, new: np.ndarray) -> int:
    """The first position at which outputs differ by more than a spreadsheet's rounding, or -1."""
    old, new = _flat(old), _flat(new)
    both_failed = ~np.isfinite(old).all(axis=1) & ~np.isfinite(new).all(axis=1)
    if old.shape != new.shape:
        same = both_failed
    else:
        same = both_failed | np.isclose(old, new, rtol=1e-14, atol=0).all(axis=1)
    return -1 if same.all() else int(same.argmin())


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)
