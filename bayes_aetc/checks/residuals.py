"""Predictive checks: the residuals beside those of rows that the model itself made up.

Under a line, observed and predicted rows both have their least-squares line taken out. No statistic
depends on the residuals' size, so with normal noise the p-values are exact. Under a program that
predicts, the residuals are those about its own `mu`. Input terms can pass through every row, so
with them the residuals are those of rows left out, each over its own deviation.
"""

import numpy as np
from scipy.stats import rankdata

from bayes_aetc.checks.diagnosis import LEVEL, Check, judged, skipped
from bayes_aetc.checks.export import Export
from bayes_aetc.estimators.chain import cheaper_models, link_rows
from bayes_aetc.estimators.skew import STRAIN, bend_skew
from bayes_aetc.regression.fit import least_squares, standardise

_REPLICATES = 2000
# A program's residuals are searched for a trend of each order up to this.
_ORDERS = 4
# Many rows make any flaw significant; these are the sizes at which one matters.
_CURVED_SHARE = 0.1
_UNEVEN_CORRELATION = 0.15
_KURTOSIS = 4.5


def residual_checks(found: Export, rng: np.random.Generator) -> list[Check]:
    """`curvature`, `uneven_variance`, `heavy_tails` and `skew`."""
    solution = found.solution
    runs, chain, rows = (
        solution.runs,
        cheaper_models(solution.links),
        link_rows(solution.runs, solution.links),
    )
    observed = found.idata["observed_data"]["y"].to_numpy().ravel()
    noise = made_up_noise(found) if found.with_terms is None else np.zeros((0, len(observed)))
    x = runs.columns(chain, rows)[..., : len(observed)]
    fit = least_squares(x.copy(), np.vstack([observed - runs.origin(0), noise])[None])
    if found.with_terms is not None:
        left_out, deviations = found.with_terms.left_out(_REPLICATES, rng)
        residuals = (left_out / deviations)[:, : len(observed)]
        fitted = observed - observed.mean() - found.with_terms.fit.left_out[0, : len(observed)]
    elif solution.prediction is None:
        residuals, fitted = fit.residuals[0], fit.slopes[0, 0] @ (x[0] - fit.x_mean.T)
    else:
        fitted = solution.prediction.values[rows][: len(observed)]
        residuals, fitted = np.vstack([observed - fitted, noise]), fitted - fitted.mean()
    standardise(residuals)
    shape = [_heavy_tails(residuals), _skew(found, residuals)]
    if not fit.rank[0]:
        return [*skipped("No cheap model is regressed on.", "curvature", "uneven_variance"), *shape]

    linear = x[:, :: runs.degree].copy()
    standardise(linear)
    if solution.prediction is None:
        bends = _beyond(x, linear ** (runs.degree + 1))
    else:
        powers = linear[0, :, None] ** np.arange(1, _ORDERS + 1)[:, None]
        bends = np.vstack([_beyond(powers[:, :k], powers[:, k : k + 1]) for k in range(_ORDERS)])
    places = np.array([fitted, np.abs(fitted), np.sum(fit.basis[0] ** 2, axis=0)])
    curvature = _curvature(residuals, bends, solution.prediction is not None)
    return [curvature, _uneven_variance(residuals, places), *shape]


def made_up_noise(found: Export) -> np.ndarray:
    """The residuals `(replicates, rows)` of rows that the posterior predicts."""
    predicted = found.idata["posterior_predictive"]["y"].to_numpy()
    predicted = predicted.reshape(-1, predicted.shape[-1])
    if found.solution.prediction is not None:
        predicted = predicted - found.idata["posterior"]["mu"].to_numpy().reshape(
            len(predicted), -1
        )
    elif found.solution.options.program is not None:
        # Only its slopes reach the estimate, so a bend that it fits excuses none in the residuals.
        predicted = predicted - np.median(predicted, axis=0)
    else:
        predicted = predicted - found.solution.runs.origin(0)
    return predicted[:: max(len(predicted) // _REPLICATES, 1)]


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
        "The program's mu misses a trend in the runs." if is_program else "The link bends.",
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
    solution, rows = found.solution, found.closed_form.t
    skewness = residuals.shape[1] ** 0.5 * np.sum(residuals**2 * residuals, axis=1)
    value = skewness[0]
    alarm = value**2 / rows > STRAIN and is_extreme(np.abs(skewness))
    if solution.prediction is None and solution.emulation is None:
        bend = bend_skew(solution.runs, solution.links, solution.estimate)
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
