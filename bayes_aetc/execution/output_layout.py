"""What a run's numbers stand for, and bringing those of two runs or models into one order."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Cause, Note, doubt
from bayes_aetc.problem.labelled import Axes, aligned
from bayes_aetc.regression.runs import Labels

MASKED = "masked components that its other runs gave"
LACKING = -1


class Part(NamedTuple):
    """One output of a model. Its name is None unless the model returns a dict."""

    name: str | None
    shape: tuple[int, ...]
    unit: str = ""
    axes: Axes = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class OutputLayout(NamedTuple):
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


SCALAR = OutputLayout((Part(None, ()),))


class Fitted(NamedTuple):
    """Values `(rows, components)` in another layout; all NaN, with a `cause`, if they lack some."""

    values: np.ndarray
    cause: str = ""
    notes: tuple[Note, ...] = ()


def fitted(values: np.ndarray, layout: OutputLayout, target: OutputLayout, model: str) -> Fitted:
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
        text = f"Model {model!r} gave some components in only a few of its runs. They are left out."
        notes.append(Note("rare-components", text))
    values = values[:, order]
    values[:, target.masked] = 0
    return Fitted(values, notes=tuple(notes))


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
        return Cause("length", f"returned a series cut short, of shape {shape}")
    if is_cut_short(wanted, shape):
        return Cause("length", f"returned a longer series than its other runs, of shape {shape}")
    first, second = sorted([shape, wanted])
    raise InputError(f"Model {model!r} returned outputs of two shapes, {first} and {second}.")


def is_cut_short(shape: tuple[int, ...], full: tuple[int, ...]) -> bool:
    shape = shape or (1,)  # a program that prints one number gives a scalar
    return len(shape) == len(full) and all(map(int.__le__, shape, full))


def _label_notes(model: str, part: Part, wanted: Part, is_matched: bool) -> list[Note]:
    if not is_matched:
        text = (
            f"Model {model!r} labelled its components differently from run to run, and they were "
            "matched by position. If that is right, return .to_numpy(); if not, reindex or "
            "interpolate every run to the same labels."
        )
        return [doubt("labels-differ", text)]
    own, others = ([labels for _, labels in one.axes if len(labels) > 1] for one in (part, wanted))
    text = f"Model {model!r} gave its labels in varying order, and they were matched by label."
    return [] if own == others else [doubt("labels-reordered", text)]


@lru_cache(maxsize=16)
def matched_positions(cheap: OutputLayout, trusted: OutputLayout, model: str) -> np.ndarray | None:
    """For each trusted component, the position of the `cheap` one, or `LACKING`.

    None means that the cheap outputs serve as they are: they are in that order, or a scalar.
    """
    if cheap.labels is None and trusted.labels is not None:
        cheap = _by_label(cheap, trusted)
    elif trusted.labels is None and cheap.labels is not None:
        trusted = _by_label(trusted, cheap)
    own = cheap.placed()
    shared = [part.name for part in trusted.parts if part.name in own]
    if cheap.size == 1 and (cheap.labels is None or not shared):
        return None
    if shared:
        order = np.concatenate([_positions(own.get(p.name), p, model) for p in trusted.parts])
    elif cheap.labels is None and cheap.shape == trusted.shape:
        order = np.arange(cheap.size)
    else:
        raise InputError(
            f"Model {model!r} returns {_described(cheap)}, and the trusted model "
            f"{_described(trusted)}. A cheap model must return a scalar, or share a name with "
            "the trusted model's dict."
        )
    order[np.isin(order, cheap.masked)] = LACKING
    return None if np.array_equal(order, np.arange(cheap.size)) else order


def _positions(own: tuple[Part, np.ndarray] | None, wanted: Part, model: str) -> np.ndarray:
    if own is None:
        return np.full(wanted.size, LACKING)
    part, positions = own
    if part.size == 1:
        return np.full(wanted.size, positions.item())
    if (ordered := aligned(positions, part.axes, wanted.axes)) is not None:
        positions = ordered
    if positions.shape != wanted.shape:
        where = "" if part.name is None else f" under {part.name!r}"
        raise InputError(
            f"Model {model!r} returns shape {part.shape}{where}. A cheap model must return a "
            f"scalar or the trusted model's shape, {wanted.shape}. (A model that takes many rows "
            "at once needs vectorized=True.)"
        )
    return positions.ravel()


def _by_label(layout: OutputLayout, named: OutputLayout) -> OutputLayout:
    """A Series as a dict, if its labels hold some of the other model's names."""
    axes = layout.parts[0].axes
    labels = axes[0][1] if len(axes) == 1 else ()
    if len(set(labels)) < len(labels) or not {part.name for part in named.parts} & set(labels):
        return layout
    return layout._replace(parts=tuple(Part(label, ()) for label in labels))


def _described(layout: OutputLayout) -> str:
    if layout.labels is None:
        return f"an output of shape {layout.shape}"
    return f"the names {', '.join(name for name, _ in layout.labels):.200}"
