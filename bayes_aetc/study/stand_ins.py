"""Values that are no model's output: stand-ins for failed runs, a line of costs, a slip of units.

Real outputs have long tails and atoms too, so distance alone proves little. A value is questioned
if it is a well-known code, if it is round among values that are not, or if another model that
follows this one shows nothing unusual in its row.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.existing_runs import RunTable

_NINES = re.compile(r"-99|-?9{3,}(\.\d+)?")
_HUGE = 1e20
_FARTHEST = 4
_USUAL = (0.0, -1.0)
# Fewer distinct values than this say nothing of a column's range or its digits.
_DISTINCT = 7
# An atom with more of the rows than this is taken for a real outcome.
_LARGEST_SHARE = 0.25
# One that other models share is real too, unless it is this rare and lies apart.
_FEW = 0.05
_CLOSE_CORRELATION = 0.8
# The chance that a power-law tail gives a value so far out, in one column.
_TAIL_CHANCE = 5e-4


class _Witness(NamedTuple):
    """What the closest other model says of the rows in question.

    Attributes:
        side: +1 or -1 if its own values there foretell a high or low output, else 0.
        surprise: Their typical residual on it, over the largest of the other rows.
    """

    side: int
    surprise: float


def odd_values(
    table: RunTable, sampled: list[np.ndarray], costs: np.ndarray | None
) -> Iterator[Note]:
    """A warning for each model that has any. `sampled` holds outputs `(components, rows)`."""
    first = np.array([values[0, 0] for values in sampled])
    if costs is not None and len(costs) > 1 and (first == costs).all() and np.ptp(costs):
        text = f"The costs stand in {table.named_rows([0])}, as if they were a run. Delete it."
        yield doubt("costs-as-a-row", text)
        return
    for model, (name, components) in enumerate(zip(table.names, sampled, strict=True)):
        for at, values in enumerate(components):
            others = [one[at % len(one)] for j, one in enumerate(sampled) if j != model]
            if (odd := odd_rows(values, others)).any():
                shown = ", ".join(f"{value:.7g}" for value in np.unique(values[odd])[:_FARTHEST])
                yield doubt(
                    "stand-in-value",
                    f"{name!r} is {shown} in {table.named_rows(np.flatnonzero(odd))}, which is out "
                    f"of place among its other values ({np.nanmin(values[~odd]):.4g} to "
                    f"{np.nanmax(values[~odd]):.4g}). If that stands for a failed run, or is no "
                    "run at all, leave it blank: it was counted as an output.",
                )
                break


def is_round(values: np.ndarray) -> np.ndarray:
    """Which of `values` have four significant digits at most."""
    return np.array([float(f"{value:.3e}") == value for value in values.tolist()], dtype=bool)


def odd_rows(values: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """The rows to question. Whatever lies beyond a questioned value is questioned too."""
    there = ~np.isnan(values)
    distinct = np.unique(values[there])
    odd = np.zeros(len(values), dtype=bool)
    if len(distinct) < 3:
        return odd
    # Of few values, the middle one by rows; an atom cannot be the centre of many.
    pool = distinct if len(distinct) > _DISTINCT else np.sort(values[there])
    centre = pool[len(pool) // 2]
    distances = np.abs(values - centre)
    farthest = distinct[np.argsort(np.abs(distinct - centre))][2:][-_FARTHEST:]
    for value in farthest:
        reach = abs(value - centre)
        rest, nearer = distances < reach, distinct[np.abs(distinct - centre) < reach]
        if _is_odd(value, values, rest, nearer, others):
            odd = there & ~rest
            break
    kept = np.setdiff1d(distinct, values[odd])
    for value in np.intersect1d(kept, _USUAL):
        rest = there & ~odd & (values != value)
        if _is_odd(value, values, rest, kept[kept != value], others):
            odd |= values == value
    return odd


def _is_odd(
    value: float, values: np.ndarray, rest: np.ndarray, usual: np.ndarray, others: list[np.ndarray]
) -> bool:
    """Judge `value` against the rows `rest`, whose distinct values, sorted, are `usual`."""
    if len(usual) < 2:
        return False
    outside = max(usual[0] - value, value - usual[-1], 0)
    gap = outside / (usual[-1] - usual[0])
    is_code = _NINES.fullmatch(f"{value:.10g}") or (abs(value) >= _HUGE and gap > 1e6)
    if is_code and gap > 1:
        return True
    if len(usual) < _DISTINCT:
        return False
    stands_out = _stands_out(value, usual[:: len(usual) // 16 + 1])
    if not stands_out and gap < 3:
        return False
    rows = values == value
    if rows.sum() > _LARGEST_SHARE * (rows.sum() + rest.sum()):
        return False
    witness = _witness(values, rows, rest, others)
    if gap >= 3 and witness is not None and witness.side != np.sign(value - usual[0]):
        return True
    if gap > 10 and _tail_chance(value, usual) < _TAIL_CHANCE:
        return True
    if not stands_out:
        return False
    # A clipped output is round too, but lies near the others, and its witness foretells it.
    is_foretold = witness is None or witness.side == np.sign(value - usual[0])
    is_heading = rows[0] and rows.sum() == 1
    if gap > (0.5 if value != 0 and (is_heading or not is_foretold) else 2):
        return True
    edge = usual[:_DISTINCT] if value < usual[0] else usual[-_DISTINCT:]
    is_detached = outside > 5 * np.ptp(edge)
    if witness is None or (is_detached and rows.sum() <= _FEW * rest.sum()):
        return bool(is_detached)
    return witness.surprise > 2 if not witness.side else witness.surprise > 8 and rows.sum() == 1


def _stands_out(value: float, usual: np.ndarray) -> bool:
    """Whether `value` looks typed: it is round, or whole, where the `usual` ones are not."""
    if value in _USUAL:
        return True
    is_whole = value == round(value) and np.mean(usual == np.round(usual)) < 0.2
    return bool(is_round(np.array([value]))[0] and (is_whole or is_round(usual).mean() < 0.2))


def _witness(
    values: np.ndarray, rows: np.ndarray, rest: np.ndarray, others: list[np.ndarray]
) -> _Witness | None:
    """None if no model that ran on `rows` follows this one closely on the `rest`."""
    best, found = _CLOSE_CORRELATION, None
    for other in others:
        x, y = other[rest & ~np.isnan(other)], values[rest & ~np.isnan(other)]
        theirs = other[rows & ~np.isnan(other)]
        if not theirs.size or len(x) < _DISTINCT:
            continue
        # The other model may have stand-ins of its own.
        low, high = np.quantile(x, [0.1, 0.9])
        if high > low:
            x, y = (one[np.abs(x - np.median(x)) <= 10 * (high - low)] for one in (x, y))
        if not np.ptp(x) or not np.ptp(y):
            continue
        x_scores, y_scores = (x - x.mean()) / x.std(), (y - y.mean()) / y.std()
        if abs(correlation := np.mean(x_scores * y_scores)) > best:
            foretold = correlation * (theirs - x.mean()) / x.std()
            low, high = np.quantile(correlation * x_scores, [0.1, 0.9])
            side = int(np.median(foretold) >= high) - int(np.median(foretold) <= low)
            missed = np.median(np.abs((values[rows][0] - y.mean()) / y.std() - foretold))
            largest = max(np.abs(y_scores - correlation * x_scores).max(), 1e-6)
            best, found = abs(correlation), _Witness(side, missed / largest)
    return found


def _tail_chance(value: float, usual: np.ndarray) -> float:
    """The chance of a step out to `value`, in a power-law tail fitted by Hill's estimator."""
    centre = usual[len(usual) // 2]
    tail = np.log(np.sort(np.abs(usual - centre))[-min(len(usual) // 2, 50) - 1 :])
    steps = np.sum(tail[1:] - tail[0])
    return float((steps / (steps + np.log(abs(value - centre)) - tail[-1])) ** (len(tail) - 1))
