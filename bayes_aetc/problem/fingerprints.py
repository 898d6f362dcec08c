"""Telling whether rows of any kind are the same, but for rounding between machines."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_aetc.text.json_values import plain

# As a share of a column's size, since a value near zero may differ in all of its own digits.
ROUNDING = 1e-11


def as_floats(rows: np.ndarray) -> np.ndarray:
    """Finite floats `(n, k)` that differ where the rows do. Text counts as its checksum."""
    if rows.dtype.names:
        return np.concatenate([as_floats(rows[name]) for name in rows.dtype.names], axis=1)
    if rows.dtype.kind in "biufmM":
        flat = rows.astype(float)
    elif rows.dtype.kind == "c":
        flat = np.stack([rows.real, rows.imag], axis=-1).astype(float)
    elif rows.dtype.kind in "US":
        texts, positions = np.unique(rows, return_inverse=True)
        flat = np.array([_checksum(text) for text in texts.tolist()])[positions]
    else:
        leaves = [list(_leaves(plain(row))) for row in rows]
        flat = np.zeros((len(rows), max(map(len, leaves))))
        for padded, values in zip(flat, leaves, strict=True):
            padded[: len(values)] = values
    return np.nan_to_num(flat.reshape(len(rows), -1), nan=0.123, posinf=0.456, neginf=-0.789)


def fingerprint(rows: np.ndarray) -> np.ndarray:
    """`(2, k)`: each column's mean under irregular weights, and its mean size."""
    floats, ids = as_floats(rows) / len(rows), np.arange(1, len(rows) + 1, dtype=np.uint64)
    # Whole-number arithmetic, so the weights depend on no generator's stream.
    weights = 0.5 + (ids**3 * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) / 2**25
    return np.array([weights @ floats, np.abs(floats).sum(axis=0)])


def same_fingerprint(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    return first.shape == second.shape and bool((abs(first - second) <= ROUNDING * first[1]).all())


def _leaves(value: Any) -> Iterator[float]:
    if isinstance(value, dict):
        value = sorted(value.items(), key=lambda pair: pair[0])
    if isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _leaves(item)
    else:
        is_number = isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53)
        yield value if is_number else _checksum(value)


def _checksum(value: Any) -> float:
    return zlib.crc32(ascii(value).encode()) / 2**32
