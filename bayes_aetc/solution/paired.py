"""The difference of two studies on the same input rows, taken run by run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note
from bayes_aetc.problem.existing_runs import Parts
from bayes_aetc.problem.fingerprints import fingerprint, same_fingerprint
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.other_outputs import form_of, on_outputs, outputs_of

_COMPARED_ROWS = 2**16
# Plans on the same seed differ by a few runs, which is worth no note.
_NOTED_SURPLUS = 1.25
_ROUNDING = 1e-13


def paired(b: Solution, a: Solution) -> Solution:
    """See `bayes_aetc.difference`."""
    _check_same_rows(b, a)
    trusted = outputs_of(b.runs, 0), outputs_of(a.runs, 0)
    if form_of(trusted[0]) != form_of(trusted[1]):
        raise InputError(
            f"The studies' outputs differ: one has {_layout(b.runs)} and the other "
            f"{_layout(a.runs)}. Take one of each, as in difference(b[name], a[name])."
        )
    outputs, (rows, most) = {0: _less(*trusted)}, sorted([b.runs.counts[0], a.runs.counts[0]])
    names, places = _matched(b.names, a.names)
    studies = (b, list(range(len(b.names)))), (a, places)
    for model in sorted({its[j] for one, its in studies for j in one.data.chain}):
        ran = [(one.runs, its.index(model)) for one, its in studies if model in its]
        outputs[model] = _regressor([(runs, j) for runs, j in ran if runs.counts[j] > rows])
    counts = np.zeros(len(names), int)
    for one, its in studies:
        counts[its] += one.counts
    options = replace(b.options, emulate=b.options.emulate or a.options.emulate)
    data = replace(b.data, names=names, options=options, is_difference=True)
    both = Solution(
        model=replace(b.model, data=data),
        counts=tuple(counts.tolist()),
        spent=None if b.spent is None or a.spent is None else b.spent + a.spent,
        failures=b.failures + a.failures,
        run_notes=b.run_notes + a.run_notes,
        subject=f"{b.title} (b - a)",
    )
    text = f"One study has {most:,} trusted runs, and only the {rows:,} that pair were used."
    notes = [Note("unpaired-runs", text)] if most > _NOTED_SURPLUS * rows else []
    return on_outputs(both, outputs, list(outputs)[1:], notes)


def _less(b: Parts, a: Parts) -> Parts:
    rows = min(len(part) for part in (*b.values(), *a.values()))
    return {name: b[name][:rows] - a[name][:rows] for name in b}


def _regressor(ran: Sequence[tuple[Runs, int]]) -> Parts:
    """A cheap model's own difference. Where it has none, being blind to the design or run by one
    study only, its output may still tell how large the trusted difference is."""
    each = [outputs_of(*one) for one in ran]
    if len(each) == 2 and form_of(each[0]) == form_of(each[1]):
        gaps = _less(*each)
        if varied := {name: gap for name, gap in gaps.items() if _varies(gap, each[0][name])}:
            return {name: varied.get(name, each[0][name][: len(gap)]) for name, gap in gaps.items()}
    return each[int(np.argmax([runs.counts[model] for runs, model in ran]))]


def _varies(gap: np.ndarray, output: np.ndarray) -> bool:
    spans = np.fmax.reduce(gap, axis=0) - np.fmin.reduce(gap, axis=0)
    return bool(np.any(spans > _ROUNDING * np.fmax.reduce(np.abs(output), axis=0)))


def _matched(first: Sequence[str], second: Sequence[str]) -> tuple[tuple[str, ...], list[int]]:
    """The names of both studies' models, and the places of the `second` one's among them. Cheap
    models are matched by name, or by position if they are as many and share none."""
    if len(first) == len(second) and not set(first[1:]) & set(second[1:]):
        return tuple(first), list(range(len(first)))
    own = [f"{name} of a" if name == first[0] else name for name in second[1:]]
    names = tuple(dict.fromkeys([*first, *own]))
    return names, [0, *map(names.index, own)]


def _check_same_rows(b: Solution, a: Solution) -> None:
    first, second = b.data.inputs, a.data.inputs
    if first is None or second is None:
        raise InputError(
            "A difference pairs runs by their input rows, and a result lacks them. Give analyze "
            "the same inputs= for both, or run both studies with the same seed=."
        )
    shared = int(min(max(b.runs.counts), max(a.runs.counts), first.limit, second.limit))
    # An input that is rarely different shows only in many rows.
    for start in range(0, shared, _COMPARED_ROWS):
        stop = min(start + _COMPARED_ROWS, shared)
        if not same_fingerprint(*(fingerprint(one.take(start, stop)) for one in (first, second))):
            raise InputError(
                f"The studies ran on other input rows ({_drawing(b)}, and {_drawing(a)}), so their "
                "runs do not pair. Give both the same inputs, seed= and sampling=; method='auto' "
                "means sampling='balanced'. Put what differs between the designs in the models."
            )
    rows = np.arange(min(shared, _COMPARED_ROWS))
    if not np.array_equal(b.data.ratios(rows), a.data.ratios(rows)):  # type: ignore[arg-type]
        raise InputError(
            "The results are under other input distributions, so their rows weigh differently. "
            "Take the difference first, as in difference(b, a).under(...)."
        )


def _drawing(solution: Solution) -> str:
    if (seed := solution.data.seed) is None:
        return "a table"
    return f"seed={seed} with {solution.options.spelled('sampling')}"


def _layout(runs: Runs) -> str:
    return f"shape {runs.shape}" if runs.labels is None else f"{dict(runs.labels)!s:.200}"
