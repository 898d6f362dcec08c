"""Every run of a study, in memory. Runs may arrive in any order."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.column import Column
from bayes_aetc.execution.outcome import Outcome, laid_out
from bayes_aetc.execution.output_layout import (
    LACKING,
    SCALAR,
    OutputLayout,
    fitted,
    is_cut_short,
    matched_positions,
)
from bayes_aetc.notes import Note
from bayes_aetc.regression.runs import Runs


class Ledger:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.columns = [Column(name) for name in names]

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
        for column, layout in zip(self.columns, layouts, strict=True):
            if layout is not None and column.layout is not None:
                fitted(column.values[:0], column.layout, layout, column.name)  # it may refuse
        return [self._conformed(one, layouts[one.model]) for one in outcomes]

    def _conformed(self, outcome: Outcome, layout: OutputLayout | None) -> Outcome:
        column = self.columns[outcome.model]
        if layout is not None and column.layout not in (None, layout):
            assert column.layout is not None
            notes = fitted(column.values[:0], column.layout, layout, column.name).notes
            outcome = replace(outcome, notes=outcome.notes + notes)
        return _fit(outcome, layout, column.name)

    def voided(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """As failures, the known runs that lack some of what these conformed `outcomes` give."""
        failures = []
        for model, layout in {
            one.model: one.layout for one in outcomes if not one.all_failed
        }.items():
            column = self.columns[model]
            if column.layout is not None and layout.given > column.layout.given:
                cause = fitted(column.values[:0], column.layout, layout, column.name).cause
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
        return Runs(tuple(outputs), trusted.shape, degree, trusted.labels, masked, lacking)


def _fit(outcome: Outcome, layout: OutputLayout | None, name: str) -> Outcome:
    if layout is None or outcome.all_failed or outcome.layout == layout:
        return outcome
    flat = outcome.values.reshape(len(outcome.values), -1)
    values, cause, notes = fitted(flat, outcome.layout, layout, name)
    values[[row - outcome.start for row in outcome.errors]] = np.nan
    errors = dict.fromkeys(range(outcome.start, outcome.stop) if cause else (), cause)
    errors |= outcome.errors
    return replace(outcome, errors=errors, notes=outcome.notes + notes, **laid_out(values, layout))


def _layout_notes(trusted: Column) -> list[Note]:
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


def conflict(name: str, row: int, how: str, known: np.ndarray, told: np.ndarray) -> InputError:
    return InputError(
        f"Row {row} of model {name!r} is already {how} as {known.squeeze()}, which conflicts with "
        f"{told.squeeze()}. Nothing was changed."
    )
