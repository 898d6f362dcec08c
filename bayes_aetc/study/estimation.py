"""The whole job in one call, and its result read back from a store."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError, explains_keywords
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.execution.pools import check_executor
from bayes_aetc.failure_probability import RareEvent, as_result
from bayes_aetc.notes import Note, doubt, warn_about
from bayes_aetc.problem.models import Problem
from bayes_aetc.problem.options import options_among
from bayes_aetc.problem.targets import Tolerance
from bayes_aetc.result import Result
from bayes_aetc.storage.identity import stored_options
from bayes_aetc.storage.kept_inputs import KeptInputs
from bayes_aetc.storage.rare_records import decoded_findings
from bayes_aetc.storage.store import Store
from bayes_aetc.study.loop import Study
from bayes_aetc.study.record import Record

_EXTENDED = Note("being-extended", "The study is being extended; this is its last finished result.")
_WITHOUT_PROGRAM = Note(
    "program-not-stored", "A store keeps no code, so this is the line; pass program= to refit."
)
_REPLACED = doubt(
    "runs-replaced", "Some of these runs have since been replaced, and the study is not finished."
)


@explains_keywords()
def estimate(
    problem: Problem,
    budget: float,
    *,
    method: str = "cascade",
    seed: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    pilot: tuple[Any, Any] | None = None,
    tolerance: Tolerance | None = None,
    rtol: Tolerance | None = None,
    target: str | Mapping[str, str] = "mean",
    emulate: bool | str = False,
    sampling: str = "iid",
    batch: int = 1,
    rounds: int | None = None,
    on_failure: str = "raise",
    max_size: int | None = None,
    degree: int = 1,
    inference: str | None = None,
    noise: str = "normal",
    prior: Prior | Result | None = None,
    program: Callable[..., Any] | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    alpha: Callable[[int], float] | None = None,
    recycle: bool | None = None,
    covariance: ArrayLike | None = None,
) -> Result:
    """Estimate the trusted model's mean, spending at most `budget`.

    After t rows of every model, each subset S of cheap models has a loss
    k1(S)/(B - c_all m) + k2(S)/m for m joint rows. Exploring goes on while the best subset's best
    m exceeds t; the rest of the budget runs that subset. An option that the method cannot honour
    is refused before any run.

    Args:
        problem: The models and their inputs.
        budget: In the unit of the costs; in seconds if they are measured.
        method: "auto", "cascade", "bayes", "aetc" (as published), or the baselines "mfmc" and
            "mc". "auto" is the best that we know, and takes every option of "cascade". It turns on
            balanced rows and `emulate="gp"` where the inputs and the other options allow, and its
            seeded results may change between releases. "mfmc" needs a scalar output.
        seed: Fixes every input row. Without one, a seed is drawn and kept on the result.
        executor: A number of local processes, a `concurrent.futures.Executor` or a Dask `Client`.
        store: An SQLite file that keeps each run. The same call resumes from it, and a larger
            budget extends it.
        progress: By default a bar appears on long runs in terminals and notebooks.
        pilot: `(inputs, outputs)` of runs already made on random inputs, which cost nothing from
            the budget. `outputs` maps model names to their runs, with NaN where one was not made.
            It needs independent rows and stated costs.
        tolerance: Stop once every 95% half-width is below this, with the budget as a cap. It is a
            number, one for each component, or a dict by output name.
        rtol: The same, relative to each component's estimate. With both, the wider one holds.
        target: What the budget and the tolerance serve: "mean", "variance", "std",
            "quantile=0.95", "cvar=0.95", "above=3.2" or "below=3.2", which includes 3.2. A dict
            gives outputs their own, by name. For "cascade" and "mc", and not on Sobol rows.
        emulate: True to regress on polynomials of the inputs too; "gp" for the better of those and
            a Gaussian process in each link.
        sampling: "iid"; "balanced" for evenly spread rows; or "sobol" for "cascade" and "mc".
        batch: Rows explored in each round; give the number of workers.
        rounds: Ask for runs at most this many times, as suits a queue. Two cost little accuracy.
            For "cascade" and "mc" with stated costs, and not with a tolerance or on Sobol rows.
        on_failure: "raise", or "skip" to charge a failed run and go on. "skip" is not for Sobol
            rows or "mfmc".
        max_size: The most cheap models in a subset. Not for "mc" or "mfmc".
        degree: Also regress on powers of each cheap output, up to this one. Not for "mc" or
            "mfmc".
        inference: "exact", the default where there is a closed form, or "nuts" to take k1 and k2
            from NUTS draws. This and the next three are for "cascade" and "bayes", and need a
            scalar output and independent rows. Those three exclude each other, and `emulate`.
        noise: "normal", or "student_t" for outliers, which implies NUTS.
        prior: A `Prior`, or an earlier `Result` of a similar problem.
        program: Your own NumPyro model `program(x, y=None)`, which implies NUTS. `x` holds the
            cheap outputs `(rows, p)`, and the site "y" observes the trusted one. A program that
            names `inputs` gets those rows too.
        chains: The chains that NUTS runs for the answer and for `to_arviz`. Default 4.
        draws: The draws in each of them. Default 1,000.
        warmup: The steps in which NUTS adapts, in every fit. Default 400.
        target_accept: Its target acceptance rate in every fit. Default 0.9.
        alpha: For "aetc", the function of t that is added to k2. Default 4^-t.
        recycle: For "aetc", also use the pilot in the cheap models' means (AETC-re).
            Default False.
        covariance: For "mfmc", the models' known covariance `(models, models)`, in place of a
            paid pilot.
    """
    options = options_among(locals())
    check_executor(executor)
    options["method"] = method
    with Study(problem, budget, seed=seed, store=store, pilot=pilot, **options) as study:
        return study.run(executor, progress=progress)


def load(path: str | os.PathLike[str], *, partial: bool = False) -> Result | RareEvent:
    """The answer that a stored study gave, with its runs and inputs. It needs no models, and never
    writes. While a study is being extended, this is its last finished result.

    Args:
        path: The store.
        partial: If the study is not finished, answer from the runs that are in, with a warning.
    """
    with closing(Store(path, writing=False)) as store, store.snapshot():
        if not store.version:
            raise InputError(f"The store {store.path} is empty.")
        descriptions, answer = store.descriptions(), store.answer()
        if "rare_event" in descriptions[-1]:
            return _rare_event_in(descriptions, store.path)
        # Version 1 has no answers, and marks a finish in a description.
        finished = [one for one in descriptions if "last_step" in one]
        study = descriptions[answer.study - 1] if answer else (finished or descriptions)[-1]
        last = (answer.steps, answer.runs) if answer else (study.get("last_step"), None)
        is_extended = study is not descriptions[-1] or store.count("steps") > (last[0] or 0)
        if is_partial := partial and (is_extended or last[0] is None):
            study, answer, last = descriptions[-1], None, (None, None)
        record = Record(study["models"], study["costs"], (study["pilot"] or {}).get("runs"))
        record.restore(store, *last)
        blocks = list(store.input_blocks())
        is_mended = any(at > (last[1] or 0) for at in store.flagged("runs", "replaces"))
    if last[0] is None and not is_partial:
        told = sum(column.told for column in record.ledger.columns)
        raise InputError(
            f"The study in {store.path} is not finished. Its {told} runs are safe; repeat the call "
            "that started it to carry on. partial=True, or --partial, answers from those runs."
        )
    options, seed, inputs = stored_options(study), study["seed"], None
    if blocks:
        drawing = seed, options.sampling, study["stream"]
        inputs = KeptInputs(blocks, (study if answer else descriptions[-1])["input_space"], drawing)
    weights = None if study["weights"] is None else np.array(study["weights"])
    if is_partial:
        notes = [] if options.program is None else [_WITHOUT_PROGRAM]
        options = replace(options, program=None)
        solution = record.partial_solution(options, weights, study["budget"], seed, inputs, notes)
        warn_about(solution.notes)
        return Result(solution)
    record.has_older_answer = answer is None or answer.estimate.allowance is None
    solution = record.solution(options, weights, study["budget"], seed, (), inputs, answer)
    if answer is not None:
        solution = replace(
            solution,
            tolerance_met=answer.tolerance_met,
            notes=answer.notes,
            run_notes=answer.run_notes,
        )
    since = (_REPLACED if is_mended else _EXTENDED,) if is_extended else ()
    return Result(
        replace(solution, notes=solution.notes + since, run_notes=solution.run_notes + since)
    )


def load_study(path: str | os.PathLike[str], *, partial: bool = False) -> Result:
    """As `load`, where a probability of failure would not do."""
    if isinstance(found := load(path, partial=partial), RareEvent):
        raise InputError(f"{path} holds a rare event, whose runs serve no other question.")
    return found


def _rare_event_in(descriptions: list[dict[str, Any]], path: object) -> RareEvent:
    if not (finished := [one for one in descriptions if "findings" in one]):
        raise InputError(
            f"The rare-event study in {path} is not finished, and has no partial answer. Its runs "
            "are safe; repeat the call that started it to carry on."
        )
    found = decoded_findings(finished[-1]["findings"])
    since = () if finished[-1] is descriptions[-1] else (_EXTENDED,)
    return as_result(found._replace(notes=found.notes + since))
