"""The distribution that a round draws its rows from, in the inputs' normal scores.

It is a mixture of unit normals, one of which is the inputs' own distribution. That one bounds the
importance weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from bayes_aetc.estimators.importance_weights import effective_rows
from bayes_aetc.problem.low_discrepancy import SobolSequence

_OWN_SHARE = 0.1
# Twice as many centres as regions are needed for a random start to find them all.
_CENTRES = (1, 2, 4, 8, 16)
_EM_STEPS, _LEAST_ROWS = 6, 2
_FITTED_ROWS = 2000
_SCOUTS, _LEAST_RADIUS = 64, 2.5


class Proposal(NamedTuple):
    """The `centres` `(k, d)`, and the `shares` `(k,)` of the rows that each gets."""

    centres: np.ndarray
    shares: np.ndarray

    @staticmethod
    def of_inputs(dimension: int) -> "Proposal":
        return Proposal(np.zeros((1, dimension)), np.ones(1))

    def scores(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Evenly spread rows `(count, d)`, each of which has this distribution."""
        points = SobolSequence(1 + self.centres.shape[1], rng).points(0, count)
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], points[:, 0])
        return self.centres[chosen] + ndtri(points[:, 1:])

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """The inputs' density over this one, `(n,)`."""
        return np.exp(-logsumexp(self.log_parts(scores), axis=1))

    def log_parts(self, scores: np.ndarray) -> np.ndarray:
        """Each centre's part `(n, k)` of this density, relative to the inputs' own."""
        halves = np.sum(self.centres**2, axis=1) / 2
        return scores @ self.centres.T - halves + np.log(self.shares)

    def mixed(self, other: "Proposal", share: float) -> "Proposal":
        """With this `share` of its rows from the `other`."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return Proposal(np.vstack([self.centres, other.centres]), shares)

    def scouting(self, leads: np.ndarray, rng: np.random.Generator) -> "Proposal":
        """With half its rows about scouts, which lie as far out as its own centres. Half of them
        follow the `leads` `(k, d)`, if there are any, and the others go in random directions."""
        radius = self.shares @ np.linalg.norm(self.centres, axis=1) / (1 - _OWN_SHARE)
        directions = rng.standard_normal((_SCOUTS, self.centres.shape[1]))
        if len(leads):
            directions[::2] = np.resize(leads, directions[::2].shape)
        centres = max(radius, _LEAST_RADIUS) * unit_vectors(directions)
        return self.mixed(Proposal(centres, np.full(_SCOUTS, 1 / _SCOUTS)), 0.5)

    def is_elsewhere(self, scores: np.ndarray) -> np.ndarray:
        """Of a scouting proposal: the rows `(n,)` that go under half way to every found centre."""
        found = self.centres[: -_SCOUTS - 1]
        return (scores @ found.T <= np.vecdot(found, found) / 2).all(axis=1)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def proposal_for(scores: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> Proposal:
    """The cross-entropy update for rows with these `masses`. Shares go with the roots of the
    centres' masses, since a region that is small at one level may lead at the next."""
    fitted = fitted_mixture(scores, masses, rng)
    shares = np.sqrt(fitted.shares)
    tempered = fitted._replace(shares=shares / shares.sum())
    return tempered.mixed(Proposal.of_inputs(scores.shape[1]), _OWN_SHARE)


def fitted_mixture(scores: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> Proposal:
    """By weighted EM. Of the fits to half the rows, the one that suits the other half best is
    fitted to them all: among many inputs, needless centres would be mostly noise."""
    rows = np.argsort(-masses, kind="stable")[: min(np.count_nonzero(masses), _FITTED_ROWS)]
    # Ionides' truncation, or a few heavy rows would place the centres.
    scores, masses = scores[rows], np.minimum(masses[rows], masses[rows].sum() / len(rows) ** 0.5)
    masses, trials = masses / masses.max(), []
    if len(rows) == 1:
        return Proposal(scores, np.ones(1))
    for is_narrowed in (True, False):
        mixtures = _mixtures(scores[::2], masses[::2], is_narrowed, rng)
        for size, one in zip(_CENTRES, mixtures, strict=True):
            fit = masses[1::2] @ logsumexp(one.log_parts(scores[1::2]), axis=1)
            trials.append((fit, -size, is_narrowed, one.centres))
    *_, is_narrowed, centres = max(trials, key=lambda one: one[:3])
    mean, basis = _spread(scores, masses, is_narrowed)
    found = _improved((centres - mean) @ basis, (scores - mean) @ basis, masses)
    return found._replace(centres=mean + found.centres @ basis.T)


def _mixtures(
    scores: np.ndarray, masses: np.ndarray, is_narrowed: bool, rng: np.random.Generator
) -> Iterator[Proposal]:
    mean, basis = _spread(scores, masses, is_narrowed)
    places = (scores - mean) @ basis
    seeds = _seeds(places, masses, rng)
    for size in _CENTRES:
        found = _improved(seeds[:size], places, masses)
        yield found._replace(centres=mean + found.centres @ basis.T)


def _spread(
    scores: np.ndarray, masses: np.ndarray, is_narrowed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' mean, and the directions `(d, r)` in which centres may differ from it: all, or
    those in which the rows spread more than chance allows. That shows sooner for a single input
    than for any direction, whose limit is Marchenko and Pastur's."""
    shares, dimension = masses / masses.sum(), scores.shape[1]
    mean = shares @ scores
    if not is_narrowed:
        return mean, np.eye(dimension)
    covariance, count = (scores - mean).T * shares @ (scores - mean), effective_rows(masses)
    spreads, axes = np.linalg.eigh(covariance)
    wide = axes[:, spreads > (1 + np.sqrt(dimension / count)) ** 2]
    inputs = np.diag(covariance) > 1 + 2 * np.sqrt((1 + np.log(dimension)) / count)
    # A direction that lies much along such inputs would add only its noise to them.
    wide = wide[:, np.sum(wide[inputs] ** 2, axis=0) < 1 / 3]
    return mean, np.linalg.qr(np.hstack([np.eye(dimension)[:, inputs], wide]))[0]


def _seeds(scores: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As k-means++ picks them."""
    seeds: list[np.ndarray] = []
    chances, squares = masses, np.full(len(scores), np.inf)
    while len(seeds) < max(_CENTRES) and chances.any():
        seeds.append(scores[rng.choice(len(scores), p=chances / chances.sum())])
        squares = np.minimum(squares, np.sum((scores - seeds[-1]) ** 2, axis=1))
        chances = np.sqrt(masses) * squares
    return np.array(seeds)


def _improved(centres: np.ndarray, scores: np.ndarray, masses: np.ndarray) -> Proposal:
    found = Proposal(centres, np.full(len(centres), 1 / len(centres)))
    for _ in range(_EM_STEPS):
        owned = masses[:, None] * softmax(found.log_parts(scores), axis=1)
        totals = owned.sum(axis=0)
        # A centre that holds only a row or two would lie wherever they happen to.
        is_held = (totals**2 > _LEAST_ROWS * np.vecdot(owned.T, owned.T)) | (totals == totals.max())
        owned, totals = owned[:, is_held], totals[is_held]
        found = Proposal(owned.T @ scores / totals[:, None], totals / totals.sum())
    return found
