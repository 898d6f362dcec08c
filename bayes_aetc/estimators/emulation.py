"""The chain with terms of the inputs in every link: polynomials, or those of a Gaussian process.

Each column of a link is regressed on the terms and on all columns before it, under a prior of its
own. The terms have mean zero, so the fit at the cheaper columns' means is this column's mean.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import (
    Link,
    cheaper_models,
    extend,
    gradients,
    link_rows,
    split_rows,
)
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_kernels import MOST_INPUTS, LinkKernels, least_variance, unmet_jump
from bayes_aetc.estimators.neighbour_variance import first_rows
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.regression.bases import ChosenFit, Expansion, fit_on
from bayes_aetc.regression.blas_threads import one_blas_thread
from bayes_aetc.regression.fit import standardise
from bayes_aetc.regression.polynomials import Coordinates, InputTerms, Term, leading_terms
from bayes_aetc.regression.ridge import DECAYS, Design, RidgeFit, ridge
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.ties import unseen_step

# Relevance is read from the rows that are then fitted, which flatters a fit to fewer than these.
_RELEVANCE_ROWS = (200, 1000)
# An input that the cheapest model ignores may still matter to the others.
_LEAST_RELEVANCE = 0.02
# More inputs than these share that allowance, or together they would drown the few that matter.
_FEW_INPUTS = 20
# At a steep edge the later polynomials err the same way as the first omitted one, and add to it.
_OMITTED_FACTOR = 3
# An exact fit has huge weights, which one miss would end. So a miss counts for at most these rows.
_MISS_ROWS = 3
# On n rows a share of 3/n may go unmet, which is taken for two standard deviations.
_UNMET_ROWS = 1.5
_MOST_FREE_ROWS = 2**20
_VARIANCE_ROWS = 1024


class Effort(NamedTuple):
    """The limits that keep a fit to a fraction of a second, since its time is rows * terms^2.

    Attributes:
        rows: Those that a link fits. On its further rows the fit serves as a control variate.
        free_values: Where the terms' means are unknown, they come from this many values of them.
        has_kernels: Whether Gaussian processes compete with the polynomials.
    """

    rows: int = 2500
    terms: int = 300
    free_values: int = 2**26
    has_kernels: bool = False


FULL_EFFORT = Effort()
WITH_KERNELS = Effort(has_kernels=True)


class Column(NamedTuple):
    """One fitted column. Its figures are `(groups,)`, in its own units.

    Attributes:
        link: Its link's position.
        residual: The variance of a new row's residual.
        truncation: The part of `variance` that allows for the omitted polynomials.
        errors: What each fitted row adds to the mean's error, `(groups, rows)`.
    """

    link: int
    chosen: ChosenFit
    mean: np.ndarray
    variance: np.ndarray
    dof: np.ndarray
    residual: np.ndarray
    truncation: np.ndarray
    errors: np.ndarray

    @property
    def fit(self) -> RidgeFit:
        return self.chosen.fit


class Emulation(NamedTuple):
    """Attributes:
    terms: The polynomials.
    expansion: The trusted output less its mean, as far as the inputs give it.
    variance: That of the `expansion`, `(components,)`.
    residuals: The variance `(links, components)` of one row that is left in each link.
    explained: The share `(links,)` of each link's left-out residual variance that they remove.
    truncation: The mean's variance `(components,)` that allows for the omitted polynomials.
    row_errors: For each link, what its first rows add to the error, `(components, rows)`.
    columns, slopes: Each fitted column, the trusted one last, and the estimate's derivatives
        `(columns, components)` by their means.
    target: The cheap columns' means `(groups, p)`, less their origins.
    """

    estimate: Estimate
    terms: InputTerms
    expansion: Expansion
    variance: np.ndarray
    residuals: np.ndarray
    explained: np.ndarray
    truncation: np.ndarray
    row_errors: list[np.ndarray]
    columns: list[Column]
    slopes: np.ndarray
    target: np.ndarray

    @property
    def uses_inputs(self) -> bool:
        return any(column.fit.strength.any() for column in self.columns)


@one_blas_thread()
def emulate(
    coordinates: Coordinates,
    runs: Runs,
    links: Sequence[Link],
    weights: np.ndarray | None,
    effort: Effort = FULL_EFFORT,
) -> Emulation:
    """The chain with input terms. Inputs that never vary are an `InputError`."""
    if not any(family.degree for family in coordinates.families):
        raise InputError("No input varies.")
    terms = _chosen_terms(coordinates, runs, links, effort)
    has_kernels = effort.has_kernels and len(coordinates.names) <= MOST_INPUTS
    kernels = LinkKernels(terms, links[0].stop) if has_kernels else None
    columns: list[Column] = []
    means = np.zeros((1, 0))
    for position in range(len(links)):
        target = means
        columns += _link_columns(terms, kernels, runs, links[: position + 1], means, effort)
        for column in columns[means.shape[1] :]:
            means = extend(means, column.mean[:, None])

    slopes = np.array(gradients([column.fit for column in columns]))[..., 0]
    in_link = np.arange(len(links))[:, None] == [column.link for column in columns]

    def reaching(figures: Sequence[np.ndarray]) -> np.ndarray:
        """Variances by column as they reach the estimate, `(columns, components)`."""
        return (slopes * np.sqrt(np.broadcast_arrays(*figures))) ** 2

    pairs = zip(slopes, columns, strict=True)
    expansion = sum((one.chosen.expansion.times(slope) for slope, one in pairs), Expansion({}))
    parts = reaching([column.variance for column in columns])
    variances = in_link @ parts
    dofs = np.array(np.broadcast_arrays(*[column.dof for column in columns]), dtype=float)
    shares = parts / np.maximum(in_link.T @ variances, 1e-300)
    dofs = 1 / np.maximum(in_link @ (shares / dofs), 1e-9)
    # The bases may take their means from the same rows, so their errors add in full.
    variances[0] += sum(basis.mean_error(one) for basis, one in expansion.parts.items()) ** 2
    if has_kernels:
        share = _UNMET_ROWS / row_count(link_rows(runs, links))
        jumps = reaching([(share * unmet_jump(column.fit)) ** 2 for column in columns])
        variances[-1] += jumps[:-1].sum(axis=0)

    def risk(variances: np.ndarray) -> np.ndarray:
        return weigh_variances(variances.T, weights).sum(axis=0)

    residuals = in_link @ reaching([column.residual for column in columns])
    if set(expansion.parts) == {terms}:
        variance = np.sum(expansion.parts[terms] ** 2, axis=1)
    else:
        count = int(min(_VARIANCE_ROWS, coordinates.free_rows or np.inf))
        variance = expansion.at(slice(0, count)).var(axis=1)
    single_run = variance + residuals.sum(axis=0)
    mean = runs.origin(0) + means[:, -1]
    left_out = in_link @ reaching([np.mean(column.fit.left_out**2, axis=1) for column in columns])
    without = in_link @ reaching([column.fit.plain_left_out for column in columns])
    return Emulation(
        Estimate(mean, variances, dofs, float(risk(variances).sum()), float(risk(single_run))),
        terms,
        expansion,
        variance,
        residuals,
        np.clip(1 - (risk(left_out) + 1e-300) / (risk(without) + 1e-300), 0, 1),
        reaching([column.truncation for column in columns]).sum(axis=0),
        _row_errors(columns, slopes),
        columns,
        slopes,
        target,
    )


def _row_errors(columns: Sequence[Column], slopes: np.ndarray) -> list[np.ndarray]:
    found: dict[int, np.ndarray] = {}
    for slope, column in zip(slopes, columns, strict=True):
        errors = slope[:, None] * column.errors[:, : first_rows(len(slope))]
        found[column.link] = found.get(column.link, 0) + errors
    return list(found.values())


def _chosen_terms(
    coordinates: Coordinates, runs: Runs, links: Sequence[Link], effort: Effort
) -> InputTerms:
    """The terms worth fitting, by the inputs' relevance to the link with the most rows."""
    families = coordinates.families
    rows, _ = split_rows(link_rows(runs, links[:1]), min(_RELEVANCE_ROWS[1], effort.rows))
    relevance = np.ones(len(families))
    if row_count(rows) >= _RELEVANCE_ROWS[0] and len(families) > 1:
        relevance = _relevance(coordinates, runs, links[0], rows, effort.terms)
    chosen = leading_terms(families, relevance, DECAYS[1], effort.terms)
    terms = InputTerms(coordinates, chosen, relevance)
    if coordinates.free_rows is None:
        return terms
    wanted = max(min(effort.free_values // len(terms), _MOST_FREE_ROWS), links[0].stop)
    count = int(min(wanted, coordinates.free_rows))
    sums = sum(values.sum(axis=1) for _, values in terms.blocks(slice(0, count)))
    return replace(terms, means=np.asarray(sums) / count, mean_rows=count)


def _relevance(
    coordinates: Coordinates, runs: Runs, link: Link, rows: slice | np.ndarray, most: int
) -> np.ndarray:
    """0.02 + sqrt(each input's share of w^2, over the largest share), at most 1."""
    outputs = replace(runs, degree=1).columns(link.models, rows).reshape(-1, row_count(rows))
    outputs = outputs[:: max(len(outputs) // 8, 1)]
    standardise(outputs)
    families, even = coordinates.families, np.ones(len(coordinates.families))
    least = _LEAST_RELEVANCE * min(1, _FEW_INPUTS / len(families))

    def from_shares(shares: np.ndarray) -> np.ndarray:
        return (least + np.sqrt(shares / shares.max())) / (1 + least) if shares.any() else even

    def fitted(chosen: tuple[Term, ...], relevance: np.ndarray) -> np.ndarray:
        terms = InputTerms(coordinates, chosen, relevance)
        fit = ridge(Design(terms, rows), np.zeros((1, 0, outputs.shape[1])), outputs)
        return from_shares(np.sum(fit.coefficients**2, axis=0) @ (terms.membership > 0))

    screened = even
    if len(families) > most:
        linear = InputTerms(coordinates, leading_terms(families, even, 0, len(families)), even)
        slopes = linear.at(rows) @ outputs.T
        screened = from_shares(np.sum(slopes**2, axis=1) @ linear.membership)
    # The largest effects are of low degree, so a third of the terms will do to rank the inputs.
    count = min(max(most // 3, len(families)), most)
    relevance = fitted(leading_terms(families, screened, 1e-9, count), even)
    if len(families) <= _FEW_INPUTS:
        return relevance
    # That fit was mostly linear, and lent some of the curvature that it missed to every input.
    return fitted(leading_terms(families, relevance, DECAYS[2], most), relevance)


def _link_columns(
    terms: InputTerms,
    kernels: LinkKernels | None,
    runs: Runs,
    links: Sequence[Link],
    means: np.ndarray,
    effort: Effort,
) -> list[Column]:
    """Fit the last link's columns, given the `means` `(groups, p)` of the cheaper links'."""
    models, first = [*cheaper_models(links), *links[-1].models], means.shape[1]
    fitted, further = split_rows(link_rows(runs, links), effort.rows)
    link, inside, outside = len(links) - 1, row_count(fitted), row_count(further)
    rows, columns, choices, floors = inside + outside, [], [], {}
    design, values = Design(terms, fitted), runs.columns(models, fitted)
    for at in range(first, values.shape[1]):
        x, y = values[:, :at], values[:, at]
        own = fit_on(terms, design, x, y)
        choices.append(kernels.improved(own, fitted, rows, x, y, means) if kernels else own)
        floors[at] = least_variance(choices[-1], own, means) if kernels else 0
    sums = _further_sums(runs, models, choices, further)
    omitted = _omitted_polynomials(terms, fitted, choices)
    for at, (chosen, (total, squares, norm)) in enumerate(zip(choices, sums, strict=True), first):
        fit = chosen.fit
        lever = fit.lever(means)
        row_weights = (lever @ fit.influence)[:, 0] * inside / rows
        by_row = row_weights * fit.left_out
        errors = by_row**2
        miss_weight = np.minimum(np.abs(row_weights).max(axis=1), _MISS_ROWS / rows)
        unseen = (unseen_step(values[:, at]) * miss_weight) ** 2
        jackknife = errors.sum(axis=1) + unseen
        model = fit.noise * np.sum(lever[:, 0] ** 2, axis=1) * (inside / rows) ** 2
        norms = np.hypot.reduce([np.hypot.reduce(errors, axis=1), unseen, norm / rows**2])
        dof = np.minimum(tail_dof(jackknife + squares / rows**2, norms, rows), fit.dof + outside)
        mean = fit.linear_part(means[..., None])[:, 0] + total / rows
        truncation = _truncation_variance(chosen, omitted, row_weights)
        of_fit = np.maximum(np.maximum(model, jackknife), floors[at])
        variance = of_fit + squares / rows**2 + truncation
        residual = (np.sum(fit.left_out**2, axis=1) + squares) / rows
        columns.append(Column(link, chosen, mean, variance, dof, residual, truncation, by_row))
        means = extend(means, mean[:, None])
    return columns


def _omitted_polynomials(
    terms: InputTerms, rows: slice | np.ndarray, fits: Sequence[ChosenFit]
) -> np.ndarray:
    """`Family.omitted` for each input, `(inputs, n)`; zero for those that no fit uses."""
    coordinates = terms.coordinates
    is_used = np.any([_input_shares(fit).max(axis=0) > _LEAST_RELEVANCE for fit in fits], 0)
    each = zip(coordinates.families, coordinates.at(rows), is_used, strict=True)
    return np.array([one.omitted(at) if used else np.zeros(len(at)) for one, at, used in each])


def _input_shares(chosen: ChosenFit) -> np.ndarray:
    squares = np.sum([basis.input_weights(one) for basis, one in chosen.expansion.parts.items()], 0)
    return squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)


def _truncation_variance(
    chosen: ChosenFit, omitted: np.ndarray, row_weights: np.ndarray
) -> np.ndarray:
    """The squared error `(groups,)` of the mean, if the residuals are the `omitted` polynomials.

    Where the terms explain nearly all, what they miss is no noise. It is small among the rows, and
    grows fast in the tails and edges that no row has met. The rows' weights say how much of it
    reaches the mean. It is capped at the variance that the mean would have without terms.
    """
    fit = chosen.fit
    errors = np.sum(_input_shares(chosen) * (row_weights @ omitted.T) ** 2, axis=1)
    left = np.mean(fit.left_out**2, axis=1) / np.maximum(fit.plain_left_out, 1e-300)
    variance = _OMITTED_FACTOR**2 * errors * fit.noise * np.maximum(1 - left, 0)
    return np.minimum(variance, fit.plain_left_out / fit.left_out.shape[1])


def _further_sums(
    runs: Runs, models: Sequence[int], choices: Sequence[ChosenFit], rows: slice | np.ndarray
) -> np.ndarray:
    """sum r, sum r^2 and sqrt(sum r^4) `(fits, 3, groups)`, over rows that the fits did not see."""
    fits = [one.fit for one in choices]
    sums = np.zeros((len(fits), 3, len(fits[0].noise)))
    together = Expansion.stacked([one.expansion for one in choices])
    while row_count(rows):
        block, rows = split_rows(rows, max(2**18 // sums[..., 0, :].size, 256))
        values = runs.columns(models, block)
        smooth = together.at(block)
        for found, fit, part in zip(sums, fits, np.split(smooth, len(fits)), strict=True):
            at = fit.slopes.shape[-1]
            residuals = values[:, at] - fit.linear_part(values[:, :at]) - part
            squares = np.vecdot(residuals, residuals)
            shares = residuals**2 / np.where(squares > 0, squares, 1)[:, None]
            found[:2] += residuals.sum(axis=1), squares
            found[2] = np.hypot(found[2], squares * np.sqrt(np.vecdot(shares, shares)))
    return sums
