"""What `tolerance=` covers and spends.

Run with `python -m benchmarks.tolerance`. Each tolerance is the half-width that the limit reaches
at the listed budget, so that budget is the oracle's spend.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import bayes_aetc as ba
from benchmarks.cases import case, is_available
from benchmarks.repeats import METHODS

RESULTS = Path(__file__).parent / "results" / "tolerance.json"
RUNS = 500
CAP = 1000
ROWS = [
    ("square", 1e5, "cascade"),
    ("square", 4e5, "cascade"),
    ("monomial", 100, "cascade"),
    ("tunable", 300, "cascade"),
    ("ishigami", 200, "cascade"),
    ("zeros", 200, "cascade"),
    ("kink", 400, "cascade"),
    ("cof_xe_kr", 37_000, "cascade"),
    ("ishigami", 200, "bayes"),
    ("tunable", 300, "mc"),
    ("ishigami", 2000, "sobol"),
]


def summary(
    name: str, oracle_spend: float, method: str, seeds: range, **options: Any
) -> dict[str, Any]:
    """`cover` is the interval's, and `within` the share of errors below the tolerance."""
    problem, truth = case(name).problem, case(name).truth
    tolerance = 1.96 * case(name).limit(oracle_spend) ** 0.5
    rows, options = [], options | METHODS[method]
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
            result = ba.estimate(
                problem, CAP * oracle_spend, tolerance=tolerance, seed=seed, **options
            )
        low, high = result.interval()
        within = abs(result.mean - truth) <= tolerance
        covered, noted = low <= truth <= high, bool(result.notes)
        rows.append([result.tolerance_met, covered, covered or noted, within, result.spent])
    met, cover, cover_or_note, within, spent = np.array(rows).T
    return {
        "runs": len(seeds),
        "met": met.mean(),
        "cover": cover.mean(),
        "cover_or_note": cover_or_note.mean(),
        "within": within.mean(),
        "spend": spent.mean() / oracle_spend,
        "spend_90": np.quantile(spent, 0.9) / oracle_spend,
    }


def main() -> None:
    results = {}
    for name, spend, method in ROWS:
        if is_available(name):
            key = f"{name} | {spend:g} | {method}"
            results[key] = summary(name, spend, method, range(RUNS))
            print(key, json.dumps(results[key]), flush=True)
            RESULTS.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
