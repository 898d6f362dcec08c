"""From a rare-event study's runs to its findings, with whatever the user must be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_aetc.notes import Note, as_note, doubt
from bayes_aetc.presentation.input_text import correlation_text, input_table
from bayes_aetc.problem.inputs import Marginals
from bayes_aetc.problem.rows import Rows
from bayes_aetc.problem.targets import Target
from bayes_aetc.reliability.findings import (
    Findings,
    interval_of,
    reach_of,
    regions_of,
    search_notes,
)
from bayes_aetc.reliability.history import History
from bayes_aetc.reliability.multiphase import Reading
from bayes_aetc.reliability.search import JUDGED_ROWS, Funds, SearchTuning
from bayes_aetc.study.record import Record

_LISTED_INPUTS, _DRAWN_RUNS = 100, 400


def rare_findings(
    history: History,
    record: Record,
    usual: Rows,
    subject: str,
    event: Target,
    funds: Funds,
    tuning: SearchTuning,
    remarks: Sequence[Note],
) -> Findings:
    """`usual` are rows from the inputs' own distribution, and `remarks` join the notes."""

    def outputs(margins: np.ndarray | float) -> np.ndarray:
        return event.at + np.multiply(margins, 1 if event.kind == "above" else -1)

    assert isinstance(usual.space, Marginals)
    last, (values, variances) = history.counted[-1], history.pooled()
    low, high, level = reach_of(history)
    regions, met = [], None
    if history.has_failure:
        forecast = history.hindsight(last, last.plan.models, JUDGED_ROWS)
        failing = np.flatnonzero(forecast.mean > forecast.limit)
        regions = regions_of(usual.space, last.scores[failing], last.weights[failing])
        notes = list(search_notes(history, tuning, last.weights[failing]))
    else:
        nearest = np.nanmax(np.concatenate([one.margins[-1] for one in history.rounds]))
        notes = [_unreached(float(outputs(nearest)), float(outputs(level)), high)]
    readings = list(map(Reading, values.tolist(), np.sqrt(variances).tolist()))
    if funds.rtol is not None:
        least, most = interval_of(readings, (low, high), 0.95)
        met = history.has_failure and most - least <= 2 * funds.rtol * readings[0].value
    if met is False:
        text = f"The study ended before the relative tolerance {funds.rtol:g} was met."
        notes.append(doubt("tolerance-missed", text))
    notes += [*_run_notes(record, last.plan.models), *remarks, *record.ledger.notes]
    table = input_table(usual, _LISTED_INPUTS)
    if pairs := correlation_text(usual):
        table.append(("rank correlations", pairs, ""))
    trail = [
        (one.plan.purpose, outputs(one.margins[-1, one.done[-1].rows[:_DRAWN_RUNS]]).tolist())
        for one in history.rounds
    ]
    return Findings(
        subject=subject,
        event=event,
        readings=readings,
        reach=(low, high),
        regions=regions,
        counts={column.name: column.told for column in record.ledger.columns},
        costs=record.costs.tolist(),
        spent=record.spent,
        budget=funds.budget,
        seed=history.seed,
        tolerance_met=met,
        failures=record.failures,
        notes=tuple(map(as_note, notes)),
        inputs=table,
        trail=trail,
    )


def _unreached(nearest: float, level: float, bound: float) -> Note:
    basis = "that no failure among so many random runs allows"
    if not np.isnan(level):
        basis = f"for the probability of reaching {level:.10g}"
    return doubt(
        "threshold-unreached",
        f"No trusted run failed, and the nearest gave {nearest:.10g}. The probability may be 0. "
        f"The interval ends at {bound:.2g}, the limit {basis}. Rely on that, not on the value.",
    )


def _run_notes(record: Record, kept: Sequence[int]) -> Iterator[Note]:
    if dropped := [name for at, name in enumerate(record.ledger.names) if at not in kept]:
        yield Note(
            "model-left-out",
            f"The search went on without {', '.join(map(repr, dropped))}. A cheap model is dropped "
            "if it tells little of the trusted one, mostly crashes, or costs half as much.",
        )
    if crashed := [f"{len(c.errors):,} of {c.name!r}" for c in record.ledger.columns if c.errors]:
        reading = "Only cheap runs crashed, which costs precision but biases nothing."
        if record.ledger.columns[0].errors:
            reading = (
                "The interval spans both readings of the trusted ones: as failures and as passes."
            )
        yield doubt(
            "failed-runs", f"Crashed runs were charged and skipped: {', '.join(crashed)}. {reading}"
        )
