"""Format version 1 of the store, spelt out so that renaming a field cannot change it.

Each table's rows are JSON with a CRC-32. `study` has one for each call that described the study,
`steps` one for each step, and `runs` one for each block of outputs, as little-endian float64.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.estimators.chain import Line
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.notes import Cause, Note, as_note, note_codes
from bayes_aetc.policies.step import Step
from bayes_aetc.policies.stopping_rule import Decision
from bayes_aetc.text.json_values import plain

APPLICATION_ID = int.from_bytes(b"AETC")
SCHEMA = (
    "CREATE TABLE study (id INTEGER PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL)",
    "CREATE TABLE steps (id INTEGER PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, json TEXT NOT NULL, outputs BLOB NOT NULL,"
    " crc INTEGER NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
)
_PRIOR = (
    *("models", "subset", "degree", "origin", "weight", "added_dof", "mean", "scatter"),
    *("observed", "seed"),
)
_ONE_TYPE = ({float}, {int}, {bool}, {str})
# Older records keep only a note's text. These are the ones whose codes the library needs.
_CODES_BY_PHRASE = {
    "Warning: The prior conflicts with the runs": "prior-conflict",
    "Warning: The prior comes from a study with this same seed": "prior-same-seed",
    "Warning: The cheap models' means differ": "prior-means-differ",
    "Warning: NUTS did not converge in some fits": "nuts-unconverged",
    "Warning: Least squares stood in": "program-unusable",
    "gave its labels in varying order": "labels-reordered",
    "printed more than one thing that could be its result": "ambiguous-output",
}
_CAUSES_BY_OPENING = {"raised": "raised", "was in a call whose rows": "unsearched"}


def encoded_notes(notes: Sequence[str], name: str = "note") -> dict[str, Any]:
    codes = {f"{name}_codes": note_codes(notes)} if notes else {}
    return {f"{name}s": notes} | codes


def decoded_notes(saved: dict[str, Any], name: str = "note") -> tuple[Note, ...]:
    texts, codes = saved.get(f"{name}s", []), saved.get(f"{name}_codes")
    if codes is None:
        return tuple(map(_without_code, texts))
    pairs = zip(texts, codes, strict=True)
    return tuple(Note(one["code"], text, one["severity"]) for text, one in pairs)


def _without_code(text: str) -> Note:
    for phrase, code in _CODES_BY_PHRASE.items():
        if phrase in text:
            return Note(code, text, as_note(text).severity)
    return as_note(text)


def encoded_step(step: Step) -> dict[str, Any]:
    decision, line = step.decision, step.line
    return {
        "phase": step.phase,
        "counts": step.counts,
        "n_explore": step.n_explore,
        "chain": step.chain,
        "stage": step.stage,
        "decision": decision
        and [decision.t, decision.subset, decision.k1, decision.k2, decision.m, decision.loss],
        "line": line and [line.slopes, line.shift, line.root, line.dof],
        **encoded_notes(step.notes),
        "budget": step.budget,
    }


def decoded_step(saved: dict[str, Any]) -> Step:
    decision = line = None
    if saved["decision"] is not None:
        t, subset, k1, k2, m, loss = saved["decision"]
        decision = Decision(t=t, subset=tuple(subset), k1=k1, k2=k2, m=m, loss=loss)
    if saved["line"] is not None:
        slopes, shift, root, dof = saved["line"]
        line = Line(slopes=slopes, shift=shift, root=root, dof=dof)
    return Step(
        phase=saved["phase"],
        counts=tuple(saved["counts"]),
        n_explore=saved["n_explore"],
        chain=tuple(saved["chain"]),
        stage=saved["stage"],
        decision=decision,
        line=line,
        notes=decoded_notes(saved),
        budget=saved["budget"],
    )


def encoded_prior(prior: Prior) -> dict[str, Any]:
    stated = prior.to_json()
    return {key: stated[key] for key in _PRIOR}


def encoded_outcome(outcome: Outcome) -> tuple[dict[str, Any], bytes]:
    blob = outcome.values.astype("<f8", copy=False).tobytes()
    facts = {
        "model": outcome.model,
        "start": outcome.start,
        "shape": outcome.values.shape,
        "timing": [outcome.seconds, outcome.warm_up, outcome.warm_up_rows],
        "failures": [
            [row, error, plain(outcome.failed_inputs[row])] for row, error in outcome.errors.items()
        ],
    }
    return facts, blob


def decoded_outcome(facts: dict[str, Any], blob: bytes) -> Outcome:
    values = np.frombuffer(blob, "<f8").reshape(facts["shape"])
    texts = {row: error for row, error, _ in facts["failures"]}
    codes = facts.get("cause_codes") or map(_cause_code, texts.values())
    errors: dict[int, str] = {
        row: Cause(code, texts[row]) for row, code in zip(texts, codes, strict=True)
    }
    inputs = {row: _as_input(given) for row, _, given in facts["failures"]}
    outcome = Outcome(facts["model"], facts["start"], values, errors, *facts["timing"])
    return replace(outcome, failed_inputs=inputs)


def _cause_code(text: str) -> str:
    found = (code for opening, code in _CAUSES_BY_OPENING.items() if text.startswith(opening))
    return next(found, "other")


def _as_input(saved: Any) -> Any:
    """A list of numbers, or of texts, was an array; anything else stays as JSON has it."""
    if not isinstance(saved, list):
        return saved
    mixed = np.array(saved, dtype=object)
    return np.array(saved) if {type(item) for item in mixed.flat} in _ONE_TYPE else mixed


def checksum(text: str, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32(text.encode()))
