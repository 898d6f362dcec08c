"""The chain of links. Each link's models are regressed on those of all cheaper links, and

    mu_j = mean of x_j + b_j' (mu_<j - mean of x_<j on the same rows)

carries the means from the cheapest link up to the trusted one, which comes last.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from bayes_aetc.regression.fit import Fit, least_squares
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.subsets import is_exact_fit


class Link(NamedTuple):
    """Models that are fitted together on the rows [start, stop)."""

    models: tuple[int, ...]
    start: int
    stop: int


class Line(NamedTuple):
    """Stands in for least squares in the trusted link of a scalar output.

    It predicts the trusted rows' mean + shift + slopes' (x - mean of x on those rows).

    Attributes:
        slopes: One for each regressor, in the chain's order.
        root: If the rows alone do not give the prediction's error: a matrix `(1 + p, 1 + p)` with
            root @ root.T the scale matrix of (shift, slopes), Student-t with `dof`.
    """

    slopes: list[float]
    shift: float = 0.0
    root: list[list[float]] | None = None
    dof: float = np.inf


class FittedLink(NamedTuple):
    """Attributes:
    rows: The rows used.
    target: The cheaper links' estimated means `(g, p)`, at which the fit is read.
    gradient: The estimate's derivative `(components, r)` by this link's means.
    """

    link: Link
    rows: slice | np.ndarray
    fit: Fit
    target: np.ndarray
    gradient: np.ndarray

    @property
    def lever(self) -> np.ndarray:
        """For a scalar output, `target` `(p,)` in the fit's whitened coordinates."""
        return self.fit.whitener[0] @ (self.target - self.fit.x_mean)[0]


class Sloped(Protocol):
    """What the chain needs of any kind of fit: `y_mean` `(g, r)` and `slopes` `(g, r, p)`."""

    @property
    def y_mean(self) -> np.ndarray: ...
    @property
    def slopes(self) -> np.ndarray: ...


def nested_links(counts: Sequence[int], models: Sequence[int]) -> list[Link]:
    """The chain of those `models` that ran more often than the trusted one, then the trusted."""
    useful = sorted((j for j in models if counts[j] > counts[0]), key=lambda j: -counts[j])
    cheap = [Link(tuple(group), 0, n) for n, group in groupby(useful, key=counts.__getitem__)]
    return [*cheap, Link((0,), 0, counts[0])]


def cheaper_models(links: Sequence[Link]) -> list[int]:
    """The regressors of the last link, in order."""
    return [model for link in links[:-1] for model in link.models]


def link_rows(runs: Runs, links: Sequence[Link]) -> slice | np.ndarray:
    """The rows of the last link on which its own and all cheaper models succeeded."""
    models, start, stop = links[-1]
    return runs.succeeded([*cheaper_models(links), *models], start, stop)


def exactly_fitted_rows(runs: Runs, links: Sequence[Link]) -> int:
    """The trusted link's rows if it has regressors and no residual on any of them, or else 0."""
    models, rows = cheaper_models(links), link_rows(runs, links)
    if not models:
        return 0
    trusted = runs.columns([0], rows)
    residuals = least_squares(runs.columns(models, rows), trusted).residuals
    return row_count(rows) * is_exact_fit(np.sum(residuals**2), np.sum(trusted**2))


def split_rows(
    rows: slice | np.ndarray, count: int
) -> tuple[slice, slice] | tuple[np.ndarray, np.ndarray]:
    """The first `count` of the `rows`, and the rest."""
    if isinstance(rows, slice):
        cut = min(rows.stop, rows.start + count)
        return slice(rows.start, cut), slice(cut, rows.stop)
    return rows[:count], rows[count:]


def fit_chain(
    runs: Runs, links: Sequence[Link], line: Line | None = None
) -> tuple[np.ndarray, list[FittedLink]]:
    """The estimate `(components,)` of the trusted mean, and each link's fit."""
    rows, fits, targets = [], [], [np.zeros((1, 0))]
    for position, link in enumerate(links, start=1):
        rows.append(link_rows(runs, links[:position]))
        x = runs.columns(cheaper_models(links[:position]), rows[-1])
        y = runs.columns(link.models, rows[-1])
        if line is not None and link is links[-1]:
            fits.append(_along(line, x, y))
        else:
            fits.append(least_squares(x, y))
        targets.append(extend(targets[-1], fits[-1].predict(targets[-1])))
    mean = runs.origin(0) + targets[-1][:, -1]
    fitted = zip(links, rows, fits, targets[:-1], gradients(fits), strict=True)
    return mean, [FittedLink(*parts) for parts in fitted]


def extend(means: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Append a link's means `(g, r)` to the cheaper ones `(g or 1, p)`."""
    return np.concatenate([means.repeat(len(more) // len(means), axis=0), more], axis=1)


def gradients(fits: Sequence[Sloped]) -> list[np.ndarray]:
    """The estimate's total derivative `(components, r)` by each link's means."""
    pending = np.zeros((len(fits[-1].y_mean), fits[-1].slopes.shape[-1] + 1))
    pending[:, -1] = 1
    found = []
    for fit in reversed(fits):
        regressors = fit.slopes.shape[-1]
        found.append(pending[:, regressors:])
        pending = pending[:, :regressors] + contribution(fit.slopes, found[-1])
    return found[::-1]


def contribution(columns: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """What a link's `columns` `(g, r, n)` add to each component `(components, n)`."""
    if gradient.shape[1] == 1:
        return gradient * columns[:, 0]
    if len(columns) == 1:
        return gradient @ columns[0]
    return np.einsum("kr,krn->kn", gradient, columns)


def _along(line: Line, x: np.ndarray, y: np.ndarray) -> Fit:
    fit = least_squares(x.copy(), y.copy())
    slopes = np.array(line.slopes).reshape(1, 1, -1)
    residuals = y - fit.y_mean[..., None] - slopes @ (x - fit.x_mean[..., None])
    return fit._replace(y_mean=fit.y_mean + line.shift, slopes=slopes, residuals=residuals)
