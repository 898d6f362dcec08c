"""What a careful colleague would question in a table of runs, before trusting its mean."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.existing_runs import RunTable
from bayes_aetc.study.stand_ins import is_round, odd_values

# The chance that rows chosen at random are taken for selected ones, over all comparisons.
_FALSE_ALARMS = 0.004
# A field's components move together, so a few of them stand for the rest.
_COMPONENTS = 6
# A few failed cheap runs are no sign of swapped columns.
_MORE_RUNS = 1.25
_LEVEL_NAMES = ("level", "fidelity", "model")
_LEAST_ROWS = 8
_STRETCH_CHANCE = 1e-3
_LONGEST_STRETCH = 256
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def screened(
    table: RunTable, costs: np.ndarray | None = None, inputs: np.ndarray | None = None
) -> list[Note]:
    """The table's own notes, and a warning for each thing that would make the interval wrong."""
    sampled = [_some_components(table, model) for model in range(len(table.names))]
    return [
        *table.notes,
        *_wrong_columns(table, sampled),
        *_selection(table, sampled, inputs),
        *odd_values(table, sampled, costs),
        *_repeats(table, sampled),
    ]


def _some_components(table: RunTable, model: int) -> np.ndarray:
    """A few components `(components, rows)` of the model's output, NaN where it did not run."""
    column = table.columns[model]
    size = column.shape[1]
    sampled = np.full((min(size, _COMPONENTS), table.ran.shape[1]), np.nan)
    sampled[:, : len(column)] = column[:, np.linspace(0, size - 1, len(sampled)).astype(int)].T
    return sampled


def _wrong_columns(table: RunTable, sampled: list[np.ndarray]) -> Iterator[Note]:
    names, counts = table.names, table.counts
    fewest = min(range(len(names)), key=lambda model: counts[model] or np.inf)
    if counts[0] == max(counts) > _MORE_RUNS * counts[fewest]:
        yield doubt(
            "trusted-has-most-runs",
            f"The trusted column {names[0]!r} has more runs ({counts[0]:,}) than "
            f"{names[fewest]!r} ({counts[fewest]:,}). If it is a cheap model, this is the wrong "
            "model's mean: put the trusted one first, or name it with --trusted.",
        )
    if counts[0] >= _LEAST_ROWS and (np.diff(sampled[0][0]) == 1).all():
        yield doubt(
            "trusted-counts-rows",
            f"The trusted column {names[0]!r} counts the rows. Pass the model columns alone.",
        )
    for name, values in zip(names, sampled, strict=True):
        if name.lower() in _LEVEL_NAMES and (values == np.round(values)).all():
            yield doubt(
                "level-column",
                f"Column {name!r} looks like a level. If it tells which model made each row, give "
                "each model a column, with DataFrame.pivot or --key, --model-column and --value.",
            )


def _selection(
    table: RunTable, sampled: list[np.ndarray], inputs: np.ndarray | None
) -> Iterator[Note]:
    """Compare the rows that a model ran on with the others, by what is known of both."""
    known = [(repr(n), one) for n, some in zip(table.names, sampled, strict=True) for one in some]
    found = []
    for name, values in [*known, *_input_columns(inputs, table.ran.shape[1])]:
        there = ~np.isnan(values)
        chosen = table.ran[:, there]
        split = np.flatnonzero(chosen.any(axis=1) & ~chosen.all(axis=1))
        if not split.size or not (scores := _normal_scores(values[there])).any():
            continue
        for score, words in [
            (scores, ("lower", "higher")),
            (scores**2, ("more typical", "more extreme")),
        ]:
            for model, z in zip(split.tolist(), _z_scores(score, chosen[split]), strict=True):
                found.append((-there.sum(), model, -abs(z), name, words[int(z > 0)]))
    limit = -ndtri(_FALSE_ALARMS / 2 / max(len(found), 1))
    # One selected model makes others look so too. The fullest column is the fairest judge.
    if significant := [one for one in found if -one[2] > limit]:
        _, model, _, name, word = min(significant)
        yield doubt(
            "selected-rows",
            f"The runs of {table.names[model]!r} do not look chosen at random: in "
            f"{table.named_rows(np.flatnonzero(table.ran[model]))}, {name} is {word} than in the "
            "other rows. The mean may be far off, whatever the interval says. Run that model on "
            "rows drawn at random.",
        )


def _input_columns(inputs: np.ndarray | None, rows: int) -> Iterator[tuple[str, np.ndarray]]:
    if inputs is None:
        return
    for name in inputs.dtype.names or [None]:
        values = (inputs if name is None else inputs[name])[:rows].reshape(rows, -1)
        if values.dtype.kind in "biuf":
            for at, column in enumerate(values.T[: _COMPONENTS**2]):
                yield f"input {at if name is None else name!r}", column.astype(float)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank, with ties sharing theirs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[which]


def _z_scores(scores: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each `chosen` set's sum of scores, as a normal deviate if the set is drawn at random.

    The sum is skewed when an outcome is rare, which Wilson and Hilferty's cube root removes.
    """
    centred, size, share = scores - scores.mean(), chosen.sum(axis=1), chosen.mean(axis=1)
    if (spread := centred.std()) < 1e-9:
        return np.zeros(len(chosen))
    effective = np.sqrt(size * (1 - share) * len(scores) / (len(scores) - 1))
    z = np.array([centred[flags].sum() for flags in chosen]) / spread / effective
    skew = np.mean(centred**3) / spread**3 * (1 - 2 * share) / effective
    # The short tail is left as it is, which errs towards silence.
    tilt = np.maximum(skew * np.sign(z), 1e-6)
    return np.sign(z) * (6 / tilt * (np.cbrt(1 + tilt * np.abs(z) / 2) - 1) + tilt / 6)


def _repeats(table: RunTable, sampled: list[np.ndarray]) -> list[Note]:
    """Rows that the table holds twice.

    Discrete outputs, rounded ones and resampled tables repeat by chance, and their intervals are
    right. So a warning needs a pattern that independent rows do not give: a whole stretch that
    comes again, or more pairs than the single and triple rows allow.
    """
    rows = np.flatnonzero(table.ran.any(axis=0))
    values = np.concatenate(sampled)[:, rows]
    codes = np.zeros(len(rows), dtype=np.uint64)
    for column in np.nan_to_num(values, nan=np.inf):
        codes = _mixed(codes, column.view(np.uint64))
    if (np.diff(np.sort(codes)) != 0).all():
        return []
    _, first, kind, counts = np.unique(codes, True, True, True)
    again, trusted = first[kind] != np.arange(len(rows)), table.ran[0, rows]
    its_counts = counts[table.ran[0, rows[first]]]

    def listed(which: np.ndarray) -> str:
        at = np.flatnonzero(which)
        originals = rows[np.unique(first[kind[at]])]
        return f"{table.named_rows(rows[at])}, as in {table.named_rows(originals)}"

    copied = _copied_stretches(codes, first, kind, counts)
    if copied.any() or _is_doubled(counts) or _is_doubled(its_counts):
        text = (
            "Rows repeat, in a way that chance does not explain: "
            f"{listed(copied if copied.any() else again)}. Each was counted as a new run, which "
            "makes the interval too narrow. Delete the duplicates."
        )
        return [doubt("duplicate-rows", text)]
    repeated = again & trusted
    is_rare = repeated.any() and np.mean(its_counts == 1) >= 0.5 and its_counts.max() <= 3
    if is_rare and not is_round(values[0, repeated][:100]).any():
        text = (
            f"Some trusted runs repeat exactly: {listed(repeated)}. That is to be expected of "
            "discrete or resampled inputs; otherwise delete the duplicates."
        )
        return [Note("equal-runs", text)]
    return []


def _mixed(codes: np.ndarray, more: np.ndarray) -> np.ndarray:
    """One 64-bit hash of two."""
    mixed = (codes * _MIXER ^ more) * _MIXER
    return mixed ^ (mixed >> np.uint64(29))


def _copied_stretches(
    codes: np.ndarray, first: np.ndarray, kind: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The rows of stretches that came before, and are too unlikely to have come again."""
    size, last = len(codes), first.copy()
    np.maximum.at(last, kind, np.arange(size))
    # A row's chance is its frequency where it occurs, since a sorted table gathers like rows.
    surprise = np.log((last - first + 1) / counts)[kind]
    totals, needed = np.append(0, np.cumsum(surprise)), np.log(size**2 / _STRETCH_CHANCE)
    edges, length = np.zeros(size + 1, dtype=int), 1
    while 2 * length <= min(_LONGEST_STRETCH, size // 2):
        codes, length = _mixed(codes[:-length], codes[length:]), 2 * length
        starts = np.flatnonzero(totals[length:] - totals[:-length] > needed)
        later = np.delete(starts, np.unique(codes[starts], return_index=True)[1])
        if starts.size > size / 2 and not later.size:
            break
        edges[later] += 1
        edges[later + length] -= 1
    return np.cumsum(edges[:-1]) > 0


def _is_doubled(counts: np.ndarray) -> bool:
    """With d_k kinds of row seen k times, independent rows give k d_k^2 <= (k+1) d_(k-1) d_(k+1).

    The square root of a count has a standard error of 1/2, so each gets a margin of about three.
    """
    if len(counts) > 5 and counts.min() == counts.max() > 1:  # too few for the margins
        return True
    roots = np.sqrt(np.bincount(np.minimum(counts, 12), minlength=13))
    k = np.arange(2, 11)
    least = np.maximum(roots[k] - 1.2, 0) ** 2
    return bool((k * least**2 > (k + 1) * ((roots[k - 1] + 1.5) * (roots[k + 1] + 1.5)) ** 2).any())
