"""Checks of the trusted link's line where the estimate reads it: at the cheap models' means."""

import numpy as np

from bayes_aetc.checks.diagnosis import Check, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.checks.residuals import is_extreme, made_up_noise
from bayes_aetc.checks.row_groups import MOST_ROWS
from bayes_aetc.estimators.chain import FittedLink, cheaper_models, link_rows
from bayes_aetc.estimators.variance import link_spread
from bayes_aetc.posterior.conflict import CONFLICT_LEVEL
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import trusted_posterior

_JACKKNIFE_RATIO = 1.5
# Beyond this the posterior misleads, even where a few far rows would often give such a ratio.
_GROSS_RATIO = 10
_CORRECTION = 3
_REPLICATES = 2000
_HIDDEN_REACH = 2


def jackknife_check(solution: Solution, link: FittedLink, rng: np.random.Generator) -> Check:
    """The jackknife's variance over the model's, against that ratio under normal residuals."""
    spread, fit = link_spread(solution.runs, link), link.fit
    ratio = spread.jackknife[0] / spread.model[0]
    if ratio <= _JACKKNIFE_RATIO or fit.rows > MOST_ROWS:
        return _jackknife(ratio, True)
    basis = np.vstack([np.full(fit.rows, fit.rows**-0.5), fit.basis[0]])
    weights = 1 / fit.rows + _lever(link) @ fit.basis[0]
    noise = rng.standard_normal((_REPLICATES, fit.rows))
    squares = (noise - noise @ basis.T @ basis) ** 2
    jackknife = squares @ (weights / np.maximum(1 - np.sum(basis**2, axis=0), 1e-9)) ** 2
    model = weights @ weights * squares.sum(axis=1) / (fit.rows - 1 - fit.rank[0])
    return _jackknife(ratio, is_extreme(np.append(ratio, jackknife / model)))


def program_jackknife_check(found: Export) -> Check:
    """The variance of the left-out residuals over that of the noise which the program makes up."""
    runs, prediction = found.solution.runs, found.solution.prediction
    assert prediction is not None
    rows, made_up = link_rows(runs, found.solution.links), made_up_noise(found).var(axis=1)
    left_out = np.var(runs.outputs[0][rows, 0] - prediction.left_out[rows])
    return _jackknife(left_out / np.median(made_up), is_extreme(np.append(left_out, made_up)))


def terms_jackknife_check(found: Export, rng: np.random.Generator) -> Check:
    """As `jackknife_check`, with the rows' weights and left-out residuals under the input terms."""
    link, emulation = found.with_terms, found.solution.emulation
    assert link is not None and emulation is not None
    lever = np.append(1, emulation.target - link.fit.x_mean) @ link.fit.root[0]
    weights, left_out = lever @ link.fit.influence[0], link.left_out(_REPLICATES, rng)[0]
    ratios = left_out**2 @ weights**2 / (lever @ lever)
    return _jackknife(ratios[0], is_extreme(ratios))


def _jackknife(ratio: float, is_beyond_chance: bool) -> Check:
    check = judged(
        "jackknife",
        ratio,
        "jackknife variance over the model's",
        ratio > (_JACKKNIFE_RATIO if is_beyond_chance else _GROSS_RATIO),
        "The model understates the error: quote result.interval(), which uses the jackknife, and "
        "not the posterior.",
        "The jackknife agrees with the model's variance.",
    )
    if check.verdict == "ok" and ratio > _JACKKNIFE_RATIO:
        advice = "These rows could give such a ratio by chance; result.interval() allows for it."
        return check._replace(verdict="note", advice=advice)
    return check


def model_mean_check(found: Export) -> Check:
    """Whether the residuals' correction is more than the posterior's own uncertainty about it."""
    posterior = found.idata["posterior"]
    if "model_mean" not in posterior.data_vars:
        return skipped("Only a program has a mean apart from the estimate.", "model_mean")[0]
    corrections = (posterior["mean"] - posterior["model_mean"]).to_numpy()
    distance = abs(corrections.mean()) / (corrections.std() or np.inf)
    return judged(
        "model_mean",
        distance,
        "the residuals' correction, in its standard deviations",
        distance > _CORRECTION,
        f"The model's own mean is off by {-corrections.mean():.2g}. The estimate corrects that, "
        "but the model misses the level of the runs.",
        "The model's own mean agrees with the corrected one.",
    )


def extrapolation_check(solution: Solution, link: FittedLink) -> Check:
    """How far out the cheap means lie: 1 is the edge of one model's range on the trusted rows, or
    twice as far as their farthest row in the metric of all models together."""
    runs, chain = solution.runs, cheaper_models(solution.links)
    if not link.fit.rank[0]:
        return skipped("No cheap model is regressed on.", "extrapolation")[0]
    x, means = runs.columns(chain, link.rows)[0, :: runs.degree], link.target[0, :: runs.degree]
    low, high = x.min(axis=1), x.max(axis=1)
    varied = high > low
    alone = np.abs(2 * means - low - high)[varied] / (high - low)[varied]
    together = np.linalg.norm(_lever(link)) / np.linalg.norm(link.fit.basis[0], axis=0).max()
    reach = max(alone.max(), together / _HIDDEN_REACH)
    return judged(
        "extrapolation",
        reach,
        "reach of the cheap means (1 is the rows' edge)",
        reach > 1,
        "The line is read outside the rows it was fitted on: raise the budget for more trusted "
        "runs.",
        "The cheap models' means lie among the trusted rows.",
    )


def prior_check(solution: Solution, was_set_aside: bool) -> Check:
    agreement = trusted_posterior(solution)[1]
    if agreement is None and not was_set_aside:
        given = solution.options.prior is not None
        reason = "The prior is not about the chosen models." if given else "No prior= was given."
        return skipped(reason, "prior")[0]
    advice = "The runs contradict the prior: check its units and names, or discount it more."
    if agreement is None:
        return Check("prior", None, "", "warn", advice)
    return judged(
        "prior",
        agreement.p_value,
        "prior predictive p-value",
        was_set_aside or agreement.p_value < 5 * CONFLICT_LEVEL,
        advice,
        "The runs agree with the prior.",
    )


def _lever(link: FittedLink) -> np.ndarray:
    return link.fit.whitener[0] @ (link.target - link.fit.x_mean)[0]
