"""One figure of the trusted output, with its error and what it rests on."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

Bounds = Callable[[float], tuple[float, float]]


class Support(IntEnum):
    """What a figure rests on: trusted runs on both sides, the regression alone, or too little."""

    RUNS = 0
    REGRESSION = 1
    NONE = 2


class Figure(NamedTuple):
    """Attributes:
    bounds: Maps a level to the interval.
    by_row: Proportional to the variance of one row in each link, `(links,)`.
    draws: Those of its posterior, if it is the model's own.
    """

    value: float
    stderr: float
    bounds: Bounds
    by_row: np.ndarray = np.zeros(0)
    support: Support = Support.RUNS
    draws: np.ndarray | None = None

    def with_ends(self, changed: Callable[[float, float], tuple[float, float]]) -> "Figure":
        """With the low and high end of every interval `changed`."""
        return self._replace(bounds=lambda level: changed(*self.bounds(level)))

    def times(self, unit: float) -> "Figure":
        scaled = self.with_ends(lambda low, high: (low * unit, high * unit))
        return scaled._replace(value=self.value * unit, stderr=self.stderr * unit)

    def within(self, least: float, most: float) -> "Figure":
        clipped = self.with_ends(lambda *ends: tuple(np.clip(ends, least, most).tolist()))
        return clipped._replace(value=min(max(self.value, least), most))
