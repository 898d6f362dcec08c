"""The trusted output at input rows that the user names."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_aetc.estimators.emulator import Emulator
from bayes_aetc.estimators.interval_estimate import Figure
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.notes import Note, doubt, warn_about
from bayes_aetc.problem.new_inputs import new_numbers
from bayes_aetc.problem.targets import Target
from bayes_aetc.solution import Solution
from bayes_aetc.solution.statistics import OF_EVERY_FIGURE, Statistic

#: The result's notes that hold for its emulator too.
OF_EMULATORS = (*OF_EVERY_FIGURE, "unmet-range", "input-never-varied", "failed-runs")

_RANGE_ROWS = 2**14
# So many rows leave a gap at each end of a range. It is allowed for, as this many of their spacings
# or this part of the range.
_END_SPACINGS, _END_SHARE = 10, 0.02
_KEPT: WeakKeyDictionary[LinkModel, Emulator] = WeakKeyDictionary()


def emulator_of(solution: Solution) -> Emulator:
    if solution.model not in _KEPT:
        _KEPT[solution.model] = Emulator(solution.data)
    return _KEPT[solution.model]


def predicted(solution: Solution, inputs: Any) -> Statistic:
    """See `Result.predict`."""
    emulator, runs = emulator_of(solution), solution.runs
    given = new_numbers(inputs, emulator.inputs, emulator.coordinates.names)
    numbers = np.atleast_2d(given)
    ends, excess = _outside(emulator, numbers)
    estimate = emulator.predicted(numbers)
    # Out there, a standard deviation of an input may move the output by one of its own.
    spread = np.sqrt(emulator.emulation.variance + emulator.emulation.residuals.sum(axis=0))
    outside = 2 * np.outer(excess.sum(axis=1), spread).ravel()
    estimate = estimate._replace(allowance=estimate.allowance + outside)
    units = np.tile(runs.unit(), len(numbers))

    @lru_cache(maxsize=4)
    def intervals(level: float) -> Any:
        return (estimate.interval(level) * units).T.tolist()

    def bounds(at: int, level: float) -> tuple[float, float]:
        return tuple(intervals(level)[at])

    pairs = zip((estimate.mean * units).tolist(), (estimate.stderr * units).tolist(), strict=True)
    flat = [Figure(*pair, partial(bounds, at)) for at, pair in enumerate(pairs)]
    figures = [flat[at : at + runs.components] for at in range(0, len(flat), runs.components)]
    targets = [[Target("row {}", row)] * runs.components for row in range(len(numbers))]
    notes = [*_range_notes(emulator, numbers, ends, excess)]
    warn_about(notes)
    notes += [note for note in solution.notes if note.code in OF_EMULATORS]
    return Statistic(targets, given.shape[:-1], figures, runs, tuple(notes))


def _outside(emulator: Emulator, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs' ranges `(2, inputs)`, and by how many standard deviations `(n, inputs)` the rows
    pass them. An input that never varied has no scale, so any other value counts as one."""
    sample = emulator.inputs.first(_RANGE_ROWS)
    ends, spread = np.array([sample.min(axis=0), sample.max(axis=0)]), sample.std(axis=0)
    gap = np.ptp(ends, axis=0) * max(_END_SPACINGS / len(sample), _END_SHARE)
    past = np.maximum(ends[0] - numbers, numbers - ends[1])
    past[(past <= gap) | np.isin(range(len(gap)), emulator.coordinates.categories)] = 0
    return ends, np.divide(past, spread, out=np.sign(past), where=ends[1] > ends[0])


def _range_notes(
    emulator: Emulator, numbers: np.ndarray, ends: np.ndarray, excess: np.ndarray
) -> Iterator[Note]:
    if not excess.any():
        return
    row, at = np.unravel_index(excess.argmax(), excess.shape)
    outside = np.count_nonzero(excess.any(axis=1))
    yield doubt(
        "outside-inputs",
        f"{outside:,} of {len(numbers):,} rows lie outside the inputs' range. "
        f"In row {row}, {emulator.coordinates.names[at]!r} is {numbers[row, at]:.6g}, and "
        f"the study drew it from {ends[0, at]:.4g} to {ends[1, at]:.4g}. No run checks a "
        "prediction there, so its interval is widened and may still be too narrow.",
    )
