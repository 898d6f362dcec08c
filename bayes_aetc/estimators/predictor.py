"""The prediction that a program's posterior gives."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.prediction import Prediction
from bayes_aetc.notes import doubt
from bayes_aetc.posterior.density import BLOCK_DRAWS, BLOCK_ROWS
from bayes_aetc.posterior.program_fit import ProgramFit, cheap_outputs
from bayes_aetc.regression.runs import Runs, row_count

UNMIXED = doubt(
    "program-unconverged",
    "NUTS did not converge on the program's predictions. The residuals still correct the "
    "mean, but its interval is rough: see diagnose(), and tighten the program's priors.",
)
_DOUBT_DRAWS = 400


def prediction_of(
    fit: ProgramFit, runs: Runs, chain: Sequence[int], rows: slice | np.ndarray, stop: int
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
    fit: ProgramFit, runs: Runs, chain: Sequence[int], stop: int, count: int | None = None
) -> np.ndarray:
    """mu `(draws, rows)` on the first block of cheap runs, as `prediction_of` mends it."""
    mu = fit.mu(cheap_outputs(runs, chain, runs.succeeded(chain, 0, min(stop, BLOCK_ROWS))), count)
    return np.where(np.isfinite(mu), mu, fit.y.mean())
