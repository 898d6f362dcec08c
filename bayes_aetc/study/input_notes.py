"""What a study must say about the inputs that it rests on."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import bdtr

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.fingerprints import as_floats
from bayes_aetc.problem.inputs import Draws, Sampler
from bayes_aetc.problem.marginals import Categories, Marginal, scipy_parameters
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import FIRST_BLOCK, Rows

_CHANCE = 1e-9
_SEARCHED_ROWS = 4096
_SEARCHED_COLUMNS = 32


def early_notes(rows: Rows) -> list[Note]:
    """What is in doubt before anything is spent."""
    with suppress(InputError):  # a sampler may have too few rows for this, yet enough
        return [*_description_notes(rows), *repeat_notes(rows, 2 * FIRST_BLOCK)]
    return []


def input_notes(rows: Rows, count: int, trusted: np.ndarray, options: Options) -> list[Note]:
    """For a study of `count` rows, with the `trusted` outputs `(runs, components)`."""
    notes = [*_description_notes(rows), *repeat_notes(rows, count)]
    if isinstance(rows.space, Draws):
        notes.append(_table_note(len(rows.space.table), trusted[~np.isnan(trusted[:, 0])]))
    if options.emulate or options.sampling != "iid" or rows.correlation is not None:
        notes += [
            Note(
                "draws-disagree",
                f"The draws of {one.where} do not follow its own CDF or quantiles, as when a "
                "circular distribution wraps round. The study follows the draws.",
            )
            for one in dict.fromkeys(rows.marginals or ())
            if False in one.agreement and not (one.agreement.cdf and one.has_quantiles)
        ]
    return notes


def repeat_notes(rows: Rows, count: int) -> list[Note]:
    """A warning if a sampler's first block comes back within `count` rows, or rows come in runs.
    Discrete inputs repeat only by chance, and get none."""
    count = min(count, _SEARCHED_ROWS, 2 * rows.largest_block)
    if not isinstance(rows.space, Sampler) or count < 2 * FIRST_BLOCK:
        return []
    floats = as_floats(rows.drawn(0, count))
    columns = floats.T[:: math.ceil(floats.shape[1] / _SEARCHED_COLUMNS) or 1]
    # One input with few values may well be laid out in a pattern, which does no harm.
    varied = [one for one in columns if len(set(one[:FIRST_BLOCK].tolist())) > FIRST_BLOCK / 2]
    keys = varied or [np.unique(floats, axis=0, return_inverse=True)[1].ravel()]
    if not floats.size or not (any(map(_comes_back, keys)) or any(map(_lingers, columns))):
        return []
    return [
        doubt(
            "repeated-rows",
            "The sampler repeats its rows, in some or all of the inputs, as one with a fixed "
            "seed or a fixed design does. Repeated rows count as new ones, so the interval is too "
            "narrow. Draw every input of every row from the rng that sampler(rng, n) is given.",
        )
    ]


def _table_note(draws: int, outputs: np.ndarray) -> Note:
    size = f"{draws**-0.5:.2g} of each output's standard deviation"
    if outputs.shape[1] == 1 and len(outputs) > 1:
        size = f"a standard error of {outputs.std(ddof=1) / draws**0.5:.2g}"
    return Note(
        "table-of-draws",
        f"The interval is for the mean over these {draws:,} draws of the inputs. It leaves out "
        f"their own sampling error ({size}), which is larger if they are autocorrelated.",
    )


def _description_notes(rows: Rows) -> Iterator[Note]:
    for one in dict.fromkeys(rows.marginals or ()):
        if isinstance(one, Categories) and one.may_be_bounds:
            yield doubt(
                "categories-or-bounds",
                f"{one.where} is read as a choice between the texts {one.values.tolist()}. If its "
                "numbers are bounds, give scipy.stats.uniform(low, width).",
            )
        elif limits := _misread_limits(one):
            yield doubt(
                "truncnorm-bounds",
                f"{one.where} runs from {limits[0]:.4g} to {limits[1]:.4g}, since truncnorm takes "
                "its bounds in standard deviations from loc. For bounds in the input's own units, "
                "give truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale).",
            )


def _misread_limits(one: Marginal) -> tuple[float, float] | None:
    """The true limits of a truncated normal whose bounds make more sense in the input's units."""
    if getattr(getattr(one.distribution, "dist", None), "name", None) != "truncnorm":
        return None
    given = scipy_parameters(one.distribution)
    for a, b, loc, scale in np.broadcast(*(given[key] for key in ("a", "b", "loc", "scale"))):
        if scale > 0 and _suits_own_units(a, b, loc, scale):
            return loc + a * scale, loc + b * scale
    return None


def _suits_own_units(a: float, b: float, loc: float, scale: float) -> bool:
    if a < 0 < b:
        in_own_units = _is_usual((a - loc) / scale, (b - loc) / scale)
        return a < loc < b and in_own_units and not _is_usual(a, b)
    # As SciPy reads them, these bounds leave one side of the bell at most, or a remote tail.
    if a < loc < b or (loc != 0 and loc in (a, b)):
        return True
    return max(a, -b) > 5 and max(a - loc, loc - b) / scale <= 3


def _is_usual(low: float, high: float) -> bool:
    """Whether bounds, in standard deviations, cut something off and leave something of the bell."""
    return min(-low, high) <= 5 and high - low > 1


def _comes_back(values: np.ndarray) -> bool:
    first, second = values[:FIRST_BLOCK], values[FIRST_BLOCK : 2 * FIRST_BLOCK]
    if len(set(first.tolist())) == FIRST_BLOCK and set(first.tolist()) == set(second.tolist()):
        return True  # a fixed design, shuffled
    starts = 1 + np.flatnonzero(values[1 : len(values) - FIRST_BLOCK + 1] == first[0])
    if not len(starts):
        return False
    if not (values[starts[:, None] + np.arange(FIRST_BLOCK)] == first).all(axis=1).any():
        return False
    shares = (values == first[:, None]).mean(axis=1)
    return bool(len(values) * shares.prod() < _CHANCE)


def _lingers(values: np.ndarray) -> bool:
    """Whether neighbours agree far more often than any two rows do."""
    agreeing = np.sum((np.unique(values, return_counts=True)[1] / len(values)) ** 2)
    changes = np.count_nonzero(np.diff(values))
    return bool(bdtr(changes, len(values) - 1, 1 - agreeing) < _CHANCE)
