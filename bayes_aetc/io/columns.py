"""Which columns of a table are models."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.io.tables.binary_files import ARRAYS
from bayes_aetc.io.tables.floats import as_floats
from bayes_aetc.io.tables.model_detection import ASK, check_none_skipped, detect_models
from bayes_aetc.notes import Note
from bayes_aetc.problem.models import positive_number

Costs = Mapping[str, float] | Sequence[float]


@dataclass(frozen=True)
class Selection:
    """The model columns of a table.

    Attributes:
        outputs: Floats `(runs, models)`, trusted first; NaN where a model was not run.
        costs: In the order of `outputs`, if any were given.
        left_out: Every other column, with the reason.
        notes: Doubts about columns that were used, as sentences to show the user.
    """

    outputs: pd.DataFrame
    costs: tuple[float, ...] | None
    left_out: dict[str, str]
    notes: tuple[Note, ...]

    def __str__(self) -> str:
        trusted, *cheap = self.outputs.columns
        lines = [f"Models: {', '.join([f'{trusted} (trusted)', *cheap])}"]
        by_reason: dict[str, list[str]] = {}
        for name, why in self.left_out.items():
            by_reason.setdefault(why, []).append(name)
        reasons = [
            f"each of {', '.join(names)} {why}" if names[1:] else f"{names[0]} {why}"
            for why, names in by_reason.items()
        ]
        if reasons:
            lines.append(f"Left out: {'; '.join(reasons)}")
        return "\n".join([*lines, *self.notes])


def select_models(
    frame: pd.DataFrame,
    trusted: str | None = None,
    models: Sequence[str] | None = None,
    *,
    costs: Costs | None = None,
) -> Selection:
    """Pick the model columns, leaving out ids, inputs and text, and refusing where unsure.

    Args:
        frame: One row per input.
        trusted: The trusted column; the first model column by default.
        models: The model columns. No guess is made about columns named here.
        costs: By name, which also picks the columns, or one per model column in the order of
            `models` or else of the table.
    """
    table = frame.rename(columns=_normal)
    repeated = set(table.columns[table.columns.duplicated()])
    table = table.loc[:, ~table.columns.duplicated()]
    trusted = None if trusted is None else known_column(trusted, table)
    notes: tuple[Note, ...] = ()
    if isinstance(costs, Mapping):
        costs = {known_column(name, table): cost for name, cost in costs.items()}
    if models is not None:
        listed = [models] if isinstance(models, str) else models
        chosen = [known_column(name, table) for name in listed]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"A model is listed twice in {', '.join(chosen)}.")
        if trusted is not None and trusted not in chosen:
            chosen.insert(0, trusted)
        left_out = {name: "was not asked for" for name in table if name not in chosen}
    elif isinstance(costs, Mapping):
        chosen = [name for name in table if name in costs or name == trusted]
        left_out = {name: "was given no cost" for name in table if name not in chosen}
        if chosen and trusted is None:
            check_none_skipped(table, chosen)
    else:
        count = None if costs is None else len(costs)
        chosen, left_out, notes = detect_models(table, trusted, count)
    used = table.columns if models is None and not isinstance(costs, Mapping) else chosen
    if twice := repeated.intersection(used):
        raise InputError(f"Two columns are named {min(twice)!r}.")
    if not chosen:
        reasons = "; ".join(f"{name} {why}" for name, why in left_out.items())
        raise InputError(f"No column holds a model ({reasons or 'there are none'}). {ASK}")
    order = sorted(chosen, key=lambda name: name != trusted)
    outputs = pd.DataFrame({name: as_floats(table, name) for name in order})
    if outputs[order[0]].isna().all():
        raise InputError(f"The trusted model's column {order[0]!r} is empty. {ASK}")
    prices = _ordered_costs(costs, chosen, order)
    if trusted is None and models is None and (rival := _likelier_trusted(outputs, prices)):
        text = f"Column {order[0]!r} is trusted because it comes first, yet {rival}"
        notes += (Note("trusted-guessed", f"{text}; if that is wrong, use --trusted."),)
    return Selection(outputs, prices, left_out, notes)


def _likelier_trusted(outputs: pd.DataFrame, prices: tuple[float, ...] | None) -> str | None:
    """Which later column looks more expensive than the first, and why."""
    if prices and prices[0] < max(prices):
        return f"{outputs.columns[prices.index(max(prices))]!r} costs more"
    runs = outputs.count()
    runs = runs[runs > 0]
    if runs.iloc[0] == runs.max() > 1.5 * runs.min():
        return f"{runs.idxmin()!r} has far fewer runs"
    return None


def _normal(name: object) -> str:
    return unicodedata.normalize("NFC", str(name))


def known_columns(names: Sequence[str], table: pd.DataFrame) -> list[str]:
    """As the table spells them. The name of an array in an npz file stands for all its columns."""
    arrays = table.attrs.get(ARRAYS, {})
    return [
        column
        for name in names
        for column in [part for part in arrays if arrays[part] == name]
        or [known_column(name, table)]
    ]


def known_column(name: object, table: pd.DataFrame, kind: str = "column") -> str:
    for spelling in (_normal(name), _normal(name).strip()):
        if spelling in table.columns:
            return spelling
    alike = [column for column in table.columns if column.lower() == spelling.lower()]
    if len(alike) == 1:
        return str(alike[0])
    raise unknown_name(kind, name, table.columns)


def _ordered_costs(
    costs: Costs | None, chosen: list[str], order: list[str]
) -> tuple[float, ...] | None:
    if costs is None:
        return None
    if not isinstance(costs, Mapping) and len(costs) != len(chosen):
        raise InputError(
            f"There are {len(costs)} costs for {len(chosen)} model columns ({', '.join(chosen)}). "
            f"Give one cost for each. {ASK}"
        )
    named = costs if isinstance(costs, Mapping) else dict(zip(chosen, costs, strict=True))
    if absent := [name for name in order if name not in named]:
        raise InputError(f"No cost is given for {', '.join(map(repr, absent))}.")
    ordered = tuple(positive_number(named[name], f"The cost of {name!r}") for name in order)
    if not isinstance(costs, Mapping) and order != chosen and ordered[0] < max(ordered):
        raise InputError(
            f"Costs follow the order {', '.join(chosen)}, which makes the trusted model "
            f"{order[0]!r} cheaper than another. Reorder them, or give them by name."
        )
    return ordered
