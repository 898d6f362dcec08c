"""Format version 2 of the store: version 1's tables and records, with the following added.

- `study` records gain the keys of `ADDED`, and further options.
- `runs` records gain the id of the `study` record under which they were made, the outputs' layout,
  the `fields` of a failure's named input, and `replaces`, which voids the same rows in earlier
  records.
- `inputs` has a record for each block of input rows: its fingerprint `(2, k)` and then, within
  `KEPT_INPUT_BYTES`, the rows. Arrays are in NumPy's npy format, and rows of objects in JSON.
- `answers` has a record for each finish, with the estimate as arrays. What the link model keeps is
  under `prediction`, and in further arrays.
- A record with `notes` may have their codes and severities in `note_codes`, and one with
  `failures` their codes in `cause_codes`.
- `parts` continues a record's bytes where they pass SQLite's limit for one value. That record's
  JSON has `parts`, their first id and their number.

Migration only adds tables, in one transaction. A record that version 1 wrote stays as it is, and
reads as one with the defaults.
"""

import io
import json
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.protocol import Kept
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.execution.outcome import Outcome, as_tuples
from bayes_aetc.notes import Note, as_note
from bayes_aetc.problem.inputs import as_rows
from bayes_aetc.problem.named_rows import structured
from bayes_aetc.problem.options import DEFAULTS, SAMPLER_OPTIONS
from bayes_aetc.storage import version1
from bayes_aetc.storage.version1 import decoded_notes, encoded_notes
from bayes_aetc.text.json_values import plain

FORMAT_VERSION = 2
KEPT_INPUT_BYTES = 32_000_000
MIGRATION = (
    *(
        f"CREATE TABLE {table} (id INTEGER PRIMARY KEY, json TEXT NOT NULL, data BLOB NOT NULL,"
        " crc INTEGER NOT NULL)"
        for table in ("inputs", "answers", "parts")
    ),
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
ADDED = {"stream": 1, "identities": None, "input_space": None, "pilot": None, "program": None}
# The header lists a structured row's fields, which may be very many.
_LONGEST_HEADER = 2**26

Encoded = tuple[dict[str, Any], bytes]


class StoredRuns(NamedTuple):
    """An outcome, the id of the description that it was made under, and if it mends others."""

    outcome: Outcome
    study: int
    replaces: bool


class InputBlock(NamedTuple):
    """Input rows [start, stop); `rows` is None if only their fingerprint is kept."""

    start: int
    stop: int
    fingerprint: np.ndarray
    rows: np.ndarray | None


class Answer(NamedTuple):
    """What a study gave, when it had this many `study`, `steps` and `runs` records."""

    study: int
    steps: int
    runs: int
    estimate: Estimate
    kept: Kept
    tolerance_met: bool | None
    notes: tuple[Note, ...]
    run_notes: tuple[Note, ...]


def encoded_description(description: dict[str, Any]) -> dict[str, Any]:
    """Without the unset options that the format's first release does not know."""
    given, later = description["options"].items(), (*SAMPLER_OPTIONS, "rounds")
    kept = {name: one for name, one in given if name not in later or one is not None}
    return description | {"options": kept}


def decoded_description(saved: dict[str, Any]) -> dict[str, Any]:
    return ADDED | saved | {"options": DEFAULTS | saved["options"]}


def encoded_prior(prior: Prior) -> dict[str, Any]:
    cheap_runs = prior.to_json().get("cheap_runs")
    added = {} if cheap_runs is None else {"cheap_runs": cheap_runs}
    return version1.encoded_prior(prior) | added


def encoded_runs(runs: StoredRuns) -> Encoded:
    outcome = runs.outcome
    facts, blob = version1.encoded_outcome(outcome)
    failed = next(iter(outcome.failed_inputs.values()), None)
    added = {
        "fields": isinstance(failed, np.void) and failed.dtype.names,
        "cause_codes": [as_note(cause).code for cause in outcome.errors.values()],
        "study": runs.study,
        "replaces": runs.replaces,
        "repeats": int(outcome.repeats),
        "labels": outcome.labels,
        "masked": outcome.masked,
        "units": outcome.units,
        "axes": outcome.axes,
        **encoded_notes(outcome.notes),
    }
    return facts | {key: plain(value) for key, value in added.items() if value}, blob


def decoded_runs(facts: dict[str, Any], blob: bytes) -> StoredRuns:
    outcome = replace(
        version1.decoded_outcome(facts, blob),
        repeats=facts.get("repeats", 0),
        labels=as_tuples(facts.get("labels")),
        masked=as_tuples(facts.get("masked", [])),
        units=as_tuples(facts.get("units", [])),
        axes=as_tuples(facts.get("axes", [])),
        notes=decoded_notes(facts),
    )
    if names := facts.get("fields"):
        inputs = {}
        for row, _, given in facts["failures"]:
            pairs = zip(names, given, strict=True)
            inputs[row] = structured({name: as_rows([value]) for name, value in pairs})[0]
        outcome = replace(outcome, failed_inputs=inputs)
    return StoredRuns(outcome, facts.get("study", 0), facts.get("replaces", False))


def encoded_block(block: InputBlock) -> Encoded:
    facts = {"start": block.start, "stop": block.stop, "rows": None}
    if block.rows is None:
        return facts, packed(block.fingerprint)
    if not block.rows.dtype.hasobject:
        return facts | {"rows": "npy"}, packed(block.fingerprint, block.rows)
    text = json.dumps([plain(item) for item in block.rows.flat]).encode()
    objects = {"rows": "json", "shape": block.rows.shape}
    return facts | objects, packed(block.fingerprint, np.frombuffer(text, np.uint8))


def decoded_block(facts: dict[str, Any], blob: bytes) -> InputBlock:
    fingerprint, *kept = unpacked(blob)
    rows = kept[0] if kept else None
    if facts["rows"] == "json":
        rows = np.fromiter(json.loads(kept[0].tobytes()), dtype=object).reshape(facts["shape"])
    return InputBlock(facts["start"], facts["stop"], fingerprint, rows)


def encoded_answer(answer: Answer) -> Encoded:
    estimate, kept = answer.estimate, answer.kept
    facts = {
        "records": [answer.study, answer.steps, answer.runs],
        "risks": [estimate.risk, estimate.single_run_risk],
        "prediction": None if kept.facts is None else kept.facts | encoded_notes(kept.notes),
        "tolerance_met": answer.tolerance_met,
        **encoded_notes(answer.notes),
        **encoded_notes(answer.run_notes, "run_note"),
    }
    arrays = [estimate.mean, estimate.variances, estimate.dofs, *kept.arrays]
    if estimate.allowance is not None and estimate.limits is not None:
        facts["allowance"] = True
        arrays += [estimate.allowance, estimate.limits]
    return plain(facts), packed(*arrays)


def decoded_answer(facts: dict[str, Any], blob: bytes) -> Answer:
    mean, variances, dofs, *arrays = unpacked(blob)
    allowance = limits = None
    if facts.get("allowance"):
        *arrays, allowance, limits = arrays
    kept = Kept(None, facts["prediction"], tuple(arrays), decoded_notes(facts["prediction"] or {}))
    study, steps, runs = facts["records"]
    risk, single_run_risk = facts["risks"]
    estimate = Estimate(mean, variances, dofs, risk, single_run_risk, allowance, limits)
    notes = decoded_notes(facts), decoded_notes(facts, "run_note")
    return Answer(study, steps, runs, estimate, kept, facts["tolerance_met"], *notes)


def packed(*arrays: np.ndarray) -> bytes:
    file = io.BytesIO()
    for array in arrays:
        # The format's version 3 takes any letters in a field's name, and any number of fields.
        np.lib.format.write_array(file, np.asarray(array), (3, 0), allow_pickle=False)
    return file.getvalue()


def unpacked(blob: bytes) -> list[np.ndarray]:
    file, arrays = io.BytesIO(blob), []
    while file.tell() < len(blob):
        arrays.append(np.load(file, allow_pickle=False, max_header_size=_LONGEST_HEADER))
    return arrays
