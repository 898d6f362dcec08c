"""The mean from importance-weighted rows, and how far such weights can be trusted."""

from collections.abc import Iterable

import numpy as np

from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.expectation import expectation
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.regression.risk import weigh_variances

#: Above this shape of their tail, weights give no reliable error (Vehtari and others, 2024).
PARETO_LIMIT = 0.7
_LEAST_TAIL = 10


def reweighted_estimate(
    data: LinkedRuns, predictives: Iterable[Predictive], plain: Estimate, is_scrambled: bool
) -> Estimate:
    """The links' telescoping sum, each link's mean a weighted one. Its parts are those of the
    `plain` estimate: the trusted link's last, and all the others in the first."""
    assert data.reweighting is not None
    mean, spread = np.zeros((2, len(plain.mean)))
    variances, dofs = np.zeros_like(plain.variances), plain.dofs.astype(float)
    for at, one in enumerate(predictives):
        found = expectation(one, lambda values, _: values, is_scrambled)
        parts, freedoms = found.variances[:-1], found.dofs[:-1]
        places = np.append(np.zeros(len(parts) - 1, int), len(variances) - 1)
        variances[:, at] = np.bincount(places, parts)
        shares = parts / np.maximum(variances[places, at], 1e-300)
        dofs[:, at] = 1 / np.maximum(np.bincount(places, shares / freedoms), 1e-9)
        mean[at], spread[at] = found.value, np.var(one.sample(0)) + one.variances[0]
    # The model's own variance allows for much that no residual shows, and fewer rows now count.
    if data.chain and not is_scrambled:
        variances[-1] = np.maximum(variances[-1], plain.variances[-1] * data.reweighting.inflation)
    risks = (weigh_variances(one, data.weights).sum() for one in (variances.sum(axis=0), spread))
    risk, single_run_risk = map(float, risks)
    return Estimate(mean, variances, dofs, risk, single_run_risk)


def effective_rows(weights: np.ndarray) -> float:
    """Kish's (sum w)^2/sum w^2."""
    scaled = weights / (weights.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / (scaled @ scaled or 1))


def pareto_k(weights: np.ndarray) -> float:
    """The shape of the generalised Pareto distribution that fits the largest weights; minus
    infinity if those take only a few values."""
    from scipy.stats import genpareto

    ordered = np.sort(weights[weights > 0])
    tail = ordered[len(ordered) - int(min(len(ordered) / 5, 3 * len(ordered) ** 0.5)) - 1 :]
    excess = np.unique(np.round(tail / tail[0] - 1, 6))[1:] if len(tail) else tail
    if len(excess) < _LEAST_TAIL:
        return -np.inf
    return float(genpareto.fit(excess / excess.mean(), 0.1, floc=0)[0])
