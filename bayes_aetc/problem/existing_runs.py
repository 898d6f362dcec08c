"""Runs, inputs and costs that the user already has, checked and put in one form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.known_inputs import HeldInputs
from bayes_aetc.problem.labelled import Labelled, aligned, by_name, read_column, row_labels
from bayes_aetc.problem.models import positive_number
from bayes_aetc.problem.named_rows import structured
from bayes_aetc.regression.runs import Labels, Runs, Units, in_working_units

_TRANSPOSE = (
    "Each row must be one input. If you listed one array for each model, transpose it, or pass a "
    "dict from names to arrays."
)
_LISTED_ROWS = 5

# One model's outputs `(rows, ...)` by their names, or under None if they have none.
Parts = dict[str | None, np.ndarray]


@dataclass(frozen=True, eq=False)
class RunTable:
    """Each model's outputs on the rows of one table.

    Attributes:
        columns: Per model `(rows or fewer, 1 or components)`; a row of NaN is no run.
        shape, labels, masked, lacking, units: As in `Runs`.
        index: The user's labels of the rows, if they have any.
        notes: How the table was read, where that could surprise.
    """

    names: tuple[str, ...]
    columns: list[np.ndarray]
    shape: tuple[int, ...] = ()
    labels: Labels | None = None
    masked: np.ndarray | None = None
    lacking: Mapping[int, np.ndarray] = field(default_factory=dict)
    index: Any = None
    notes: tuple[Note, ...] = ()
    units: Units = field(default_factory=dict)

    @cached_property
    def ran(self) -> np.ndarray:
        """Whether each model ran on each row, `(models, rows)`."""
        ran = np.zeros((len(self.columns), max(map(len, self.columns))), dtype=bool)
        for flags, column in zip(ran, self.columns, strict=True):
            flags[: len(column)] = ~np.isnan(column[:, 0])
        return ran

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(self.ran.sum(axis=1).tolist())

    def take(self, model: int, rows: np.ndarray) -> np.ndarray:
        return taken(self.columns[model], rows)

    def runs(self, rows: Sequence[np.ndarray], degree: int) -> Runs:
        """Each model's outputs on its own `rows`."""
        outputs = tuple(self.take(model, its) for model, its in enumerate(rows))
        return Runs(outputs, self.shape, degree, self.labels, self.masked, self.lacking, self.units)

    def named_rows(self, rows: Sequence[int] | np.ndarray) -> str:
        """Such as "lines 4 and 9", in the user's own terms."""
        first = np.asarray(rows[:_LISTED_ROWS])
        shown = first.tolist() if self.index is None else self.index[first].tolist()
        words = [f"{one:.10g}" if isinstance(one, float) else str(one) for one in shown]
        if len(rows) > len(first):
            words.append(f"{len(rows) - len(first):,} more")
        listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
        noun = getattr(self.index, "name", None) or "row"
        plural = "s" if len(rows) > 1 and noun in ("row", "line") else ""
        return f"{noun}{plural} {listed}{' (counting from 0)' if self.index is None else ''}"


def run_table(outputs: Any, costs: Any = None, *, rescales: bool = False) -> RunTable:
    """The runs in `outputs`, in any form that `analyze` takes. `costs` vouch for its shape."""
    notes: list[Note] = []
    given = _model_columns(outputs, costs, notes)
    names = tuple(str(name) for name, _ in given)
    raw = {
        (name, None if key is None else str(key)): part
        for name, (_, column) in zip(names, given, strict=True)
        for key, part in by_name(column) or [(None, column)]
    }
    arrays = _read_alike(raw, notes)
    if not arrays or not next(iter(arrays.values())).size:
        raise InputError("outputs is empty; it needs a row per input and a column per model.")
    index = _align(arrays, {key: row_labels(part) for key, part in raw.items()}, notes)
    parts = [{key: a for (of, key), a in arrays.items() if of == name} for name in names]
    shapes = {key: array.shape[1:] for key, array in parts[0].items()}
    columns = [_flat(one, shapes, name) for one, name in zip(parts, names, strict=True)]
    never_given = [_blank_partial_runs(column) for column in columns]
    labels = None if None in shapes else tuple((str(key), s) for key, s in shapes.items())
    shape = shapes.get(None, columns[0].shape[1:])
    lacking = {j: never for j, never in enumerate(never_given) if j and never is not None}
    table = RunTable(names, columns, shape, labels, never_given[0], lacking, index, tuple(notes))
    for name, column in zip(names, columns, strict=True):
        if np.isinf(column).any():
            rows = table.named_rows(np.flatnonzero(np.isinf(column).any(axis=1)))
            raise InputError(
                f"Column {name!r} is infinite in {rows}. Leave a failed run blank, or NaN."
            )
    columns, units = in_working_units(columns)
    if units and not rescales:
        raise InputError(
            f"The variance of {names[min(units)]!r} is beyond the range of floats. Rescale it."
        )
    return replace(table, columns=columns, units=units)


def table_of(names: tuple[str, ...], columns: Sequence[np.ndarray], like: Runs) -> RunTable:
    """These `columns`, in the form and the units of the runs that they are `like`."""
    form = like.shape, like.labels, like.masked, like.lacking
    return RunTable(names, list(columns), *form, units=like.units)


def taken(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These `rows` of `array`, with NaN for one that is negative or past its end."""
    there = (rows >= 0) & (rows < len(array))
    if there.all():
        return array[rows]
    found = np.full((len(rows), *array.shape[1:]), np.nan)
    found[there] = array[rows[there]]
    return found


def table_costs(costs: Any, names: Sequence[str]) -> np.ndarray:
    """One cost for each of `names`, from a sequence in their order or a mapping by name."""
    by_name = isinstance(costs, Mapping) or (
        hasattr(costs, "items") and any(isinstance(key, str) for key, _ in costs.items())
    )
    if by_name:
        given = {str(name): cost for name, cost in costs.items()}
        if unknown := [name for name in given if name not in names]:
            raise unknown_name("model in costs", unknown[0], names)
        if absent := [name for name in names if name not in given]:
            raise InputError(f"costs has no entry for {absent[0]!r}.")
        costs = [given[name] for name in names]
    if np.ndim(costs) != 1 or len(costs) != len(names):
        raise InputError(
            f"costs must give one number for each of the {len(names)} models "
            f"({', '.join(names)}); got {costs!r:.80}."
        )
    pairs = zip(names, costs, strict=True)
    return np.array([positive_number(cost, f"The cost of model {name!r}") for name, cost in pairs])


def _model_columns(outputs: Any, costs: Any, notes: list[Note]) -> list[tuple[Any, Any]]:
    named = by_name(outputs)
    if named is not None and any(isinstance(name, str) for name, _ in named):
        return named
    if named is None:
        try:
            table = read_column(outputs, "outputs", notes).values
        except InputError as error:
            raise InputError(f"{error}. {_TRANSPOSE}") from None
        if table.ndim < 2:
            raise InputError(f"outputs must have shape (rows, models); got {table.shape}.")
        named = [(f"model{at}", table[:, at]) for at in range(table.shape[1])]
    rows = max((len(column) for _, column in named if hasattr(column, "__len__")), default=0)
    if len(named) > rows > 0 and not (hasattr(costs, "__len__") and len(costs) == len(named)):
        text = f"outputs has {rows:,} rows of {len(named):,} models. {_TRANSPOSE}"
        if costs is not None or len(named) > 2 * rows:
            raise InputError(text)
        notes.append(doubt("maybe-transposed", text))
    return named


def _read_alike(raw: dict[Any, Any], notes: list[Note]) -> dict[Any, np.ndarray]:
    """Each model's outputs `(rows, ...)`, in the order of the first model's labels for them."""
    first: dict[str | None, Labelled] = {}
    arrays = {}
    for (name, key), part in raw.items():
        dims = [dim for dim, _ in first[key].axes] if key in first else []
        if dims and set(getattr(part, "dims", ())) == set(dims):
            part = raw[name, key] = part.transpose(*dims)
        array = read_column(part, f"Column {name!r}", notes)
        if not array.values.ndim:
            under = "" if key is None else f" under {key!r}"
            raise InputError(
                f"Column {name!r} holds a single number{under}; it needs one for each row. Give "
                "rows that have labels as a pandas Series."
            )
        ordered = aligned(array.values, array.axes, first.setdefault(key, array).axes)
        arrays[name, key] = array.values if ordered is None else ordered
    return arrays


def _align(arrays: dict[Any, np.ndarray], indexes: dict[Any, Any], notes: list[Note]) -> Any:
    """Bring labelled `arrays` into the order of one index, and return it."""
    labelled = {key: index for key, index in indexes.items() if index is not None}
    if not labelled:
        return None
    longest = max(labelled.values(), key=len)
    lengths = {len(array) for array in arrays.values()}
    is_one_index = all(index.equals(longest) for index in labelled.values())
    if is_one_index and len(lengths) == 1:
        return longest
    if all(index.tolist() == list(range(len(index))) for index in labelled.values()):
        return longest if len(labelled) == len(arrays) else None
    for (name, _), index in indexes.items():
        if index is None or not index.is_unique:
            raise InputError(
                f"The columns' rows must be matched by their index, but {name!r} has "
                f"{'none' if index is None else 'one that repeats'}. Give each column a unique "
                "index, or pass arrays in one order."
            )
    union = reduce(lambda one, other: one.union(other, sort=False), labelled.values(), longest)
    if len(lengths) == 1 and len(union) == sum(map(len, labelled.values())):
        text = "The columns' indexes share no label, so rows were matched by position."
        notes.append(Note("matched-by-position", text))
        return None
    if len(lengths) == 1 and len(union) > len(longest):
        text = (
            "The columns are equally long, but their indexes differ, and rows were matched by "
            "index. If they are in one order already, pass .to_numpy() of each."
        )
        notes.append(doubt("indexes-differ", text))
    for key, index in labelled.items():
        arrays[key] = taken(arrays[key], index.get_indexer(union))
    return union


def _flat(parts: Parts, shapes: Mapping[str | None, tuple[int, ...]], name: str) -> np.ndarray:
    """A model's outputs `(rows, 1 or components)`, in the order of the trusted `shapes`."""
    rows = max(map(len, parts.values()))
    if any(len(part) != rows for part in parts.values()):
        raise InputError(f"The outputs of {name!r} differ in length; each needs one entry a row.")
    if not parts.keys() & shapes.keys():
        first, *others = parts.values()
        if not others and math.prod(first.shape[1:]) == 1:
            return first.reshape(rows, 1)
        if None in shapes and all(part.ndim == 1 for part in parts.values()):
            raise InputError(f"Column {name!r} has outputs by name, but the trusted one has not.")
        raise InputError(
            f"Column {name!r} must hold one number a row, or share a name with the trusted "
            f"model's outputs: {', '.join(map(str, shapes))}."
        )
    blocks = []
    for key, shape in shapes.items():
        part, size = parts.get(key, np.full(rows, np.nan)), math.prod(shape)
        own = math.prod(part.shape[1:])
        if part.shape[1:] != shape and own != 1:
            raise InputError(
                f"Column {name!r} has shape {part.shape}. Its rows must have shape {shape}, like "
                "the trusted one's, or hold one number."
            )
        block = part.reshape(rows, own)
        blocks.append(block if key is None else np.broadcast_to(block, (rows, size)))
    return blocks[0] if None in shapes else np.concatenate(blocks, axis=1)


def _blank_partial_runs(column: np.ndarray) -> np.ndarray | None:
    """Zero the components that no run gave, and return them. A run that lacks others is no run."""
    missing = np.isnan(column)
    never = missing.all(axis=0)
    if never.all():
        return None
    column[:, never] = 0
    column[missing[:, ~never].any(axis=1)] = np.nan
    return never if never.any() else None


def input_rows(inputs: Any, table: RunTable) -> np.ndarray:
    """A row for each of the table's, then any further ones. Named inputs become records."""
    named = by_name(inputs)
    given = named or [("inputs", inputs)]
    labels = (row_labels(column) for _, column in given)
    if table.index is None:  # the first labelled input then gives the rows their labels
        table = replace(table, index=next((one for one in labels if one is not None), None))
    columns = {str(name): _column(column, str(name), table) for name, column in given}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("The columns of inputs differ in length; each needs one entry a row.")
    rows = next(iter(columns.values()))
    if len(rows) < table.ran.shape[1]:
        raise InputError(
            f"inputs has {len(rows):,} rows and the table {table.ran.shape[1]:,}; give the inputs "
            "of every row."
        )
    return structured(columns) if named else rows


def held_inputs(rows: np.ndarray, order: np.ndarray) -> HeldInputs:
    """The table's rows in this `order`, and the further ones behind them."""
    return HeldInputs(np.concatenate([rows[order], rows[len(order) :]]), rows.dtype.names)


def _column(column: Any, name: str, table: RunTable) -> np.ndarray:
    values = np.asarray(column) if not np.ma.is_masked(column) else np.ma.filled(column, np.nan)
    if not values.ndim:
        raise InputError(f"inputs must have one row for each of the table's; got {column!r:.80}.")
    if values.dtype.hasobject and all(isinstance(value, str) for value in values.flat):
        values = values.astype(str)
    elif values.dtype.kind not in "biufU":
        values = read_column(column, f"Input {name!r}", []).values
    elif values.ndim > 1 and values.dtype.kind != "U" and isinstance(column, list | tuple):
        # Each row may have its labels in an order of its own.
        values = read_column(column, f"Input {name!r}", []).values.astype(values.dtype)
    index = row_labels(column)
    if index is not None and table.index is not None and not index.equals(table.index):
        values = values[_matched(index, table)]
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        rows = np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))
        within = rows[rows < table.ran.shape[1]]
        place = table.named_rows(within) if within.size else "a row past the runs"
        raise InputError(f"{name!r} is blank or infinite in {place}; every input must be known.")
    return values


def _matched(index: Any, table: RunTable) -> np.ndarray:
    """The positions in `index` of the table's rows, and then of all others."""
    if not index.is_unique:
        raise InputError("The inputs are matched with the runs by index, so it must not repeat.")
    positions = index.get_indexer(table.index)
    if (positions < 0).any():
        lacking = table.named_rows(np.flatnonzero(positions < 0))
        raise InputError(f"The inputs are matched with the runs by index, and lack {lacking}.")
    return np.append(positions, np.setdiff1d(np.arange(len(index)), positions))
