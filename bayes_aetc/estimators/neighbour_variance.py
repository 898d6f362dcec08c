"""The variance of a sum of errors over balanced rows.

Balanced rows sum the smooth part of an error almost exactly, and that is the part that a row shares
with its nearest neighbour among the sequence's points. With errors e, and e' at those neighbours,

    shared = 1 - sum (e - e')^2 / (2 sum e^2)

of the variance that independent rows would give is taken off. Whatever else a variance allows for,
such as a miss that no row has shown, stays.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import FittedLink, Link, contribution, link_rows, split_rows
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.variance import deleted_residuals
from bayes_aetc.problem.low_discrepancy import Balance
from bayes_aetc.problem.marginals import pool_size
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import Runs, ids_of, row_count

# Further rows lie closer together, so the share that the first ones show errs on the safe side.
_POINT_VALUES = 2**13
_ERROR_VALUES = 2**21
_LEAST_ROWS = 128
# A few rows share much by chance, so the variance of this many is never taken off.
_KEPT_ROWS = 2


class RowErrors(NamedTuple):
    """One part of an estimate's error, as a sum over rows.

    Attributes:
        rows: Their ids, ascending.
        errors: `(components, n)`, of the first n of them.
    """

    rows: slice | np.ndarray
    errors: np.ndarray


NO_ROWS = RowErrors(slice(0, 0), np.zeros((1, 0)))


def first_rows(components: int) -> int:
    """How many rows of a part need their errors given, at most."""
    return int(np.clip(_ERROR_VALUES // components, _LEAST_ROWS, 2 * _POINT_VALUES))


def on_their_rows(runs: Runs, links: Sequence[Link], errors: list[np.ndarray]) -> list[RowErrors]:
    """From the `errors` of the first links."""
    return [RowErrors(link_rows(runs, links[:at]), one) for at, one in enumerate(errors, start=1)]


def link_errors(link: FittedLink) -> RowErrors:
    residuals = deleted_residuals(link, first_rows(len(link.gradient)))
    return RowErrors(link.rows, contribution(residuals, link.gradient))


def balanced_estimate(
    estimate: Estimate, parts: Sequence[RowErrors], balance: Balance, weights: np.ndarray | None
) -> Estimate:
    """`estimate` was reckoned for independent rows, and has a variance for each of the `parts`."""
    pairs = zip(estimate.variances, parts, strict=True)
    variances = np.array([balanced_variance(*pair, balance) for pair in pairs])
    before = weigh_variances(estimate.variances.sum(axis=0), weights).sum()
    after = weigh_variances(variances.sum(axis=0), weights).sum()
    risk = estimate.risk * (after / before) if 0 < before < np.inf else estimate.risk
    return estimate._replace(variances=variances, risk=float(risk))


def balanced_variance(variance: np.ndarray, part: RowErrors, balance: Balance) -> np.ndarray:
    """What is left `(components,)` of the `variance` that `part` has on independent rows."""
    ids = ids_of(split_rows(part.rows, part.errors.shape[1])[0])
    own = ids >= balance.pilot_rows
    ids, errors, count = ids[own], part.errors[:, own], row_count(part.rows) - int(np.sum(~own))
    if len(ids) <= _KEPT_ROWS:
        return variance
    start = int(ids[0])
    stop = min(int(ids[-1]) + 1, start + max(_POINT_VALUES // balance.dimension, _LEAST_ROWS))
    ids = ids[ids < stop]
    # A row that failed adds nothing to the sum, and differs from its neighbour by that.
    placed = np.zeros((len(errors), stop - start))
    placed[:, ids - start] = errors[:, : len(ids)]
    steps = placed - placed[:, _neighbours(balance, start, stop)]
    squares = np.vecdot(placed, placed)
    left = _ratio(np.vecdot(steps, steps) / 2, squares) + _KEPT_ROWS / count
    if balance.pools:
        left += count / (balance.pools * pool_size(count))
    # The rows' own part of the variance. If they would give more, a prior has taken their weight.
    seen = _ratio(squares * count / len(ids), variance)
    own_share = np.minimum(seen, _ratio(np.ones_like(seen), seen))
    return variance * (1 - own_share * np.maximum(1 - left, 0))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


@lru_cache(maxsize=32)
def _neighbours(balance: Balance, start: int, stop: int) -> np.ndarray:
    """For each of the points [start, stop), the position of the nearest other one."""
    from scipy.spatial import KDTree

    points = balance.points(start, stop)
    return KDTree(points).query(points, k=[2])[1][:, 0]
