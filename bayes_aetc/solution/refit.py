"""The same runs under another model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link, cheaper_models, link_rows, nested_links
from bayes_aetc.estimators.final_fit import final_fit
from bayes_aetc.estimators.trusted_link import (
    final_belief,
    is_about_the_fit,
    predicts,
    program_prediction,
)
from bayes_aetc.notes import Note
from bayes_aetc.policies.methods import check_components, checked_options
from bayes_aetc.posterior.moments import SPARE_ROWS
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded

# Each of these is a whole model of the trusted link, so asking for one drops the others.
_MODELS = ("noise", "prior", "program", "emulate")
_OPTIONS = ("degree", "subset", *_MODELS)
_OF_NESTED_PART = Note(
    "refit-nested-part",
    "A refit uses only the nested part of these runs; analyze can pool them all.",
)
_OF_MFMC = Note(
    "refit-other-method", "These are the runs of 'mfmc', refitted by the regression of 'cascade'."
)


def refit(solution: Solution, **options: Any) -> Solution:
    """See `Result.refit`. An option that is not named carries over, and None resets one."""
    for name in options.keys() - set(_OPTIONS):
        raise unknown_name("option of refit", name, _OPTIONS)
    if not options:
        return solution
    changed, is_swapped = _changed_options(solution, options)
    runs = replace(solution.runs, degree=changed.degree)
    links, notes = solution.links, list[Note]()
    if "subset" in options:
        links, notes = _chain_of(solution, runs, options["subset"])
    is_same_chain = links == solution.links and runs.degree == solution.runs.degree

    line = prediction = None
    if program_is_lost(solution) and not is_swapped and "program" not in options:
        line, prediction = solution.line, solution.prediction
        if not (is_same_chain or (prediction is not None and links == solution.links)):
            raise InputError(
                "This result was made with program=, and a store keeps no code. Pass program= "
                "again, or program=None for the built-in one."
            )
        changed = replace(changed, inference="nuts")
    else:
        if not is_same_chain or is_swapped:
            _check_rows(runs, links, changed)
        if predicts(changed):
            if len(links) < 2:
                raise InputError(
                    "program= needs a cheap model that ran more often than the trusted one."
                )
            prediction = program_prediction(runs, links, changed, solution.seed)
        elif changed.posterior_options and not runs.constant_components().all():
            chain, rows = cheaper_models(links), link_rows(runs, links)
            belief = final_belief(runs, chain, rows, changed, solution.names, solution.seed)
            line, notes = belief.line, [*notes, *belief.notes]

    if solution.table is not None and any(
        link.stop < solution.counts[j] for link in links for j in link.models
    ):
        notes.append(_OF_NESTED_PART)
    fit = final_fit(
        runs,
        links,
        changed,
        solution.weights,
        line=line,
        inputs=solution.inputs,
        seed=solution.seed,
        prediction=prediction,
        names=solution.names,
    )
    kept = [note for note in solution.run_notes if not is_about_the_fit(note)]
    found = replace(
        solution,
        runs=runs,
        links=links,
        options=changed,
        estimate=fit.estimate,
        line=fit.line,
        prediction=fit.prediction,
        emulation=fit.emulation,
        notes=(*kept, *[_OF_MFMC] * (solution.options.method == "mfmc")),
    )
    return concluded(found, [*notes, *fit.notes])


def program_is_lost(solution: Solution) -> bool:
    """A store keeps the slopes or the prediction that a user's program gave, but not its code."""
    options = solution.options
    if options.program is not None or options.noise != "normal" or options.prior is not None:
        return False
    has_slopes = options.inference == "nuts" and solution.line is not None
    return has_slopes or solution.prediction is not None


def cheap_positions(subset: Any, names: Sequence[str]) -> set[int]:
    """The positions of the cheap models that `subset` lists by name or position."""
    if isinstance(subset, str) or not isinstance(subset, Iterable):
        raise InputError(f"subset must list cheap models by name or position; got {subset!r}.")

    def position(model: Any) -> int:
        if isinstance(model, Integral) and 0 < int(model) < len(names):
            return int(model)
        if not isinstance(model, str) or model not in names[1:]:
            raise unknown_name("cheap model", model, names[1:])
        return names.index(model)

    return set(map(position, subset))


def _changed_options(solution: Solution, given: dict[str, Any]) -> tuple[Options, bool]:
    """The options of the new fit, and whether they name a model of their own."""
    old, names = solution.options, solution.names
    named = {name: value for name, value in given.items() if name != "subset"}
    models = {name: value for name, value in named.items() if name in _MODELS}
    is_swapped = any(
        value is not None and value is not False and not (name == "noise" and value == "normal")
        for name, value in models.items()
    )
    carried = ("sampling", "degree", *(() if is_swapped else _MODELS))
    wanted = {name: getattr(old, name) for name in carried} | named
    # The runs are made, so the method that chose them no longer limits their model.
    new = checked_options("cascade", wanted, names, solution.weights)
    check_components(new, solution.weights, solution.runs.components)
    fields = {name: getattr(new, name) for name in ("degree", "inference", *_MODELS)}
    if old.method == "mfmc":
        fields |= {"method": "cascade", "covariance": None}
    return replace(old, **fields), is_swapped


def _chain_of(solution: Solution, runs: Runs, subset: Any) -> tuple[list[Link], list[Note]]:
    """The chain of `subset`; of None, the most often run models that the trusted rows can carry."""
    counts, names, used = runs.counts, solution.names, cheaper_models(solution.links)
    ran = [j for j in range(1, len(names)) if row_count(runs.succeeded([j], 0, counts[j])) > 1]
    if subset is None:
        room = (row_count(link_rows(runs, solution.links)) - SPARE_ROWS) // runs.degree
        chosen = set(cheaper_models(nested_links(counts, ran))[: max(room, len(used))])
    else:
        chosen = cheap_positions(subset, names)
    if chosen == set(used):
        return solution.links, []
    ordered = [j for j in dict.fromkeys([*used, *ran]) if j in chosen]
    links = nested_links(counts, ordered)
    notes = [
        Note(
            "model-left-out",
            f"Model {names[model]!r} was left out: it ran no more often than the trusted model.",
        )
        for model in sorted(chosen - set(cheaper_models(links)))
    ]
    return links, notes


def _check_rows(runs: Runs, links: Sequence[Link], options: Options) -> None:
    chain, rows = cheaper_models(links), row_count(link_rows(runs, links))
    if chain and options.prior is None and rows < runs.width(chain) + 2:
        raise InputError(
            f"{len(chain)} cheap models with degree={runs.degree} need {runs.width(chain) + 2} "
            f"trusted runs, and this result has {rows}. Lower degree=, or name a smaller subset=."
        )
