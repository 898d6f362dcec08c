"""What a finished rare-event study knows, in a form that a store can keep as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.estimators.importance_weights import pareto_k
from bayes_aetc.execution.outcome import Failure
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.inputs import Marginals
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.problem.targets import Target
from bayes_aetc.regression.ties import unseen_share
from bayes_aetc.reliability.history import History
from bayes_aetc.reliability.multiphase import Reading
from bayes_aetc.reliability.proposal import fitted_mixture, unit_vectors
from bayes_aetc.reliability.search import SearchTuning, doubt_after

# Rounds that differ by so many standard errors, or an estimate that is this rough, are not settled.
_APART, _ROUGH = 4, 0.5
# Beyond this the weights have no variance, and the interval rests on that.
_PARETO_LIMIT = 0.5
# Centres within this cosine of a heavier one belong to its region.
_SAME_DIRECTION = 0.6
_LEAST_SHARE = 0.01
# The design point lies where this share of a region's probability is nearer the origin.
_EDGE = 0.02


class Region(NamedTuple):
    """One way to fail.

    Attributes:
        share: Its part of the probability.
        inputs: Its most likely failing inputs (the design point) by name, in your own units.
        scores: The same as standard normal scores, which show how unusual each input must be.
    """

    share: float
    inputs: dict[str, Any]
    scores: dict[str, float]


class Findings(NamedTuple):
    """Attributes:
    subject, event: The output's name, and the side and threshold at which it fails.
    readings: With crashed trusted runs as predicted, as passes and as failures.
    reach: The interval is at least this wide, where the trusted runs lay on one side only.
    inputs: A table that describes them.
    trail: Each round's purpose, with its first trusted outputs.
    """

    subject: str
    event: Target
    readings: Sequence[Reading]
    reach: tuple[float, float]
    regions: Sequence[Region]
    counts: dict[str, int]
    costs: Sequence[float]
    spent: float
    budget: float
    seed: int
    tolerance_met: bool | None
    failures: tuple[Failure, ...]
    notes: tuple[Note, ...]
    inputs: Sequence[Sequence[str]]
    trail: Sequence[tuple[str, Sequence[float]]]

    @property
    def value(self) -> float:
        return min(max(self.readings[0].value, 0.0), 1.0)

    def bounds(self, level: float) -> tuple[float, float]:
        return interval_of(self.readings, self.reach, level)


def interval_of(
    readings: Sequence[Reading], reach: Sequence[float], level: float
) -> tuple[float, float]:
    """It spans those of all the readings."""
    low = min(reach[0], *(one.end((1 - level) / 2) for one in readings))
    return low, min(max(reach[1], *(one.end((1 + level) / 2) for one in readings)), 1.0)


def reach_of(history: History) -> tuple[float, float, float]:
    """The ends that the interval must reach if no counted run failed, or none passed, and the
    margin that the upper one belongs to. Failing is no likelier than passing that margin."""
    margins = np.concatenate([one.margins[-1] for one in history.counted])
    own = [one for one in history.rounds if len(one.plan.proposal.shares) == 1]
    unseen = unseen_share(sum(int(np.isfinite(one.margins[-1]).sum()) for one in own))
    if (margins > 0).any():
        return 1.0 if (margins <= 0).any() else 1 - unseen, 0.0, np.nan
    last = history.counted[-1]
    _, _, rows, chances = last.done[-1]
    seen = np.nan_to_num(last.margins[-1, rows], nan=-np.inf)
    level = float(np.sort(seen)[len(seen) // 2])
    terms = last.weights[rows] / chances * (seen >= level) / last.plan.rows
    bound = float(terms.sum() + 3 * np.linalg.norm(terms))
    return (0.0, bound, level) if bound < unseen else (0.0, unseen, np.nan)


def search_notes(history: History, tuning: SearchTuning, failing: np.ndarray) -> Iterator[Note]:
    """`failing` has the weights of the last round's rows that are predicted to fail."""
    values, variances = np.swapaxes(history.estimates(), 0, 1)[..., 0]
    (value, *_), (variance, *_) = history.pooled()
    surveys = [one for one in history.rounds if one.plan.purpose == "survey"]
    is_common = len(history.counted[-1].plan.proposal.shares) == 1
    cause = ""
    if (np.abs(values - value) > _APART * np.sqrt(variances + variance) + 1e-12).any():
        cause = "its rounds disagree"
    elif variance**0.5 > _ROUGH * value:
        cause = "the estimate rests on a few runs"
    elif not surveys and not is_common:
        cause = "the budget left no room to look for other regions of failure"
    elif surveys:
        forecast = history.hindsight(surveys[-1], surveys[-1].plan.models)
        if doubt_after(surveys[-1], forecast) > tuning.doubt:
            cause = "the runs do not rule out other regions of failure"
    if cause:
        yield doubt(
            "search-unsettled",
            f"The search has not settled: {cause}. The probability may be higher than its "
            "interval; raise the budget.",
        )
    if (shape := pareto_k(failing)) > _PARETO_LIMIT:
        yield doubt(
            "uneven-weights",
            f"The failing rows' weights have a Pareto k of {shape:.2f}, so a few rows rule the "
            "estimate and its interval may be too narrow. Raise the budget.",
        )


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
