"""The same runs under another model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link, cheaper_models, nested_links
from bayes_aetc.estimators.link_models import fit_links, link_model_of
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.nesting import nested_part, whole_table
from bayes_aetc.notes import Note
from bayes_aetc.policies.methods import check_components, checked_options, method_of
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.problem.existing_runs import held_inputs, table_of
from bayes_aetc.problem.options import SAMPLER_OPTIONS, Options
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded

# Each of these is a whole model of the trusted link, so asking for one drops the others.
_MODELS = ("noise", "prior", "program", "emulate")
_OF_NESTED_PART = Note(
    "refit-nested-part",
    "A refit uses only the nested part of these runs; analyze can pool them all.",
)
# These speak of one model of the runs, and not of a refit with another.
_ABOUT_THE_FIT = (
    "prior-conflict",
    "prior-same-seed",
    "nuts-unconverged",
    "program-unusable",
    "no-emulator",
)
_ABOUT_THE_CHAIN = ("model-left-out", "not-nested")


def refit(solution: Solution, **options: Any) -> Solution:
    """See `Result.refit`. An option that is not named carries over, and None resets one."""
    if not options:
        return solution
    old, notes = solution.data, list[Note]()
    changed, is_swapped = _changed_options(solution, options)
    data = replace(old, runs=replace(old.runs, degree=changed.degree), options=changed)
    if "subset" in options:
        solution, data, notes = _on_subset(solution, data, options["subset"])
    is_same_chain = data.links == old.links
    kept = None
    if solution.model.is_lost and changed.program is old.options.program:
        is_same_fit = is_same_chain and not options.keys() & SAMPLER_OPTIONS
        kept = solution.model.kept() if is_same_fit else None
    elif is_swapped or not is_same_chain or changed.degree != old.runs.degree:
        _check_rows(data)
    model = fit_links(data, kept)

    notes += nested_part_notes(solution, data.links)
    run_notes = notes_for_any_fit(solution)
    if changed.method != old.options.method:
        method = old.options.method
        text = f"These are the runs of {method!r}, refitted by the regression of 'cascade'."
        run_notes.append(Note("refit-other-method", text))
    return concluded(replace(solution, model=model, notes=tuple(run_notes)), notes)


def notes_for_any_fit(solution: Solution) -> list[Note]:
    return [note for note in solution.run_notes if note.code not in _ABOUT_THE_FIT]


def nested_part_notes(solution: Solution, links: Sequence[Link]) -> list[Note]:
    """Says so if these `links` leave out runs that a table's own estimate could pool."""
    is_part = any(link.stop < solution.counts[j] for link in links for j in link.models)
    return [_OF_NESTED_PART] if solution.table is not None and is_part else []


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
    carried = ("sampling", "degree", *SAMPLER_OPTIONS, *(() if is_swapped else _MODELS))
    wanted = {name: getattr(old, name) for name in carried} | named
    # The runs are made, so the method that chose them no longer limits their model.
    new = checked_options("cascade", wanted, names, solution.data.weights)
    check_components(new, solution.data.weights, solution.runs.components)
    of_fit = ("degree", "inference", *_MODELS, *SAMPLER_OPTIONS)
    fields = {name: getattr(new, name) for name in of_fit}
    if method_of(old).link_model is not LeastSquares:
        fields |= {"method": "cascade", "covariance": None}
    return replace(old, **fields), is_swapped


def _on_subset(
    solution: Solution, data: LinkedRuns, subset: Any
) -> tuple[Solution, LinkedRuns, list[Note]]:
    """The chain of `subset`; of None, the most often run models that the trusted rows can carry."""
    runs, names, used = data.runs, data.names, data.chain
    counts = runs.counts
    ran = [j for j in range(1, len(names)) if row_count(runs.succeeded([j], 0, counts[j])) > 1]
    if subset is None:
        room = (row_count(data.rows) - SPARE_ROWS) // runs.degree
        chosen = set(cheaper_models(nested_links(counts, ran))[: max(room, len(used))])
    else:
        chosen = cheap_positions(subset, names)
    if chosen == set(used):
        return solution, data, []
    if solution.table is not None and chosen - set(used):
        solution, data = _nested_again(solution, data, chosen)
    else:
        ordered = [j for j in dict.fromkeys([*used, *ran]) if j in chosen]
        data = replace(data, links=nested_links(counts, ordered))
    text = "Model {!r} was left out: it ran no more often than the trusted model."
    idle = sorted(chosen - set(data.chain))
    return solution, data, [Note("model-left-out", text.format(names[model])) for model in idle]


def _nested_again(
    solution: Solution, data: LinkedRuns, chosen: set[int]
) -> tuple[Solution, LinkedRuns]:
    """A model that a table's chain left out has further runs, which only the whole table holds."""
    assert solution.table is not None
    runs, inputs = data.runs, data.inputs
    table = table_of(data.names, solution.table, runs)
    useful = [j for j in sorted(chosen) if table.counts[j] > table.counts[0]]
    chain = sorted(useful, key=lambda j: -table.counts[j])
    runs, links, order = nested_part(table, chain, runs.degree)
    if inputs is not None:
        inputs = held_inputs(inputs.take(0, int(inputs.limit)), order)
    # The notes on what the old chain left out no longer hold.
    notes = tuple(one for one in solution.run_notes if one.code not in _ABOUT_THE_CHAIN)
    solution = replace(solution, table=whole_table(table, order), run_notes=notes)
    return solution, replace(data, runs=runs, links=links, inputs=inputs)


def _check_rows(data: LinkedRuns) -> None:
    runs, chain, rows = data.runs, data.chain, row_count(data.rows)
    model = link_model_of(data.options)
    if not chain and not model.is_linear:
        raise InputError(
            f"{data.options.spelled(model.option)} needs a cheap model that ran more often than "
            "the trusted one."
        )
    if chain and data.options.prior is None and rows < runs.width(chain) + 2:
        raise InputError(
            f"{len(chain)} cheap models with degree={runs.degree} need {runs.width(chain) + 2} "
            f"trusted runs, and this result has {rows}. Lower degree=, or name a smaller subset=."
        )
