"""Whether the intervals of `derive`, `difference` and `under` hold.

Run with `python -m benchmarks.questions [cascade] [auto]`. Each result is read back from a store.
"""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import qmc

import bayes_aetc as ba
from bayes_aetc.problem.inputs import Marginals
from benchmarks import mount
from benchmarks.everyday_problems import PROBLEMS, Everyday
from benchmarks.parts import Rows, main

FIRST_SEED, BUDGET = 11_001, 3000
CORRELATION = np.eye(7)
CORRELATION[[1, 3], [3, 1]] = 0.6  # of stiffness and damping
NEW_INPUTS = {
    "category": {"kind": {"a": 0.4, "b": 0.45, "c": 0.15}},
    "clipped": {"a": stats.norm(0.4, 0.9)},
    "lognormal": {"a": stats.norm(0.3, 1)},
    "binary": {"a": stats.norm(0.4, 1)},
    "yielding": {"load": stats.gumbel_r(10.8, 2)},
}


class Question(NamedTuple):
    """`asked` takes the results of both designs, and `truth` is that figure's value."""

    asked: Callable[[ba.Result, ba.Result], Any]
    truth: float


def population(problem: ba.Problem, changes: Any = None) -> Any:
    """The trusted outputs on 2^19 Sobol points."""
    space = Marginals(problem.inputs | (changes or {}), problem.correlation)
    points = qmc.Sobol(len(problem.inputs), bits=52, rng=0).random_base2(19)
    return problem.models[0].fn(space.at(points, np.random.default_rng(0)))


def usage(y: Any) -> np.ndarray:
    return np.maximum(y["travel"] / 9.4, y["force"] / 2450)


def of_the_mount(a: ba.Problem, b: ba.Problem) -> dict[str, Question]:
    faster, harder = {"speed": stats.norm(1.55, 0.12)}, {"rubber": {"soft": 0.4, "hard": 0.6}}
    stiffer = {"stiffness": stats.lognorm(0.08, scale=2.06e5)}
    first, second = population(a), population(b)
    return {
        "derive, mean": Question(lambda a, _: a.derive(usage), usage(first).mean()),
        "derive, any limit fails": Question(
            lambda a, _: a.derive(usage).probability(above=1), np.mean(usage(first) > 1)
        ),
        "difference, mean": Question(
            lambda a, b: ba.difference(b, a)["force"], np.mean(second["force"] - first["force"])
        ),
        **{
            f"under, {next(iter(new))}": Question(
                lambda a, _, new=new: a.under(new)["travel"], population(a, new)["travel"].mean()
            )
            for new in (faster, harder, stiffer)
        },
        "under, 90th percentile": Question(
            lambda a, _: a.under(faster)["force"].quantile(0.9),
            np.quantile(population(a, faster)["force"], 0.9),
        ),
    }


def other_design(one: Everyday) -> ba.Problem:
    """Its first input counts 5% more, so that any kink or jump moves."""
    key = next(iter(one.inputs))

    def changed(fn: Any, p: Any) -> Any:
        return fn({name: p[name] * 1.05 if name == key else p[name] for name in one.inputs})

    return Everyday(one.inputs, [partial(changed, fn) for fn in one.functions]).problem


def of_an_everyday_problem(a: ba.Problem, b: ba.Problem, new: Any) -> dict[str, Question]:
    first = population(a)
    middle = first.mean()

    def excess(y: np.ndarray) -> np.ndarray:
        return np.maximum(y - middle, 0)

    return {
        "derive, mean": Question(lambda a, _: a.derive(excess), excess(first).mean()),
        "difference, mean": Question(
            lambda a, b: ba.difference(b, a), population(b).mean() - middle
        ),
        "under, mean": Question(lambda a, _: a.under(new), population(a, new).mean()),
    }


def studies() -> Iterator[tuple[str, ba.Problem, ba.Problem, dict[str, Question]]]:
    for name, correlation in (("mount", None), ("mount, correlated", CORRELATION)):
        a, b = (mount.mount(stiffer, correlation=correlation) for stiffer in (1, 1.02))
        yield name, a, b, of_the_mount(a, b)
    for name, new in NEW_INPUTS.items():
        a, b = PROBLEMS[name].problem, other_design(PROBLEMS[name])
        yield name, a, b, of_an_everyday_problem(a, b, new)


def scored(question: Question, a: ba.Result, b: ba.Result) -> tuple[float, ...]:
    """Whether it covers, whether a note puts it in doubt, its error and its half-width."""
    try:
        found = question.asked(a, b)
    except ba.InputError:
        return (np.nan,) * 4
    low, high = found.interval()
    doubts = [n for n in found.notes if n.severity != "info" or n.code.startswith("unmet-")]
    is_noted = any(note.code != "swamping-component" for note in doubts)
    value = found.mean if isinstance(found, ba.Result) else found.value
    return low <= question.truth <= high, is_noted, value - question.truth, (high - low) / 2


def coverage(method: str, runs: int) -> Rows:
    for name, *problems, questions in studies():
        found = defaultdict(list)
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            with tempfile.TemporaryDirectory() as folder:
                ba.estimate(problems[0], BUDGET, method=method, seed=seed, store=Path(folder, "a"))
                a = ba.load(Path(folder, "a"))
            b = ba.estimate(problems[1], BUDGET, method=method, seed=seed)
            for label, question in questions.items():
                found[label].append(scored(question, a, b))
        for label, rows in found.items():
            covered, noted, errors, halves = np.array([r for r in rows if not np.isnan(r[0])]).T
            figures = {
                "coverage": covered.mean(),
                "silent_misses": np.mean((1 - covered) * (1 - noted)),
                "noted": noted.mean(),
                "refused": 1 - len(covered) / runs,
                "width_over_rmse": np.median(halves) / np.sqrt(np.mean(errors**2)),
            }
            yield f"{name}: {label}", {key: round(float(one), 3) for key, one in figures.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main("questions", cascade=partial(coverage, "cascade", 150), auto=partial(coverage, "auto", 30))
