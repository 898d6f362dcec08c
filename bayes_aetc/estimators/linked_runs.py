"""Runs arranged as a chain, and what least squares says of them. Every link model starts here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayes_aetc.estimators.chain import (
    FittedLink,
    Line,
    Link,
    cheaper_models,
    fit_chain,
    link_rows,
    split_rows,
)
from bayes_aetc.estimators.prior import CONFLICT, pseudo_rows
from bayes_aetc.estimators.variance import Spread, link_spread
from bayes_aetc.notes import Note
from bayes_aetc.posterior.conflict import Agreement, weighed
from bayes_aetc.posterior.conjugate import Conjugate, explained_by_model, slope_price
from bayes_aetc.posterior.fit_settings import FitSettings, fit_settings
from bayes_aetc.posterior.terms import origins
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.low_discrepancy import Balance
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.reweighting import Reweighting, resampled
from bayes_aetc.regression.runs import Runs, ids_of, row_count

Groups = dict[str, dict[str, np.ndarray]]

# Draws by row grow as rows x components x draws, so they keep the first rows of some components.
MOST_ROWS = 2048
_MOST_COMPONENTS = 16
_REACH_ROWS = 512


class Belief(NamedTuple):
    """What the stopping rule and the estimate take from a posterior.

    Attributes:
        explained: For each model of the chain `(s,)`, the posterior mean of the variance of the
            trusted output that it explains beyond the earlier ones.
        noise: k2, the posterior mean of the residual variance.
        prior_rows: How many trusted runs the prior is credited with, at most the real ones.
        line: Replaces least squares in the estimate; None keeps least squares.
        notes: What the user must be told, such as a fit that did not converge.
    """

    explained: np.ndarray
    noise: float
    prior_rows: float = 0.0
    line: Line | None = None
    notes: tuple[Note, ...] = ()


class Spreads(NamedTuple):
    """Each link's variance, the trusted one last.

    Attributes:
        shown: The weighted variance that the trusted link's rows show.
        reach: How far the cheap runs lie outside the trusted rows; 1 is usual.
    """

    links: list[Spread]
    shown: float
    reach: float


@dataclass(frozen=True, eq=False)
class LinkedRuns:
    """Attributes:
    links: The chain, the trusted link last.
    seed: None for a table.
    inputs: Row i belongs to row i of `runs`. None if they are not known.
    reweighting: The inputs' distribution that every figure is for, if it is not that of the rows.
    is_difference: The outputs are one design's less another's.
    """

    names: tuple[str, ...]
    runs: Runs
    links: list[Link]
    options: Options
    weights: np.ndarray | None = None
    seed: int | None = None
    inputs: KnownInputs | None = None
    reweighting: Reweighting | None = None
    is_difference: bool = False

    @property
    def chain(self) -> list[int]:
        """The cheap models, the most often run first."""
        return cheaper_models(self.links)

    @property
    def rows(self) -> slice | np.ndarray:
        """The trusted link's rows."""
        return link_rows(self.runs, self.links)

    @property
    def row_ids(self) -> np.ndarray:
        return ids_of(self.rows)

    @property
    def settings(self) -> FitSettings:
        return fit_settings(self.options, self.seed)

    @property
    def population(self) -> KnownInputs | None:
        """Input rows from the distribution that the figures are for. No run belongs to them."""
        return self.reweighting or self.inputs

    @property
    def has_plain_rows(self) -> bool:
        """Whether they are neither balanced nor weighted, as a link model takes them to be."""
        return self.balance is None and self.reweighting is None

    def ratios(self, ids: np.ndarray) -> np.ndarray | None:
        """The importance weights `(n,)` of these rows, if they have any."""
        return None if self.reweighting is None else self.reweighting.ratios(ids)

    def sample(self, rows: slice | np.ndarray, most: int) -> slice | np.ndarray:
        """The first of these `rows`, resampled by their weights."""
        first = split_rows(rows, most)[0]
        ratios = self.ratios(ids := ids_of(first))
        return first if ratios is None else ids[resampled(ratios, len(ids))]

    @property
    def balance(self) -> Balance | None:
        """How the rows were made, if they are balanced."""
        return None if self.inputs is None else self.inputs.balance

    def component(self, at: int) -> Self:
        runs = Runs(self.runs.outputs_on(slice(at, at + 1)), degree=self.runs.degree)
        options = replace(self.options, tolerance=None, rtol=None)
        return replace(self, runs=runs, options=options, weights=None)

    def closed_form(
        self, rows: slice | np.ndarray | None = None
    ) -> tuple[Conjugate, Agreement | None]:
        """The trusted link's posterior with normal noise, and how well a prior agrees with it."""
        runs, rows = self.runs, self.rows if rows is None else rows
        pseudo = pseudo_rows(self.options.prior, runs, self.chain, self.names)
        return weighed(runs.columns(self.chain, rows), runs.columns([0], rows), pseudo)

    def belief(self, rows: slice | np.ndarray) -> Belief:
        """That of the closed form. Its `noise` is infinite if the rows are too few for a mean."""
        closed, agreement = self.closed_form(rows)
        notes = (CONFLICT,) if agreement is not None and closed.pseudo is None else ()
        if closed.dof[0] <= 2:
            return Belief(np.zeros(len(self.chain)), np.inf, notes=notes)
        noise = float(closed.rss[0] / (closed.dof[0] - 2))
        # The loadings' mean beside the root of their covariance gives the second moments.
        moments = np.hstack([closed.loadings.T, np.diag(closed.active[0] * noise**0.5)])
        return Belief(explained_by_model(closed, moments, self.runs.degree), noise, notes=notes)

    def spreads(self) -> Spreads:
        fitted = fit_chain(self.runs, self.links)[1]
        spreads = [link_spread(self.runs, link, self.weights) for link in fitted]
        reach = _reach(self.runs, self.chain, fitted[-1], self.links[-2].stop)
        return Spreads(spreads, float(spreads[-1].jackknife.sum()), reach)

    def drawn_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The components and the row ids that get draws of their own."""
        varying = np.flatnonzero(~self.runs.constant_components())
        places = np.linspace(0, len(varying) - 1, _MOST_COMPONENTS).round().astype(int)
        components, rows = varying[np.unique(places)], self.row_ids
        return components, rows[: MOST_ROWS // len(components)]

    def data_groups(self) -> Groups:
        """The outputs and the regressors on the `drawn_rows`, in the user's units."""
        runs, chain, (components, rows) = self.runs, self.chain, self.drawn_rows()
        linear = runs.columns(chain, rows)[:, :: runs.degree] + origins(runs, chain)[..., None]
        linear = linear if len(linear) == 1 else linear[components]
        terms = linear[:, :, None] ** np.arange(1, runs.degree + 1)[:, None]
        return {
            "observed_data": {"y": runs.outputs[0][rows][:, components].T},
            "constant_data": {"x": terms.reshape(len(terms), -1, len(rows))} if chain else {},
        }


def _reach(runs: Runs, chain: Sequence[int], trusted: FittedLink, stop: int) -> float:
    """How far the cheap runs lie outside the trusted rows: their mean of 1 + leverage, over its
    expectation for Gaussian outputs. No residual can show what the line does out there."""
    fit = trusted.fit
    beyond = runs.succeeded(chain, trusted.link.stop, min(stop, trusted.link.stop + _REACH_ROWS))
    if not row_count(beyond):
        return 1
    whitened = fit.whitener @ (runs.columns(chain, beyond) - fit.x_mean[..., None])
    # A field's constant components have no regressors, and would dilute the others' leverage.
    leverage = np.sum(whitened**2, axis=1).mean(axis=1).sum() / max(np.count_nonzero(fit.rank), 1)
    return float((1 + leverage) / slope_price(fit.rows, runs.width(chain)))
