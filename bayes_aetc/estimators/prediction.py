"""A prediction g of the trusted output from any function of the cheap ones.

It joins the dearest cheap link as one more column, and the trusted link corrects it:

    mean = (the chain's estimate of E g) + (mean of y - g on the trusted rows)
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models, link_rows
from bayes_aetc.estimators.estimate import Estimate, chain_estimate
from bayes_aetc.estimators.variance import Spread, tail_dof
from bayes_aetc.notes import Note, doubt
from bayes_aetc.posterior.curves import BLOCK_DRAWS, BLOCK_ROWS, Curves
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.ties import unseen_step

UNMIXED = doubt(
    "program-unconverged",
    "NUTS did not converge on the program's predictions. The residuals still correct the "
    "mean, but its interval is rough: see diagnose(), and tighten the program's priors.",
)
_DOUBT_DRAWS = 400


class Prediction(NamedTuple):
    """Both arrays are by row id, in the user's units, and NaN where a run failed.

    Attributes:
        values: `(n,)`, on the first rows, those that every model of the chain ran on.
        left_out: `(trusted rows,)`, each by a fit that did not see its row.
        doubt: The posterior variance of the prediction's mean over all rows less its mean over
            the trusted ones. It is large where the cheap runs reach beyond the trusted rows.
        notes: What the user must be told about the fit.
    """

    values: np.ndarray
    left_out: np.ndarray
    doubt: float = 0.0
    notes: tuple[Note, ...] = ()


def prediction_of(
    fit: Curves, runs: Runs, chain: Sequence[int], rows: slice | np.ndarray, stop: int
) -> Prediction:
    """g on the rows before `stop`, where `rows` are the trusted ones.

    g averages mu over a hundred draws. Any fixed function keeps the estimate unbiased, so more
    would only cost time on millions of rows.
    """
    values, undefined = np.full(stop, np.nan), 0
    for start in range(0, stop, BLOCK_ROWS):
        some = runs.succeeded(chain, start, min(start + BLOCK_ROWS, stop))
        if row_count(some):
            with np.errstate(all="ignore"):
                g = fit.mu(cheap_outputs(runs, chain, some), BLOCK_DRAWS).mean(axis=0)
            # Leaving such a row out would bias the mean; a constant in its place cannot.
            undefined += int(np.count_nonzero(~np.isfinite(g)))
            values[some] = np.where(np.isfinite(g), g, fit.y.mean())
    trusted = np.arange(runs.counts[0])[rows]
    left_out = np.full(runs.counts[0], np.nan)
    left_out[trusted] = values[trusted]
    left_out[trusted[: len(fit.y)]] = fit.left_out

    notes = [] if fit.predictions_mixed else [UNMIXED]
    if undefined:
        notes.append(
            doubt(
                "program-undefined",
                f"The program's mu is not finite on {undefined:,} cheap runs, so the trusted "
                "runs' mean stands in for it there. The interval cannot know how far off that is.",
            )
        )
    everywhere, fitted = first_mu(fit, runs, chain, stop, _DOUBT_DRAWS), fit.mu(fit.x, _DOUBT_DRAWS)
    variance = float(np.var(everywhere.mean(axis=1) - fitted.mean(axis=1)))
    return Prediction(values, left_out, variance, tuple(notes))


def first_mu(
    fit: Curves, runs: Runs, chain: Sequence[int], stop: int, count: int | None = None
) -> np.ndarray:
    """mu `(draws, rows)` on the first block of cheap runs, as `prediction_of` mends it."""
    mu = fit.mu(cheap_outputs(runs, chain, runs.succeeded(chain, 0, min(stop, BLOCK_ROWS))), count)
    return np.where(np.isfinite(mu), mu, fit.y.mean())


def cheap_outputs(runs: Runs, chain: Sequence[int], rows: slice | np.ndarray) -> np.ndarray:
    """x as a program gets it: `(rows, p)`, in the user's units and in the order of the models."""
    return np.column_stack([runs.outputs[model][rows, 0] for model in sorted(chain)])


def with_prediction(
    runs: Runs, links: Sequence[Link], prediction: Prediction
) -> tuple[Runs, list[Link], Line]:
    """The chain with the prediction as its last regressor, and the line of slope 1 on it alone."""
    *cheaper, dearest, trusted = links
    column = len(runs.outputs)
    runs = replace(runs, outputs=(*runs.outputs, prediction.values[:, None]))
    links = [*cheaper, dearest._replace(models=(*dearest.models, column)), trusted]
    slopes = [0.0] * runs.width(cheaper_models(links))
    slopes[-runs.degree] = 1.0
    return runs, links, Line(slopes)


def residual_spread(runs: Runs, links: Sequence[Link], prediction: Prediction) -> Spread:
    """The trusted link's variance. With residuals r, and e when each row is left out,

        model = mean(r e)/N + doubt        jackknife = var(e)/N

    A flexible fit hides its error in r. For any linear smoother mean(r e) is unbiased.
    """
    rows = link_rows(runs, links)
    y = runs.outputs[0][rows, 0]
    fitted, left_out = y - prediction.values[rows], y - prediction.left_out[rows]
    fitted, left_out, count = fitted - fitted.mean(), left_out - left_out.mean(), len(y)
    squares = np.append(left_out**2 / (count * (count - 1)), (unseen_step(y) / count) ** 2)
    total = squares.sum(keepdims=True)
    # The rows that the fit used up, as least squares would count them.
    kept = fitted @ left_out / (left_out @ left_out or 1)
    free = np.clip(count * kept, 1, count - 1)
    dof = tail_dof(total, total * np.linalg.norm(squares / (total[0] or 1)), free)
    residual = np.array([max(fitted @ left_out, fitted @ fitted) / (count - 1)])
    return Spread(residual, residual / count + prediction.doubt, total, dof)


def predicted_estimate(
    runs: Runs, links: Sequence[Link], weights: np.ndarray | None, prediction: Prediction
) -> Estimate:
    extended, longer, line = with_prediction(runs, links, prediction)
    estimate = chain_estimate(extended, longer, weights, line)
    spread = residual_spread(runs, links, prediction)
    variances = np.vstack([estimate.variances[:-1], spread.variance])
    scale = 1.0 if weights is None else float(np.sum(weights**2))
    dofs = np.vstack([estimate.dofs[:-1], spread.dof])
    return estimate._replace(variances=variances, dofs=dofs, risk=scale * float(variances.sum()))
