"""The scale on which each input's polynomials are taken, and their distribution on that scale.

A bounded or discrete input keeps its own scale, on which a smooth output is smooth. An unbounded
one is turned into its normal score, so that heavy tails cannot rule a term's mean.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_aetc.errors import InputError
from bayes_aetc.problem.inputs import as_quantiles
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.regression.polynomials import Coordinates, Family, orthonormal_family

_SAMPLE_ROWS = 4096
_MOST_ATOMS = 4096
# An input more skewed than this, such as a log-uniform one, is smoother in its probability.
_LARGEST_SKEW = 1
# A term's mean must be known far better than the best fit can estimate the output's.
_QUADRATURE_ERROR = 1e-10
_TAIL = 2.0**-53

Scale = Callable[[np.ndarray], np.ndarray]


class _Marginals(NamedTuple):
    """Columns of the input rows, the function that scores them `(n, width)`, and their families."""

    scale: Scale
    families: list[Family]
    normal_scale: Scale | None = None


def input_coordinates(inputs: KnownInputs) -> Coordinates:
    """Exact coordinates where the distributions allow them, and otherwise those of a sample.

    Rows that are not finite numbers are an `InputError`.
    """
    sample = inputs.numbers(0, int(min(_SAMPLE_ROWS if _is_sampled(inputs) else 2, inputs.limit)))
    width = sample.shape[1]
    is_named = inputs.names is not None and len(inputs.names) == width
    names = inputs.names if is_named and inputs.names else tuple(f"x[{i}]" for i in range(width))
    known = None if _is_sampled(inputs) else _known_marginals(inputs.distributions or ())
    if known is not None and sum(len(one.families) for one in known) == width:
        if inputs.correlation is None:
            return _coordinates(inputs, known, names)
        if (whitener := _copula_whitener(inputs.correlation, known)) is not None:
            normal = [
                _Marginals(one.normal_scale, [_hermite()] * len(one.families))
                for one in known
                if one.normal_scale
            ]
            return _coordinates(inputs, normal, names, whitener)
    sample = _finite(inputs.numbers(0, int(min(_SAMPLE_ROWS, inputs.limit))))
    sampled = [_sampled_marginal(column) for column in sample.T]
    return _coordinates(inputs, sampled, names)._replace(free_rows=inputs.limit)


def _is_sampled(inputs: KnownInputs) -> bool:
    return inputs.distributions is None


def _coordinates(
    inputs: KnownInputs,
    marginals: Sequence[_Marginals],
    names: tuple[str, ...],
    whitener: np.ndarray | None = None,
) -> Coordinates:
    families = tuple(family for one in marginals for family in one.families)
    return Coordinates(partial(_scores, inputs, marginals, whitener), families, names)


def _scores(
    inputs: KnownInputs,
    marginals: Sequence[_Marginals],
    whitener: np.ndarray | None,
    start: int,
    stop: int,
) -> np.ndarray:
    rows, at = _finite(inputs.numbers(start, stop)), 0
    scores = np.empty(rows.shape[::-1])
    for one in marginals:
        columns = slice(at, at := at + len(one.families))
        scores[columns] = one.scale(rows[:, columns]).T
    return scores if whitener is None else whitener @ scores


def _finite(rows: np.ndarray) -> np.ndarray:
    if not np.isfinite(rows).all():
        raise InputError("Some input values are missing or infinite.")
    return rows


def _known_marginals(distributions: Sequence[Any]) -> list[_Marginals] | None:
    found: dict[int, _Marginals | None] = {}
    for one in distributions:
        if id(one) not in found:
            try:
                found[id(one)] = _known_marginal(one)
            except (InputError, AttributeError, NotImplementedError, ImportError):
                return None
    marginals = [marginal for one in distributions if (marginal := found[id(one)]) is not None]
    return marginals if len(marginals) == len(distributions) else None


def _known_marginal(distribution: Any) -> _Marginals | None:
    width, quantiles = as_quantiles([distribution])

    def at(probabilities: Any) -> np.ndarray:
        return quantiles(np.repeat(np.reshape(probabilities, (-1, 1)), width, axis=1))

    probability = partial(_probability, distribution)
    probe = at(_rule(4)[0][np.abs(_rule(4)[0] - 0.5) < 0.49][::3])
    if (probe == np.round(probe)).all(axis=0).any() or (probe[1:] == probe[:-1]).any():
        return _discrete_marginal(at, probability)
    normal_scale = partial(_normal_score, distribution)
    with np.errstate(all="ignore"):
        ends = at([0.0, 1.0])
    if not np.isfinite(ends).all():
        return _Marginals(normal_scale, [_hermite()] * width, normal_scale)
    scale = partial(_standardised, ends.mean(axis=0), ends[1] - ends[0])
    (nodes, weights), (other_nodes, other_weights) = _rule(256), _rule(181)
    own, other = scale(at(nodes)).T, scale(at(other_nodes)).T
    families = [orthonormal_family(column, weights) for column in own]
    for family, column in zip(families, other, strict=True):
        values = np.array(family.values(column, family.degree)[1 : family.degree + 1])
        is_exact = np.abs(values @ other_weights).max() < _QUADRATURE_ERROR
        if not is_exact or abs(values[0] ** 3 @ other_weights) > _LARGEST_SKEW:
            return _Marginals(probability, [orthonormal_family(*_rule(4))] * width, normal_scale)
    return _Marginals(scale, families, normal_scale)


def _discrete_marginal(at: Callable[[Any], np.ndarray], probability: Scale) -> _Marginals | None:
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
    return _Marginals(partial(_next_atom, atoms), families)


def _sampled_marginal(column: np.ndarray) -> _Marginals:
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
    return _Marginals(scale, [family])


def _copula_whitener(spearman: np.ndarray, marginals: Sequence[_Marginals]) -> np.ndarray | None:
    """The symmetric root, which leaves each independent score as near its own input as can be."""
    variances, axes = np.linalg.eigh(2 * np.sin(np.pi / 6 * np.asarray(spearman)))
    if variances[0] < 1e-8 or any(one.normal_scale is None for one in marginals):
        return None
    return axes / np.sqrt(variances) @ axes.T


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


def _probability(distribution: Any, values: np.ndarray) -> np.ndarray:
    precision: Any = nullcontext()
    if hasattr(distribution, "batch_shape"):
        import jax

        precision = jax.enable_x64(True)
    with precision:
        return np.asarray(distribution.cdf(values), dtype=float)


def _normal_score(distribution: Any, values: np.ndarray) -> np.ndarray:
    return ndtri(_probability(distribution, values).clip(_TAIL, 1 - _TAIL))
