"""The scale on which each input's polynomials are taken, and their distribution on that scale.

A bounded or discrete input keeps its own scale, on which a smooth output is smooth. An unbounded
one is turned into its normal score, so that heavy tails cannot rule a term's mean.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_aetc.errors import InputError
from bayes_aetc.problem.copula import normal_correlation, stated_copula
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.marginals import LARGEST_WHOLE, LEAST_TAIL, Marginal, inside_unit
from bayes_aetc.regression.polynomials import (
    HIGHEST_DEGREE,
    Coordinates,
    Family,
    orthonormal_family,
)

_SAMPLE_ROWS = 4096
_MOST_ATOMS = 4096
# An input more skewed than this, such as a log-uniform one, is smoother in its probability.
_LARGEST_SKEW = 1
# A term's mean must be known far better than the best fit can estimate the output's.
_QUADRATURE_ERROR = 1e-10
_NO_TERMS = Family((), (), 0)

Scale = Callable[[np.ndarray], np.ndarray]


class _Scoring(NamedTuple):
    """Columns of the input rows, the function that scores them `(n, width)`, and their families.

    Attributes:
        normal_scale: Gives normal scores, which a copula needs of all but idle inputs.
        is_idle: A fixed input, or a seed.
    """

    scale: Scale
    families: list[Family]
    normal_scale: Scale | None = None
    is_idle: bool = False


def input_coordinates(inputs: KnownInputs) -> Coordinates:
    """Exact coordinates where the distributions allow them, and otherwise those of a sample.

    Rows that are not finite numbers are an `InputError`.
    """
    names = inputs.labels(inputs.first(2).shape[1])
    scored = {one: _known_scoring(one) for one in set(inputs.marginals or ())}
    found = [scored[one] for one in inputs.marginals or ()]
    known = [one for one in found if one is not None]
    if found and len(known) == len(found):
        if inputs.correlation is None:
            return _coordinates(inputs, known, names)
        if (whitener := _copula_whitener(inputs.correlation, known)) is not None:
            return _coordinates(inputs, [_in_normal_scores(one) for one in known], names, whitener)
    sample = _finite(inputs.first(_SAMPLE_ROWS))
    sampled = [_sampled_scoring(column) for column in sample.T]
    return _coordinates(inputs, sampled, names)._replace(free_rows=inputs.limit)


def _coordinates(
    inputs: KnownInputs,
    scorings: Sequence[_Scoring],
    names: tuple[str, ...],
    whitener: np.ndarray | None = None,
) -> Coordinates:
    families = tuple(family for one in scorings for family in one.families)
    scale, copula = partial(_scores, scorings, whitener), stated_copula(inputs)
    return Coordinates(
        partial(_own_scores, inputs, scale),
        families,
        names,
        scale,
        categories=tuple(at for at, name in enumerate(names) if name in inputs.categories),
        even_rows=None if copula is None else copula.even_rows,
    )


def _own_scores(inputs: KnownInputs, scale: Scale, start: int, stop: int) -> np.ndarray:
    return scale(inputs.numbers(start, stop))


def _scores(
    scorings: Sequence[_Scoring], whitener: np.ndarray | None, rows: np.ndarray
) -> np.ndarray:
    rows, at = _finite(rows), 0
    scores = np.empty(rows.shape[::-1])
    for one in scorings:
        columns = slice(at, at := at + len(one.families))
        scores[columns] = one.scale(rows[:, columns]).T
    return scores if whitener is None else whitener @ scores


def _finite(rows: np.ndarray) -> np.ndarray:
    if not np.isfinite(rows).all():
        raise InputError("Some input values are missing or infinite.")
    return rows


def _known_scoring(marginal: Marginal) -> _Scoring | None:
    """None unless the CDF agrees with the draws, and gives the terms' means."""
    fixed = marginal.fixed
    if fixed.all():
        return _Scoring(np.zeros_like, [_NO_TERMS] * len(fixed), is_idle=True)
    if not marginal.agreement.cdf:
        return None
    if not marginal.has_quantiles:
        # Normal scores need the CDF alone. A copula ranks such draws, and so cannot be undone.
        scale = partial(_normal_score, marginal.probability)
        return _Scoring(scale, [_hermite()] * len(fixed)) if marginal.is_continuous else None
    # A fixed column borrows the scale of one that varies, and gets no terms.
    like = np.where(fixed, np.argmin(fixed), np.arange(len(fixed)))

    def at(probabilities: Any) -> np.ndarray:
        points = np.repeat(np.reshape(probabilities, (-1, 1)), len(fixed), axis=1)
        return marginal.quantile(points)[:, like].astype(float)

    probability = partial(_probability, marginal, like)
    levels = _rule(4)[0][np.abs(_rule(4)[0] - 0.5) < 0.49][::3]
    probe = at(levels)
    is_whole = (probe == np.round(probe)).all(axis=0) & (np.abs(probe).max(axis=0) < LARGEST_WHOLE)
    if is_whole.any() or (probe[1:] == probe[:-1]).any():
        found = _discrete_scoring(at, probability) or _seed_scoring(at, levels, probe)
    else:
        found = _continuous_scoring(at, probability)
    if found is None or not fixed.any():
        return found
    families = [_NO_TERMS if no else one for no, one in zip(fixed, found.families, strict=True)]
    return _Scoring(found.scale, families)


def _continuous_scoring(at: Callable[[Any], np.ndarray], probability: Scale) -> _Scoring:
    normal_scale, ends = partial(_normal_score, probability), at([0.0, 1.0])
    width = ends.shape[1]
    if not np.isfinite(ends).all():
        return _Scoring(normal_scale, [_hermite()] * width, normal_scale)
    scale = partial(_standardised, ends.mean(axis=0), ends[1] - ends[0])
    (nodes, weights), (other_nodes, other_weights) = _rule(256), _rule(181)
    own, other = scale(at(nodes)).T, scale(at(other_nodes)).T
    families = [orthonormal_family(column, weights) for column in own]
    for family, column in zip(families, other, strict=True):
        values = np.array(family.values(column, family.degree)[1 : family.degree + 1])
        is_exact = np.abs(values @ other_weights).max() < _QUADRATURE_ERROR
        if not is_exact or abs(values[0] ** 3 @ other_weights) > _LARGEST_SKEW:
            return _Scoring(probability, [orthonormal_family(*_rule(4))] * width, normal_scale)
    return _Scoring(scale, families, normal_scale)


def _discrete_scoring(at: Callable[[Any], np.ndarray], probability: Scale) -> _Scoring | None:
    # Outwards by steps, since SciPy sums a heavy tail one value at a time.
    for tail in (1e-2, 1e-4, 1e-8, 1e-15):
        ends = at([tail, 1 - tail])
        if not np.ptp(ends) < _MOST_ATOMS:
            return None
    atoms = np.union1d(at(_rule(64)[0].clip(1e-15, 1 - 1e-15)), np.arange(ends.min(), ends.max()))
    below = probability(np.repeat(atoms[:-1, None], ends.shape[1], axis=1))
    # Values between atoms count as the next one, so the weights are exact for any distribution.
    weights = np.maximum(np.diff(below, axis=0, prepend=0, append=1), 0)
    families = [orthonormal_family(atoms, column) for column in weights.T]
    return _Scoring(partial(_next_atom, atoms), families)


def _seed_scoring(
    at: Callable[[Any], np.ndarray], levels: np.ndarray, probe: np.ndarray
) -> _Scoring | None:
    """Whole numbers that are too many to list and equally likely have Gram's polynomials."""
    if np.ptp(np.diff(at([0.1, 0.3, 0.5, 0.7, 0.9]), axis=0), axis=0).max() > 4:
        return None  # before the far ends are asked for, which a heavy tail sums its way to
    low, high = at([2.0**-60, 1 - LEAST_TAIL])
    count = high - low + 1
    is_even = (np.abs(probe - (low - 0.5 + levels[:, None] * count)) <= 1 + 1e-14 * count).all()
    if not is_even or count.min() < _MOST_ATOMS:
        return None
    k = np.arange(1, HIGHEST_DEGREE + 2)
    norms = np.sqrt(k**2 * (1 - (k / count[:, None]) ** 2) / (16 * k**2 - 4))
    families = [Family((0.0,) * len(k), tuple(one.tolist()), HIGHEST_DEGREE) for one in norms]
    return _Scoring(partial(_standardised, (low + high) / 2, count), families, is_idle=True)


def _sampled_scoring(column: np.ndarray) -> _Scoring:
    """Its own scale if that bears four degrees, and otherwise its ranks' normal scores."""
    weights = np.full(len(column), 1 / len(column))
    scale: Scale = partial(_standardised, column.mean(), np.ptp(column) or 1)
    family = orthonormal_family(scale(column), weights)
    if family.degree < min(4, len(np.unique(column)) - 1):
        scores = np.linspace(-3, 3, 25)
        knots = np.quantile(column, ndtr(scores))
        knots, first = np.unique(knots, return_index=True)
        scale = cast(Scale, partial(np.interp, xp=knots, fp=scores[first]))
        family = orthonormal_family(scale(column), weights)
    return _Scoring(scale, [family])


def _copula_whitener(spearman: np.ndarray, scorings: Sequence[_Scoring]) -> np.ndarray | None:
    """The symmetric root, which leaves each independent score as near its own input as can be."""
    variances, axes = np.linalg.eigh(normal_correlation(np.asarray(spearman)))
    each = [one for one in scorings for _ in one.families]
    for one, linked in zip(each, np.count_nonzero(spearman, axis=0) > 1, strict=True):
        if one.normal_scale is None and (linked or not one.is_idle):
            return None
    return axes / np.sqrt(variances) @ axes.T if variances[0] >= 1e-8 else None


def _in_normal_scores(one: _Scoring) -> _Scoring:
    if one.normal_scale is None:
        return one
    return _Scoring(one.normal_scale, [_hermite()] * len(one.families))


@cache
def _hermite() -> Family:
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    return orthonormal_family(nodes, weights / weights.sum())


@cache
def _rule(panels: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss' rule on panels of [0, 1] that shrink towards the ends, where quantiles are steep."""
    ends = 2.0 ** -np.arange(1, 40) / panels
    edges = np.unique([*np.linspace(0, 1, panels + 1), *ends, *(1 - ends)])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _standardised(centre: Any, width: Any, values: np.ndarray) -> np.ndarray:
    return (values - centre) / width


def _next_atom(atoms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return atoms[np.searchsorted(atoms[:-1], values)]


def _probability(marginal: Marginal, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    return marginal.probability(values)[:, columns]


def _normal_score(probability: Scale, values: np.ndarray) -> np.ndarray:
    return ndtri(inside_unit(probability(values)))
