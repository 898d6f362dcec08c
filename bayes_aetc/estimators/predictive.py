"""The trusted output as each link predicts it, from that link's models and all cheaper ones.

The trusted output is regressed on the whole chain, that prediction on one link fewer, and so on
down. A row that a fit saw gets the prediction of the fit without it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models, link_rows
from bayes_aetc.problem.low_discrepancy import Balance
from bayes_aetc.problem.reweighting import resampled
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.runs import Runs, ids_of, row_count

_BLOCK_VALUES = 2**22


class Predictive(NamedTuple):
    """One component. Given the models up to link j, the output is Normal(values[j], variances[j]).

    Attributes:
        values: From the cheapest link to the trusted output itself. Each array is on the first rows
            of the one before it.
        model_rows: The most rows that any model ran on.
        weights: How many rows each of `values[0]` stands for, if they are condensed.
        ids, balance: The rows of `values[0]` before any were condensed, and how they are balanced.
        rules: If the rows are only a sample, the nodes and weights that give each link's two means:
            of its own values, and of the cheaper link's values on its rows.
        drawn: Outputs `(rows, draws)` from a likelihood. They take the normal's place in the last
            link before the trusted one, which is there for them alone.
        support: The least and the most that this likelihood allows.
        ratios: The importance weights of the rows of `values[0]`, if they have any.
    """

    values: list[np.ndarray]
    variances: list[float]
    model_rows: int
    weights: np.ndarray | None = None
    ids: np.ndarray | None = None
    balance: Balance | None = None
    rules: Sequence[Sequence[tuple[np.ndarray, np.ndarray]]] = ()
    drawn: np.ndarray | None = None
    support: tuple[float, float] = (-np.inf, np.inf)
    ratios: np.ndarray | None = None

    def scaled_ratios(self, rows: int) -> np.ndarray:
        """The first rows' importance weights, with a mean of 1."""
        if self.ratios is None:
            return np.ones(rows)
        return self.ratios[:rows] / (self.ratios[:rows].mean() or 1)

    def sample(self, link: int, most: int | None = None) -> np.ndarray:
        """The link's first values, resampled by their importance weights."""
        values = self.values[link][:most]
        if self.ratios is None:
            return values
        return values[resampled(self.ratios[: len(values)], len(values))]

    def is_drawn(self, link: int) -> bool:
        return self.drawn is not None and link == len(self.values) - 2

    def at(self, link: int) -> np.ndarray:
        """The link's values `(rows,)`, or its `drawn` outputs."""
        return self.drawn if self.drawn is not None and self.is_drawn(link) else self.values[link]

    def with_drawn(self, outputs: np.ndarray, support: tuple[float, float]) -> "Predictive":
        """With one more link, for `outputs` `(first rows, draws)` by row id."""
        assert self.ids is not None
        (*cheap, trusted), ids = self.values, self.ids[: len(self.values[-2])]
        drawn = outputs[ids[ids < len(outputs)]]
        values, variances = [*cheap, cheap[-1][: len(drawn)], trusted], [*self.variances, 0.0]
        return self._replace(values=values, variances=variances, drawn=drawn, support=support)


class Stage(NamedTuple):
    """One of those regressions: `y` `(groups, seen)` on `x` `(groups, p, rows)`, by row id.

    Attributes:
        link: The position of the link that `y` belongs to.
        seen, wider: The ids of that link's rows, and of those on which it must be predicted.
    """

    link: int
    is_trusted: bool
    x: np.ndarray
    y: np.ndarray
    seen: np.ndarray
    wider: np.ndarray


def by_line(stage: Stage, line: Line | None = None) -> np.ndarray:
    """Least squares, or `line` in the trusted link."""
    return linear_prediction(stage.x, stage.y, stage.seen, line if stage.is_trusted else None)


def predictives(
    runs: Runs,
    links: Sequence[Link],
    predict: Callable[[Stage], np.ndarray] = by_line,
    free_rows: int = 0,
) -> Iterator[Predictive]:
    """Each component's predictions. `predict` gives `(groups, rows)`, by row id.

    With `free_rows`, the cheapest link is predicted too, on that many rows, from the inputs alone.
    """
    links = [link._replace(start=0) for link in links]
    ids = [ids_of(link_rows(runs, links[: at + 1])) for at in range(len(links))]
    free = np.arange(free_rows)
    # Rows that dearer models ran on come first.
    depth = np.bincount(np.concatenate([free, *ids]))
    order = np.argsort(-depth, kind="stable")
    step = max(_BLOCK_VALUES // len(depth), 1)
    for start in range(0, runs.components, step):
        block = replace(runs, outputs=runs.outputs_on(slice(start, start + step)))
        levels = [by_id(block.columns([0], ids[-1])[:, 0], ids[-1])]
        variances = [np.zeros(block.components)]
        for at in reversed(range(0 if free_rows else 1, len(links))):
            seen, wider = ids[at], ids[at - 1] if at else free
            x = by_id(block.columns(cheaper_models(links[: at + 1]), wider), wider)
            y = levels[-1][:, seen]
            levels.append(predict(Stage(at, at == len(links) - 1, x, y, seen, wider)))
            variances.append(variances[-1] + np.mean((y - levels[-1][:, seen]) ** 2, axis=1))
        counts = [len(rows) for rows in ([free] if free_rows else []) + ids]
        for at, origin in enumerate(block.origin(0)):
            pairs = zip(levels[:0:-1], counts, strict=False)
            values = [level[at, order[:count]] + origin for level, count in pairs]
            values.append(block.outputs[0][order[: counts[-1]], at])
            spreads = [float(one[at]) for one in variances[::-1]]
            yield Predictive(values, spreads, len(ids[0]), ids=order[: counts[0]])


def unsaturated(runs: Runs, links: Sequence[Link]) -> Sequence[Link]:
    """Without the dearest cheap links, if a fit without one trusted row had none to spare."""
    while len(links) > 1:
        if row_count(link_rows(runs, links)) >= runs.width(cheaper_models(links)) + 3:
            break
        links = [*links[:-2], links[-1]]
    return links


def by_id(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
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
    leverages = fit.leverages
    if line is not None:
        fit = fit._replace(slopes=np.reshape(line.slopes, (1, 1, -1)))
        # A prior keeps a few rows from deciding the line, which their leverage does not know.
        leverages = np.minimum(leverages, 0.5)
    found = fit.y_mean + (fit.slopes @ (x - fit.x_mean[..., None]))[:, 0]
    found[:, seen] = y - (y - found[:, seen]) / np.maximum(1 - leverages, 1e-3)
    return found
