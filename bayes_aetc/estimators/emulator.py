"""The trusted output at any input: each link's fit, passed up the chain.

A column's error at a new row has the shape of its posterior variance, and the size that its
left-out residuals show. It is never less than those of the nearest rows, which know of a kink.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import link_rows
from bayes_aetc.estimators.emulation import WITH_KERNELS, Column, emulate
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_kernels import unmet_jump
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.predictive import unsaturated
from bayes_aetc.estimators.unmet_categories import EFFECT
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.posterior.input_terms import terms_links
from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.regression.runs import spaced
from bayes_aetc.regression.ties import output_limits, unseen_share, unseen_step

_NEIGHBOURS = 4
# The fit was chosen on the rows that are left out, so on n rows a variance counts 1 + this/n times.
_FLATTERED_ROWS = 5
# Rounding leaves this part of a column's variance, however exact its fit.
_ROUNDING = 1e-12
# The other components of a field take the shape of their error from the nearest of these.
_OWN_SHAPES = 8
_BLOCK_ROWS = 4096


class Misfit(NamedTuple):
    """What the emulator leaves of a scalar output. The arrays are `(columns,)`.

    Attributes:
        variance: Of the left-out residuals, as they reach the trusted output.
        expected: That variance, or the predictions' mean one over all inputs if it is larger.
        dof: Its degrees of freedom, which are few where a few rows hold most of it.
        rows: The fit's, or fewer where its errors lie in the output's tails and so weigh more.
        fit_share: The part of it that is the fit's own error, and so lies in the emulator.
        unmet: The variance that is allowed for where no trusted run was.
        unseen: That of one more trusted run that is a standard deviation off, as at a jump.
    """

    variance: np.ndarray
    expected: np.ndarray
    dof: np.ndarray
    rows: np.ndarray
    fit_share: np.ndarray
    unmet: float
    unseen: float


class Emulator:
    """Fitted to the first rows of each link, whatever model gave the runs' mean."""

    def __init__(self, data: LinkedRuns) -> None:
        if data.inputs is None or data.inputs.limit < data.runs.counts[0]:
            raise InputError("This needs the runs' input rows; give them to analyze as inputs=.")
        if data.runs.is_constant:
            raise InputError("The trusted output never varied, so no input shows an effect.")
        self.data, self.inputs, self.population = data, data.inputs, data.reweighting or data.inputs
        most = int(min(WITH_KERNELS.rows, data.inputs.limit))
        links = [one._replace(start=0, stop=min(one.stop, most)) for one in data.links]
        self._links = unsaturated(data.runs, links)
        self.coordinates = input_coordinates(data.inputs)
        self.emulation = emulate(self.coordinates, data.runs, self._links, None, WITH_KERNELS)

    def mean_at(self, numbers: np.ndarray) -> np.ndarray:
        """The trusted output `(components, n)` at input rows `(n, inputs)`."""
        return self.emulation.estimate.mean[:, None] + self.emulation.expansion.of(numbers)

    def predicted(self, numbers: np.ndarray) -> Estimate:
        """With a component for each of the output's on each row, the rows' axis first."""
        starts = range(0, len(numbers), _BLOCK_ROWS)
        variances = np.dstack([self._variances(numbers[at : at + _BLOCK_ROWS]) for at in starts])
        dofs = np.array([one.dof[:, None] + np.zeros(variances.shape[1:]) for one in self._errors])
        mean, limits = self.mean_at(numbers), np.tile(output_limits(self.data.runs), len(numbers))
        allowance = np.maximum(*self._unmet_shifts(numbers, mean)).T.ravel()
        variances, dofs = (one.mT.reshape(len(one), -1) for one in (variances, dofs))
        mean = np.clip(mean.T.ravel(), *limits)
        return Estimate(mean, variances, dofs, np.nan, np.nan, allowance, limits)

    @cached_property
    def misfit(self) -> Misfit:
        sample = self.population.first(_BLOCK_ROWS)
        variance, dof, rows, fit_share = np.transpose([one.misfit() for one in self._errors])
        variance = variance * self.emulation.slopes[:, 0] ** 2
        expected = np.maximum(variance, self._variances(sample).mean(axis=(1, 2)))
        past, in_category = self._unmet_shifts(sample, self.mean_at(sample))
        # A wrong slope in a tail scales every input's part alike, so it counts as a deviation.
        unmet = np.mean(np.maximum(past / 2, in_category) ** 2)
        outputs = self.data.runs.outputs[0][self.data.rows]
        # A cheap model's jump may lie a little elsewhere in the trusted one.
        jumps = [unmet_jump(one.fit, level=1)[0] for one in self.emulation.columns[:-1]]
        unmet += unseen_share(len(outputs)) * np.sum((self.emulation.slopes[:-1, 0] * jumps) ** 2)
        unseen = outputs.var() / len(outputs)
        return Misfit(variance, expected, dof, rows, fit_share, float(unmet), float(unseen))

    def _unmet_shifts(self, numbers: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """95% limits `(components, n)` on the error beyond the trusted runs' outputs, where the
        slope may be from none to twice the fitted one; and in a category that they lack."""
        data = self.data
        outputs = data.runs.outputs[0][data.rows]
        past = np.maximum(outputs.min(axis=0)[:, None] - mean, mean - outputs.max(axis=0)[:, None])
        met = self.inputs.numbers(0, data.runs.counts[0])[data.rows]
        is_new = np.zeros(len(numbers), bool)
        for at in self.coordinates.categories:
            is_new |= ~np.isin(numbers[:, at], met[:, at])
        return np.maximum(past, 0), EFFECT * np.outer(outputs.std(axis=0), is_new)

    def _variances(self, numbers: np.ndarray) -> np.ndarray:
        """`(columns, components, n)`, as they reach the trusted output."""
        x, variances = np.zeros((1, 0, len(numbers))), []
        for column, errors in zip(self.emulation.columns, self._errors, strict=True):
            values = column.fit.linear_part(x) + column.chosen.expansion.of(numbers)
            x = np.broadcast_to(x, (len(values), *x.shape[1:]))
            variances.append(errors.variance(numbers, x))
            x = np.concatenate([x, values[:, None]], axis=1)
        return self.emulation.slopes[..., None] ** 2 * np.broadcast_arrays(*variances)

    @cached_property
    def _errors(self) -> list["_ColumnErrors"]:
        runs, found = self.data.runs, []
        for at, column in enumerate(self.emulation.columns):
            links = self._links[: column.link + 1]
            rows = link_rows(runs, links)
            values = runs.columns([model for link in links for model in link.models], rows)
            found.append(_ColumnErrors(column, rows, values[:, :at], values[:, at]))
        return found


class _ColumnErrors:
    """Of a `column` that was fitted to `y` `(groups, n)` on `x` `(groups, p, n)`."""

    def __init__(
        self, column: Column, rows: slice | np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> None:
        from scipy.spatial import KDTree

        bases, count = column.chosen.bases, y.shape[1]
        varying = np.flatnonzero(np.ptp(y, axis=1)) if np.ptp(y, axis=1).any() else np.arange(1)
        shaped = spaced(varying, _OWN_SHAPES)
        self._shape_of = np.abs(np.arange(len(y))[:, None] - shaped).argmin(axis=1)
        links = terms_links([column.chosen.group(at) for at in shaped], rows, x[shaped], y[shaped])
        self._shapes = [(at, bases[at], link) for at, link in zip(shaped, links, strict=True)]
        precision = np.array([link.left_out_precision for link in links])
        self._precision, self._most_dof = precision[self._shape_of], column.fit.dof
        self._squares = column.fit.left_out**2 * (1 + _FLATTERED_ROWS / count)
        # Tied outputs can be fitted exactly by chance, so one miss is allowed for.
        self._unseen = unseen_step(y) ** 2 / count + _ROUNDING * y.var(axis=1)
        self.dof = self._dof(self._squares * self._precision)
        self._remoteness = (y[0] - y[0].mean()) ** 2 / (y[0].var() or 1)

        self._coordinates = bases[0].coordinates
        scores = self._coordinates.at(rows)
        self._spreads = np.where(np.ptp(scores, axis=1) > 0, scores.std(axis=1), np.inf)
        self._tree = KDTree(scores.T / self._spreads)

    def variance(self, numbers: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`(groups, n)` at input rows `(n, inputs)`, whose regressors are `x` `(groups, p, n)`."""
        shapes = []
        for at, basis, link in self._shapes:
            terms = basis.on(numbers).at(slice(0, len(numbers)))
            lever = np.vstack([np.ones(len(numbers)), x[at] - link.fit.x_mean.T, terms])
            unreached = link.fit.strength * basis.unreached(terms)
            shapes.append(1 + np.sum((link.axes.T @ lever) ** 2, axis=0) + unreached)
        points = self._coordinates.scale(numbers).T / self._spreads
        nearest = self._tree.query(points, range(1, min(_NEIGHBOURS, self._tree.n) + 1))[1]
        sizes = self._squares * self._precision
        size = np.maximum(sizes[:, nearest].mean(axis=-1), sizes.mean(axis=1, keepdims=True))
        near = self._squares[:, nearest].mean(axis=-1)
        return np.maximum(size * np.array(shapes)[self._shape_of], near) + self._unseen[:, None]

    def misfit(self) -> tuple[float, float, float, float]:
        """The first group's `variance`, `dof`, `rows` and `fit_share`."""
        squares = self._squares[0]
        shares = squares / (squares.sum() or 1)
        rows = len(squares) / max(shares @ self._remoteness, 1)
        fit_share = shares @ np.maximum(1 - self._precision[0], 0)
        return squares.mean() + self._unseen[0], self._dof(self._squares)[0], rows, fit_share

    def _dof(self, squares: np.ndarray) -> np.ndarray:
        found = tail_dof(squares.sum(axis=1), np.hypot.reduce(squares, axis=1), np.inf)
        return np.minimum(found, self._most_dof)
