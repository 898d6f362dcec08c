"""The estimate of multifidelity Monte Carlo, whose slopes are fixed before the runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Kept, LinkModel, Posterior
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.neighbour_variance import RowErrors
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.regression.runs import Runs
from bayes_aetc.regression.ties import unseen_step


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlVariates(LeastSquares):
    """Only the estimate is its own. The other figures are those of least squares on its runs."""

    control: Line

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        assert kept is not None and kept.line is not None
        estimate = _estimate(data.runs, data.links, kept.line, data.weights)
        return cls(data=data, estimate=estimate, control=kept.line)

    def row_errors(self) -> list[RowErrors]:
        return [
            RowErrors(rows, (terms[None, rows] - terms.mean()) * rows.stop / (rows.stop - 1))
            for rows, terms, _ in _stretches(self.data.runs, self.data.links, self.control)
        ]

    def posterior(self, request: DrawRequest) -> Posterior:
        found = super().posterior(request)
        more = "This is the cascade's regression on MFMC's runs, not MFMC's own estimator."
        return replace(found, about=f"{found.about} {more}")


def _stretches(
    runs: Runs, links: Sequence[Link], line: Line
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """The rows between two models' counts, the term that such a row adds to the estimate, on all
    rows up to their end, and the size of a miss that none has shown."""
    models = [0, *cheaper_models(links)[::-1]]
    slopes = np.array([1, *line.slopes[::-1]])
    stops = np.array([runs.counts[model] for model in models])
    starts = np.append(0, stops[:-1])
    for position, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if start < stop:
            factors = slopes[position:] / stops[position:]
            factors[1:] -= slopes[position + 1 :] / starts[position + 1 :]
            columns = runs.columns(models[position:], slice(0, stop))
            yield slice(start, stop), factors @ columns[0], unseen_step(columns[:, :1]) * factors[0]


def _estimate(
    runs: Runs, links: Sequence[Link], line: Line, weights: np.ndarray | None
) -> Estimate:
    mean, variances, dofs = runs.origin(0).copy(), [], []
    for rows, terms, unseen in _stretches(runs, links, line):
        start, stop = rows.start, rows.stop
        mean += terms[rows].sum()
        squares = ((terms - terms.mean()) * stop / (stop - 1)) ** 2 * (stop - start) / stop
        squares = np.append(squares, unseen**2)
        total = squares.sum(keepdims=True)
        variances.append(total)
        dofs.append(tail_dof(total, total * np.linalg.norm(squares / (total[0] or 1)), stop - 1))
    scale = 1.0 if weights is None else float(np.sum(weights**2))
    single_run = float(runs.outputs[0].var(ddof=1))
    risk = float(np.sum(variances))
    return Estimate(mean, np.array(variances), np.array(dofs), risk * scale, single_run * scale)
