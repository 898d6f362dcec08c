"""The answer of an unfinished study, from the runs that are in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Link, link_rows, nested_links
from bayes_aetc.estimators.nesting import usable_chain
from bayes_aetc.execution.ledger import Ledger
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.existing_runs import table_of
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs, row_count

_LEAST_RUNS = 2


def runs_so_far(
    ledger: Ledger, options: Options, weights: np.ndarray | None
) -> tuple[Runs, list[Link]]:
    """An outstanding run is left out as a failed one is. Sobol rows end at the first gap."""
    runs, unit, outputs = ledger.runs(options.degree), options.row_unit, []
    for column, output in zip(ledger.columns, runs.outputs, strict=True):
        stop = column.reach if unit == 1 else next(column.missing(), (column.wanted,))[0]
        stop -= stop % unit
        outputs.append(np.where(column.known[:stop, None], output[:stop], np.nan))
    runs = replace(runs, outputs=tuple(outputs))
    table = table_of(ledger.names, outputs, runs)
    if (count := table.counts[0]) < _LEAST_RUNS * unit:
        raise InputError(
            f"An answer needs {_LEAST_RUNS * unit} trusted runs, and {count} can be used so far."
        )
    links = nested_links(runs.counts, usable_chain(table, options.degree, weights))
    is_usable = row_count(link_rows(runs, links)) >= _LEAST_RUNS
    return runs, links if is_usable else links[-1:]


def partial_note(ledger: Ledger) -> Note:
    waiting: Sequence[str] = [
        f"{column.wanted - column.told:,} of {column.name!r}"
        for column in ledger.columns
        if column.told < column.wanted
    ]
    outstanding = f", and runs are outstanding: {', '.join(waiting)}" if waiting else ""
    return doubt(
        "partial-result",
        f"The study is not finished{outstanding}. Slow runs may differ from quick ones, and the "
        "interval does not allow for that.",
    )
