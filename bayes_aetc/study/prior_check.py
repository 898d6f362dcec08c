"""What a program's prior says of the trusted output, before any trusted run."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.errors import AETCWarning, InputError, explains_keywords
from bayes_aetc.estimators.linked_runs import MOST_ROWS
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.models import Model, Problem, checked_problem
from bayes_aetc.problem.options import DECLARATIONS, whole_number
from bayes_aetc.problem.rows import drawn_seed
from bayes_aetc.solution.refit import cheap_positions
from bayes_aetc.study.loop import Study, input_rows


@explains_keywords()
def prior_predictive(
    program: Callable[..., Any],
    problem: Problem,
    *,
    seed: int | None = None,
    rows: int = 200,
    draws: int = 1000,
    statistics: Mapping[str, str] | None = None,
    subset: Iterable[str | int] | None = None,
    output: str | int | None = None,
    executor: Any = None,
) -> Any:
    """Draw from a program's prior on runs of the cheap models, which is all that it runs.

    Args:
        program: As in `estimate`. It is called with `y=None`, and its prior must be proper.
        problem: The models and their inputs.
        seed: Fixes the draws, and gives the first rows of a study with this seed.
        rows: The runs of each cheap model.
        draws: The draws from the prior.
        statistics: As in `Result.to_arviz`.
        subset: The cheap models in `x`, by name or position. By default all.
        output: One of several outputs, as in `result[output]`.
        executor: As in `estimate`.

    Returns:
        ArviZ data of one chain. `prior` has the program's sites, `mu` `(draws, rows)`, its mean
        over the rows as `model_mean`, and the statistics. `prior_predictive` has `y`
        `(draws, rows)`, and `constant_data` has `x`.
    """
    from bayes_aetc.checks.prior_export import PriorExport

    names, rows = checked_problem(problem).names, whole_number(rows, "rows", 4)
    if rows > MOST_ROWS:
        raise InputError(f"rows must be at most {MOST_ROWS:,}; got {rows:,}.")
    chosen = range(1, len(names)) if subset is None else sorted(cheap_positions(subset, names))
    if not chosen:
        raise InputError("prior_predictive needs a cheap model, whose outputs the program gets.")
    seed = drawn_seed() if seed is None else whole_number(seed, "seed", 0)
    studies = [_alone(problem.models[at], problem, rows, seed) for at in chosen]
    inputs = input_rows(studies[0])[0]
    if not inputs.repeatable and len(studies) > 1:
        raise InputError("prior_predictive needs a sampler(rng, n) that draws only from its rng.")
    export = PriorExport(
        DECLARATIONS["program"].check(program, "program"),
        [names[at] for at in chosen],
        inputs,
        FitSettings(seed, 1, whole_number(draws, "draws")),
        statistics,
    )
    return export.on(np.column_stack([_outputs(study, output, executor) for study in studies]))


def _alone(model: Model, problem: Problem, rows: int, seed: int) -> Study:
    """A study that runs this model on the problem's first rows."""
    alone = Problem([replace(model, cost=1)], problem.inputs, problem.correlation)
    return Study(alone, rows + 0.5, method="mc", seed=seed)


def _outputs(study: Study, output: str | int | None, executor: Any) -> np.ndarray:
    # Nobody asked for this model's mean, so doubts about that do not matter.
    with warnings.catch_warnings(action="ignore", category=AETCWarning):
        result = study.run(executor)
        if output is not None and result._solution.runs.shape:
            result = result[output]
    ((name, _),), runs = result.counts.items(), result._solution.runs
    if runs.components > 1:
        raise InputError(f"Model {name!r} has {runs.components} outputs; choose one with output=.")
    return runs.outputs[0][:, 0] * runs.unit()
