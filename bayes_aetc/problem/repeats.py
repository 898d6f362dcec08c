"""Noticing a sampler that repeats its rows, where discrete inputs repeat only by chance."""

import math

import numpy as np
from scipy.special import bdtr

from bayes_aetc.errors import DOUBT
from bayes_aetc.problem.fingerprints import as_floats
from bayes_aetc.problem.rows import FIRST_BLOCK, Rows

_CHANCE = 1e-9
_SEARCHED_ROWS = 4096
_SEARCHED_COLUMNS = 32


def repeat_notes(rows: Rows, count: int) -> list[str]:
    """A warning if the first block comes back within `count` rows, or rows come in runs."""
    count = min(count, _SEARCHED_ROWS, 2 * rows.largest_block)
    if count < 2 * FIRST_BLOCK:
        return []
    floats = as_floats(rows.drawn(0, count))
    columns = floats.T[:: math.ceil(floats.shape[1] / _SEARCHED_COLUMNS) or 1]
    # One input with few values may well be laid out in a pattern, which does no harm.
    varied = [one for one in columns if len(set(one[:FIRST_BLOCK].tolist())) > FIRST_BLOCK / 2]
    keys = varied or [np.unique(floats, axis=0, return_inverse=True)[1].ravel()]
    if not floats.size or not (any(map(_comes_back, keys)) or any(map(_lingers, columns))):
        return []
    return [
        f"{DOUBT}The sampler repeats its rows, in some or all of the inputs, as one with a fixed "
        "seed or a fixed design does. Repeated rows count as new ones, so the interval is too "
        "narrow. Draw every input of every row from the rng that sampler(rng, n) is given."
    ]


def _comes_back(values: np.ndarray) -> bool:
    first, second = values[:FIRST_BLOCK], values[FIRST_BLOCK : 2 * FIRST_BLOCK]
    if len(set(first.tolist())) == FIRST_BLOCK and set(first.tolist()) == set(second.tolist()):
        return True  # a fixed design, shuffled
    starts = 1 + np.flatnonzero(values[1 : len(values) - FIRST_BLOCK + 1] == first[0])
    if not len(starts):
        return False
    if not (values[starts[:, None] + np.arange(FIRST_BLOCK)] == first).all(axis=1).any():
        return False
    shares = (values == first[:, None]).mean(axis=1)
    return bool(len(values) * shares.prod() < _CHANCE)


def _lingers(values: np.ndarray) -> bool:
    """Whether neighbours agree far more often than any two rows do."""
    agreeing = np.sum((np.unique(values, return_counts=True)[1] / len(values)) ** 2)
    changes = np.count_nonzero(np.diff(values))
    return bool(bdtr(changes, len(values) - 1, 1 - agreeing) < _CHANCE)
