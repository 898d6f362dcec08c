"""A prediction g of the trusted output from any function of the cheap ones.

It joins the dearest cheap link as one more column, and the trusted link corrects it:

    mean = (the chain's estimate of E g) + (mean of y - g on the trusted rows)
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Line, Link, cheaper_models, link_rows
from bayes_aetc.estimators.emulation import Emulation, emulate
from bayes_aetc.estimators.estimate import Estimate, chain_estimate
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.neighbour_variance import RowErrors, on_their_rows
from bayes_aetc.estimators.variance import Spread, tail_dof
from bayes_aetc.notes import Note, doubt
from bayes_aetc.posterior.curves import BLOCK_DRAWS, BLOCK_ROWS, Curves, stratified
from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.regression.runs import Runs, ids_of, row_count
from bayes_aetc.regression.ties import unseen_step

UNMIXED = doubt(
    "program-unconverged",
    "NUTS did not converge on the program's predictions. The residuals still correct the "
    "mean, but its interval is rough: see diagnose(), and tighten the program's priors.",
)
_DOUBT_DRAWS = 400
# New outputs on the first rows: a megabyte in a store, and far more than the trusted runs resolve.
_OUTPUT_VALUES, _LEAST_OUTPUTS = 2**17, 4

#: The rows `(n, p)` that a model predicts from, by their ids.
Regressors = Callable[[slice | np.ndarray], np.ndarray]


class Prediction(NamedTuple):
    """The arrays are by row id, in the user's units, and NaN where a run failed.

    Attributes:
        values: `(n,)`, on the first rows, those that every model of the chain ran on.
        left_out: `(trusted rows,)`, each by a fit that did not see its row.
        doubt: The posterior variance of the prediction's mean over all rows less its mean over
            the trusted ones. It is large where the cheap runs reach beyond the trusted rows.
        notes: What the user must be told about the fit.
        outputs: `(first rows, draws)`, from the posterior predictive, with trusted rows left out.
            None in a plan for the mean, and in a store from before they were kept.
        reads_inputs: Whether it is a function of the inputs too.
        support: The least and the most that the likelihood allows.
    """

    values: np.ndarray
    left_out: np.ndarray
    doubt: float = 0.0
    notes: tuple[Note, ...] = ()
    outputs: np.ndarray | None = None
    reads_inputs: bool = False
    support: tuple[float, float] = (-np.inf, np.inf)


def prediction_of(
    fit: Curves, data: LinkedRuns, x: Regressors, rows: slice | np.ndarray, stop: int
) -> Prediction:
    """g on the rows before `stop`, where `rows` are the trusted ones.

    g averages mu over a hundred draws. Any fixed function keeps the estimate unbiased, so more
    would only cost time on millions of rows.
    """
    runs, chain, values, undefined = data.runs, data.chain, np.full(stop, np.nan), 0
    for start in range(0, stop, BLOCK_ROWS):
        some = runs.succeeded(chain, start, min(start + BLOCK_ROWS, stop))
        if row_count(some):
            with np.errstate(all="ignore"):
                g = fit.mu(x(some), BLOCK_DRAWS).mean(axis=0)
            # Leaving such a row out would bias the mean; a constant in its place cannot.
            undefined += int(np.count_nonzero(~np.isfinite(g)))
            values[some] = np.where(np.isfinite(g), g, fit.y.mean())
    trusted = ids_of(rows)
    left_out = np.full(runs.counts[0], np.nan)
    left_out[trusted] = values[trusted]
    left_out[trusted[: len(fit.y)]] = fit.left_out

    notes = [] if fit.predictions_mixed else [UNMIXED]
    if undefined:
        notes.append(
            doubt(
                "program-undefined",
                f"The program's mean is not finite on {undefined:,} cheap runs, so the trusted "
                "runs' mean stands in for it there. The interval cannot know how far off that is.",
            )
        )
    everywhere, fitted = first_mu(fit, data, x, stop, _DOUBT_DRAWS), fit.mu(fit.x, _DOUBT_DRAWS)
    variance = float(np.var(everywhere.mean(axis=1) - fitted.mean(axis=1)))
    reads_inputs = fit.x.shape[1] > len(chain)
    return Prediction(values, left_out, variance, tuple(notes), reads_inputs=reads_inputs)


def with_outputs(
    prediction: Prediction, fit: Curves, data: LinkedRuns, x: Regressors
) -> Prediction:
    """With the predictive distribution of the trusted rows, and of a block of further ones."""
    runs, rng = data.runs, np.random.default_rng([data.seed or 0, len(fit.y)])
    stop = min(len(prediction.values), runs.counts[0] + BLOCK_ROWS)
    count = int(np.clip(_OUTPUT_VALUES // stop, _LEAST_OUTPUTS, BLOCK_DRAWS))
    trusted = data.row_ids[: len(fit.y)]
    others = np.setdiff1d(ids_of(runs.succeeded(data.chain, 0, stop)), trusted)
    outputs = np.full((stop, count), np.nan)
    outputs[trusted] = fit.left_out_outputs(count, rng)
    for start in range(0, len(others), BLOCK_ROWS):
        some = others[start : start + BLOCK_ROWS]
        drawn = fit.outputs_at(fit.spaced(BLOCK_DRAWS), x(some), rng)
        outputs[some] = stratified(drawn, count, rng)
    outputs = np.where(np.isfinite(outputs), outputs, prediction.values[:stop, None])
    # A masked run, or one past the fitted rows, can show that the likelihood's end is none.
    (least, most), y = fit.support(), runs.outputs[0][data.rows, 0]
    support = (least if least <= y.min() else -np.inf, most if y.max() <= most else np.inf)
    return prediction._replace(outputs=outputs, support=support)


def first_mu(
    fit: Curves, data: LinkedRuns, x: Regressors, stop: int, count: int | None = None
) -> np.ndarray:
    """mu `(draws, rows)` on the first block of cheap runs, as `prediction_of` mends it."""
    mu = fit.mu(x(data.runs.succeeded(data.chain, 0, min(stop, BLOCK_ROWS))), count)
    return np.where(np.isfinite(mu), mu, fit.y.mean())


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
    data: LinkedRuns, prediction: Prediction
) -> tuple[Estimate, list[RowErrors] | None]:
    """The estimate; and if input terms gave E g, what each cheap link's rows add to its error."""
    runs, links, weights = data.runs, data.links, data.weights
    extended, longer, line = with_prediction(runs, links, prediction)
    estimate = of_g = chain_estimate(extended, longer, weights, line)
    mean, cheap_links, row_errors = estimate.mean, len(links) - 1, None
    found = _by_input_terms(data, prediction) if prediction.reads_inputs else None
    if found and found.uses_inputs and found.estimate.stderr**2 < estimate.variances[:-1].sum():
        of_g = found.estimate
        mean = of_g.mean + np.mean(runs.outputs[0][data.rows, 0] - prediction.values[data.rows])
        row_errors = on_their_rows(runs, links, found.row_errors)
    spread = residual_spread(runs, links, prediction)
    variances = np.vstack([of_g.variances[:cheap_links], spread.variance])
    dofs = np.vstack([of_g.dofs[:cheap_links], spread.dof])
    risk = float(variances.sum() * (1 if weights is None else np.sum(weights**2)))
    return estimate._replace(mean=mean, variances=variances, dofs=dofs, risk=risk), row_errors


def _by_input_terms(data: LinkedRuns, prediction: Prediction) -> Emulation | None:
    """E g with polynomials of the inputs as control variates. What g takes from the inputs alone
    would otherwise be averaged over no more rows than the dearest cheap model ran on."""
    runs = replace(data.runs, outputs=(prediction.values[:, None], *data.runs.outputs[1:]))
    links = [*data.links[:-2], data.links[-2]._replace(models=(0,))]
    if data.inputs is None or data.inputs.limit < links[0].stop:
        return None
    try:
        return emulate(input_coordinates(data.inputs), runs, links, None)
    except InputError:
        return None
