"""`emulate=True`: polynomials of the inputs in every link. `estimators/emulation.py` fits them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Link, link_rows, split_rows
from bayes_aetc.estimators.emulation import FULL_EFFORT, Effort, Emulation, emulate
from bayes_aetc.estimators.input_effects import InputEffects
from bayes_aetc.estimators.link_models.protocol import (
    REPLICATES,
    Declined,
    DrawRequest,
    FittedRows,
    Kept,
    LinkModel,
    Posterior,
)
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.neighbour_variance import RowErrors, on_their_rows
from bayes_aetc.estimators.predictive import Predictive, Stage, by_id, predictives, unsaturated
from bayes_aetc.estimators.scrambled import scrambled_estimate
from bayes_aetc.estimators.sobol_indices import importance
from bayes_aetc.notes import Note, doubt
from bayes_aetc.posterior.conjugate import normal_density
from bayes_aetc.posterior.input_terms import LineDraws, TermsLink, exact_line_draws, terms_links
from bayes_aetc.posterior.terms import raw_line
from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.regression.bases import Basis, ChosenFit, Expansion, best_of, fit_on
from bayes_aetc.regression.ridge import Design
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.subsets import is_exact_fit
from bayes_aetc.regression.ties import unseen_share, unseen_step

_ABOUT = (
    "The line and the input terms, read at the cheap models' means, and as wide as the "
    "interval. The likelihood and predictions of a row are those given the other rows."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PolynomialChaos(LinkModel):
    emulation: Emulation
    trusted: ChosenFit

    option = "emulate"
    value: ClassVar[bool | str] = True
    effort: ClassVar = FULL_EFFORT
    #: A rough fit leaves more unexplained than the final one, so it errs towards the plain plan.
    rough_effort: ClassVar = Effort(rows=400, terms=84, free_values=2**20)
    #: The terms alone predict the output on these rows, which take a tenth of a second.
    free_rows: ClassVar[int] = 2**18
    useless: ClassVar[str] = (
        "Polynomials of the inputs explain nothing that the cheap models do not."
    )
    skips: ClassVar = dict.fromkeys(
        ("subset", "stopping"),
        "With input terms the error falls faster than the stopping rule assumes.",
    )
    # The terms' prior spreads wider than a simple truth, so sound noise fails this test too.
    excuses: ClassVar = {
        "loo_pit": "The terms' prior misjudges single predictions. "
        "The interval does not rely on it."
    }

    @classmethod
    def left_by_inputs(cls, data: LinkedRuns) -> tuple[np.ndarray, np.ndarray] | None:
        if data.inputs is None:
            return None
        try:
            coordinates = input_coordinates(data.inputs)
            found = emulate(coordinates, data.runs, data.links, None, cls.rough_effort)
        except InputError:
            return None
        if not found.uses_inputs:
            return None
        return weigh_variances(found.residuals.T, data.weights).sum(axis=0), found.explained

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        runs, links, weights = data.runs, data.links, data.weights
        if data.inputs is None or data.inputs.limit < links[0].stop:
            raise _without("The input rows of these runs are not all known.")
        if data.runs.is_constant:
            raise _without("The trusted output never varied.")
        try:
            found = emulate(input_coordinates(data.inputs), runs, links, weights, cls.effort)
        except InputError as error:
            raise _without(str(error)) from None
        if not found.uses_inputs:
            raise _without(cls.useless)
        if data.options.sampling == "sobol" and not _is_tighter(found, runs, links, weights):
            raise _without("The Sobol rows give a smaller error without them.")
        notes, last = tuple(_notes(found, runs, links)), found.columns[-1].chosen
        return cls(data=data, estimate=found.estimate, emulation=found, trusted=last, notes=notes)

    def component(self, at: int) -> Self:
        one, whole = super().component(at), self.emulation
        emulation = whole._replace(
            estimate=one.estimate,
            expansion=whole.expansion.groups([at]),
            variance=whole.variance[[at]],
            residuals=whole.residuals[:, [at]],
            truncation=whole.truncation[[at]],
            target=whole.target[[at % len(whole.target)]],
        )
        return replace(one, emulation=emulation, trusted=self.trusted.group(at))

    def row_errors(self) -> list[RowErrors]:
        return on_their_rows(self.data.runs, self.data.links, self.emulation.row_errors)

    def predictives(self) -> Iterator[Predictive]:
        runs, terms = self.data.runs, self.emulation.terms
        links = unsaturated(runs, self.data.links)
        wanted = max(self.free_rows // runs.components // 8 * 8, 2 * links[0].stop)
        free_rows = int(min(wanted, terms.coordinates.free_rows or np.inf))
        return predictives(runs, links, _ByTerms(self.emulation), free_rows)

    def own_residuals(self) -> np.ndarray:
        return self.trusted.fit.left_out

    @property
    def tail_stderr(self) -> np.ndarray:
        return np.sqrt(self.emulation.truncation)

    def posterior(self, request: DrawRequest) -> Posterior:
        """NUTS needs a scalar output and some noise; otherwise the closed form stands in. Only a
        scalar output has its terms drawn."""
        fit, terms, rng = self.trusted.fit, self.trusted.bases[0], request.rng
        (components, rows), groups = self.data.drawn_rows(), self.data.data_groups()
        link = self._links[0] if self.data.runs.components == 1 else None
        count, chains, of_terms = request.size, None, {}
        if link is None or request.sampler == "exact" or link.is_exact_fit:
            line = exact_line_draws(fit, count, rng)
            if link is not None:
                normals = np.vstack([line.normals[0], rng.standard_normal((len(terms), count))])
                moved = link.axes[-len(terms) :] @ normals * line.sigma
                of_terms["terms"] = (link.fit.coefficients.T + moved)[None]
        else:
            from bayes_aetc.posterior.sampled import sample_terms

            phi = terms.at(self._fitted_rows)
            line, drawn, chains = sample_terms(link, phi, request.settings, rng)
            of_terms["terms"] = drawn[None]
        if link is not None:
            groups["constant_data"] |= {"phi": terms.at(rows)[None], "scales": link.scales[None]}

        given_others = [
            one.given_other_rows(LineDraws(line.sigma[[at]], line.normals[[at]]), len(rows))
            for at, one in zip(components, self._links, strict=True)
        ]
        errors, variances = np.swapaxes(given_others, 0, 1)
        noise = np.sqrt(variances) * rng.standard_normal(errors.shape)
        groups["log_likelihood"] = {"y": normal_density(errors, variances)}
        observed = groups["observed_data"]["y"][..., None]
        groups["posterior_predictive"] = {"y": observed - errors + noise}
        return Posterior(
            {"posterior": self._variables(line, request) | of_terms} | groups,
            _ABOUT,
            labels={"term": terms.labels},
            stats=None if chains is None else chains.stats,
            converged=None if chains is None else chains.converged,
        )

    @cached_property
    def effects(self) -> InputEffects:
        data, emulation = self.data, self.emulation
        shares = importance(emulation, data).tolist()
        explained = {
            model: float(share)
            for link, share in zip(data.links, emulation.explained, strict=True)
            for model in link.models
        }
        return InputEffects(
            dict(zip(emulation.terms.coordinates.names, shares, strict=True)),
            {data.names[model]: explained[model] for model in sorted(explained)},
        )

    @property
    def regressors(self) -> str:
        count = len(self.trusted.bases[0])
        return f"the cheap ones and on {count:,} input terms, which are not listed"

    # The terms can pass through every row that they have seen, so the checks leave each row out.

    def fitted_rows(self) -> FittedRows:
        source = "with input terms, each row left out"
        return FittedRows(self.trusted.fit.left_out[0], self.estimate.mean[0], source)

    def replicated_residuals(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        link, observed = self._links[0], posterior.observed
        left_out, deviations = link.left_out(REPLICATES, rng)
        fitted = observed - observed.mean() - link.fit.left_out[0, : len(observed)]
        return (left_out / deviations)[:, : len(observed)], fitted

    def jackknife(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[float, np.ndarray | None]:
        link = self._links[0]
        lever = link.fit.lever(self.emulation.target)[0, 0]
        weights, left_out = lever @ link.fit.influence[0], link.left_out(REPLICATES, rng)[0]
        ratios = left_out**2 @ weights**2 / (lever @ lever)
        return ratios[0], ratios

    def exact_fit(self) -> str | None:
        if self._links[0].is_exact_fit:
            return "With the input terms, the fit is exact on the trusted rows."
        return super().exact_fit()

    def outlier_shares(self) -> np.ndarray:
        link = self._links[0]
        return (link.fit.left_out[0] / link.sigma) ** 2 * link.left_out_precision / link.fit.dof

    @property
    def _fitted_rows(self) -> slice | np.ndarray:
        return split_rows(self.data.rows, self.trusted.fit.left_out.shape[1])[0]

    @cached_property
    def _links(self) -> list[TermsLink]:
        """The closed form of each component that gets draws by row."""
        components = self.data.drawn_rows()[0]
        groups = [self.trusted.group(at) for at in components]
        values = self.data.runs.columns([*self.data.chain, 0], self._fitted_rows)[components]
        return terms_links(groups, self._fitted_rows, values[:, :-1], values[:, -1])

    def _variables(self, line: LineDraws, request: DrawRequest) -> dict[str, np.ndarray]:
        data, estimate, fit, rng = self.data, self.estimate, self.trusted.fit, request.rng
        errors, count = line.errors(fit), line.sigma.shape[1]
        height = data.runs.origin(0)[:, None] + fit.y_mean + errors[:, 0]
        slopes = fit.slopes.mT + errors[:, 1:]
        variables = raw_line(data.runs, data.chain, fit.x_mean, height, slopes)
        variables["sigma"] = line.sigma

        # The fit chose its prior on these rows, so its own posterior of the mean can be too narrow.
        # The interval allows for that. Its draws are put in the order of the drawn lines' means.
        own = errors[:, 0] + ((self.emulation.target - fit.x_mean)[:, None] @ errors[:, 1:])[:, 0]
        parts = estimate.errors(count, rng)
        parts[-1] = np.take_along_axis(np.sort(parts[-1]), own.argsort().argsort(), axis=1)

        left = weigh_variances(self.emulation.residuals.T, data.weights).sum(axis=0)
        dofs = np.median(estimate.dofs, axis=1, keepdims=True)
        left = left[:, None] * dofs / rng.chisquare(dofs, (len(left), count))
        if request.k1 is not None:
            # A link's variance belongs to its dearest model, since it needs them all.
            by_model = np.zeros((len(data.chain), count))
            by_model[np.cumsum([len(one.models) for one in data.links[:-1]]) - 1] = left[:-1]
            variables["k1"] = request.k1(by_model, left[-1])
        return variables | {"k2": left[-1], "mean": estimate.mean[:, None] + parts.sum(axis=0)}


class _ByTerms:
    """Predicts each link in turn, from the trusted one down, with the terms beside the line."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._designs = emulation, dict[tuple[int, Basis], Design]()

    def __call__(self, stage: Stage) -> np.ndarray:
        rows, fits = stage.seen[: FULL_EFFORT.rows], []
        if stage.is_trusted:
            # The dearer links' terms, which a link's `y` contains.
            self._smooth = Expansion({})
        fitted = stage.y[:, : len(rows)]
        rest = fitted - self._smooth.at(rows)
        columns = [one for one in self._emulation.columns if one.link == stage.link]
        used = [basis for one in columns for basis in one.chosen.bases]
        # A kernel can part a few tied outputs so well that no left-out residual shows its error.
        if unseen_step(fitted).any():
            used = []
        for basis in dict.fromkeys([self._emulation.terms, *used]):
            if (stage.link, basis) not in self._designs:
                self._designs[stage.link, basis] = Design(basis, rows)
            fits.append(fit_on(basis, self._designs[stage.link, basis], stage.x[..., rows], rest))
        chosen = best_of(fits)
        self._smooth += chosen.expansion
        found = chosen.fit.linear_part(stage.x) + by_id(self._smooth.at(stage.wider), stage.wider)
        found[:, rows] = fitted - chosen.fit.left_out
        return found


def _notes(emulation: Emulation, runs: Runs, links: Sequence[Link]) -> Iterator[Note]:
    terms, trusted_rows = emulation.terms, link_rows(runs, links)
    rows = row_count(trusted_rows)
    if terms.mean_rows:
        yield Note(
            "sampled-term-means",
            "The inputs' joint distribution is not known in closed form, so the means of the "
            f"input terms come from {terms.mean_rows:,} input rows. Their error is counted.",
        )
    names, families = terms.coordinates.names, terms.coordinates.families
    spans = np.ptp(terms.coordinates.at(split_rows(trusted_rows, 10_000)[0]), axis=1)
    inputs = zip(names, families, spans, strict=True)
    if fixed := [name for name, family, span in inputs if family.degree > span == 0]:
        yield doubt(
            "input-never-varied",
            f"The input {fixed[0]!r} had the same value in all {rows:,} trusted runs. What "
            "its other values do to the trusted model alone is missing from the interval.",
        )
    if is_exact_fit(emulation.residuals[-1].sum(), emulation.variance.sum()):
        yield Note(
            "exact-fit",
            f"With the input terms, the fit is exact on all {rows:,} trusted runs. It may still "
            f"miss on up to {unseen_share(rows):.2g} of the inputs (95% limit), and the interval "
            "cannot know by how much.",
        )


def _is_tighter(
    emulation: Emulation, runs: Runs, links: Sequence[Link], weights: np.ndarray | None
) -> bool:
    """The terms' error is reckoned as if rows were independent, which overstates it on Sobol rows.
    So where it is still the smaller one, the terms are the better choice."""
    plain = scrambled_estimate(runs, links, weights).variances
    difference = emulation.estimate.variances.sum(axis=0) - plain.sum(axis=0)
    return bool(weigh_variances(difference, weights).sum() < 0)


def _without(reason: str) -> Declined:
    return Declined(Note("no-input-terms", f"No input terms were used. {reason}"))
