"""What a run's numbers stand for, and bringing two runs' numbers into the same order."""

import math
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import DOUBT, InputError
from bayes_aetc.regression.runs import Labels

# For each axis, its name and the labels along it. Either may be empty.
Axes = tuple[tuple[str, tuple[str, ...]], ...]

CUT_SHORT = "returned a series cut short"
TOO_LONG = "returned a longer series than its other runs"
MASKED = "masked components that its other runs gave"
REORDERED = "gave its labels in varying order"


class Part(NamedTuple):
    """One output of a model. Its name is None unless the model returns a dict."""

    name: str | None
    shape: tuple[int, ...]
    unit: str = ""
    axes: Axes = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Layout(NamedTuple):
    """A run's outputs, laid end to end, and the positions among them that are masked."""

    parts: tuple[Part, ...]
    masked: tuple[int, ...] = ()

    @property
    def labels(self) -> Labels | None:
        if self.parts[0].name is None:
            return None
        return tuple((str(part.name), part.shape) for part in self.parts)

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape if self.parts[0].name is None else (self.size,)

    @property
    def given(self) -> int:
        return self.size - len(self.masked)

    def placed(self) -> dict[str | None, tuple[Part, np.ndarray]]:
        """Each part by its name, with its components' positions in the part's own shape."""
        found, start = {}, 0
        for part in self.parts:
            found[part.name] = part, np.arange(start, start + part.size).reshape(part.shape)
            start += part.size
        return found


SCALAR = Layout((Part(None, ()),))


class Fitted(NamedTuple):
    """Values `(rows, components)` in another layout; all NaN, with a `cause`, if they lack some."""

    values: np.ndarray
    cause: str = ""
    notes: tuple[str, ...] = ()


def fitted(values: np.ndarray, layout: Layout, target: Layout, model: str) -> Fitted:
    """One model's `values` `(rows, components)`, from their own `layout` into `target`."""
    if layout == target:
        return Fitted(values)
    if (layout.labels is None) != (target.labels is None):
        raise InputError(f"Model {model!r} returned a dict in some runs, and not in others.")
    own, taken, notes = layout.placed(), [], []
    failed = np.full((len(values), target.size), np.nan)
    for wanted in target.parts:
        if wanted.name not in own:
            return Fitted(failed, f"left out {wanted.name!r}, which its other runs gave")
        part, positions = own[wanted.name]
        _check_unit(part, wanted, model)
        if (ordered := aligned(positions, part.axes, wanted.axes)) is not None:
            positions = ordered
        if positions.shape != wanted.shape and not positions.size == wanted.size == 1:
            return Fitted(failed, _wrong_length(positions.shape, wanted.shape, model))
        if part.axes != wanted.axes and wanted.size > 1:
            notes += _label_notes(model, part, wanted, ordered is not None)
        taken.append(positions.ravel())
    order = np.concatenate(taken)
    if np.isin(np.delete(order, target.masked), layout.masked).any():
        return Fitted(failed, MASKED)
    if layout.given > target.given:
        notes.append(
            f"Model {model!r} gave some components in only a few of its runs. They are left out."
        )
    values = values[:, order]
    values[:, target.masked] = 0
    return Fitted(values, notes=tuple(notes))


def aligned(array: np.ndarray, axes: Axes, wanted: Axes) -> np.ndarray | None:
    """`array` with its `axes` and labels in the `wanted` order; None if they are other labels."""
    if axes == wanted:
        return array
    if len(axes) != len(wanted):
        return None
    names, wanted_names = ([name for name, _ in one] for one in (axes, wanted))
    if names != wanted_names and sorted(names) == sorted(set(wanted_names)):
        order = [names.index(name) for name in wanted_names]
        array, axes = array.transpose(order), tuple(axes[at] for at in order)
    for axis, ((_, labels), (_, others)) in enumerate(zip(axes, wanted, strict=True)):
        if labels != others and len(labels) + len(others) > 2:
            places = {label: at for at, label in enumerate(labels)}
            if places.keys() != set(others) or not len(places) == len(labels) == len(others):
                return None
            array = array.take([places[label] for label in others], axis)
    return array


def _check_unit(part: Part, wanted: Part, model: str) -> None:
    if part.unit != wanted.unit:
        first, second = sorted(one.unit or "no unit" for one in (part, wanted))
        what = "its output" if part.name is None else repr(part.name)
        raise InputError(
            f"Model {model!r} gave {what} in two units, {first} and {second}. Convert it to one "
            "unit before returning it, as with .to(...)."
        )


def _wrong_length(shape: tuple[int, ...], wanted: tuple[int, ...], model: str) -> str:
    if is_cut_short(shape, wanted):
        return f"{CUT_SHORT}, of shape {shape}"
    if is_cut_short(wanted, shape):
        return f"{TOO_LONG}, of shape {shape}"
    first, second = sorted([shape, wanted])
    raise InputError(f"Model {model!r} returned outputs of two shapes, {first} and {second}.")


def is_cut_short(shape: tuple[int, ...], full: tuple[int, ...]) -> bool:
    shape = shape or (1,)  # a program that prints one number gives a scalar
    return len(shape) == len(full) and all(map(int.__le__, shape, full))


def _label_notes(model: str, part: Part, wanted: Part, is_matched: bool) -> list[str]:
    if not is_matched:
        return [
            f"{DOUBT}Model {model!r} labelled its components differently from run to run, and "
            "they were matched by position. If that is right, return .to_numpy(); if not, "
            "reindex or interpolate every run to the same labels."
        ]
    moved = [labels for _, labels in part.axes if len(labels) > 1] != [
        labels for _, labels in wanted.axes if len(labels) > 1
    ]
    return [f"{DOUBT}Model {model!r} {REORDERED}, and they were matched by label."] * moved
