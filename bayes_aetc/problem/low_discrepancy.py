"""Evenly spread points in the unit cube, and the rows of a table that they pick."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_DRAWING = threading.Lock()


class SobolSequence:
    """One scrambled sequence, of which any stretch can be asked for."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dimension, bits=32, rng=rng)

    def points(self, start: int, stop: int) -> np.ndarray:
        """Points [start, stop), `(n, dimension)`."""
        # SciPy warns of a first draw that is no power of 2.
        engine, count = self._engine, stop - start if start else 2 ** (stop - 1).bit_length()
        with _DRAWING:
            if engine.num_generated > start:
                engine.reset()
            if engine.num_generated < start:
                engine.fast_forward(start - engine.num_generated)
            # Points lie on a grid of 2^-32. Its cell centres are unbiased, and never 0 or 1.
            return np.asarray(engine.random(count)[: stop - start] + 2.0**-33)


class Balance(NamedTuple):
    """How a study's balanced rows were made: row i comes from point i of one sequence.

    Attributes:
        pilot_rows: So many of the first rows are the user's own, and belong to no point.
        pools: If some input's values are picked from pools of draws, their number in a block.
    """

    seed: int
    dimension: int
    pilot_rows: int = 0
    pools: int | None = None

    def points(self, start: int, stop: int) -> np.ndarray:
        return _sequence(self.dimension, self.seed).points(start, stop)


class MedianTree:
    """A k-d tree of a table's `numbers` `(rows, d)`, cut at the median of each column in turn.

    A uniform point picks each row with the same chance, and even points pick even rows.
    """

    def __init__(self, numbers: np.ndarray) -> None:
        count = len(numbers)
        values = [len(np.unique(column)) for column in numbers.T]
        #: The columns that vary, those with the fewest values first.
        self.columns = [int(at) for at in np.argsort(values, kind="stable") if values[at] > 1]
        depth, cycle = (count - 1).bit_length(), self.columns or [0]
        self._axes = [cycle[level % len(cycle)] for level in range(depth)]
        ranks = {at: numbers[:, at].argsort(kind="stable").argsort() for at in set(self._axes)}
        self._order, edges = np.arange(count), np.array([0, count])
        for axis in self._axes:
            cells = np.repeat(edges[:-1], np.diff(edges))
            self._order = self._order[np.argsort(cells * count + ranks[axis][self._order])]
            edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)

    def picks(self, points: np.ndarray) -> np.ndarray:
        """The row `(n,)` at each of the `points` `(n, d)`."""
        left = points.T.copy()
        start, size = np.zeros(len(points), int), np.full(len(points), len(self._order))
        for axis in self._axes:
            place, half = left[axis] * size, size // 2
            is_above = place >= half
            start, size = start + is_above * half, np.where(is_above, size - half, half)
            left[axis] = (place - is_above * half) / size
        return np.asarray(self._order[start])


@lru_cache(maxsize=4)
def _sequence(dimension: int, seed: int) -> SobolSequence:
    return SobolSequence(dimension, np.random.default_rng([int.from_bytes(b"balanced"), seed]))
