"""A rare-event study in a store of format version 2.

Its `study` records have a `rare_event`, and the last one of a finished study has `findings`. After
the first block of `inputs`, which identifies them, each record there holds one decision's picks.
Those are read back and never made again, so a study resumes whatever machine began it.
"""

from collections.abc import Iterator
from typing import Any

from bayes_aetc.execution.outcome import Failure
from bayes_aetc.problem.targets import Target
from bayes_aetc.reliability.findings import Findings, Region
from bayes_aetc.reliability.multiphase import Picks, Reading, RoundPlan
from bayes_aetc.reliability.proposal import Proposal
from bayes_aetc.storage.store import Store
from bayes_aetc.storage.version1 import decoded_notes, encoded_notes
from bayes_aetc.storage.version2 import packed, unpacked
from bayes_aetc.text.json_values import plain


def save_picks(store: Store, picks: Picks, start: int) -> None:
    """They are their model's rows from `start` on."""
    plan = picks.plan
    facts = {
        "round": [plan.number, plan.purpose, plan.rows, plan.models, plan.runs],
        "model": picks.model,
        "start": start,
    }
    store.append("inputs", facts, packed(*plan.proposal, picks.rows, picks.chances))


def stored_picks(store: Store) -> Iterator[tuple[Picks, int]]:
    for facts, blob in store.read("inputs", first=2):
        number, purpose, count, models, runs = facts["round"]
        centres, shares, rows, chances = unpacked(blob)
        proposal = Proposal(centres, shares)
        plan = RoundPlan(number, purpose, proposal, count, tuple(models), tuple(runs))
        yield Picks(plan, facts["model"], rows, chances), facts["start"]


def encoded_findings(found: Findings) -> dict[str, Any]:
    return dict(plain(found._asdict() | encoded_notes(found.notes)))


def decoded_findings(saved: dict[str, Any]) -> Findings:
    typed: dict[str, Any] = {
        "event": Target(*saved["event"]),
        "readings": [Reading(*one) for one in saved["readings"]],
        "regions": [Region(*one) for one in saved["regions"]],
        "failures": tuple(Failure(*one) for one in saved["failures"]),
        "notes": decoded_notes(saved),
    }
    return Findings(**{name: typed.get(name, saved[name]) for name in Findings._fields})
