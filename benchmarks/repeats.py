"""Repeat one estimate over many seeds, and summarise its error and its intervals."""

import warnings
from typing import Any

import numpy as np

import bayes_aetc as ba
from benchmarks import dakota_blue, peer
from benchmarks.cases import Case, sobol_table

LEVELS = (0.5, 0.95, 0.99)
METHODS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in ("mc", "aetc", "bayes", "cascade")},
    "sobol": {"sampling": "sobol"},
    "sobol mc": {"method": "mc", "sampling": "sobol"},
}


def summary(case: Case, budget: float, method: str, seeds: range, **options: Any) -> dict[str, Any]:
    """`error` is the mean squared error over the limit, and `error_se` its standard error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if method == "AETCMC":
            return _peer_summary(case, budget, seeds)
        if method in dakota_blue.SETTINGS:
            return _dakota_summary(case, budget, seeds, dakota_blue.SETTINGS[method])
        if method == "one scrambling":
            return _one_scrambling_summary(case, budget, seeds)
        options |= (
            {"method": "mfmc", "covariance": case.covariance}
            if method == "mfmc"
            else METHODS[method]
        )
        rows = [
            _figures(ba.estimate(case.problem, budget, seed=seed, **options), case)
            for seed in seeds
        ]
    errors, spent, *covered = np.array(rows).T
    cover = {
        f"{level:.0%}": float(hits.mean()) for level, hits in zip(LEVELS, covered, strict=True)
    }
    return {**_error(errors, case.limit(budget)), "cover": cover, "spent": float(spent.mean())}


def _figures(result: ba.Result, case: Case) -> list[Any]:
    covered = [low <= case.truth <= high for low, high in map(result.interval, LEVELS)]
    return [result.mean - case.truth, result.spent, *covered]


def _peer_summary(case: Case, budget: float, seeds: range) -> dict[str, Any]:
    """Its error over the runs that gave a number, and how many did not."""
    errors = []
    for seed in seeds:
        try:
            errors.append(peer.aetcmc_mean(case.problem, budget, seed) - case.truth)
        except (ValueError, RuntimeError, ArithmeticError):
            errors.append(np.nan)
    finite = np.array(errors)[np.isfinite(errors)]
    figures = _error(finite, case.limit(budget)) if len(finite) > 1 else {}
    return {**figures, "failed": len(errors) - len(finite), "runs": len(seeds)}


def _dakota_summary(case: Case, budget: float, seeds: range, setting: str) -> dict[str, Any]:
    """It may overspend, so `spent` belongs beside its error. It gives 95% intervals only."""
    runs = np.array(
        [dakota_blue.estimate(case.table, case.problem.costs, budget, s, setting) for s in seeds]
    )
    means, lows, highs, spent = runs[np.isfinite(runs[:, 0])].T
    counts = {"failed": len(seeds) - len(means), "runs": len(seeds)}
    if len(means) < 2:
        return counts
    errors, limit = means - case.truth, case.limit(budget)
    return {
        **_error(errors, limit),
        "median_error": float(np.median(errors**2) / limit),
        "cover": {"95%": float(np.mean((lows <= case.truth) & (case.truth <= highs)))},
        "spent": float(spent.mean()),
        "most_spent": float(spent.max()),
        **counts,
    }


def _one_scrambling_summary(case: Case, budget: float, seeds: range) -> dict[str, Any]:
    """The trusted model alone on the largest balanced Sobol set, which gives no interval."""
    trusted = ba.Problem(case.problem.models[:1], case.problem.inputs)
    log2_rows = int(np.log2(budget / trusted.costs[0]))
    means = np.array([sobol_table(trusted, log2_rows, seed).mean() for seed in seeds])
    return _error(means - case.truth, case.limit(budget))


def _error(errors: np.ndarray, limit: float) -> dict[str, Any]:
    ratios = errors**2 / limit
    spread = ratios.std(ddof=1) / len(ratios) ** 0.5
    return {"error": float(ratios.mean()), "error_se": float(spread), "runs": len(ratios)}
