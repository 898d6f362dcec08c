"""The estimate from runs that already exist."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.link_models import fit_links
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.multilevel import is_nested, multilevel_estimate
from bayes_aetc.estimators.nesting import nested_part, usable_chain, whole_table
from bayes_aetc.notes import Note, as_note, warn_about
from bayes_aetc.policies.methods import check_components, checked_options
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.problem.existing_runs import (
    RunTable,
    held_inputs,
    input_rows,
    run_table,
    table_costs,
)
from bayes_aetc.problem.models import checked_weights
from bayes_aetc.result import Result
from bayes_aetc.solution import Solution
from bayes_aetc.solution.conclusion import concluded
from bayes_aetc.study.screening import screened

# Taking whichever of two like estimates reports less error would flatter the interval.
_CLEARLY_WORSE = 1.5


def analyze(
    outputs: Any,
    costs: Any = None,
    *,
    degree: int = 1,
    weights: ArrayLike | None = None,
    inputs: Any = None,
    emulate: bool | str | None = None,
) -> Result:
    r"""Estimate the first model's mean from a table with one row per independent input.

    Models are chained from the most runs to the fewest, and each is regressed on those before it:
    $\mu_j = \bar x_j + b_j'(\mu_{<j} - \bar x_{<j})$, on the rows of model $j$. Runs that are not
    nested go into the multilevel BLUE. Rows come in any order, but which models ran on a row must
    not depend on its input. A warning names rows that look chosen, repeated or out of place.

    Args:
        outputs: An array `(rows, models, ...)`, a DataFrame, or a mapping from model names to
            arrays `(rows, ...)` or to outputs by name, such as `result.runs`. NaN, None or a mask
            marks a run not made. Series are matched by index; a shorter array has the first rows.
        costs: One for each model, in order or by name. Only `spent` and `gain` need them.
        degree: As in `estimate`.
        weights: As in `Problem`.
        inputs: The input rows, as an array `(rows, ...)`, a DataFrame or a dict of columns. Rows
            on which no model ran are welcome: they tell the inputs' distribution.
        emulate: As in `estimate`; by default True if the inputs are given.
    """
    table, weights = run_table(outputs, costs, rescales=True), checked_weights(weights)
    names, counts = table.names, table.counts
    given = {"degree": degree, "emulate": inputs is not None if emulate is None else emulate}
    options = checked_options("cascade", given, names, weights)
    check_components(options, weights, table.columns[0].shape[1])
    if options.emulate and inputs is None:
        raise InputError(
            f"{options.spelled('emulate')} needs the input rows; give them as inputs=."
        )
    if counts[0] < 2:
        raise InputError(
            f"The trusted model {names[0]!r} has {counts[0]} runs; it needs 2 or more."
        )
    prices = None if costs is None else table_costs(costs, names)
    rows = None if inputs is None else input_rows(inputs, table)

    chain = usable_chain(table, options.degree, weights)
    runs, links, order = nested_part(table, chain, options.degree)
    held = None if rows is None else held_inputs(rows, order)
    fit = fit_links(LinkedRuns(names, runs, links, options, weights, inputs=held))
    unused = _unused_runs(table, links)
    if is_nested(table.ran):
        notes = [_left_out_note(table, model) for model in unused]
    else:
        notes = [_nested_part_note(table, unused)] if unused else []
        fit = _pooled_fit(table, fit) if unused else fit
    found = Solution(
        model=fit,
        counts=counts,
        costs=prices,
        spent=None if prices is None else math.fsum(prices * counts),
        n_explore=int(table.ran.all(axis=0).sum()),
        notes=tuple(map(as_note, [*screened(table, prices, rows), *notes])),
        table=whole_table(table, order) if unused else None,
    )
    solution = concluded(found)
    warn_about(solution.notes)
    return Result(solution)


def _pooled_fit(table: RunTable, nested: LinkModel) -> LinkModel:
    """The estimate from all runs, unless that of their `nested` part is better."""
    data = nested.data
    pooled = multilevel_estimate(
        table, data.runs.degree, data.weights, nested.estimate.single_run_risk
    )
    allowed = nested.estimate.risk * (_CLEARLY_WORSE if nested.effects is None else 1)
    if pooled is None:
        cause = "the table is too large to pool all runs"
    elif len(pooled.models) == 1:
        cause = f"no model shares more than {SPARE_ROWS} rows with the trusted one"
    elif pooled.estimate.risk > allowed:
        cause = "pooling all runs did not lower the error"
    else:
        used = ", ".join(repr(table.names[model]) for model in pooled.models)
        note = f"The mean uses every run of {used}, by the multilevel BLUE."
        if nested.effects is not None:
            note += " It has less error than the nested part with input terms."
        return LeastSquares(
            data=data, estimate=pooled.estimate, notes=(Note("multilevel-blue", note),)
        )
    note = Note("nested-part-only", f"The mean uses that nested part too: {cause}.")
    return replace(nested, notes=(note, *nested.notes))


def _unused_runs(table: RunTable, links: Sequence[Link]) -> dict[int, int]:
    """For each model that has any, its runs outside the chain."""
    used = {model: link.stop for link in links for model in link.models}
    return {
        model: count - used.get(model, 0)
        for model, count in enumerate(table.counts)
        if used.get(model) != count
    }


def _left_out_note(table: RunTable, model: int) -> Note:
    cause = (
        "it ran no more often than the trusted model"
        if table.counts[model] <= table.counts[0]
        else "on the rows it shares with the other models it did not lower the error"
    )
    return Note("model-left-out", f"Model {table.names[model]!r} was left out: {cause}.")


def _nested_part_note(table: RunTable, unused: dict[int, int]) -> Note:
    listed = "; ".join(
        f"{count:,} of the {table.counts[model]:,} runs of {table.names[model]!r}"
        for model, count in unused.items()
    )
    return Note(
        "not-nested",
        "The runs are not nested. The subset, checks, refits and other statistics are those of "
        f"their best nested part, from which these were left out: {listed}.",
    )
