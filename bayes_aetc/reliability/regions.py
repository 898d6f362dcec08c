"""The separate ways to fail, and the most likely inputs of each."""

from collections.abc import Iterator

import numpy as np

from bayes_aetc.problem.inputs import Marginals
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.reliability.findings import Region
from bayes_aetc.reliability.proposal import fitted_mixture, unit_vectors

# Centres within this cosine of a heavier one belong to its region.
_SAME_DIRECTION = 0.6
_LEAST_SHARE = 0.01
# The design point lies where this share of a region's probability is nearer the origin.
_EDGE = 0.02


def regions_of(space: Marginals, scores: np.ndarray, weights: np.ndarray) -> list[Region]:
    """From the failing rows' `scores` `(n, d)` and `weights`, the likeliest region first."""
    if not len(scores):
        return []
    regions, rng = [], np.random.default_rng(0)
    for rows in _groups(scores, weights, rng):
        if (share := weights[rows].sum() / weights.sum()) < _LEAST_SHARE:
            continue
        direction = unit_vectors(weights[None, rows] @ scores[rows])
        distances = scores[rows] @ direction[0]
        edge = np.quantile(distances, _EDGE, weights=weights[rows], method="inverted_cdf")
        point = max(edge, 0) * direction
        row, own = space.at_scores(point), space.marginal_scores(point)[0].tolist()
        names = column_names(row.dtype) or [f"x[{at}]" for at in range(len(own))]
        parts = [row[name] for name in row.dtype.names] if row.dtype.names else [row]
        inputs = dict(zip(names, [v for one in parts for v in one.ravel().tolist()], strict=True))
        regions.append(Region(float(share), inputs, dict(zip(names, own, strict=True))))
    return sorted(regions, key=lambda region: -region.share)


def _groups(
    scores: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    mixture = fitted_mixture(scores, weights, rng)
    directions, owners = unit_vectors(mixture.centres), mixture.log_parts(scores).argmax(axis=1)
    free = np.ones(len(directions), bool)
    for heaviest in np.argsort(-mixture.shares):
        if free[heaviest]:
            taken = free & (directions @ directions[heaviest] > _SAME_DIRECTION)
            taken[heaviest] = True
            free &= ~taken
            yield taken[owners]
