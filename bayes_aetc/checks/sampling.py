"""ArviZ's checks of the sampler and of leave-one-out prediction."""

import numpy as np
from scipy import stats

from bayes_aetc.checks.diagnosis import LEVEL, Check, Verdict, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.posterior import arviz_compat
from bayes_aetc.posterior.pit import randomised_pit

_R_HAT = 1.01
_EFFECTIVE_DRAWS = 400
_PARETO_K = 0.7
# Where the tested rows alone set the line and the noise, uniformity is rejected far more rarely
# than the level says.
_FITTED_PIT_LEVEL = 0.1


def sampler_checks(found: Export) -> list[Check]:
    if found.posterior.converged is None:
        reason = "The draws are exact and independent, so R-hat and its kin do not apply."
        return skipped(reason, "r_hat", "ess", "divergences")
    names = parameter_names(found)
    table = arviz_compat.summary(found.idata, names).query("sd > 0")
    effective = table[["ess_bulk", "ess_tail"]].to_numpy().min()
    divergences = arviz_compat.divergences(found.idata)
    return [
        _r_hat(found, names, table["r_hat"].to_numpy().max()),
        judged(
            "ess",
            effective,
            "fewest effective draws",
            not effective >= _EFFECTIVE_DRAWS,
            f"Under {_EFFECTIVE_DRAWS} effective draws give rough quantiles: raise draws=.",
            "There are enough effective draws.",
        ),
        judged(
            "divergences",
            divergences,
            "divergent transitions",
            divergences,
            "NUTS missed part of the posterior: reparametrise the program, or tighten its priors.",
            "No transition diverged.",
        ),
    ]


def parameter_names(found: Export) -> list[str]:
    """The posterior's variables, less those with a value for each row or each input term."""
    variables = found.idata["posterior"].data_vars
    return [name for name, one in variables.items() if not {"row", "term"} & set(one.dims)]


def _r_hat(found: Export, names: list[str], r_hat: float) -> Check:
    posterior = found.idata["posterior"]
    if posterior.sizes["chain"] > 1:
        advice = "The chains disagree: raise draws=, or look for several modes in the program."
        return judged(
            "r_hat", r_hat, "largest R-hat", not r_hat < _R_HAT, advice, "The chains agree."
        )
    from numpyro.diagnostics import split_gelman_rubin

    flat = np.dstack(
        [posterior[name].to_numpy().reshape(1, posterior.sizes["draw"], -1) for name in names]
    )
    r_hat = split_gelman_rubin(flat[..., np.ptp(flat[0], axis=0) > 0]).max()
    halves = "agree" if r_hat < _R_HAT else "disagree"
    advice = f"The halves of this one chain {halves}, but R-hat needs several: give chains=4."
    verdict: Verdict = "note" if r_hat < _R_HAT else "warn"
    return Check("r_hat", float(r_hat), "largest R-hat of one chain's halves", verdict, advice)


def leave_one_out_checks(found: Export, rng: np.random.Generator) -> list[Check]:
    model = found.solution.model
    posterior = model.data.closed_form()[0]
    worst = float(np.nanmax(arviz_compat.pareto_k(found.idata)))
    pareto = judged(
        "pareto_k",
        worst,
        "largest Pareto k",
        worst > _PARETO_K,
        "One row sways the fit: inspect that run.",
        "No single row sways the fit.",
    )
    few = posterior.t < max(50, 10 * (1 + posterior.active.sum()))
    if pareto.verdict == "warn" and few and model.is_linear and not _has_outlier(model):
        pareto = pareto._replace(
            verdict="note",
            advice=f"Each of only {posterior.t} rows sways the fit, so do not rely on az.loo here.",
        )
    places = pit_values(found, rng.spawn(1)[0])
    p_value = stats.cramervonmises(places, "uniform").pvalue
    # Importance sampling fails on a few rows, and pulls their values to the middle.
    is_fitted = len(places) == posterior.t and model.has_flat_prior and not few
    pit = judged(
        "loo_pit",
        p_value,
        "p-value of uniform LOO-PIT",
        p_value < (_FITTED_PIT_LEVEL if is_fitted else LEVEL),
        "The noise has the wrong shape, so trust result.interval() over the posterior of the mean.",
        "Left-out rows fall where they are predicted to.",
    )
    return [pareto, pit]


def pit_values(found: Export, rng: np.random.Generator) -> np.ndarray:
    """ArviZ's, unless predictions tie with the runs: its places are then not uniform."""
    posterior = found.posterior
    predicted, log_likelihood = map(posterior.by_row, ("posterior_predictive", "log_likelihood"))
    if not np.any(predicted == posterior.observed):
        return arviz_compat.loo_pit(found.idata)
    pit = randomised_pit(posterior.observed, predicted, log_likelihood, rng)
    return np.asarray(pit[log_likelihood.any(axis=0)])


def _has_outlier(model: LinkModel) -> bool:
    """Bonferroni's test on the residuals of fits that each leave one row out."""
    closed, largest = model.data.closed_form()[0], model.outlier_shares().max()
    return bool(closed.t * stats.beta.sf(largest, 0.5, (closed.dof[0] - 1) / 2) < LEVEL)
