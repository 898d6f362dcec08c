"""Whether the 95% intervals hold on everyday problems, with a few dozen trusted runs.

Run with `python -m benchmarks.everyday [option ...]`. A silent miss is an interval that misses the
truth while its figure has no note.
"""

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import bayes_aetc as ba
from benchmarks.everyday_problems import BASIC, HELD_OUT, PROBLEMS, VARIED
from benchmarks.parts import Rows, main

BUDGETS = (3000, 10_000)
SEEDS = range(5001, 5201)
OPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "emulate": {"emulate": True},
    "tolerance": {},
    "balanced": {"sampling": "balanced"},
    "balanced-emulate": {"sampling": "balanced", "emulate": True},
}
# A tolerance is this part of the output's standard deviation at 3,000, and it falls as the root of
# the budget. The study may then spend `_CAP` times the budget.
_TOLERANCE, _CAP = 0.1, 10
# These say how a figure was made, and would not put a reader on guard.
_NO_CAUTION = ("no-input-terms", "sampled-term-means", "search-narrowed")


class Score(NamedTuple):
    """One figure of one study."""

    error: float
    half_width: float
    covered: bool
    noted: bool


def studies(name: str, budget: float, option: str, seeds: Iterable[int]) -> Iterator[ba.Result]:
    case, options = PROBLEMS[name], OPTIONS[option]
    if option == "tolerance":
        options = {"tolerance": _TOLERANCE * case.truth["std"] * (BUDGETS[0] / budget) ** 0.5}
        budget *= _CAP
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
            result = ba.estimate(case.problem, budget, seed=seed, **options)
        yield result


def scores(result: ba.Result, truth: dict[str, float]) -> dict[str, Score]:
    def score(figure: Any, value: float, true: float) -> Score:
        low, high = figure.interval()
        noted = any(note.code not in _NO_CAUTION for note in figure.notes)
        # The truth is a sum of a million terms, and may lie at the very end of what is possible.
        covered = low - 1e-9 <= true <= high + 1e-9
        return Score(value - true, (high - low) / 2, covered, noted)

    statistics = {"std": result.std(), "cvar=0.9": result.cvar(0.9)}
    found = {name: score(one, one.value, truth[name]) for name, one in statistics.items()}
    return {"mean": score(result, result.mean, truth["mean"]), **found}


def summary(found: Iterable[Score]) -> dict[str, float | None]:
    """`width` is the median half-width over the RMSE, which is 1.96 for an exact normal interval.
    It is None where most intervals are open."""
    errors, halves, covered, noted = np.array(list(found)).T
    rmse, half = np.sqrt(np.mean(errors**2)), np.median(halves)
    figures = {
        "coverage": covered.mean(),
        "silent": 1 - np.maximum(covered, noted).mean(),
        "noted": noted.mean(),
        "rmse": rmse,
        "width": half / rmse if rmse else np.inf,
    }
    return {name: float(f"{x:.3g}") if np.isfinite(x) else None for name, x in figures.items()}


def measured(name: str, budget: float, option: str, seeds: Iterable[int]) -> dict[str, Any]:
    """The summary of each statistic, and the studies' mean trusted runs."""
    truth, found, trusted = PROBLEMS[name].truth, [], []
    for result in studies(name, budget, option, seeds):
        found.append(scores(result, truth))
        trusted.append(result.counts["fine"])
    summaries = {statistic: summary(one[statistic] for one in found) for statistic in truth}
    return {"studies": len(found), "trusted_runs": float(np.mean(trusted)), **summaries}


def rows(option: str) -> Rows:
    """The targets are set on the basic problems, so they get the most studies and both budgets. The
    default gets more than the options, which take longer."""
    small, large = BUDGETS
    if option == "default":
        cells = [(BASIC, small, 200), (VARIED | HELD_OUT, small, 100), (BASIC, large, 200)]
    else:
        first = 200 if option == "balanced" else 100
        cells = [(BASIC, small, first), (HELD_OUT, small, 50), (BASIC, large, 50)]
    for names, budget, count in cells:
        for name in names:
            yield f"{name}, {budget}", measured(name, budget, option, SEEDS[:count])


if __name__ == "__main__":
    main("everyday", **{option: partial(rows, option) for option in OPTIONS})
