"""Every run of a study, in memory. Runs may arrive in any order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.outcome import Outcome, laid_out, stretches
from bayes_aetc.execution.output_layout import (
    LACKING,
    SCALAR,
    Fitted,
    OutputLayout,
    fitted,
    is_cut_short,
    matched_positions,
)
from bayes_aetc.notes import Note
from bayes_aetc.regression.runs import Runs, in_working_units

# Once this many runs agree on a layout, a fuller one is the odd one out and does not void them.
_SETTLED_RUNS = 12


class RunColumn:
    """One model's outputs on rows 0 .. wanted - 1, and which of them are known.

    Attributes:
        layout: That of the fullest runs, in the order of the first of them, which is `first_row`.
        known: Which rows have run.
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
        self.known = np.empty(0, dtype=bool)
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
        known = self.known[: self.wanted]
        return self.wanted - int(known[::-1].argmax()) if self.told else 0

    @property
    def notes(self) -> list[Note]:
        return sorted({note for _, notes in self._notes.values() for note in notes})

    def successes(self) -> list[int]:
        return [row for row in np.flatnonzero(self.known).tolist() if row not in self.errors]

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
            values[: self.wanted], known[: self.wanted] = self.values, self.known[: self.wanted]
            self._values, self.known = values, known
        self.wanted = rows if rows >= self.wanted else max(rows, self.reach)

    def missing(self) -> Iterator[tuple[int, int]]:
        """The ranges [start, stop) of rows that are wanted and not known."""
        return self.unknown_in(self._complete, self.wanted)

    def unknown_in(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        return stretches(~self.known[start:stop], start)

    def change_to(self, layout: OutputLayout | None) -> Fitted:
        """What another `layout` would mean for the runs so far. It may be refused."""
        if layout is None or self.layout is None:
            return Fitted(self.values[:0])
        return fitted(self.values[:0], self.layout, layout, self.name)

    def first_conflict(self, outcome: Outcome) -> int | None:
        """The first row on which `outcome` differs from what is already known."""
        known = np.flatnonzero(self.known[outcome.start : outcome.stop])
        if not len(known):
            return None
        old = self._values[outcome.start + known]
        if self.layout is not None and not outcome.all_failed:
            old = fitted(old, self.layout, outcome.layout, self.name).values
        differing = known[~same_runs(old, outcome.values[known])]
        return outcome.start + int(differing[0]) if len(differing) else None

    def add(self, outcome: Outcome) -> None:
        """Keep runs that `Ledger.conformed` has passed."""
        if outcome.all_failed:
            self._values[outcome.start : outcome.stop] = np.nan
        else:
            self._adopt(outcome)
            self._values[outcome.start : outcome.stop] = _flat(outcome.values)
        self.known[outcome.start : outcome.stop] = True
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
        row = outcome.first_success
        self.first_row = row if is_first else min(self.first_row, row)
        if before == self.layout:
            return
        old, self._values = self._values, np.full((len(self._values), self.layout.size), np.nan)
        if before is not None:
            rows = self.successes()
            self._values[rows], cause, _ = fitted(old[rows], before, self.layout, self.name)
            if cause:
                self.known[rows] = False
                self.told, self._complete = self.told - len(rows), 0
                self._warm_up_rows = min(self._warm_up_rows, self.told)

    def failure_streak(self, row: int) -> int:
        """How many consecutive rows around the failed `row` have failed."""
        first = last = row
        while first - 1 in self.errors:
            first -= 1
        while last + 1 in self.errors:
            last += 1
        return last - first + 1


class Ledger:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.columns = [RunColumn(name) for name in names]

    @property
    def is_complete(self) -> bool:
        return all(column.told == column.wanted for column in self.columns)

    @property
    def notes(self) -> list[Note]:
        said = [note for column in self.columns for note in column.notes]
        return said + _layout_notes(self.columns[0])

    def want(self, counts: Sequence[int]) -> None:
        for column, rows in zip(self.columns, counts, strict=True):
            column.want(rows)

    def conformed(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """`outcomes`, each in the one layout that its model will have with them."""
        layouts = [column.layout for column in self.columns]
        for outcome in sorted(outcomes, key=lambda one: -one.start):
            column, layout = self.columns[outcome.model], layouts[outcome.model]
            if outcome.all_failed or outcome.layout == layout:
                continue
            gain = 1 if layout is None else outcome.layout.given - layout.given
            is_earlier = column.layout is None or outcome.first_success < column.first_row
            if (gain > 0 and column.settled_layout is None) or (
                not gain and is_earlier and not _fit(outcome, layout, column.name).all_failed
            ):
                layouts[outcome.model] = outcome.layout
        changes = list(map(RunColumn.change_to, self.columns, layouts))
        conformed = []
        for one in outcomes:
            if notes := changes[one.model].notes:
                one = replace(one, notes=one.notes + notes)
            conformed.append(_fit(one, layouts[one.model], self.names[one.model]))
        return conformed

    def voided(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """As failures, the known runs that lack some of what these conformed `outcomes` give."""
        failures = []
        layouts = {one.model: one.layout for one in outcomes if not one.all_failed}
        for model, layout in layouts.items():
            column = self.columns[model]
            if column.layout is not None and layout.given > column.layout.given:
                cause = column.change_to(layout).cause
                failures += [
                    Outcome(model, row, np.full(1, np.nan), {row: cause})
                    for row in column.successes()
                ]
        return failures

    def check_shapes(self, outcomes: Sequence[Outcome], *, patient: bool = True) -> None:
        """Refuse a cheap model whose outputs cannot be matched with the trusted model's.

        If `patient`, a length that may yet prove to be cut short passes while runs are to come.
        """
        layouts = [column.layout for column in self.columns]
        to_come = [column.wanted - column.told for column in self.columns]
        for outcome in outcomes:
            to_come[outcome.model] -= len(outcome.values)
            if not outcome.all_failed:
                layouts[outcome.model] = outcome.layout
        trusted = layouts[0]
        for model, cheap in enumerate(layouts):
            if trusted is None or cheap is None or cheap in (trusted, SCALAR):
                continue
            shorter = 0 if trusted.size < cheap.size else model
            shapes = sorted([trusted.shape, cheap.shape], key=math.prod)
            if not (patient and to_come[shorter] > 0 and is_cut_short(*shapes)):
                matched_positions(cheap, trusted, self.names[model])

    def runs(self, degree: int) -> Runs:
        outputs, trusted = [column.values for column in self.columns], self.columns[0].layout
        if trusted is None:
            return Runs(tuple(outputs), (), degree)
        lacking = {}
        for model, column in enumerate(self.columns):
            if column.layout is None or column.layout == trusted:
                continue
            if (order := matched_positions(column.layout, trusted, column.name)) is not None:
                outputs[model] = outputs[model][:, order]
                lacking[model] = order == LACKING
                outputs[model][:, lacking[model]] *= 0  # a failed run stays NaN
        masked = np.isin(np.arange(trusted.size), trusted.masked) if trusted.masked else None
        outputs, units = in_working_units(outputs)
        return Runs(tuple(outputs), trusted.shape, degree, trusted.labels, masked, lacking, units)


def _fit(outcome: Outcome, layout: OutputLayout | None, name: str) -> Outcome:
    if layout is None or outcome.all_failed or outcome.layout == layout:
        return outcome
    values, cause, notes = fitted(_flat(outcome.values), outcome.layout, layout, name)
    values[[row - outcome.start for row in outcome.errors]] = np.nan
    errors = dict.fromkeys(range(outcome.start, outcome.stop) if cause else (), cause)
    errors |= outcome.errors
    return replace(outcome, errors=errors, notes=outcome.notes + notes, **laid_out(values, layout))


def _layout_notes(trusted: RunColumn) -> list[Note]:
    """What the result's bare numbers cannot say for themselves."""
    if trusted.layout is None:
        return []
    parts, notes = trusted.layout.parts, []
    if units := [f"{p.name or 'output'} in {p.unit}" for p in parts if p.unit]:
        notes.append(Note("output-units", f"The trusted model gives {', '.join(units):.300}."))
    if any(note.code == "labels-reordered" for note in trusted.notes):
        order = " by ".join(", ".join(labels) for p in parts for _, labels in p.axes if labels)
        text = f"The result's components are in the order {order:.300}."
        notes.append(Note("component-order", text))
    if masked := len(trusted.layout.masked):
        text = (
            f"{masked} of {trusted.layout.size} components were masked in every trusted run, and "
            "have no estimate."
        )
        notes.append(Note("masked-components", text))
    return notes


def same_runs(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The rows in which both failed, or the outputs differ by a spreadsheet's rounding at most."""
    old, new = _flat(old), _flat(new)
    both_failed = ~np.isfinite(old).all(axis=1) & ~np.isfinite(new).all(axis=1)
    if old.shape != new.shape:
        return both_failed
    return both_failed | np.isclose(old, new, rtol=1e-14, atol=0).all(axis=1)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def conflict(name: str, row: int, how: str, known: np.ndarray, told: np.ndarray) -> InputError:
    mend = " To mend a mistyped result, use --replace (replace= in Python)."
    return InputError(
        f"Row {row} of model {name!r} is already {how} as {known.squeeze()}, which conflicts with "
        f"{told.squeeze()}. Nothing was changed.{mend if how == 'recorded' else ''}"
    )
