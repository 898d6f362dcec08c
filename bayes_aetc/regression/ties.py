"""Outputs that repeat (exact zeros, indicators, counts) can be fitted perfectly by chance."""

import numpy as np

from bayes_aetc.regression.runs import Runs

_ROWS = 2048
#: A value that this many trusted runs share has a probability of its own.
ATOM_RUNS = 3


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


def output_limits(runs: Runs) -> np.ndarray:
    """The least and the most `(2, components)` that the trusted output can be.

    An output of zeros and ones is a pass or a fail. Otherwise an extreme that several runs share
    is a limit if it is a floor of zero, or if the values between the extremes never repeat, as in
    an output that is clipped. Elsewhere the limits are infinite.
    """
    trusted = runs.outputs[0]
    low, high = ends = np.array([np.nanmin(trusted, axis=0), np.nanmax(trusted, axis=0)])
    is_shared = np.sum(trusted[:, None] == ends, axis=0) >= ATOM_RUNS
    ordered = np.sort(trusted[:_ROWS], axis=0)
    is_inner = (low < ordered) & (ordered < high)
    repeats = np.any(is_inner[1:] & (ordered[1:] == ordered[:-1]), axis=0)
    is_whole = np.all((ordered == ordered.round()) | ~is_inner, axis=0)
    is_limit = is_shared & ~repeats & ~is_whole & (is_inner.sum(axis=0) >= ATOM_RUNS)
    is_limit[0] |= is_shared[0] & (low == 0) & (high > 0)
    is_limit |= (low == 0) & (high == 1) & ~np.any((low < trusted) & (trusted < high), axis=0)
    # A count can be 0 or 1 in every trusted run. A cheap model that mostly agrees then shows more.
    for cheap in runs.outputs[1:] if is_limit[1].any() else ():
        if len(cheap) > len(trusted):
            agrees = np.mean(cheap[: len(trusted)] == trusted, axis=0) > 0.5
            is_limit[1] &= ~(agrees & np.any(cheap[:_ROWS] >= high + 1, axis=0))
    return np.where(is_limit, ends, [[-np.inf], [np.inf]])
