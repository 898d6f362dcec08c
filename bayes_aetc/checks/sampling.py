"""ArviZ's checks of the sampler and of leave-one-out prediction."""

import numpy as np
from scipy import stats

from bayes_aetc.checks.diagnosis import LEVEL, Check, Verdict, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.posterior import arviz_compat

_R_HAT = 1.01
_EFFECTIVE_DRAWS = 400
_PARETO_K = 0.7
# Where the tested rows alone set the line and the noise, uniformity is rejected far more rarely
# than the level says.
_FITTED_PIT_LEVEL = 0.1


def sampler_checks(found: Export) -> list[Check]:
    if found.converged is None:
        return skipped("The draws are exact and independent.", "r_hat", "ess", "divergences")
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


def leave_one_out_checks(found: Export) -> list[Check]:
    posterior = found.closed_form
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
    if pareto.verdict == "warn" and found.solution.prediction is not None:
        advice = "Some rows sway the fit. The interval refits without them, but az.loo is rough."
        pareto = pareto._replace(verdict="note", advice=advice)
    elif pareto.verdict == "warn" and few and not _has_outlier(found):
        pareto = pareto._replace(
            verdict="note",
            advice=f"Each of only {posterior.t} rows sways the fit, so do not rely on az.loo here.",
        )
    places = arviz_compat.loo_pit(found.idata)
    p_value = stats.cramervonmises(places, "uniform").pvalue
    has_prior = posterior.pseudo is not None or found.solution.options.program is not None
    # Importance sampling fails on a few rows, and pulls their values to the middle.
    is_fitted = len(places) == posterior.t and not (few or has_prior or found.with_terms)
    pit = judged(
        "loo_pit",
        p_value,
        "p-value of uniform LOO-PIT",
        p_value < (_FITTED_PIT_LEVEL if is_fitted else LEVEL),
        "The noise has the wrong shape, so trust result.interval() over the posterior of the mean.",
        "Left-out rows fall where they are predicted to.",
    )
    if pit.verdict == "warn" and found.with_terms is not None:
        # The terms' prior spreads wider than a simple truth, so sound noise fails this test too.
        advice = "The terms' prior misjudges single predictions. The interval does not rely on it."
        pit = pit._replace(verdict="note", advice=advice)
    return [pareto, pit]


def _has_outlier(found: Export) -> bool:
    """Bonferroni's test on the residuals of fits that each leave one row out."""
    posterior, link = found.closed_form, found.with_terms
    if link is None:
        leverages = 1 / posterior.rows + np.sum(posterior.basis[0] ** 2, axis=0)
        shares = posterior.residuals[0] ** 2 / np.maximum(1 - leverages, 1e-9) / posterior.rss[0]
    else:
        shares = (link.fit.left_out[0] / link.sigma) ** 2 * link.left_out_precision / link.fit.dof
    return bool(posterior.t * stats.beta.sf(shares.max(), 0.5, (posterior.dof[0] - 1) / 2) < LEVEL)
