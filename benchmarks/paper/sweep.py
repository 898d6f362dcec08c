"""Repeat one method on one problem, and summarise its errors and its choices."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

import bayes_aetc as ba
from benchmarks.paper import problems
from benchmarks.paper.experiment import Record
from benchmarks.repeats import METHODS

QUANTILES = (0.05, 0.5, 0.95)
# These commit to one subset after the pilot, and run its models equally often.
COMMITTING = ("aetc", "aetc-re", "bayes")


def repeated(
    name: str, budget: int, method: str, seeds: Iterable[int], **options: Any
) -> Iterator[ba.Result]:
    table = problems.table(name)
    if method == "mfmc":
        options |= {"method": method, "covariance": np.cov(table.columns, bias=True)}
    else:
        options |= {"method": "aetc", "recycle": True} if method == "aetc-re" else METHODS[method]
        options |= {} if method == "mc" else problems.search_options(name)
    problem = table.problem()
    return (ba.estimate(problem, budget, seed=seed, progress=False, **options) for seed in seeds)


def sweep(names: Sequence[str], method: str, runs: int, **options: Any) -> Iterator[Record]:
    for name in names:
        for budget in problems.budgets(name):
            if method == "oracle":
                yield oracle_record(name, budget)
            else:
                yield summary(name, budget, method, measured(name, budget, method, runs, **options))


def oracle_record(name: str, budget: int) -> Record:
    oracle, costs = problems.oracle(name), np.array(problems.table(name).costs)
    return {
        "problem": name,
        "budget": budget,
        "loss": oracle.loss / budget,
        "limit": oracle.limit / budget,
        "explore": oracle.m * budget,
        "exploit": budget * (1 - oracle.m * costs.sum()) / costs[list(oracle.subset)].sum(),
    }


def measured(name: str, budget: int, method: str, runs: int, **options: Any) -> list[Record]:
    """The figures of each run, in the order of their seeds."""
    truth, figures = problems.table(name).mean, []
    for result in repeated(name, budget, method, range(runs), **options):
        counts, errors = list(result.counts.values()), np.ravel(result.mean - truth)
        low, high = result.interval()
        figures.append(
            {
                "error": float(errors @ errors),
                "cover": np.ravel((low <= truth) & (truth <= high))[
                    np.ravel(result.stderr) > 0
                ].mean(),
                "subset": result.subset,
                "explore": result.n_explore,
                "exploit": max(counts) - result.n_explore,
                "given_pilot": error_given_pilot(name, result, method, truth)
                if method in COMMITTING
                else None,
            }
        )
    return figures


def summary(name: str, budget: int, method: str, figures: list[Record]) -> Record:
    """Each pair is a mean and its standard error. For a vector, errors are summed over components,
    and the coverage is averaged over those that vary."""
    values = {key: [run[key] for run in figures] for key in figures[0]}
    chosen = Counter(" ".join(map(str, subset)) for subset in values["subset"])
    record = {
        "problem": name,
        "budget": budget,
        "runs": len(figures),
        "mse": with_error(values["error"]),
        "squared_error_quantiles": np.quantile(values["error"], QUANTILES).tolist(),
        "cover": with_error(values["cover"]),
        "subsets": dict(chosen.most_common(6)),
    }
    if method in COMMITTING:
        record |= {
            "mse_given_pilot": with_error(values["given_pilot"]),
            "quantiles_given_pilot": np.quantile(values["given_pilot"], QUANTILES).tolist(),
            "limiting": with_error(
                [one == problems.oracle(name).subset for one in values["subset"]]
            ),
            "explore": float(np.median(values["explore"])),
            "exploit": float(np.median(values["exploit"])),
        }
    return record


def with_error(values: Sequence[float]) -> list[float]:
    return [float(np.mean(values)), float(np.std(values, ddof=1) / len(values) ** 0.5)]


def pilot(result: ba.Result) -> tuple[np.ndarray, np.ndarray]:
    """The chosen models' outputs `(t, s)` and the trusted one's `(t, components)` on the pilot."""
    outputs = [output[: result.n_explore] for output in result._solution.runs.outputs]
    return np.hstack([outputs[model] for model in result.subset]), outputs[0]


def error_given_pilot(
    name: str, result: ba.Result, method: str, truth: np.ndarray | float
) -> float:
    """The mean squared error over all possible fresh rows, with the pilot held fixed.

    The paper samples this figure. Here it is exact: the estimate is linear in the fresh rows, whose
    mean and covariance are the table's.
    """
    x, y = pilot(result)
    slopes, intercept = problems.fit_line(x, y)
    mean, covariance = problems.cheap_moments(name, result.subset)
    fresh = max(result.counts.values()) - len(x)
    recycled = 0 if method == "aetc" else len(x)
    expected = (fresh * mean + recycled * x.mean(axis=0)) / (fresh + recycled)
    bias = intercept + expected @ slopes - np.ravel(truth)
    return float(
        bias @ bias + np.sum(slopes * (covariance @ slopes)) * fresh / (fresh + recycled) ** 2
    )
