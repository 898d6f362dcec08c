"""`pilot=`: runs already made, which become a study's first rows and cost nothing."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.execution.ledger import Ledger
from bayes_aetc.execution.outcome import Outcome, picked, stretches
from bayes_aetc.execution.outputs import read_outputs
from bayes_aetc.notes import WARNING_LABEL, Note, as_note, doubt
from bayes_aetc.policies.methods import method_of
from bayes_aetc.policies.step import Step
from bayes_aetc.problem.existing_runs import RunTable
from bayes_aetc.problem.fingerprints import as_floats, fingerprint
from bayes_aetc.problem.inputs import as_rows
from bayes_aetc.problem.models import Problem
from bayes_aetc.problem.named_rows import column_names, is_table, structured, table_rows
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import Rows
from bayes_aetc.study.screening import screened

_COMPARED_ROWS, _COMPARED_COLUMNS = 1024, 32
_FALSE_ALARMS = 1e-3


class Pilot(NamedTuple):
    """Attributes:
    inputs: The rows, those with the most runs first, so that the models' runs are nested.
    runs: How many runs each model has.
    step: What the study starts from. It also wants the runs that nesting lacks.
    notes: What `analyze` would question in these outputs.
    """

    inputs: np.ndarray
    outcomes: list[Outcome]
    runs: list[int]
    step: Step
    notes: list[Note]

    @property
    def description(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            "fingerprints": [fingerprint(one.values) for one in self.outcomes],
        }


def read_pilot(given: Any, problem: Problem, rows: Rows, options: Options) -> Pilot:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"pilot must be a pair (inputs, outputs by model name); got {given!r:.80}."
        )
    if options.sampling == "sobol":
        raise InputError("sampling='sobol' cannot go with pilot=: its rows are not Sobol points.")
    if None in problem.costs:
        raise InputError("pilot= needs a cost for every model, since its runs were not timed.")
    inputs = _input_rows(given[0], rows)
    read: dict[int, Outcome] = {}
    known = np.zeros((len(problem.models), len(inputs)), dtype=bool)
    for name, outputs in _aligned(_by_model(given[1], problem.names), given[0]).items():
        model = problem.names.index(name)
        read[model] = outcome = _read(outputs, name, len(inputs))
        known[model, : outcome.stop] = True
        known[model, list(outcome.errors)] = False
    order = np.lexsort((-known.sum(axis=0), ~known[0]))[: known.any(axis=0).sum()]
    if not len(order):
        raise InputError("The pilot's outputs hold no run.")

    outcomes, counts = [], [0] * len(known)
    for model in sorted(read):
        for start, stop in stretches(known[model, order], 0):
            outcomes.append(picked(read[model], order[start:stop], model, start))
            counts[model] = stop
    least = counts[0] if method_of(options).runs_cheap_models else 0
    # As after the timing of models, the policy starts afresh from the runs that it finds.
    step = Step("time", tuple(max(count, least) for count in counts))
    notes = _output_notes(read, known, problem.names)
    return Pilot(inputs[order], outcomes, known.sum(axis=1).tolist(), step, notes)


def _output_notes(read: dict[int, Outcome], known: np.ndarray, names: Sequence[str]) -> list[Note]:
    # The models are named, so fewer cheap runs than trusted ones are no sign of a mix-up.
    runs = known.sum(axis=1)
    models = [model for model in sorted(read) if runs[model] >= max(runs[0], 1)]
    columns = [read[model].values.reshape(read[model].stop, -1) for model in models]
    notes = screened(RunTable(tuple(names[model] for model in models), columns))
    return [
        doubt(note.code, f"In the pilot: {note.removeprefix(WARNING_LABEL)}")
        for note in notes
        if note.severity == "warning"
    ]


def pilot_notes(rows: Rows, trusted: int) -> list[Note]:
    """A warning if the pilot, or its first `trusted` rows, cannot be a random sample."""
    size = min(_COMPARED_ROWS, rows.largest_block)
    pilot, fresh = rows.pilot[:size], rows.drawn(len(rows.pilot), len(rows.pilot) + size)
    pilot, fresh = np.split(as_floats(np.concatenate([pilot, fresh])), [len(pilot)])
    advice = "Runs that were not made at random bias the mean, and the interval cannot show it."
    distinct = len(np.unique(np.vstack([pilot, fresh]), axis=0))
    if rows.marginals and len(np.unique(fresh, axis=0)) == size < distinct:
        repeated = len(pilot) + size - distinct
        if repeated and any(len(np.unique(column)) == size for column in fresh.T):
            text = f"{repeated:,} of the pilot's input rows are repeats. {advice}"
            return [doubt("pilot-repeats", text)]
    names = column_names(rows.pilot.dtype) or range(pilot.shape[1])
    columns = range(min(pilot.shape[1], len(names), _COMPARED_COLUMNS))
    samples = [pilot, pilot[:trusted]] if 1 < trusted < len(pilot) else [pilot]
    for sample, at in product(samples, columns):
        if _differ(sample[:, at], fresh[:, at], len(columns) * len(samples)):
            text = (
                f"In the pilot, input {names[at]!r} does not look drawn at random from the "
                f"problem's distribution. {advice}"
            )
            return [doubt("pilot-not-random", text)]
    return []


def drift_notes(pilot: Pilot, ledger: Ledger) -> list[Note]:
    """A warning if a model's new outputs and the pilot's cannot have one distribution."""
    for model, (name, column) in enumerate(zip(ledger.names, ledger.columns, strict=True)):
        if not pilot.runs[model] or column.told < len(pilot.inputs) + 2:
            continue
        its = [np.arange(one.start, one.stop) for one in pilot.outcomes if one.model == model]
        old, new = column.values[np.concatenate(its), 0], column.values[len(pilot.inputs) :, 0]
        new = new[~np.isnan(new)][:_COMPARED_ROWS]
        if _differ(old, new, len(ledger.names)):
            text = (
                f"The outputs of {name!r} in the pilot (median {np.median(old):.4g}) do not look "
                f"like its new ones (median {np.median(new):.4g}). If the pilot was not made at "
                "random, or with another version or unit, the mean is biased."
            )
            return [doubt("pilot-outputs-differ", text)]
    return []


def _differ(first: np.ndarray, second: np.ndarray, comparisons: int) -> bool:
    """Whether two samples cannot have one distribution, in one of so many `comparisons`."""
    from scipy.stats import ks_2samp

    if min(len(first), len(second)) < 2:
        return False
    return bool(ks_2samp(first, second, method="asymp").pvalue * comparisons < _FALSE_ALARMS)


def _input_rows(given: Any, rows: Rows) -> np.ndarray:
    """`given` in the form of the problem's own rows. A table's other columns are ignored."""
    like = rows.drawn(0, 0)
    if not rows.space.by_name:
        return _like(as_rows(given), like, "The pilot's inputs")
    names = like.dtype.names or ()
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        given = {name: [row.get(name) for row in given] for name in given[0]}
    if not (is_table(given) or isinstance(given, Mapping)):
        raise InputError(f"The pilot's inputs must be a table or a dict with the columns {names}.")
    table = table_rows(given, "pilot inputs", names)
    for name, known in rows.categories.items():
        if strays := np.setdiff1d(table[name], known).tolist():
            raise InputError(
                f"The pilot's input {name!r} has {strays[0]!r}, not one of {known!r:.200}."
            )
    return structured(
        {name: _like(table[name], like[name], f"The pilot's input {name!r}") for name in names}
    )


def _like(values: np.ndarray, like: np.ndarray, what: str) -> np.ndarray:
    if values.ndim == 1 and like.shape[1:] == (1,):
        values = values[:, None]
    if not values.ndim or values.shape[1:] != like.shape[1:]:
        raise InputError(
            f"{what} must have one row of shape {like.shape[1:]} for each run; got {values.shape}."
        )
    if like.dtype.kind not in "biuf":
        return values
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite, with none missing.")
    if like.dtype.kind != "f" and (numbers.astype(like.dtype) != numbers).any():
        raise InputError(f"{what} must be whole numbers, as the problem's are.")
    return numbers.astype(like.dtype)


def _by_model(outputs: Any, names: Sequence[str]) -> dict[str, Any]:
    if isinstance(outputs, Mapping) or hasattr(type(outputs), "columns"):
        for name in outputs.keys() if isinstance(outputs, Mapping) else outputs.columns:
            if name not in names:
                raise unknown_name("model in the pilot's outputs", name, names)
        return {name: outputs[name] for name in names if name in outputs}
    if getattr(outputs, "shape", ())[1:2] != (len(names),):
        raise InputError(
            "The pilot's outputs must be a dict or a DataFrame by model name, or an array "
            f"(rows, {len(names)}) with a column for each model; got {outputs!r:.80}."
        )
    return {name: outputs[:, model] for model, name in enumerate(names)}


def _aligned(outputs: dict[str, Any], inputs: Any) -> dict[str, Any]:
    """pandas objects are matched by their index, with the inputs or else with the longest."""
    indexed = {name: one for name, one in outputs.items() if hasattr(one, "reindex")}
    if not indexed:
        return outputs
    index = (inputs if hasattr(inputs, "reindex") else max(indexed.values(), key=len)).index
    for name, one in indexed.items():
        if one.index.equals(index):
            continue
        if not (index.is_unique and one.index.is_unique and one.index.isin(index).all()):
            raise InputError(
                f"The index of the pilot's outputs of {name!r} does not match its rows."
            )
        outputs = outputs | {name: one.reindex(index)}
    return outputs


def _read(outputs: Any, name: str, rows: int) -> Outcome:
    first = next(iter(outputs.values()), ()) if isinstance(outputs, Mapping) else outputs
    count = len(first) if hasattr(first, "__len__") and getattr(first, "ndim", True) else None
    if count is None or count > rows:
        raise InputError(
            f"The pilot has {rows} input rows, so model {name!r} needs a list of at most as many "
            f"outputs; got {outputs if count is None else count!r:.80}."
        )
    outcome = read_outputs([(outputs, count)] if count else [], name)
    if infinite := [row for row, why in outcome.errors.items() if as_note(why).code == "infinite"]:
        raise InputError(
            f"The pilot's output of {name!r} is infinite in row {infinite[0]}; make it NaN."
        )
    return outcome
