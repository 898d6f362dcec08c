"""Predictive checks: the residuals beside those of rows that the model itself made up.

The link model gives both. No statistic depends on the residuals' size, so under a line with normal
noise the p-values are exact.
"""

import numpy as np
from scipy.stats import rankdata

from bayes_aetc.checks.diagnosis import LEVEL, Check, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.estimators.skew import STRAIN
from bayes_aetc.regression.fit import least_squares, standardise
from bayes_aetc.regression.runs import row_count

# A program's residuals are searched for a trend of each order up to this.
_ORDERS = 4
# Many rows make any flaw significant; these are the sizes at which one matters.
_CURVED_SHARE = 0.1
_UNEVEN_CORRELATION = 0.15
_KURTOSIS = 4.5


def residual_checks(found: Export, rng: np.random.Generator) -> list[Check]:
    """`curvature`, `uneven_variance`, `heavy_tails` and `skew`."""
    model = found.solution.model
    residuals, fitted = model.replicated_residuals(found.posterior, rng)
    runs = model.data.runs
    x = runs.columns(model.data.chain, model.data.rows)[..., : len(fitted)]
    fit = least_squares(x.copy(), fitted[None, None].copy())
    standardise(residuals)
    shape = [_heavy_tails(residuals), _skew(found, residuals)]
    if not fit.rank[0]:
        return [*skipped("No cheap model is regressed on.", "curvature", "uneven_variance"), *shape]

    linear = x[:, :: runs.degree].copy()
    standardise(linear)
    if model.is_linear:
        bends = _beyond(x, linear ** (runs.degree + 1))
    else:
        powers = linear[0, :, None] ** np.arange(1, _ORDERS + 1)[:, None]
        bends = np.vstack([_beyond(powers[:, :k], powers[:, k : k + 1]) for k in range(_ORDERS)])
    places = np.array([fitted, np.abs(fitted), np.sum(fit.basis[0] ** 2, axis=0)])
    curvature = _curvature(residuals, bends, not model.is_linear)
    return [curvature, _uneven_variance(residuals, places), *shape]


def is_extreme(statistics: np.ndarray) -> bool:
    """Whether the first value, the observed one, is too large to be like the others."""
    return bool(np.mean(statistics >= statistics[0]) < LEVEL)


def _beyond(present: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """What each of the `terms` `(g, r, rows)` adds to those `present`, as `(terms, rows)`."""
    terms = terms.copy()
    standardise(terms)
    added = least_squares(present.copy(), terms).residuals.reshape(-1, terms.shape[-1])
    # A power that the present terms already span, as on two-valued outputs, leaves only rounding.
    return added[np.linalg.norm(added, axis=1) > 1e-8]


def _curvature(residuals: np.ndarray, bends: np.ndarray, is_program: bool) -> Check:
    standardise(bends)
    shares = np.max((residuals @ bends.T) ** 2, axis=1, initial=0)
    return judged(
        "curvature",
        shares[0],
        "share of the residuals that one more power explains",
        shares[0] > _CURVED_SHARE and is_extreme(shares),
        "The program's mean misses a trend in the runs." if is_program else "The link bends.",
        "No bend shows in the residuals.",
    )


def _uneven_variance(residuals: np.ndarray, places: np.ndarray) -> Check:
    sizes, places = rankdata(np.abs(residuals), axis=1), rankdata(places, axis=1)
    standardise(sizes)
    standardise(places)
    correlations = np.abs(sizes @ places.T).max(axis=1)
    return judged(
        "uneven_variance",
        correlations[0],
        "rank correlation of residual size with position",
        correlations[0] > _UNEVEN_CORRELATION and is_extreme(correlations),
        "The noise changes along the fit: result.interval() allows for that, the posterior does "
        "not.",
        "The noise varies along the fit no more than the model allows.",
    )


def _heavy_tails(residuals: np.ndarray) -> Check:
    kurtosis = residuals.shape[1] * np.sum((residuals**2) ** 2, axis=1)
    return judged(
        "heavy_tails",
        kurtosis[0],
        "kurtosis of the residuals",
        kurtosis[0] > _KURTOSIS and is_extreme(kurtosis),
        "The tails are heavier than the model's: expect intervals to fall short until more trusted "
        "runs have seen them.",
        "The tails are like the model's.",
    )


def _skew(found: Export, residuals: np.ndarray) -> Check:
    """The rows' own skewness, or that which a bend in them implies for all rows."""
    bend, rows = found.solution.model.bend_skew(), row_count(found.solution.data.rows)
    skewness = residuals.shape[1] ** 0.5 * np.sum(residuals**2 * residuals, axis=1)
    value = skewness[0]
    alarm = value**2 / rows > STRAIN and is_extreme(np.abs(skewness))
    if bend is not None and bend.strain > STRAIN:
        value, alarm = bend.skewness, True
    return judged(
        "skew",
        value,
        "skewness of the residuals",
        alarm,
        f"The residuals are too skewed for {rows} trusted runs, so the interval covers less than "
        f"it says; about {value**2 / STRAIN:,.0f} would do.",
        "The residuals are even enough for this many trusted runs.",
    )
