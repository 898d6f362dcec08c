"""How far a mean can be off because the regression is read beyond the trusted runs.

Of N trusted runs, the most extreme leaves about 1/N of the cheap runs beyond it, on each side. No
residual tests the line there, and that is where outputs clip, saturate or take off. So the mean of
any function of the output is also taken under rival relations beyond each edge:

    slope from 1 - k to 1 + k + 3 q times the fitted one,    k = min(q/0.025, 1)^2,

with and without the parabola that the residuals show. q is the residuals' size over the output's,
and k takes it at its upper 95% limit, as a study stops early where a few runs fit well by chance.
An output that is clipped beyond the runs can be fitted however closely, so in a long tail k is 1.
Two designs that clip at one limit differ by nothing beyond it, so a difference may also lose or
gain k times its whole size there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bayes_aetc.estimators.chain import Link, cheaper_models, link_rows
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.predictive import unsaturated
from bayes_aetc.notes import Note
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.runs import Runs, row_count, spaced

#: What lies beyond more trusted runs than these is far below their standard error.
ENOUGH_RUNS = 1000
#: A share of the inputs that is worth naming, and worth a trusted run before a study stops.
REAL_SHARE = 0.05

# A fit that is closer than this has the trusted model's own shape, and is believed further out.
_CLOSE_FIT = 0.025
# A loose fit is often a line through a convex output, whose tail is several times steeper.
_STEEPENING = 3
_CHEAP_ROWS = 2048
_BLOCK_VALUES = 2**20
# Bounded outputs seldom pass the trusted runs' range by this part of its length, and tails do.
_FAR = 0.4
# The chances that rows drawn at random leave a gap that is named: anywhere, and in a long tail.
# Nothing tells a sound study's gaps from harmful ones, so naming more would only dull the note.
_GAP_LEVEL, _TAIL_LEVEL = 0.02, 0.08
_NOTED_COMPONENTS = 8


def tail_shifts(
    function: Callable[[np.ndarray], np.ndarray],
    predictions: np.ndarray,
    seen: np.ndarray,
    residuals: np.ndarray,
    spread: np.ndarray,
    zero: np.ndarray | None = None,
) -> np.ndarray:
    """The most `(2, g)` by which a rival relation lowers, and raises, the mean of `function`.

    Args:
        predictions: The output `(g, rows)` as predicted on cheap rows.
        seen, residuals: The prediction and its error `(g, n)` on the trusted rows.
        spread: The trusted output's standard deviation `(g,)`.
        zero: For a difference, the prediction `(g, 1)` at which the designs agree.
    """
    spread = np.where(spread > 0, spread, np.inf)[:, None]
    looseness = np.minimum(np.sqrt(np.mean((residuals / spread) ** 2, axis=1, keepdims=True)), 1)
    far = _FAR * np.ptp(seen, axis=1, keepdims=True)

    def powers(values: np.ndarray) -> np.ndarray:
        scores = (values - seen.mean(axis=1, keepdims=True)) / spread
        return np.stack([scores, scores**2], axis=1)

    parabola = least_squares(powers(seen), residuals[:, None].copy())
    centred = powers(predictions) - parabola.x_mean[..., None]
    bend = parabola.y_mean + (parabola.slopes @ centred)[:, 0]

    dof = max(seen.shape[1] - 2, 1)
    doubted = np.minimum(looseness * np.sqrt(dof / chdtri(dof, 0.95)) / _CLOSE_FIT, 1) ** 2
    usual, sides = function(predictions), []
    for past in (
        np.minimum(predictions - seen.min(axis=1, keepdims=True), 0),
        np.maximum(predictions - seen.max(axis=1, keepdims=True), 0),
    ):
        k = np.where(np.abs(past).max(axis=1, keepdims=True) > far, 1, doubted)
        slopes = -k, k + _STEEPENING * looseness
        moves = [slope * past + curve for slope in slopes for curve in (0, bend * (past != 0))]
        if zero is not None:
            moves += [sign * k * (predictions - zero) * (past != 0) for sign in (-1, 1)]
        shifts = [np.mean(function(predictions + one) - usual, axis=1) for one in moves]
        sides.append(np.maximum([-np.min(shifts, axis=0), np.max(shifts, axis=0)], 0))
    return np.hypot(*sides)


def mean_shift(data: LinkedRuns, residuals: np.ndarray | None = None) -> np.ndarray:
    """The largest of those shifts `(components,)` for the mean, over the cheap links.

    `residuals` `(components, trusted rows)` are those of a model other than least squares.
    """
    runs, links = data.runs, unsaturated(data.runs, data.links)
    rows, found = link_rows(runs, links), np.zeros(runs.components)
    if len(links) == 1 or row_count(rows) > ENOUGH_RUNS:
        return found
    most = int(np.clip(_BLOCK_VALUES // runs.components, _CHEAP_ROWS // 8, _CHEAP_ROWS))
    step = _BLOCK_VALUES // most
    for start in range(0, runs.components, step):
        some = slice(start, start + step)
        block = replace(runs, outputs=runs.outputs_on(some))
        y = block.columns([0], rows)
        zero = -block.origin(0)[:, None] - y.mean(axis=2) if data.is_difference else None
        if residuals is None or len(links) < len(data.links):
            fit = least_squares(block.columns(cheaper_models(links), rows), y.copy())
            errors = fit.residuals[:, 0] * np.sqrt(fit.rows / (fit.rows - 1 - fit.rank[:, None]))
        else:
            errors = residuals[some]
        for size in range(1, len(links)):
            sample = data.sample(link_rows(runs, links[:size]), most)
            lines = _lines(replace(block, degree=1), list(links[:size]), rows, sample)
            shifts = tail_shifts(np.positive, *lines, errors, y[:, 0].std(axis=1), zero)
            found[some] = np.maximum(found[some], shifts.max(axis=0))
    return found


def _lines(
    runs: Runs, cheap: list[Link], rows: slice | np.ndarray, sample: slice | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The trusted output's line in the `cheap` links: on a `sample` of theirs, and on `rows`."""
    models = [model for link in cheap for model in link.models]
    fit = least_squares(runs.columns(models, rows), runs.columns([0], rows))

    def line(on: slice | np.ndarray) -> np.ndarray:
        return np.asarray(fit.slopes @ (runs.columns(models, on) - fit.x_mean[..., None]))[:, 0]

    return line(sample), line(rows)


def range_notes(data: LinkedRuns) -> list[Note]:
    """Names the largest unmet range of a cheap output, if it is larger than is usual by chance."""
    runs, count = data.runs, row_count(data.rows)
    varying = np.flatnonzero(~runs.constant_components())
    if count > ENOUGH_RUNS or not len(varying):
        return []
    chosen, found = spaced(varying, _NOTED_COMPONENTS), []
    for at in chosen:
        for share, low, high, is_far, name in _gaps(data.component(at)):
            places = 2 if np.isinf(high - low) else 2 * count
            chance = places * len(chosen) * len(data.chain) * (1 - share) ** count
            if chance < (_TAIL_LEVEL if is_far else _GAP_LEVEL):
                found.append((share, low, high, name, at))
    if not found:
        return []
    share, low, high, name, at = max(found)
    where = f"between {low:.4g} and {high:.4g}"
    if np.isinf(high - low):
        where = f"below {high:.4g}" if np.isinf(low) else f"above {low:.4g}"
    if component := runs.component_names()[at]:
        where += f" for component {component}"
    return [
        Note(
            "unmet-range",
            f"The cheap model {name!r} is {where} on {share:.0%} of its runs, and none of the "
            f"{count:,} trusted runs fell in that range. If the trusted output clips, jumps or "
            "takes off there, the interval may be too narrow. More trusted runs would show it.",
        )
    ]


def _gaps(data: LinkedRuns) -> Iterator[tuple[float, float, float, bool, str]]:
    """For a scalar output, each range between trusted rows that holds a real share of a cheap
    model's runs: that share, its ends, whether those runs reach far out, and the model's name."""
    for size, link in enumerate(data.links[:-1], start=1):
        rows = data.sample(link_rows(data.runs, data.links[:size]), _CHEAP_ROWS)
        for model in link.models:
            output = data.runs.outputs[model][:, 0]
            cheap, met = np.sort(output[rows]), np.unique(output[data.rows])
            edges = np.concatenate([[-np.inf], met, [np.inf]])
            inside = np.searchsorted(cheap, edges[1:]) - np.searchsorted(cheap, edges[:-1], "right")
            reach = np.zeros(len(inside))
            reach[[0, -1]] = met[0] - cheap[0], cheap[-1] - met[-1]
            for at in np.flatnonzero(inside >= REAL_SHARE * max(len(cheap), _CHEAP_ROWS / 32)):
                is_far = reach[at] > _FAR * np.ptp(met)
                yield inside[at] / len(cheap), edges[at], edges[at + 1], is_far, data.names[model]
