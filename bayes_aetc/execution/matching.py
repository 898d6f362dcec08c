"""Which of a cheap model's components goes with each of the trusted model's."""

from functools import lru_cache

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.layout import Layout, Part, aligned

LACKING = -1


@lru_cache(maxsize=16)
def matched_positions(cheap: Layout, trusted: Layout, model: str) -> np.ndarray | None:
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


def _by_label(layout: Layout, named: Layout) -> Layout:
    """A Series as a dict, if its labels hold some of the other model's names."""
    axes = layout.parts[0].axes
    labels = axes[0][1] if len(axes) == 1 else ()
    if len(set(labels)) < len(labels) or not {part.name for part in named.parts} & set(labels):
        return layout
    return layout._replace(parts=tuple(Part(label, ()) for label in labels))


def _described(layout: Layout) -> str:
    if layout.labels is None:
        return f"an output of shape {layout.shape}"
    return f"the names {', '.join(name for name, _ in layout.labels):.200}"
