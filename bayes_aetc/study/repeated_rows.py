"""Rows that a table holds twice.

Discrete outputs, rounded ones and resampled tables repeat by chance, and their intervals are right.
So a warning needs a pattern that independent rows do not give: a whole stretch that comes again, or
more pairs than the single and triple rows allow.
"""

import numpy as np

from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.existing_runs import RunTable
from bayes_aetc.study.stand_ins import is_round

_STRETCH_CHANCE = 1e-3
_LONGEST_STRETCH = 256
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def repeat_notes(table: RunTable, sampled: list[np.ndarray]) -> list[Note]:
    """`sampled` holds each model's outputs `(components, rows)`."""
    rows = np.flatnonzero(table.ran.any(axis=0))
    values = np.concatenate(sampled)[:, rows]
    codes = np.zeros(len(rows), dtype=np.uint64)
    for column in np.nan_to_num(values, nan=np.inf):
        codes = _mixed(codes, column.view(np.uint64))
    if (np.diff(np.sort(codes)) != 0).all():
        return []
    _, first, kind, counts = np.unique(codes, True, True, True)
    again, trusted = first[kind] != np.arange(len(rows)), table.ran[0, rows]
    its_counts = counts[table.ran[0, rows[first]]]

    def listed(which: np.ndarray) -> str:
        at = np.flatnonzero(which)
        originals = rows[np.unique(first[kind[at]])]
        return f"{table.named_rows(rows[at])}, as in {table.named_rows(originals)}"

    copied = _copied_stretches(codes, first, kind, counts)
    if copied.any() or _is_doubled(counts) or _is_doubled(its_counts):
        text = (
            "Rows repeat, in a way that chance does not explain: "
            f"{listed(copied if copied.any() else again)}. Each was counted as a new run, which "
            "makes the interval too narrow. Delete the duplicates."
        )
        return [doubt("duplicate-rows", text)]
    repeated = again & trusted
    is_rare = repeated.any() and np.mean(its_counts == 1) >= 0.5 and its_counts.max() <= 3
    if is_rare and not is_round(values[0, repeated][:100]).any():
        text = (
            f"Some trusted runs repeat exactly: {listed(repeated)}. That is to be expected of "
            "discrete or resampled inputs; otherwise delete the duplicates."
        )
        return [Note("equal-runs", text)]
    return []


def _mixed(codes: np.ndarray, more: np.ndarray) -> np.ndarray:
    """One 64-bit hash of two."""
    mixed = (codes * _MIXER ^ more) * _MIXER
    return np.asarray(mixed ^ (mixed >> np.uint64(29)))


def _copied_stretches(
    codes: np.ndarray, first: np.ndarray, kind: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The rows of stretches that came before, and are too unlikely to have come again."""
    size, last = len(codes), first.copy()
    np.maximum.at(last, kind, np.arange(size))
    # A row's chance is its frequency where it occurs, since a sorted table gathers like rows.
    surprise = np.log((last - first + 1) / counts)[kind]
    totals, needed = np.append(0, np.cumsum(surprise)), np.log(size**2 / _STRETCH_CHANCE)
    edges, length = np.zeros(size + 1, dtype=int), 1
    while 2 * length <= min(_LONGEST_STRETCH, size // 2):
        codes, length = _mixed(codes[:-length], codes[length:]), 2 * length
        starts = np.flatnonzero(totals[length:] - totals[:-length] > needed)
        later = np.delete(starts, np.unique(codes[starts], return_index=True)[1])
        if starts.size > size / 2 and not later.size:
            break
        edges[later] += 1
        edges[later + length] -= 1
    return np.asarray(np.cumsum(edges[:-1]) > 0)


def _is_doubled(counts: np.ndarray) -> bool:
    """With d_k kinds of row seen k times, independent rows give k d_k^2 <= (k+1) d_(k-1) d_(k+1).

    The square root of a count has a standard error of 1/2, so each gets a margin of about three.
    """
    if len(counts) > 5 and counts.min() == counts.max() > 1:  # too few for the margins
        return True
    roots = np.sqrt(np.bincount(np.minimum(counts, 12), minlength=13))
    k = np.arange(2, 11)
    least = np.maximum(roots[k] - 1.2, 0) ** 2
    return bool((k * least**2 > (k + 1) * ((roots[k - 1] + 1.5) * (roots[k + 1] + 1.5)) ** 2).any())
