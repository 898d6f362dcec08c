"""What a column's values say about whether it is a model.

Models of one quantity tend to move together and to share a scale. Ids and inputs need do neither.
"""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_aetc.study.stand_ins import odd_rows

MIN_SHARED_ROWS = 8
_STRONG = 0.9
_MODERATE = 0.8
_WEAK = 0.3
_SCALE_RATIO = 10


def is_whole(column: pd.Series) -> bool:
    values = column.dropna().to_numpy()
    return bool((values == np.round(values)).all())


def is_counter(column: pd.Series) -> bool:
    """Whether the column is 0..n or 1..n in any order, or counts up by one from anywhere."""
    values = column.to_numpy()
    if len(values) < 3 or not np.isfinite(values).all() or not is_whole(column):
        return False
    from_start = values.min() in (0, 1)
    if (np.diff(values) == 1).all():
        return from_start or len(values) >= 5
    enough = len(values) >= (5 if from_start else 12)
    return enough and bool((np.diff(np.sort(values)) == 1).all())


class Evidence:
    """Comparisons between the float columns of a table, on the rows that each pair shares."""

    def __init__(self, frame: pd.DataFrame) -> None:
        # A stand-in for a failed run would hide how well a column follows the others.
        columns = list(frame.where(np.isfinite(frame)).to_numpy(dtype=float).T)
        odd = [odd_rows(one, [c for c in columns if c is not one]) for one in columns]
        self._rows = frame.count()
        self._frame = frame.where(
            np.isfinite(frame) & ~np.reshape(odd, frame.shape[::-1]).T.astype(bool)
        )
        self._correlation = self._frame.corr(min_periods=MIN_SHARED_ROWS).abs()
        self._same_scale = cache(self._compare_scales)

    def tracks(self, name: str, others: list[str]) -> bool:
        """Whether the column behaves like an approximation of one of `others`."""
        return any(
            self._correlation.at[name, other] > _STRONG and self._same_scale(name, other)
            for other in others
        )

    def closest(self, name: str, others: list[str]) -> float:
        """The largest absolute correlation with `others`; NaN if too few rows tell."""
        return float(self._correlation.loc[name, others].max()) if others else np.nan

    def doubt(self, name: str, others: list[str], *, leading: bool) -> str | None:
        """Why the column may well be an input or an id.

        A `leading` column is held to more: inputs usually come first, and one taken for the
        trusted model gives the mean of the wrong thing.
        """
        # An input is known wherever a model ran, and a timing wherever its own model did.
        if self._rows[name] < self._rows[others].min() / 2:
            return None
        column = self._frame[name].dropna()
        own = self.closest(name, others)
        off_scale = not any(self._same_scale(name, other) for other in others)
        if leading and off_scale and not own > _STRONG:
            return "is on another scale than the other columns"
        if len(column) < MIN_SHARED_ROWS or self.tracks(name, others):
            return None
        if column.min() == column.max():
            return "is constant"
        if is_whole(column) and column.is_unique and column.is_monotonic_increasing:
            return "rises in whole numbers, like an id"
        agreed = self._agreement(others)
        if off_scale and agreed and own < _MODERATE:
            return f"is on another scale than the rest and follows them loosely ({own:.2f})"
        if not leading:
            return None
        if own < _WEAK:
            return f"is barely correlated with the other columns ({own:.2f})"
        if agreed and 1 - own > 3 * (1 - agreed):
            return f"follows the rest (correlation {own:.2f}) less than they follow each other"
        sparser = any(self._frame[other].count() < len(column) / 2 for other in others)
        if sparser and self._rows[name] == len(self._frame):
            return "is filled on every row, like an input, while a later column is mostly blank"
        return None

    def remark(self, name: str, others: list[str]) -> str | None:
        """A milder doubt, which a poor model would raise as well."""
        if not any(self._same_scale(name, other) for other in others):
            return "is on another scale than the other columns"
        own = self.closest(name, others)
        if own <= _STRONG:
            return f"follows the other columns loosely (correlation {own:.2f})"
        return None

    def _agreement(self, names: list[str]) -> float:
        """The correlation of the closest pair that track each other; 0 if none do."""
        pairs = (pair for pair in combinations(names, 2) if self.tracks(pair[0], [pair[1]]))
        return max((float(self._correlation.at[pair]) for pair in pairs), default=0.0)

    def _compare_scales(self, first: str, second: str) -> bool:
        shared = self._frame[[first, second]].dropna().to_numpy()[:2000]
        if len(shared) < 3 or np.isin(shared, (0, 1)).all():
            return True
        if len(shared) < MIN_SHARED_ROWS:  # too few for a spread, so compare sizes
            size = np.abs(shared).max(axis=0)
            return bool(size.max() <= _SCALE_RATIO * size.min())
        low, high = np.quantile(shared, [0.02, 0.98], axis=0)
        spread = high - low
        gap = low.max() - high.min()
        return bool(spread.max() <= _SCALE_RATIO * spread.min() and gap <= spread.max())
