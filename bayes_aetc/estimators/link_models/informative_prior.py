"""`prior=`: the line under a conjugate prior, which may bring an earlier study's cheap runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.chain import Line, fit_chain
from bayes_aetc.estimators.cheap_means import MOVED, Means, pooling
from bayes_aetc.estimators.link_models.least_squares import Drawn, LeastSquares
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Kept, Posterior
from bayes_aetc.estimators.linked_runs import Belief, LinkedRuns
from bayes_aetc.estimators.neighbour_variance import NO_ROWS, RowErrors
from bayes_aetc.estimators.prior import Prior, check_prior, earlier_means, shares_rows
from bayes_aetc.notes import doubt
from bayes_aetc.posterior.conflict import Agreement
from bayes_aetc.posterior.conjugate import Conjugate, exact_draws, normal_density, prior_alone
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.fit import triangle

_SAME_ROWS = doubt(
    "prior-same-seed",
    "The prior comes from a study with this same seed, so their shared inputs count twice "
    "and the interval is too narrow. Give the two studies different seeds.",
)


class InformativePrior(LeastSquares):
    option = "prior"

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        return options.prior is not None

    @classmethod
    def checked(cls, options: Options, names: Sequence[str]) -> Options:
        given = options.prior
        prior = given if isinstance(given, Prior) else Prior.from_result(given)
        check_prior(prior, names, options.degree)
        return replace(options, prior=prior)

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        belief, (closed, agreement) = super().belief(data, rows), data.closed_form(rows)
        if agreement is None or closed.pseudo is None or np.isinf(belief.noise):
            return belief
        x, y = data.runs.columns(data.chain, rows), data.runs.columns([0], rows)
        # A prior that replaced the whole pilot would leave no rows to test it on.
        prior_rows = min(agreement.rows, closed.t)
        return belief._replace(prior_rows=prior_rows, line=_informed_line(closed, agreement, x, y))

    @classmethod
    def final_line(cls, data: LinkedRuns) -> Kept:
        kept = super().final_line(data)
        if kept.line is None or not _shares_rows(data):
            return kept
        return kept._replace(notes=(*kept.notes, _SAME_ROWS))

    def row_errors(self) -> list[RowErrors]:
        """Balance does nothing for the error of the prior, which its line's variance holds too."""
        *cheap, trusted = super().row_errors()
        return [*cheap, trusted if self.line is None else NO_ROWS]

    def _earlier_means(self) -> Means | None:
        data = self.data
        if _shares_rows(data):
            return None
        return earlier_means(data.options.prior, data.runs, data.chain, data.names)

    def _pooled(self) -> LeastSquares:
        if (earlier := self._earlier_means()) is None:
            return self
        fitted = fit_chain(self.data.runs, self.data.links, self.line)[1]
        if (pooled := pooling(fitted, earlier)) is None:
            return replace(self, notes=(*self.notes, MOVED))
        return replace(self, estimate=pooled.applied(self.estimate, fitted[-1].fit.slopes[0, 0]))

    def _cheap_means(self, count: int, rng: np.random.Generator) -> np.ndarray:
        means, earlier = super()._cheap_means(count, rng), self._earlier_means()
        pooled = earlier and pooling(fit_chain(self.data.runs, self.data.links)[1], earlier)
        return means if pooled is None else pooled.conditioned(means[0], rng)[None]

    def _with_rows(self, found: Posterior, drawn: Drawn, request: DrawRequest) -> Posterior:
        """Also the prior's draws, predictions and density, if it is proper and was used."""
        found, closed = super()._with_rows(found, drawn, request), drawn.closed_form
        if closed.pseudo is None:
            return found
        prior, data = prior_alone(closed.pseudo), self.data
        if prior.dof[0] < 1 or prior.active.sum() < closed.active.sum():
            return found
        stated = exact_draws(prior, request.size, request.rng)
        predicted = stated.predicted(self._basis(prior, data.drawn_rows()[1]), request.rng)
        groups = {
            "prior": self._line_variables(prior, stated),
            "prior_predictive": {"y": data.runs.origin(0) + prior.y_mean + predicted},
        }
        return replace(
            found,
            groups=found.groups | groups,
            sites={"log_prior": _log_prior(prior, drawn)},
            outputs=found.outputs | {"prior": self._outputs(prior, stated)},
        )


def _log_prior(prior: Conjugate, drawn: Drawn) -> dict[str, np.ndarray]:
    """At each posterior draw: the density of sigma, then of the slopes, then of the intercept."""
    from scipy import stats  # slow to import

    closed, link, _ = drawn
    slopes, variance = closed.whitener[0].T @ link.loadings[0], link.variance[0]
    height = closed.y_mean[0] + link.level[0] + (prior.x_mean - closed.x_mean)[0] @ slopes
    whitener = prior.whitener[0, prior.active[0]]
    errors = np.linalg.lstsq(whitener.T, slopes, 0)[0] - prior.loadings[prior.active][:, None]
    stretch = np.sum(np.log(np.linalg.svd(whitener, compute_uv=False)))
    noise = stats.invgamma(prior.dof[0] / 2, scale=prior.rss[0] / 2)
    return {
        "coefficients": normal_density(errors, variance).sum(axis=0) - stretch,
        "intercept": normal_density(height - prior.y_mean[0], variance / prior.rows),
        "sigma": noise.logpdf(variance) + np.log(2 * variance**0.5),
    }


def _informed_line(
    posterior: Conjugate, agreement: Agreement, x: np.ndarray, y: np.ndarray
) -> Line:
    """The posterior line, about the real rows' means."""
    whitener, loadings = posterior.whitener[0], posterior.loadings[0]
    lever = whitener @ (x[0].mean(axis=1) - posterior.x_mean[0])
    shift = float(posterior.y_mean[0] + loadings @ lever - y.mean())
    errors = np.vstack([np.zeros((2, 1 + x.shape[1])), np.column_stack([lever, whitener])])
    errors[0, 0] = posterior.rows**-0.5
    errors *= np.sqrt(posterior.rss[0] / posterior.dof[0])
    # A prior that is off by too little to be caught still pulls the line. The part of the pull
    # that chance does not explain counts as error.
    errors[1, 0] = shift * np.sqrt(1 - 1 / max(agreement.gap**2, 1))
    root = triangle(errors).T
    return Line((loadings @ whitener).tolist(), shift, root.tolist(), float(posterior.dof[0]))


def _shares_rows(data: LinkedRuns) -> bool:
    return shares_rows(data.options.prior, data.seed, data.options.sampling)
