"""Orthonormal polynomials of one input, and their products over several: a polynomial chaos."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_aetc.regression.runs import ids_of

HIGHEST_DEGREE = 8
# Hermite's fourth polynomial has a kurtosis of 639. Beyond it, a term's mean is decided by inputs
# that a few hundred rows have not met.
_LARGEST_KURTOSIS = 700
# Beside a spectrum, the usual prior counts as little as a term that is so many degrees higher.
_UNTAUGHT_DEGREES = 4
_BLOCK_VALUES = 2**20
_VARIANCE_ROWS = 10_000

#: A product of polynomials, as (input, degree) pairs.
Term = tuple[tuple[int, int], ...]


class Family(NamedTuple):
    """p_(k+1)(s) = ((s - centres[k]) p_k(s) - norms[k-1] p_(k-1)(s))/norms[k], from p_0 = 1.

    Terms go up to `degree`. The recurrence goes one further, if there is a further polynomial.
    """

    centres: tuple[float, ...]
    norms: tuple[float, ...]
    degree: int

    def values(self, scores: np.ndarray, degree: int) -> list[np.ndarray]:
        """p_0 .. p_degree at the `scores` `(n,)`."""
        found = [np.ones(1), (scores - self.centres[0]) / self.norms[0]]
        for k in range(1, degree):
            raised = (scores - self.centres[k]) * found[k] - self.norms[k - 1] * found[k - 1]
            found.append(raised / self.norms[k])
        return found

    def omitted(self, scores: np.ndarray) -> np.ndarray:
        """The first polynomial that is no term, at the `scores` `(n,)`, scaled so that the lower
        ones leave it a residual variance of 1. It is zero if there is none, or too few scores."""
        degree = min(self.degree, len(np.unique(scores)) - 2, len(scores) - 3)
        if not 0 <= degree < len(self.norms):
            return np.zeros(len(scores))
        *lower, values = np.broadcast_arrays(*self.values(scores, degree + 1))
        basis = np.linalg.qr(np.transpose(lower))[0]
        residuals = values - basis @ (values @ basis)
        return values / max(residuals @ residuals / (len(scores) - degree - 1), 1e-24) ** 0.5


def orthonormal_family(nodes: np.ndarray, weights: np.ndarray) -> Family:
    """Stieltjes' recurrence for the distribution with these `weights` at these `nodes`."""
    centres: list[float] = []
    norms: list[float] = []
    before, now = np.zeros_like(nodes), np.ones_like(nodes)
    for degree in range(min(HIGHEST_DEGREE + 1, len(np.unique(nodes[weights > 0])) - 1)):
        centre = float(weights @ (nodes * now**2))
        raised = (nodes - centre) * now - (norms[-1] if norms else 0) * before
        norm = float(np.sqrt(weights @ raised**2))
        before, now = now, raised / norm
        centres.append(centre)
        norms.append(norm)
        if degree == HIGHEST_DEGREE or (degree and weights @ np.square(now**2) > _LARGEST_KURTOSIS):
            return Family(tuple(centres), tuple(norms), degree)
    return Family(tuple(centres), tuple(norms), len(norms))


class Coordinates(NamedTuple):
    """The inputs, each on the scale in which its polynomials are taken.

    Attributes:
        scores: Maps (start, stop) to those rows' coordinates `(inputs, n)`.
        scale: Maps any input rows `(n, inputs)` to their coordinates.
        free_rows: None if the coordinates are independent and their families exact. Otherwise the
            terms' means must be estimated, and this many input rows can be had for it.
        categories: The positions of the inputs whose values have no order.
        even_rows: Gives so many evenly spread input rows, if the distribution allows that.
    """

    scores: Callable[[int, int], np.ndarray]
    families: tuple[Family, ...]
    names: tuple[str, ...]
    scale: Callable[[np.ndarray], np.ndarray] = np.transpose
    free_rows: float | None = None
    categories: tuple[int, ...] = ()
    even_rows: Callable[[int], np.ndarray] | None = None

    def on(self, numbers: np.ndarray) -> "Coordinates":
        """With these input rows `(n, inputs)` in place of the study's."""
        scores = self.scale(numbers)
        return self._replace(scores=lambda start, stop: scores[:, start:stop])

    def at(self, rows: slice | np.ndarray) -> np.ndarray:
        """The coordinates `(inputs, n)` of rows that are given in rising order."""
        if isinstance(rows, slice):
            return self.scores(rows.start, rows.stop)
        scores = self.scores(int(rows[0]), int(rows[-1]) + 1)
        return scores[:, rows - rows[0]] if scores.shape[1] > len(rows) else scores


def leading_terms(
    families: Sequence[Family], relevance: np.ndarray, decay: float, most: int
) -> tuple[Term, ...]:
    """The `most` terms with the largest decay^degree times the product of their inputs' relevance.

    No term's total degree passes the highest that one of its inputs allows. A term comes after the
    one that lacks its last factor, so that it costs one multiplication.
    """
    order = [int(i) for i in np.argsort(-relevance, kind="stable") if families[i].degree]
    degrees, weights = [families[i].degree for i in order], relevance[order].tolist()
    found: list[Term] = []
    # A term is reached in one way only: its last factor was raised, appended, or moved on by one.
    waiting: list[tuple[float, Term]] = [(-weights[0], ((0, 1),))] if order else []
    while waiting and len(found) < most:
        weight, term = heapq.heappop(waiting)
        (ranks, powers), (rank, degree) = zip(*term, strict=True), term[-1]
        highest = min(max(len(term), *(degrees[at] for at in ranks)), HIGHEST_DEGREE)
        room = highest - sum(powers)
        if room >= 0:
            found.append(tuple((order[at], power) for at, power in term))
        if room > 0 and degree < degrees[rank]:
            heapq.heappush(waiting, (weight * decay, (*term[:-1], (rank, degree + 1))))
        if room >= 0 and rank + 1 < len(order):
            heapq.heappush(waiting, (weight * decay * weights[rank + 1], (*term, (rank + 1, 1))))
        if degree == 1 and rank + 1 < len(order):
            moved = weight * weights[rank + 1] / weights[rank]
            heapq.heappush(waiting, (moved, (*term[:-1], (rank + 1, 1))))
    return tuple(found)


@dataclass(frozen=True, eq=False)
class InputTerms:
    """Functions of the inputs whose means are zero.

    Attributes:
        relevance: `(inputs,)`; a term's prior variance is proportional to its inputs' product.
        means: What is subtracted `(terms,)`, estimated from the first `mean_rows` rows.
        spectrum: Each term's share `(terms,)` in a like function, which then leads the prior.
    """

    coordinates: Coordinates
    terms: tuple[Term, ...]
    relevance: np.ndarray
    means: np.ndarray | None = None
    mean_rows: int = 0
    spectrum: np.ndarray | None = None

    has_degrees = True

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def labels(self) -> list[str]:
        """Such as "P2(speed) P1(ribs)", a product of orthonormal polynomials of these degrees."""
        names = self.coordinates.names
        return [" ".join(f"P{degree}({names[at]})" for at, degree in term) for term in self.terms]

    def on(self, numbers: np.ndarray) -> "InputTerms":
        """The same functions, on these input rows `(n, inputs)` in place of the study's."""
        return replace(self, coordinates=self.coordinates.on(numbers))

    @cached_property
    def membership(self) -> np.ndarray:
        """Each input's degree in each term `(terms, inputs)`."""
        degrees = np.zeros((len(self), len(self.relevance)), dtype=int)
        for row, term in zip(degrees, self.terms, strict=True):
            for position, degree in term:
                row[position] = degree
        return degrees

    def prior_scales(self, decay: float) -> np.ndarray:
        """sqrt(v) `(terms,)`, with v = decay^(degree - 1) times the product of the relevances;
        or sqrt(spectrum + decay^4 v)."""
        relevance = np.where(self.membership, self.relevance, 1).prod(axis=1)
        variances = decay ** (self.membership.sum(axis=1) - 1) * relevance
        if self.spectrum is not None:
            variances = self.spectrum + decay**_UNTAUGHT_DEGREES * variances
        return np.sqrt(variances)

    def at(self, rows: slice | np.ndarray) -> np.ndarray:
        """The terms `(terms, n)` on a few thousand rows, given in rising order."""
        return np.concatenate([values.copy() for _, values in self.blocks(rows)], axis=1)

    def blocks(self, rows: slice | np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Each block's place among the `rows`, and its terms, in an array that is used again."""
        ids = ids_of(rows)
        highest = self.membership.max(axis=0)
        position = {term: at for at, term in enumerate(self.terms)}
        step = max(_BLOCK_VALUES // max(len(self), len(highest)), 256)
        buffer = np.empty((len(self), min(step, len(ids))))
        for start in range(0, len(ids), step):
            block = ids[start : start + step]
            scores = self.coordinates.at(block)
            factors = {
                i: self.coordinates.families[i].values(scores[i], highest[i])
                for i in np.flatnonzero(highest).tolist()
            }
            values = buffer[:, : len(block)]
            for row, term in zip(values, self.terms, strict=True):
                rest = values[position[term[:-1]]] if len(term) > 1 else 1.0
                np.multiply(rest, factors[term[-1][0]][term[-1][1]], out=row)
            if self.means is not None:
                values -= self.means[:, None]
            yield slice(start, start + len(block)), values

    def combined(self, coefficients: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """`coefficients` `(k, terms)` times the terms, on any number of rows: `(k, n)`."""
        return np.concatenate([coefficients @ values for _, values in self.blocks(rows)], axis=1)

    def input_weights(self, coefficients: np.ndarray) -> np.ndarray:
        """How much `(k, inputs)` a combination of the terms varies with each input."""
        return coefficients**2 @ (self.membership > 0)

    def unreached(self, values: np.ndarray) -> np.ndarray:
        """Unlike a kernel's, these terms are the whole of their prior."""
        return np.zeros(values.shape[1])

    def mean_error(self, coefficients: np.ndarray) -> np.ndarray:
        """The standard error `(k,)` that the terms' means leave in a combination of them."""
        if not self.mean_rows:
            return np.zeros(len(coefficients))
        sample = self.combined(coefficients, slice(0, min(self.mean_rows, _VARIANCE_ROWS)))
        return np.sqrt(sample.var(axis=1, ddof=1) / self.mean_rows)
