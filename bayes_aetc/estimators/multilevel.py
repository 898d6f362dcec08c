"""The multilevel BLUE (Schaden and Ullmann, 2020), for runs that are not nested.

Rows are grouped by which models ran on them. A group's covariance is factorised into regressions,
each model on those with more runs, and each regression is fitted on all rows that have its
models. With t = (-slopes, 1), noise variance s^2 and n rows of mean ybar, the estimate minimises

    sum over the regressions of n (t'(ybar - mu))^2 / s^2,

which is generalised least squares on the groups' means, and on nested runs the chain's estimate.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.posterior.conjugate import SPARE_ROWS, slope_price
from bayes_aetc.problem.existing_runs import RunTable, taken
from bayes_aetc.regression.fit import Fit, least_squares
from bayes_aetc.regression.risk import weigh
from bayes_aetc.regression.ties import unseen_step

# Groups x rows x components. More would take minutes, or gigabytes.
MOST_WORK = 100_000_000
# One row of a larger group hardly moves the slopes, so the jackknife holds them fixed for it.
_REFITTED_ROWS = 1000
# Of a standardised column. It keeps an exact fit's weight within what the solver can resolve.
_LEAST_NOISE = 1e-10
_CHUNK_VALUES = 2**22


class _Regression(NamedTuple):
    """The last of `columns` on the others, fitted on `rows`; `own` are those of its groups."""

    columns: list[int]
    rows: np.ndarray
    own: np.ndarray


class _Equation(NamedTuple):
    """t'(ybar - mu) = 0, for `contrast` t `(components, columns)`."""

    fit: Fit
    contrast: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    step: np.ndarray
    noise: np.ndarray


class Pooled(NamedTuple):
    """The estimate, and the models whose runs it uses."""

    estimate: Estimate
    models: list[int]


def is_nested(ran: np.ndarray) -> bool:
    """Whether each model ran only on rows of those that ran more often."""
    ordered = ran[np.argsort(-ran.sum(axis=1), kind="stable")]
    return not (ordered[1:] & ~ordered[:-1]).any()


def multilevel_estimate(
    table: RunTable, degree: int, weights: np.ndarray | None, single_run_risk: float
) -> Pooled | None:
    """The estimate from every run, or None if the table is too large for it."""
    models = _linked_models(table)
    rows = np.flatnonzero(table.ran[models].any(axis=0))
    ran, components = table.ran[models][:, rows], table.columns[0].shape[1]
    groups, group_of = _groups(ran)
    if len(groups) * len(rows) * components > MOST_WORK:
        return None
    owners = [at for at, model in enumerate(models) for _ in range(degree if model else 1)]
    regressions = list(_regressions(groups[:, owners], group_of))
    refitted = np.flatnonzero(np.bincount(group_of)[group_of] <= _REFITTED_ROWS)
    # A row's error is counted with that of its rarest model, as in the chain's links.
    part_of = (len(models) - 1 - np.argmax(groups[:, ::-1], axis=1))[group_of]
    trusted = owners.index(models.index(0))

    pieces, step = [], max(_CHUNK_VALUES // (len(rows) * len(owners) ** 2), 1)
    for start in range(0, components, step):
        values, centre, scale = _standardised(table, models, rows, degree, start, start + step)
        found = _solved(values, regressions, refitted, trusted, part_of)
        mean, changes, model, unseen = (one * scale[:, [trusted]] for one in found)
        pieces.append((mean + centre[:, [trusted]], changes, model**2, unseen**2))
    mean, changes, model, unseen = map(np.concatenate, zip(*pieces, strict=True))

    variances, dofs = [], []
    for part in np.unique(part_of):
        squares = np.column_stack([changes[:, part_of == part] ** 2, unseen[:, part]])
        total = squares.sum(axis=1)
        shares = squares / np.where(total > 0, total, 1)[:, None]
        its = [one for one in regressions if owners[one.columns[-1]] == part]
        free = max(table.counts[models[part]] - max(len(one.columns) for one in its), 1)
        variances.append(np.maximum(total, model[:, part]))
        dofs.append(tail_dof(total, total * np.linalg.norm(shares, axis=1), free))
    risk = float(np.sum(variances if weights is None else weigh(changes, weights) ** 2))
    estimate = Estimate(mean[:, 0], np.array(variances), np.array(dofs), risk, single_run_risk)
    return Pooled(estimate, sorted(models))


def _linked_models(table: RunTable) -> list[int]:
    """Those that shared rows lead to from the trusted model, the most often run first."""
    linked = [0]
    for model in linked:
        shared = table.ran[:, table.ran[model]].sum(axis=1)
        linked += [int(j) for j in np.flatnonzero(shared > SPARE_ROWS) if j not in linked]
    return sorted(linked, key=lambda model: (-table.counts[model], -model))


def _groups(ran: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns `(groups, models)`, and each row's group."""
    group_of = np.zeros(ran.shape[1], dtype=int)
    for flags in ran:
        codes = 2 * group_of + flags
        group_of = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    groups = np.zeros((group_of.max() + 1, len(ran)), dtype=bool)
    groups[group_of] = ran.T
    return groups, group_of


def _regressions(groups: np.ndarray, group_of: np.ndarray) -> Iterator[_Regression]:
    """One for each column of each group `(groups, columns)`. Groups share those that are alike."""
    sizes = np.bincount(group_of)

    def having(columns: list[int]) -> np.ndarray:
        return np.asarray(groups[:, columns].all(axis=1))

    users = defaultdict(list)
    for group, has in enumerate(groups):
        for column in np.flatnonzero(has).tolist():
            before = np.flatnonzero(has[:column]).tolist()
            # With fewer rows, the slopes would cost more than half of the fit's precision.
            while before and sizes @ having([*before, column]) < 2 * len(before) + SPARE_ROWS - 1:
                fewer = [before[:at] + before[at + 1 :] for at in range(len(before))]
                before = max(fewer, key=lambda kept: sizes @ having([*kept, column]))
            users[(*before, column)].append(group)
    for columns, its in users.items():
        rows = np.flatnonzero(having(list(columns))[group_of])
        yield _Regression(list(columns), rows, np.isin(group_of[rows], its))


def _standardised(
    table: RunTable, models: list[int], rows: np.ndarray, degree: int, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Components [start, stop) as `(components, columns, rows)`, with their centres and scales."""
    columns = []
    for model in models:
        whole = table.columns[model]
        output = taken(whole if whole.shape[1] == 1 else whole[:, start:stop], rows).T
        shifted = output - np.nanmean(output, axis=1, keepdims=True)
        columns += [shifted**power for power in range(1, degree + 1)] if model else [output]
    values = np.stack(np.broadcast_arrays(*columns), axis=1)
    centre, scale = np.nanmean(values, axis=2), np.nanstd(values, axis=2)
    scale[np.nanmin(values, axis=2) == np.nanmax(values, axis=2)] = 0
    return (values - centre[..., None]) / np.where(scale, scale, np.inf)[..., None], centre, scale


def _solved(
    values: np.ndarray,
    regressions: list[_Regression],
    refitted: np.ndarray,
    trusted: int,
    part_of: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each component: the mean `(1,)`, its change without each row `(rows,)`, and each part's
    standard error `(parts,)` by the model and from one miss that tied outputs have not shown."""
    components, width, count = values.shape
    equations = [_equation(values, regression) for regression in regressions]
    information, pull = np.zeros((components, width, width)), np.zeros((components, width))
    for (columns, _, own), equation in zip(regressions, equations, strict=True):
        matrix, vector = _terms(equation.contrast, own.sum() / equation.noise, equation.mean)
        information[:, np.c_[columns], columns] += matrix
        pull[:, columns] += vector
    means = np.linalg.solve(information, pull[..., None])[..., 0]
    lever = np.linalg.inv(information)[:, trusted]

    changes = np.zeros((components, count))
    model, unseen = np.zeros((2, components, part_of.max() + 1))
    matrices = np.repeat(information[:, None], len(refitted), axis=1)
    vectors = np.zeros((components, len(refitted), width))
    for regression, equation in zip(regressions, equations, strict=True):
        columns, rows = regression.columns, regression.rows[regression.own]
        weight = np.vecdot(lever[:, columns], equation.contrast) / equation.noise
        offsets = values[:, columns][..., rows] - means[:, columns, None]
        changes[:, rows] -= weight[:, None] * (equation.contrast[:, None] @ offsets)[:, 0]
        shares = np.bincount(part_of[rows], minlength=model.shape[1])
        model += np.outer(weight**2 * equation.noise, shares)
        unseen += np.outer((weight * equation.step) ** 2, shares / len(rows))
        at = np.flatnonzero(np.isin(regression.rows, refitted))
        matrix, vector = _without_each(at, values, regression, equation, means[:, columns])
        places = np.searchsorted(refitted, regression.rows[at])
        matrices[:, places[:, None, None], np.c_[columns], columns] += matrix
        vectors[:, places[:, None], columns] += vector
    changes[:, refitted] = np.linalg.solve(matrices, vectors[..., None])[..., trusted, 0]
    return means[:, [trusted]], changes, np.sqrt(model), np.sqrt(unseen)


def _equation(values: np.ndarray, regression: _Regression) -> _Equation:
    block = values[:, regression.columns][..., regression.rows]
    mean = block[..., regression.own].mean(axis=-1)
    # A rare outcome may be constant on these rows, though not on all of its model's.
    whole = values[:, regression.columns[-1]]
    step = unseen_step(whole[:, ~np.isnan(whole[0])])
    fit = least_squares(block[:, :-1], block[:, -1:])
    contrast = np.column_stack([-fit.slopes[:, 0], np.ones(len(block))])
    squares = np.sum(fit.residuals[:, 0] ** 2, axis=-1) + step**2
    noise = _noise(squares, fit.rows, len(regression.columns) - 1)
    return _Equation(fit, contrast, mean, squares, step, noise)


def _noise(squares: np.ndarray, rows: int, slopes: int) -> np.ndarray:
    """The residual variance, raised by the price of estimating the slopes."""
    return squares / max(rows - 1 - slopes, 1) * slope_price(rows, slopes) + _LEAST_NOISE


def _terms(
    contrast: np.ndarray, precision: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What one equation adds to the two sides of the normal equations."""
    weighted = contrast * precision[..., None]
    matrix = weighted[..., None] * contrast[..., None, :]
    return matrix, weighted * np.vecdot(contrast, mean)[..., None]


def _without_each(
    at: np.ndarray,
    values: np.ndarray,
    regression: _Regression,
    equation: _Equation,
    means: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How an equation's terms, taken about `means`, change without each of its rows `at`."""
    fit, own, count = equation.fit, regression.own[at], int(regression.own.sum())
    basis, residuals = fit.basis[..., at], fit.residuals[:, 0, at]
    deleted = residuals / np.maximum(1 - 1 / fit.rows - np.sum(basis**2, axis=1), 1e-9)
    contrast = np.repeat(equation.contrast[:, None], len(at), axis=1)
    contrast[..., :-1] += basis.mT @ fit.whitener * deleted[..., None]
    squares = np.maximum(equation.squares[:, None] - residuals * deleted, 0)
    noise = _noise(squares, fit.rows - 1, len(regression.columns) - 1)
    offset = (equation.mean - means)[:, None]
    gone = values[:, regression.columns][..., regression.rows[at]].mT - equation.mean[:, None]
    moved = offset - gone * (own / max(count - 1, 1))[:, None]
    after = _terms(contrast, (count - own) / noise, moved)
    before = _terms(equation.contrast[:, None], count / equation.noise[:, None], offset)
    return after[0] - before[0], after[1] - before[1]
