"""The default link model: a line with normal noise, under the reference prior.

The estimate is least squares, and the posterior has a closed form. The models that only put
another line in its place derive from it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import Line, fit_chain
from bayes_aetc.estimators.cheap_means import cheap_means
from bayes_aetc.estimators.estimate import chain_estimate
from bayes_aetc.estimators.link_models.protocol import (
    JACKKNIFE_RATIO,
    REPLICATES,
    DrawRequest,
    FittedRows,
    Kept,
    LinkModel,
    Outputs,
    Posterior,
)
from bayes_aetc.estimators.linked_runs import MOST_ROWS, Belief, LinkedRuns
from bayes_aetc.estimators.neighbour_variance import RowErrors, link_errors
from bayes_aetc.estimators.predictive import Predictive, by_line, predictives, unsaturated
from bayes_aetc.estimators.scrambled import scrambled_estimate
from bayes_aetc.estimators.skew import Skew, bend_skew, skew_notes
from bayes_aetc.estimators.variance import link_spread
from bayes_aetc.notes import doubt
from bayes_aetc.posterior.conjugate import (
    Conjugate,
    LinkDraws,
    exact_draws,
    explained_by_model,
    normal_density,
)
from bayes_aetc.posterior.covariance import explained_parts, k2_draws
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.terms import raw_line
from bayes_aetc.problem.options import SCRAMBLINGS, Options
from bayes_aetc.regression.fit import least_squares

if TYPE_CHECKING:
    from bayes_aetc.posterior.sampled import Sampled

UNCONVERGED = doubt(
    "nuts-unconverged",
    "NUTS did not converge in some fits, even on a longer run. The closed form with normal "
    "noise decided in their place.",
)
_DRAWS = 500
_ABOUT = "The line of the trusted link, read at the exact posterior of the cheap models' means."
_ABOUT_SCRAMBLED = (
    "Student-t with 7 degrees of freedom from the 8 Sobol scramblings, for each component "
    "on its own. The other variables treat the rows as independent, which they are not."
)


class Drawn(NamedTuple):
    """The trusted link's closed form, its draws, and the NUTS run behind them if there was one."""

    closed_form: Conjugate
    link: LinkDraws
    sampled: "Sampled | None"


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquares(LinkModel):
    """`line` takes the place of least squares in the trusted link, where a subclass finds one."""

    line: Line | None = None

    option, value = "noise", "normal"

    @classmethod
    def program(cls, options: Options, closed: Conjugate) -> Callable[..., Any]:
        """What NUTS runs."""
        from bayes_aetc.posterior.standardised_programs import normal_program

        return normal_program

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        belief = data.belief(rows)
        if data.options.inference == "exact" or not data.chain or np.isinf(belief.noise):
            return belief
        if (closed := data.closed_form(rows)[0]).is_exact_fit:
            return belief
        from bayes_aetc.posterior.sampled import sample_link

        # The stream depends on neither the order of the user's list nor the decisions made so far.
        rng = np.random.default_rng([data.seed or 0, closed.t, len(data.chain)])
        settings = data.settings._replace(draws=data.options.draws or _DRAWS)
        sampled = sample_link(closed, cls.program(data.options, closed), settings, rng)
        if not sampled.chains.converged:
            return belief._replace(notes=(*belief.notes, UNCONVERGED))
        loadings = sampled.draws.loadings[0]
        moments = loadings / loadings.shape[1] ** 0.5
        slopes = (loadings.mean(axis=1) @ closed.whitener[0]).tolist()
        return belief._replace(
            explained=explained_by_model(closed, moments, data.runs.degree),
            noise=float(sampled.draws.variance.mean()),
            line=None if cls.has_closed_form else Line(slopes),
        )

    @classmethod
    def final_line(cls, data: LinkedRuns) -> Kept:
        if not data.options.posterior_options or data.runs.is_constant:
            return Kept()
        belief = cls.belief(data, data.rows)
        return Kept(belief.line, notes=belief.notes)

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        runs, links = data.runs, data.links
        if data.options.sampling == "sobol":
            return cls(data=data, estimate=scrambled_estimate(runs, links, data.weights))
        kept = cls.final_line(data) if kept is None else kept
        estimate = chain_estimate(runs, links, data.weights, kept.line)
        model = cls(data=data, estimate=estimate, line=kept.line, notes=kept.notes)._pooled()
        return replace(model, notes=model.notes + skew_notes(runs, links, model.estimate))

    def row_errors(self) -> list[RowErrors]:
        return list(map(link_errors, fit_chain(self.data.runs, self.data.links, self.line)[1]))

    def kept(self) -> Kept:
        return Kept(self.line)

    def predictives(self) -> Iterator[Predictive]:
        runs, links = self.data.runs, self.data.links
        if self.line is None:
            return predictives(runs, unsaturated(runs, links))
        return predictives(runs, links, partial(by_line, line=self.line))

    def posterior(self, request: DrawRequest) -> Posterior:
        data, rng = self.data, request.rng
        drawn = self._drawn(request.sampler, request.settings, rng)
        closed, link, sampled = drawn
        variables = self._line_variables(closed, link if sampled is None else sampled.own_line)
        k2, own_rng = k2_draws(closed, link, data.weights), rng.spawn(1)[0]
        if request.k1 is not None:
            slopes = closed.whitener.mT @ link.loadings
            parts = explained_parts(data.runs, data.chain, slopes, data.weights, own_rng)
            variables["k1"] = request.k1(parts, k2)
        variables |= {"k2": k2, "mean": self._mean(drawn, rng)}
        found = Posterior(
            {"posterior": variables} | data.data_groups(),
            _ABOUT_SCRAMBLED if self.is_scrambled else _ABOUT,
            stats=None if sampled is None else sampled.chains.stats,
            converged=None if sampled is None else sampled.chains.converged,
            outputs={"posterior": self._outputs(closed, link)},
        )
        return self._with_rows(found, drawn, request)

    def mean_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not self.data.has_plain_rows:
            return super().mean_draws(count, rng)
        sampler, draws = ("exact", count // 4) if self.has_closed_form else ("nuts", 1000)
        settings = self.data.settings._replace(chains=4, draws=draws)
        return self._mean(self._drawn(sampler, settings, rng), rng)[0]

    @property
    def is_scrambled(self) -> bool:
        return self.data.options.sampling == "sobol"

    @property
    def is_sample_mean(self) -> bool:
        return self.data.options.sampling == "iid" and not self.data.chain

    def fitted_rows(self) -> FittedRows:
        mean, fitted = fit_chain(self.data.runs, self.data.links, self.line)
        shift = 0 if self.line is None else self.line.shift
        return FittedRows(fitted[-1].fit.residuals[0, 0] - shift, mean[0])

    def replicated_residuals(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Observed and predicted rows both have their least-squares line taken out."""
        runs, observed = self.data.runs, posterior.observed
        x = runs.columns(self.data.chain, self.data.rows)[..., : len(observed)]
        rows = np.vstack([observed - runs.origin(0), self._made_up_noise(posterior)])
        fit = least_squares(x.copy(), rows[None])
        return fit.residuals[0], fit.slopes[0, 0] @ (x[0] - fit.x_mean.T)

    def jackknife(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[float, np.ndarray | None]:
        link = fit_chain(self.data.runs, self.data.links)[1][-1]
        spread, fit = link_spread(self.data.runs, link), link.fit
        ratio = spread.jackknife[0] / spread.model[0]
        if ratio <= JACKKNIFE_RATIO or fit.rows > MOST_ROWS:
            return ratio, None
        basis = np.vstack([np.full(fit.rows, fit.rows**-0.5), fit.basis[0]])
        weights = 1 / fit.rows + link.lever @ fit.basis[0]
        noise = rng.standard_normal((REPLICATES, fit.rows))
        squares = (noise - noise @ basis.T @ basis) ** 2
        jackknife = squares @ (weights / np.maximum(1 - np.sum(basis**2, axis=0), 1e-9)) ** 2
        model = weights @ weights * squares.sum(axis=1) / (fit.rows - 1 - fit.rank[0])
        return ratio, np.append(ratio, jackknife / model)

    def bend_skew(self) -> Skew | None:
        return bend_skew(self.data.runs, self.data.links, self.estimate)

    @property
    def has_flat_prior(self) -> bool:
        return self.data.closed_form()[0].pseudo is None

    def _pooled(self) -> "LeastSquares":
        """With whatever else is known of the cheap models' means."""
        return self

    def _cheap_means(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return cheap_means(self.data.runs, self.data.links, count, rng)

    def _made_up_noise(self, posterior: Posterior) -> np.ndarray:
        return posterior.made_up_noise(self.data.runs.origin(0))

    def _drawn(self, sampler: str, settings: FitSettings, rng: np.random.Generator) -> Drawn:
        """NUTS needs a scalar output and some noise; otherwise the closed form stands in."""
        closed = self.data.closed_form()[0]
        if sampler == "exact" or self.data.runs.components > 1 or closed.is_exact_fit:
            return Drawn(closed, exact_draws(closed, settings.chains * settings.draws, rng), None)
        from bayes_aetc.posterior.sampled import sample_link

        sampled = sample_link(closed, self.program(self.data.options, closed), settings, rng)
        return Drawn(closed, sampled.draws, sampled)

    def _line_variables(self, closed: Conjugate, link: LinkDraws) -> dict[str, np.ndarray]:
        runs, slopes = self.data.runs, closed.whitener.mT @ link.loadings
        height = (runs.origin(0) + closed.y_mean)[:, None] + link.level
        line = raw_line(runs, self.data.chain, closed.x_mean, height, slopes)
        return line | {"sigma": np.sqrt(link.variance)}

    def _outputs(self, closed: Conjugate, link: LinkDraws) -> Outputs:
        def outputs(draws: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            some = LinkDraws(*(values[..., draws] for values in link))
            height = self.data.runs.origin(0) + closed.y_mean
            return height + some.predicted(self._basis(closed, rows), rng)[0].T

        return outputs

    def _basis(self, closed: Conjugate, rows: np.ndarray) -> np.ndarray:
        """Any rows' regressors `(g, k, rows)`, whitened as the closed form's own are."""
        x = self.data.runs.columns(self.data.chain, rows)
        return closed.whitener @ (x - closed.x_mean[..., None])

    def _mean(self, drawn: Drawn, rng: np.random.Generator) -> np.ndarray:
        """The estimand `(g, draws)`: each drawn line, read at a draw of the cheap models' means."""
        closed, link, _ = drawn
        if self.is_scrambled:
            errors = rng.standard_t(SCRAMBLINGS - 1, link.level.shape)
            return self.estimate.mean[:, None] + self.estimate.stderr[:, None] * errors
        means = self._cheap_means(link.level.shape[1], rng)
        lever = closed.whitener @ (means - closed.x_mean[..., None])
        level = link.level + np.sum(lever * link.loadings, axis=1)
        return (self.data.runs.origin(0) + closed.y_mean)[:, None] + level

    def _with_rows(self, found: Posterior, drawn: Drawn, request: DrawRequest) -> Posterior:
        """With each row's likelihood and prediction."""
        closed, (kept, rows) = drawn.closed_form, self.data.drawn_rows()
        link = LinkDraws(*(values[kept] for values in drawn.link))
        basis = (closed.basis if len(closed.basis) == 1 else closed.basis[kept])[..., : len(rows)]
        moved = link.level[:, None] + basis.mT @ (link.loadings - closed.loadings[kept, :, None])
        errors = closed.residuals[kept, : len(rows), None] - moved
        height = (self.data.runs.origin(0) + closed.y_mean)[kept, None, None]
        by_row = {
            "log_likelihood": {"y": normal_density(errors, link.variance[:, None])},
            "posterior_predictive": {"y": height + link.predicted(basis, request.rng)},
        }
        return replace(found, groups=found.groups | by_row)
