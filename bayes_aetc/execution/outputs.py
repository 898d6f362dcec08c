"""Whatever a model returned, read into an `Outcome`.

The fullest run sets the layout. A run that lacks some of it (a series cut short, a name left out,
a larger mask) has failed, as has one that gave None, NaN or infinity.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.outcome import Outcome, laid_out
from bayes_aetc.execution.output_layout import MASKED, SCALAR, OutputLayout, Part, fitted
from bayes_aetc.notes import Cause, Note
from bayes_aetc.problem.labelled import Labelled, is_plain, read_array

_NONE = Cause("none", "returned None")
_EMPTY = Cause("empty", "returned an empty output")
_INFINITE = Cause("infinite", "returned infinity")


class Piece(NamedTuple):
    """The outputs `(rows, components)` of one call, and the cause of each failure by position."""

    values: np.ndarray
    layout: OutputLayout
    errors: dict[int, str]


def read_outputs(batches: Sequence[tuple[Any, int]], model: str) -> Outcome:
    """Batches of (outputs, how many rows they are for), as one outcome from row 0 of model 0."""
    return joined([one for batch in batches for one in read_many(*batch, model)], model)


def failed_piece(cause: str, rows: int = 1) -> Piece:
    return Piece(np.full((rows, 1), np.nan), SCALAR, dict.fromkeys(range(rows), cause))


def plain_piece(outputs: Sequence[Any]) -> Piece:
    """Runs that each gave bare numbers, of one shape."""
    values = np.array(outputs, dtype=float)
    return _piece([Labelled(values)], [Part(None, values.shape[1:])], len(values))


def read_one(output: Any, model: str) -> Piece:
    """The output of one run."""
    if output is None:
        return failed_piece(_NONE)
    arrays = _arrays(output, model)
    parts = [Part(name, a.values.shape, a.unit, a.axes) for name, a in arrays.items()]
    return _piece(list(arrays.values()), parts, 1)


def read_many(outputs: Any, rows: int, model: str) -> list[Piece]:
    """One output for each of `rows` inputs: a list of them, or arrays with the rows first."""
    is_series = hasattr(outputs, "iloc") and outputs.ndim == 1
    if (is_series or isinstance(outputs, np.ndarray)) and outputs.dtype == object and outputs.ndim:
        outputs = outputs.tolist()
    if outputs is None:
        return [failed_piece(_NONE, rows)]
    if isinstance(outputs, list | tuple) and len(outputs) == rows:
        if is_plain(outputs):
            return [plain_piece(outputs)]
        return [read_one(output, model) for output in outputs]
    arrays = _arrays(outputs, model, has_rows=True)
    misshapen = [name for name, array in arrays.items() if array.values.shape[:1] != (rows,)]
    if misshapen:
        name, shape = misshapen[0], arrays[misshapen[0]].values.shape
        if rows == 1 and (name is not None or not shape):
            return [read_one(outputs, model)]
        raise InputError(
            f"Model {model!r} gave {'outputs' if name is None else repr(name)} of shape "
            f"{shape} for {rows} input rows; the shape must be ({rows},) or ({rows}, ...)."
        )
    parts = [Part(name, a.values.shape[1:], a.unit, a.axes[1:]) for name, a in arrays.items()]
    return [_piece(list(arrays.values()), parts, rows)]


def joined(pieces: Sequence[Piece], model: str, settled: OutputLayout | None = None) -> Outcome:
    """Consecutive pieces as one outcome from row 0 of model 0, in the `settled` layout if any."""
    layouts = [piece.layout for piece in pieces if len(piece.errors) < len(piece.values)]
    layout = settled or max(layouts, key=lambda one: one.given, default=SCALAR)
    blocks, start = [], 0
    errors: dict[int, str] = {}
    notes: dict[Note, None] = {}
    for values, own, failures in pieces:
        if len(failures) == len(values):
            values = np.full((len(values), layout.size), np.nan)
        elif own != layout:
            values, cause, said = fitted(values, own, layout, model)
            values[list(failures)] = np.nan
            failures = dict.fromkeys(range(len(values) if cause else 0), cause) | failures
            notes |= dict.fromkeys(said)
        errors |= {start + at: cause for at, cause in failures.items()}
        blocks.append(values)
        start += len(values)
    values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks or [np.empty((0, 1))])
    return Outcome(0, 0, errors=errors, notes=tuple(notes), **laid_out(values, layout))


def _arrays(output: Any, model: str, *, has_rows: bool = False) -> dict[str | None, Labelled]:
    named: dict[str | None, Any] = {None: output}
    if isinstance(output, Mapping):
        named = {str(name): value for name, value in output.items()}
    elif isinstance(output, np.ndarray | np.void) and output.dtype.names:
        named = {name: output[name] for name in output.dtype.names}
    arrays = {}
    for name, value in named.items():
        try:
            arrays[name] = read_array(value, place=None if has_rows else ())
        except (TypeError, ValueError, OverflowError) as error:
            where = "" if name is None else f" under {name!r}"
            raise InputError(
                f"Model {model!r} must return real numbers of one shape{where}: {error}"
            ) from None
    return arrays


def _piece(arrays: list[Labelled], parts: list[Part], rows: int) -> Piece:
    layout = OutputLayout(tuple(parts))
    if not layout.size:
        return failed_piece(_EMPTY, rows)
    blocks = [one.values.reshape(rows, -1) for one in arrays]
    values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    if all(one.mask is None for one in arrays):
        return _checked(values, layout)
    mask = np.concatenate([one.full_mask.reshape(rows, -1) for one in arrays], axis=1)
    usable = np.isfinite(values).all(axis=1) & ~mask.all(axis=1)
    least = mask[np.where(usable, mask.sum(axis=1), np.inf).argmin()]
    piece = _checked(values, layout._replace(masked=tuple(np.flatnonzero(least).tolist())))
    for at in np.flatnonzero((mask & ~least).any(axis=1) | mask.all(axis=1)).tolist():
        piece.errors.setdefault(at, "masked its whole output" if mask[at].all() else MASKED)
        values[at] = np.nan
    return piece


def _checked(values: np.ndarray, layout: OutputLayout) -> Piece:
    """A row with a NaN or an infinity is a failure, and becomes all NaN."""
    finite = np.isfinite(values)
    if finite.all():
        return Piece(values, layout, {})
    failed = np.flatnonzero(~finite.all(axis=1)).tolist()
    errors = {at: "returned NaN" if np.isnan(values[at]).any() else _INFINITE for at in failed}
    values[failed] = np.nan
    return Piece(values, layout, errors)
