"""The choice between polynomials and Gaussian processes, for each group of a response."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_aetc.regression.kernels import KernelTerms
from bayes_aetc.regression.polynomials import InputTerms
from bayes_aetc.regression.ridge import Design, RidgeFit, ridge
from bayes_aetc.regression.runs import row_count

Basis = InputTerms | KernelTerms

# A kernel must gain this many standard errors. Its lengths were fitted to the rows that are left
# out, and one far row can decide a mean square, where polynomials extrapolate better.
CLEAR_GAIN = 1.5
# One row rules that standard error, so a mean square of this part of the other's is clear as well.
_ROUT = 0.1


@dataclass(frozen=True, eq=False)
class Expansion:
    """Functions of the inputs with mean zero: for each basis, coefficients `(groups, terms)`."""

    parts: Mapping[Basis, np.ndarray]

    @staticmethod
    def stacked(each: Sequence["Expansion"]) -> "Expansion":
        """One expansion with the groups of them all, of which each has as many."""
        shapes = {basis: part.shape for one in each for basis, part in one.parts.items()}
        parts = {
            basis: np.vstack([one.parts.get(basis, np.zeros(shape)) for one in each])
            for basis, shape in shapes.items()
        }
        return Expansion(parts)

    def __add__(self, other: "Expansion") -> "Expansion":
        summed = {basis: one + self.parts.get(basis, 0) for basis, one in other.parts.items()}
        return Expansion({**self.parts, **summed})

    def times(self, factors: np.ndarray) -> "Expansion":
        return Expansion({basis: factors[:, None] * one for basis, one in self.parts.items()})

    def groups(self, some: Sequence[int] | np.ndarray) -> "Expansion":
        return Expansion({basis: one[some] for basis, one in self.parts.items()})

    def at(self, rows: slice | np.ndarray) -> np.ndarray:
        """The values `(groups, n)` on a study's rows."""
        found = np.zeros((max(map(len, self.parts.values()), default=1), row_count(rows)))
        for basis, coefficients in self.parts.items():
            if coefficients.any():
                found += basis.combined(coefficients, rows)
        return found

    def of(self, numbers: np.ndarray) -> np.ndarray:
        """The values `(groups, n)` at any input rows `(n, inputs)`."""
        parts = {basis.on(numbers): one for basis, one in self.parts.items()}
        return Expansion(parts).at(slice(0, len(numbers)))


class ChosenFit(NamedTuple):
    """Attributes:
    fit: Each group's best fit. Its coefficients are padded with zeros to one length.
    bases: Each group's basis.
    """

    fit: RidgeFit
    bases: list[Basis]

    @property
    def expansion(self) -> Expansion:
        found, bases = self.fit.coefficients, dict.fromkeys(self.bases)
        return Expansion({one: found[:, : len(one)] * self.uses(one)[:, None] for one in bases})

    def uses(self, basis: Basis) -> np.ndarray:
        return np.array([one is basis for one in self.bases])

    def group(self, at: int) -> "ChosenFit":
        fit, basis = RidgeFit(*(part[at : at + 1] for part in self.fit)), self.bases[at]
        return ChosenFit(fit._replace(coefficients=fit.coefficients[:, : len(basis)]), [basis])


def fit_on(basis: Basis, design: Design, x: np.ndarray, y: np.ndarray) -> ChosenFit:
    """As `ridge`, with one basis for every group."""
    fit = ridge(design, x, y)
    return ChosenFit(fit, [basis] * len(fit.noise))


def best_of(
    fits: Sequence[ChosenFit], evidence: np.ndarray | float = CLEAR_GAIN, mean_weight: float = 0
) -> ChosenFit:
    """For each group the first of these fits, which have one basis each, or else the best of those
    whose left-out squares are less by `evidence` standard errors.

    Those also take on `mean_weight` times the variance of their terms' mean.
    """
    squares = np.array([one.fit.left_out**2 for one in fits])
    gains = squares[0] - squares
    for gain, (fit, bases) in zip(gains[1:], fits[1:], strict=True):
        gain -= mean_weight * bases[0].mean_error(fit.coefficients)[:, None] ** 2
    is_rout = gains.mean(axis=-1) > (1 - _ROUT) * squares[0].mean(axis=-1)
    gains /= np.maximum(np.abs(gains).max(axis=(0, 2)), 1e-300)[:, None]
    is_clear = gains.mean(axis=-1) > evidence * gains.std(axis=-1) / gains.shape[-1] ** 0.5
    return picked(fits, np.argmax(gains.mean(axis=-1) * (is_clear | is_rout), axis=0))


def picked(fits: Sequence[ChosenFit], best: np.ndarray) -> ChosenFit:
    """Each group from the one of these fits at its position in `best` `(groups,)`."""
    width = max(one.fit.coefficients.shape[1] for one in fits)
    padded = []
    for fit, _ in fits:
        padding = [(0, 0), (0, width - fit.coefficients.shape[1])]
        padded.append(fit._replace(coefficients=np.pad(fit.coefficients, padding)))
    taken = (np.array(parts)[best, np.arange(len(best))] for parts in zip(*padded, strict=True))
    return ChosenFit(RidgeFit(*taken), [fits[at].bases[group] for group, at in enumerate(best)])
