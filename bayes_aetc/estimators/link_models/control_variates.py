"""The estimate of multifidelity Monte Carlo, whose slopes are fixed before the runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Kept, LinkModel, Posterior
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.variance import tail_dof
from bayes_aetc.regression.runs import Runs
from bayes_aetc.regression.ties import unseen_step


class ControlVariates(LeastSquares):
    """Only the estimate is its own. The other figures are those of least squares on its runs."""

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        assert kept is not None and kept.line is not None
        return cls(data=data, estimate=_estimate(data.runs, data.links, kept.line, data.weights))

    def posterior(self, request: DrawRequest) -> Posterior:
        found = super().posterior(request)
        more = "This is the cascade's regression on MFMC's runs, not MFMC's own estimator."
        return replace(found, about=f"{found.about} {more}")


def _estimate(
    runs: Runs, links: Sequence[Link], line: Line, weights: np.ndarray | None
) -> Estimate:
    """Rows between two models' counts each add one independent term to the estimate."""
    models = [0, *cheaper_models(links)[::-1]]
    slopes = np.array([1, *line.slopes[::-1]])
    stops = np.array([runs.counts[model] for model in models])
    starts = np.append(0, stops[:-1])
    mean, variances, dofs = runs.origin(0).copy(), [], []
    for position, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if start == stop:
            continue
        factors = slopes[position:] / stops[position:]
        factors[1:] -= slopes[position + 1 :] / starts[position + 1 :]
        columns = runs.columns(models[position:], slice(0, stop))
        terms = factors @ columns[0]
        mean += terms[start:].sum()
        squares = ((terms - terms.mean()) * stop / (stop - 1)) ** 2 * (stop - start) / stop
        squares = np.append(squares, (unseen_step(columns[:, :1]) * factors[0]) ** 2)
        total = squares.sum(keepdims=True)
        variances.append(total)
        dofs.append(tail_dof(total, total * np.linalg.norm(squares / (total[0] or 1)), stop - 1))
    scale = 1.0 if weights is None else float(np.sum(weights**2))
    single_run = float(runs.outputs[0].var(ddof=1))
    risk = float(np.sum(variances))
    return Estimate(mean, np.array(variances), np.array(dofs), risk * scale, single_run * scale)
