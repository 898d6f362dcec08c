"""Link models that predict the trusted output by any function of the cheap ones.

A subclass gives the posterior, as `Curves`. Its mean is the prediction, and the residuals correct
that, so a wrong model costs precision and never bias.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import cheaper_models, fit_chain, split_rows
from bayes_aetc.estimators.cheap_means import cheap_means
from bayes_aetc.estimators.link_models.protocol import (
    Declined,
    DrawRequest,
    FittedRows,
    Kept,
    LinkModel,
    Outputs,
    Posterior,
)
from bayes_aetc.estimators.linked_runs import MOST_ROWS, Belief, LinkedRuns, Spreads
from bayes_aetc.estimators.neighbour_variance import RowErrors, link_errors
from bayes_aetc.estimators.prediction import (
    Prediction,
    first_mu,
    predicted_estimate,
    prediction_of,
    residual_spread,
    with_outputs,
    with_prediction,
)
from bayes_aetc.estimators.predictive import Predictive, Stage, by_line, predictives
from bayes_aetc.estimators.variance import link_spread
from bayes_aetc.notes import Note, doubt
from bayes_aetc.posterior.conjugate import conjugate, explained_by_model
from bayes_aetc.posterior.covariance import explained_parts
from bayes_aetc.posterior.curves import Curves
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.subsets import EXACT_FIT, is_exact_fit

_FOR_PLANNING: dict[str, Any] = {"chains": 2, "draws": 500, "patient": False}
_PLANNING_ROWS = 4096
_EDITED = doubt(
    "program-edited",
    "The program has been edited since this result was made. These draws are of the new one; "
    "give it to refit(program=...) for an estimate that matches them.",
)


def unusable(error: InputError) -> Note:
    text = f"Least squares stood in where the program could not be fitted. {error}"
    return doubt("program-unusable", text)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor(LinkModel):
    """Attributes:
    edition: That of the curves behind the `prediction`, unless a store kept it.
    term_errors: The cheap links' `row_errors`, if input terms gave the prediction's mean.
    """

    prediction: Prediction
    edition: str | None = None
    term_errors: list[RowErrors] | None = None

    is_linear = False
    skips: ClassVar = {
        "subset": "The program is fitted to one subset; try others with refit(subset=...)."
    }
    excuses: ClassVar = {
        "pareto_k": "Some rows sway the fit. The interval refits without them, but az.loo is rough."
    }

    @classmethod
    @abstractmethod
    def curves(
        cls, data: LinkedRuns, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> Curves:
        """The posterior given `x` `(rows, p)` and `y` `(rows,)`; an `InputError` if it has none."""

    @classmethod
    def x_of(cls, data: LinkedRuns, rows: slice | np.ndarray) -> np.ndarray:
        """The cheap outputs `(rows, p)`, in the user's units and in the order of the models."""
        return np.column_stack([data.runs.outputs[model][rows, 0] for model in sorted(data.chain)])

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        """k2 is the variance of the left-out residuals, and the chain explains the prediction's."""
        runs, chain, line = data.runs, data.chain, data.belief(rows)
        if not chain or np.isinf(line.noise):
            return line
        stop = min(*(runs.counts[model] for model in chain), max(_PLANNING_ROWS, runs.counts[0]))
        try:
            prediction = cls._rough_prediction(data, rows, stop)
        except InputError as error:
            return line._replace(notes=(unusable(error),))
        known = runs.succeeded(chain, 0, stop)
        g = prediction.values[known]
        on_cheaper = conjugate(runs.columns(chain[:-1], known), g[None, None])
        explained = explained_by_model(on_cheaper, on_cheaper.loadings.T, runs.degree)
        noise = np.var(runs.outputs[0][rows, 0] - prediction.left_out[rows], ddof=1)
        explained = np.append(explained, on_cheaper.rss / (len(g) - 1))
        return Belief(explained, float(max(noise, EXACT_FIT * explained.sum())))

    @classmethod
    def spreads(cls, data: LinkedRuns) -> Spreads:
        if data.runs.is_constant:
            return data.spreads()
        try:
            prediction = cls._rough_prediction(data, data.rows, data.links[-2].stop)
        except InputError:  # `belief` has said so
            return data.spreads()
        runs, links, line = with_prediction(data.runs, data.links, prediction)
        *fitted, _ = fit_chain(runs, links, line)[1]
        cheap = [link_spread(runs, one, data.weights) for one in fitted]
        trusted = residual_spread(data.runs, data.links, prediction)
        # The posterior's own doubt says what reaching beyond the trusted rows costs.
        return Spreads([*cheap, trusted], weigh_variances(trusted.variance, data.weights).sum(), 1)

    @classmethod
    def planning_predictives(cls, data: LinkedRuns) -> Iterator[Predictive]:
        try:
            prediction = cls._whole_prediction(data, cls._rough_curves(data, data.rows))
        except InputError:
            return super().planning_predictives(data)
        return _predictives(data, prediction)

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        if kept is not None and kept.facts is not None:
            values, left_out, *drawn = kept.arrays
            prediction = Prediction(values, left_out, kept.facts["doubt"], kept.notes)
            if drawn:
                support, reads_inputs = tuple(drawn[1].tolist()), kept.facts["inputs"]
                prediction = prediction._replace(
                    outputs=drawn[0], reads_inputs=reads_inputs, support=support
                )
            edition = None
        elif not data.chain or data.runs.is_constant:
            raise Declined
        else:
            curves = cls._curves(data, data.rows, data.settings)
            prediction, edition = cls._whole_prediction(data, curves), curves.edition
        estimate, term_errors = predicted_estimate(data, prediction)
        return cls(
            data=data,
            estimate=estimate,
            prediction=prediction,
            edition=edition,
            term_errors=term_errors,
            notes=prediction.notes,
        )

    def row_errors(self) -> list[RowErrors]:
        runs, rows = self.data.runs, self.data.rows
        *cheap, _ = fit_chain(*with_prediction(runs, self.data.links, self.prediction))[1]
        left_out = runs.outputs[0][rows, 0] - self.prediction.left_out[rows]
        errors = (left_out - left_out.mean()) / np.sqrt(len(left_out) * (len(left_out) - 1))
        return [*(self.term_errors or map(link_errors, cheap)), RowErrors(rows, errors[None])]

    def kept(self) -> Kept:
        values, left_out, variance, notes, outputs, reads_inputs, support = self.prediction
        facts = {"doubt": variance, "inputs": reads_inputs}
        drawn = () if outputs is None else (outputs, np.array(support))
        return Kept(None, facts, (values, left_out, *drawn), notes)

    def predictives(self) -> Iterator[Predictive]:
        return _predictives(self.data, self.prediction)

    @property
    def support(self) -> tuple[float, float]:
        return self.prediction.support

    def posterior(self, request: DrawRequest) -> Posterior:
        """With the default settings these are the very draws behind the estimate."""
        data = self.data
        curves = self._curves(data, data.rows, request.settings)
        variables, sites = self._variables(curves, request), curves.sites(request.rng)
        groups = {
            "posterior": variables,
            "log_likelihood": {"y": sites.log_likelihood.T[None]},
            "posterior_predictive": {"y": sites.predicted.T[None]},
            "observed_data": {"y": curves.y[None]},
            "constant_data": {"x": curves.x.T[None, : len(data.chain)]},
        }
        own = {"posterior": {"mu": curves.fitted} | sites.values, "log_prior": sites.log_prior}
        outputs = {"posterior": self._outputs(curves)}
        if request.with_prior and (prior := curves.prior(request.rng)) is not None:
            stated, outputs["prior"] = prior.sites(request.rng), self._outputs(prior)
            own["prior"] = {"mu": prior.fitted} | stated.values
            groups["prior"] = {"model_mean": self._first_mu(prior).mean(axis=1)[None]}
            groups["prior_predictive"] = {"y": stated.predicted.T[None]}
        about = "model_mean, the program's own mean output, plus the mean of its residuals."
        labels = {"regressor": [data.names[model] for model in sorted(data.chain)]}
        notes = () if self.edition in (None, curves.edition) else (_EDITED,)
        sampler = curves.stats, curves.converged
        return Posterior(groups, about, own, labels, *sampler, outputs, curves.fitted, notes)

    def own_residuals(self) -> np.ndarray:
        rows = self.data.rows
        return self.data.runs.outputs[0][rows].T - self.prediction.left_out[rows]

    def fitted_rows(self) -> FittedRows:
        fitted = fit_chain(*with_prediction(self.data.runs, self.data.links, self.prediction))[1]
        return FittedRows(fitted[-1].fit.residuals[0, 0], self.estimate.mean[0])

    def replicated_residuals(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        fitted = self.prediction.values[self.data.rows][: len(posterior.observed)]
        residuals = np.vstack([posterior.observed - fitted, _made_up_noise(posterior)])
        return residuals, fitted - fitted.mean()

    def jackknife(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[float, np.ndarray | None]:
        """The variance of the left-out residuals over that of the noise that the model adds."""
        rows, made_up = self.data.rows, _made_up_noise(posterior).var(axis=1)
        left_out = np.var(self.data.runs.outputs[0][rows, 0] - self.prediction.left_out[rows])
        return left_out / np.median(made_up), np.append(left_out, made_up)

    def exact_fit(self) -> str | None:
        y = self.data.runs.outputs[0][self.data.rows, 0]
        is_exact = is_exact_fit(np.var(y - self.prediction.values[self.data.rows]), y.var())
        return "The program fits the trusted rows exactly." if is_exact else None

    @classmethod
    def _curves(cls, data: LinkedRuns, rows: slice | np.ndarray, settings: FitSettings) -> Curves:
        rows = split_rows(rows, MOST_ROWS)[0]
        return cls.curves(data, cls.x_of(data, rows), data.runs.outputs[0][rows, 0], settings)

    @classmethod
    def _rough_curves(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Curves:
        return cls._curves(data, rows, data.settings._replace(**_FOR_PLANNING))

    @classmethod
    def _rough_prediction(cls, data: LinkedRuns, rows: slice | np.ndarray, stop: int) -> Prediction:
        curves = cls._rough_curves(data, rows)
        return prediction_of(curves, data, partial(cls.x_of, data), rows, stop)

    @classmethod
    def _whole_prediction(cls, data: LinkedRuns, curves: Curves) -> Prediction:
        x = partial(cls.x_of, data)
        prediction = prediction_of(curves, data, x, data.rows, data.links[-2].stop)
        return with_outputs(prediction, curves, data, x)

    def _outputs(self, curves: Curves) -> Outputs:
        return lambda draws, rows, rng: curves.outputs_at(draws, self.x_of(self.data, rows), rng)

    def _first_mu(self, curves: Curves) -> np.ndarray:
        return first_mu(curves, self.data, partial(self.x_of, self.data), self.data.links[-2].stop)

    def _variables(self, curves: Curves, request: DrawRequest) -> dict[str, np.ndarray]:
        """`k1` and `k2` `(draws,)`, and `mean` and `model_mean` `(1, draws)`.

        `model_mean` is each draw's E mu: the chain's posterior of E g, plus the mean of mu - g on
        the first cheap runs. `mean` adds the posterior mean of that draw's own residuals.
        """
        data, values, count, rng = self.data, self.prediction.values, curves.count, request.rng
        extended, longer, line = with_prediction(data.runs, data.links, self.prediction)
        mu = self._first_mu(curves)
        g = values[~np.isnan(values)][: mu.shape[1]]
        misses = data.runs.outputs[0][data.rows, 0] - values[data.rows]
        if self.term_errors is None:
            of_g = cheap_means(extended, longer, count, rng)[0, -extended.degree]
            of_g += extended.origin(-1)
        else:
            errors = self.estimate.errors(count, rng)[:-1, 0]
            of_g = self.estimate.mean - misses.mean() + errors.sum(axis=0)
        model_mean = of_g + mu.mean(axis=1) - g.mean()

        residuals, fitted = curves.y - curves.fitted, len(curves.y)
        variance = fitted * residuals.var(axis=1) / rng.chisquare(fitted - 1, count)
        # Trusted rows past the fitted ones correct the mean too.
        level = residuals.mean(axis=1) + misses.mean() - misses[:fitted].mean()
        level += np.sqrt(variance / len(misses)) * rng.standard_normal(count)

        variables = {}
        k2 = variance * (1.0 if data.weights is None else float(np.sum(data.weights**2)))
        if request.k1 is not None:
            slopes = np.array(line.slopes)[None, :, None].repeat(count, axis=2)
            parts = explained_parts(extended, cheaper_models(longer), slopes, data.weights, rng)
            # What g adds to the cheap outputs belongs to the dearest of them, which it needs.
            parts = np.vstack([parts[:-2], parts[-2:].sum(axis=0)])
            parts = parts * mu.var(axis=1) / (g.var() or 1)
            variables["k1"] = request.k1(parts, k2)
        means = {"mean": (model_mean + level)[None], "model_mean": model_mean[None]}
        return variables | {"k2": k2} | means


def _predictives(data: LinkedRuns, prediction: Prediction) -> Iterator[Predictive]:
    def predict(stage: Stage) -> np.ndarray:
        if not stage.is_trusted:
            return by_line(stage)
        found = prediction.values.copy()
        found[stage.seen] = prediction.left_out[stage.seen]
        return found[None] - data.runs.origin(0)

    (found,), outputs = predictives(data.runs, data.links, predict), prediction.outputs
    yield found if outputs is None else found.with_drawn(outputs, prediction.support)


def _made_up_noise(posterior: Posterior) -> np.ndarray:
    assert posterior.expected is not None
    return posterior.made_up_noise(posterior.expected)
