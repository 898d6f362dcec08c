"""Checks of the trusted link's line where the estimate reads it: at the cheap models' means."""

import numpy as np

from bayes_aetc.checks.diagnosis import Check, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.checks.residuals import is_extreme
from bayes_aetc.estimators.chain import FittedLink
from bayes_aetc.estimators.link_models.protocol import JACKKNIFE_RATIO
from bayes_aetc.posterior.conflict import CONFLICT_LEVEL
from bayes_aetc.solution import Solution

# Beyond this the posterior misleads, even where a few far rows would often give such a ratio.
_GROSS_RATIO = 10
_CORRECTION = 3
_HIDDEN_REACH = 2


def jackknife_check(found: Export, rng: np.random.Generator) -> Check:
    """The jackknife's variance over the model's, against that ratio on made-up rows."""
    ratio, statistics = found.solution.model.jackknife(found.posterior, rng)
    is_beyond_chance = statistics is None or is_extreme(statistics)
    check = judged(
        "jackknife",
        ratio,
        "jackknife variance over the model's",
        ratio > (JACKKNIFE_RATIO if is_beyond_chance else _GROSS_RATIO),
        "The model understates the error: quote result.interval(), which uses the jackknife, and "
        "not the posterior.",
        "The jackknife agrees with the model's variance.",
    )
    if check.verdict == "ok" and ratio > JACKKNIFE_RATIO:
        advice = "These rows could give such a ratio by chance; result.interval() allows for it."
        return check._replace(verdict="note", advice=advice)
    return check


def model_mean_check(found: Export) -> Check:
    """Whether the residuals' correction is more than the posterior's own uncertainty about it."""
    posterior = found.idata["posterior"]
    if "model_mean" not in posterior.data_vars:
        return skipped("Only a program has a mean apart from the estimate.", "model_mean")[0]
    if found.solution.data.reweighting is not None:
        return skipped("The program's mean is for the study's own inputs.", "model_mean")[0]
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
    runs, chain = solution.runs, solution.data.chain
    if not link.fit.rank[0]:
        return skipped("No cheap model is regressed on.", "extrapolation")[0]
    x, means = runs.columns(chain, link.rows)[0, :: runs.degree], link.target[0, :: runs.degree]
    low, high = x.min(axis=1), x.max(axis=1)
    varied = high > low
    alone = np.abs(2 * means - low - high)[varied] / (high - low)[varied]
    together = np.linalg.norm(link.lever) / np.linalg.norm(link.fit.basis[0], axis=0).max()
    reach = max(alone.max(), together / _HIDDEN_REACH)
    return judged(
        "extrapolation",
        reach,
        "reach of the cheap means (1 is the rows' edge)",
        reach > 1,
        "The line is read outside the rows it was fitted on: it needs more trusted runs.",
        "The cheap models' means lie among the trusted rows.",
    )


def prior_check(solution: Solution, was_set_aside: bool) -> Check:
    agreement = solution.data.closed_form()[1]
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
