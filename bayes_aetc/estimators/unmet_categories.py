"""The categories of the inputs that no trusted run met, and what they could do to a mean."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.extrapolation import ENOUGH_RUNS, REAL_SHARE
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.marginals import Categories
from bayes_aetc.regression.runs import row_count

#: An unmet category may move the output by this many standard deviations beyond its prediction.
EFFECT = 2
# A number with no more values than these is a switch or a code, and nothing lies between them.
_FEW_VALUES = 5
_SAMPLE_ROWS, _SAMPLE_VALUES = 4096, 2**20
_MOST_NAMED = 3


class Category(NamedTuple):
    """One value of an input, or in `text` all but one, and its share of the rows."""

    share: float
    text: str


def unmet_categories(data: LinkedRuns) -> list[Category]:
    """The largest first. Shares are the stated ones, or else those among the cheap runs."""
    inputs, ids = data.inputs, data.row_ids
    if inputs is None or not 0 < len(ids) <= ENOUGH_RUNS or inputs.limit <= ids[-1]:
        return []
    try:
        most = min(_SAMPLE_ROWS, _SAMPLE_VALUES // max(inputs.numbers(0, 1).size, 1))
        rows = inputs.numbers(0, int(max(min(data.links[0].stop, most, inputs.limit), ids[-1] + 1)))
    except InputError:
        return []
    ratios = data.ratios(np.arange(len(rows)))
    found = [
        Category(float(share), text)
        for name, column, stated in _few_valued(inputs, rows, ids)
        for share, text in _unmet(name, column, ids, stated, inputs.categories.get(name), ratios)
        if share > 0
    ]
    return sorted(found, reverse=True)


def largest_share(data: LinkedRuns) -> float:
    """That of the largest unmet category, or 0, as smaller ones mostly cancel; plus that of the
    inputs which no row reaches."""
    unreached = 0.0 if data.reweighting is None else float(data.reweighting.unreached.sum())
    return max((one.share for one in unmet_categories(data)), default=0.0) + unreached


def category_shifts(
    function: Callable[[np.ndarray], np.ndarray], predictions: np.ndarray, share: float
) -> np.ndarray:
    """The most `(2,)` by which a category of this share lowers, and raises, the mean of `function`.

    It may be the highest or the lowest part of the `predictions` `(rows,)`, as rare ones often are.
    """
    ordered, count = np.sort(predictions), max(round(share * len(predictions)), 1)
    ends = np.array([ordered[:count], ordered[-count:]])
    moves = EFFECT * predictions.std() * np.array([-1, 1])[:, None, None]
    shifts = share * np.mean(function(ends + moves) - function(ends), axis=-1)
    return np.maximum([-shifts.min(), shifts.max()], 0)


def category_note(data: LinkedRuns, unmet: list[Category]) -> Note:
    listed = "; ".join(f"{one.text} ({100 * one.share:.2g}%)" for one in unmet[:_MOST_NAMED])
    if len(unmet) > _MOST_NAMED:
        listed += f"; and {len(unmet) - _MOST_NAMED:,} smaller categories"
    text = (
        f"None of the {row_count(data.rows):,} trusted runs met these inputs, given with their "
        f"share of all rows: {listed}. The interval allows for a trusted output that is {EFFECT} "
        "standard deviations from its prediction there. Raise the budget to meet them."
    )
    make = doubt if unmet[0].share >= REAL_SHARE else Note
    return make("unmet-category", text)


def _few_valued(
    inputs: KnownInputs, rows: np.ndarray, ids: np.ndarray
) -> Iterator[tuple[str, np.ndarray, list[float] | None]]:
    """The name, column and stated shares of each input that has categories, or never varied."""
    names = inputs.labels(rows.shape[1])
    fields = inputs.take(0, 1).dtype.names or ()
    stated = {
        name: one.probabilities
        for name, one in zip(fields, inputs.marginals or (), strict=False)
        if isinstance(one, Categories)
    }
    values = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0)
    # In a handful of rows every input has few values.
    is_few = (values <= min(_FEW_VALUES, len(rows) / 4)) | (np.ptp(rows[ids], axis=0) == 0)
    for name, column, few in zip(names, rows.T, is_few, strict=True):
        if few or name in inputs.categories:
            yield name, column, stated.get(name)


def _unmet(
    name: str,
    column: np.ndarray,
    ids: np.ndarray,
    stated: list[float] | None,
    labels: list[Any] | None,
    ratios: np.ndarray | None,
) -> Iterator[tuple[float, str]]:
    values, places = np.unique(column, return_inverse=True)
    if labels is None and len(values) > _FEW_VALUES:
        only = column[ids[0]]
        yield np.average(column != only, weights=ratios), f"{name!r} other than {only:g}"
        return
    shares = np.bincount(places, ratios) / (len(column) if ratios is None else ratios.sum() or 1)
    if stated is not None and ratios is None:
        values, shares = np.arange(len(stated)), np.array(stated)
    is_unmet = ~np.isin(values, column[ids]) & ~np.isnan(values)
    for value, share in zip(values[is_unmet], shares[is_unmet], strict=True):
        label = f"{value:g}" if labels is None else repr(labels[int(value)])
        yield share, f"{name!r} = {label}"
