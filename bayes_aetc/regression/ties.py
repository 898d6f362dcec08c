"""Outputs that repeat (exact zeros, indicators, counts) can be fitted perfectly by chance."""

import numpy as np

_ROWS = 2048


def unseen_step(columns: np.ndarray) -> np.ndarray:
    """The size `(g, r)` of one miss that the rows `(g, r, n)` may not have shown yet.

    It is the mean gap between distinct values times the share of rows that repeat a value:
    1 for an indicator, and exactly 0 for an output without ties.
    """
    ordered = np.sort(columns[..., :_ROWS], axis=-1)
    gaps = (ordered[..., 1:] != ordered[..., :-1]).sum(axis=-1)
    repeats = 1 - (gaps + 1) / ordered.shape[-1]
    return repeats * (ordered[..., -1] - ordered[..., 0]) / np.maximum(gaps, 1)


def unseen_share(rows: int) -> float:
    """The 95% upper limit on the probability of something that none of `rows` showed."""
    return float(1 - 0.05 ** (1 / rows))
