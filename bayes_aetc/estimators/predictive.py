"""The trusted output as each link predicts it, from that link's models and all cheaper ones.

The trusted output is regressed on the whole chain, that prediction on one link fewer, and so on
down. A row that a fit saw gets the prediction of the fit without it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models, link_rows
from bayes_aetc.estimators.emulation import FULL_EFFORT
from bayes_aetc.estimators.prediction import Prediction
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.polynomials import InputTerms
from bayes_aetc.regression.ridge import Design, ridge
from bayes_aetc.regression.runs import Runs, row_count

_BLOCK_VALUES = 2**22
# Input terms alone predict the output on rows that no model ran on. These take a tenth of a second.
_FREE_ROWS = 2**18


class Predictive(NamedTuple):
    """One component. Given the models up to link j, the output is Normal(values[j], variances[j]).

    Attributes:
        values: From the cheapest link to the trusted output itself. Each array is on the first rows
            of the one before it.
        model_rows: The most rows that any model ran on.
        weights: How many rows each of `values[0]` stands for, if they are condensed.
    """

    values: list[np.ndarray]
    variances: list[float]
    model_rows: int
    weights: np.ndarray | None = None


def predictives(
    runs: Runs,
    links: Sequence[Link],
    *,
    line: Line | None = None,
    prediction: Prediction | None = None,
    terms: InputTerms | None = None,
) -> Iterator[Predictive]:
    """Each component's predictions under least squares, or whichever other model is given."""
    links = [link._replace(start=0) for link in links]
    while line is None and prediction is None and len(links) > 1 and _is_saturated(runs, links):
        links = [*links[:-2], links[-1]]
    ids = [
        np.arange(link.stop)[link_rows(runs, links[:at])] for at, link in enumerate(links, start=1)
    ]
    designs, free = [], ids[0][:0]
    if terms is not None:
        designs = [Design(terms, rows[: FULL_EFFORT.rows]) for rows in ids]
        wanted = max(_FREE_ROWS // runs.components // 8 * 8, 2 * links[0].stop)
        free = np.arange(int(min(wanted, terms.coordinates.free_rows or np.inf)))
    # Rows that dearer models ran on come first.
    depth = np.bincount(np.concatenate([free, *ids]))
    order = np.argsort(-depth, kind="stable")
    step = max(_BLOCK_VALUES // len(depth), 1)
    for start in range(0, runs.components, step):
        outputs = [
            one[:, start : start + step] if one.shape[1] > 1 else one for one in runs.outputs
        ]
        block = replace(runs, outputs=tuple(outputs))
        levels = [_by_id(block.columns([0], ids[-1])[:, 0], ids[-1])]
        variances, smooth = [np.zeros(block.components)], None
        if terms is not None:
            smooth = np.zeros((block.components, len(terms)))
        for at in reversed(range(terms is None, len(links))):
            seen, wider = ids[at], ids[at - 1] if at else free
            x = _by_id(block.columns(cheaper_models(links[: at + 1]), wider), wider)
            y, is_trusted = levels[-1][:, seen], at == len(links) - 1
            if terms is not None and smooth is not None:
                found = _with_terms(terms, designs[at], smooth, x, y, seen, wider)
            elif is_trusted and prediction is not None:
                found = prediction.values[None] - block.origin(0)
                found[:, seen] = prediction.left_out[seen] - block.origin(0)
            else:
                found = linear_prediction(x, y, seen, line if is_trusted else None)
            levels.append(found)
            variances.append(variances[-1] + np.mean((y - found[:, seen]) ** 2, axis=1))
        counts = [len(rows) for rows in ([free] if len(free) else []) + ids]
        for at, origin in enumerate(block.origin(0)):
            pairs = zip(levels[:0:-1], counts, strict=False)
            values = [level[at, order[:count]] + origin for level, count in pairs]
            values.append(block.outputs[0][order[: counts[-1]], at])
            yield Predictive(values, [float(one[at]) for one in variances[::-1]], len(ids[0]))


def _is_saturated(runs: Runs, links: Sequence[Link]) -> bool:
    """A fit without one of the trusted rows would have none to spare."""
    return row_count(link_rows(runs, links)) < runs.width(cheaper_models(links)) + 3


def _by_id(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """`values` `(..., n)` placed at their row ids, with zeros between."""
    if ids[-1] + 1 == len(ids):
        return values
    placed = np.zeros((*values.shape[:-1], ids[-1] + 1))
    placed[..., ids] = values
    return placed


def linear_prediction(
    x: np.ndarray, y: np.ndarray, seen: np.ndarray, line: Line | None = None
) -> np.ndarray:
    """`y` `(groups, seen)` at all rows of `x` `(groups, p, rows)`; left out where it was seen."""
    fit = least_squares(x[..., seen], y[:, None].copy())
    leverages = 1 / fit.rows + np.sum(fit.basis**2, axis=1)
    if line is not None:
        fit = fit._replace(slopes=np.reshape(line.slopes, (1, 1, -1)))
        # A prior keeps a few rows from deciding the line, which their leverage does not know.
        leverages = np.minimum(leverages, 0.5)
    found = fit.y_mean + (fit.slopes @ (x - fit.x_mean[..., None]))[:, 0]
    found[:, seen] = y - (y - found[:, seen]) / np.maximum(1 - leverages, 1e-3)
    return found


def _with_terms(
    terms: InputTerms,
    design: Design,
    smooth: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
    wider: np.ndarray,
) -> np.ndarray:
    """`smooth` holds the dearer links' coefficients, which `y` contains; this link's are added."""
    rows = seen[: FULL_EFFORT.rows]
    fitted = y[:, : len(rows)]
    fit = ridge(design, x[..., rows], fitted - terms.combined(smooth, rows))
    smooth += fit.coefficients
    found = fit.linear_part(x) + _by_id(terms.combined(smooth, wider), wider)
    found[:, rows] = fitted - fit.left_out
    return found
