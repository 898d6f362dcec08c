"""The leave-one-out probability integral transform, and a test of the likelihood's shape by it."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_aetc.regression.fit import standardise

#: With the test against the corrected figure, this doubts a right model in one study of 25.
SHAPE_LEVEL = 0.03
_REPLICATES = 2000
_FLAWS = (
    "their level",
    "their spread",
    "their skew",
    "the weight of their tails",
    *["the trend in their mean"] * 2,
    *["the way their spread changes"] * 2,
)


def randomised_pit(
    observed: np.ndarray,
    predicted: np.ndarray,
    log_likelihood: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """P(Y < y) + U P(Y = y) `(rows,)` without each row, from arrays `(draws, rows)`.

    With U uniform, that is uniform under the right model, for a discrete output too.
    """
    from bayes_aetc.posterior.arviz_compat import leave_one_out_weights  # slow to import

    weights, _ = leave_one_out_weights(log_likelihood)
    below = (predicted < observed) + rng.random(len(observed)) * (predicted == observed)
    return np.asarray(np.sum(weights * below, axis=0))


def rank_pit(observed: np.ndarray, left_out: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same from a few left-out predictions `(rows, draws)`, as each row's rank among them."""
    below, tied = (np.sum(is_so(left_out, observed[:, None]), 1) for is_so in (np.less, np.equal))
    return np.asarray((below + rng.random(len(below)) * (tied + 1)) / (left_out.shape[1] + 1))


def worst_flaw(pit: np.ndarray, centres: np.ndarray, rng: np.random.Generator) -> tuple[float, str]:
    """A p-value for the model, and what it misses most about the runs.

    Under the right model the normal scores of the `pit` are standard normal, wherever a row's
    prediction has its centre. Each departure is compared with those of made-up scores.
    """
    rows = len(pit)
    # No finite number of draws can tell how far out a run lies beyond them all.
    seen = ndtri(np.clip(pit, 1e-4, 1 - 1e-4))
    scores = np.vstack([seen, rng.standard_normal((_REPLICATES, rows))])
    level, spread = scores.mean(axis=1), scores.std(axis=1)
    standardise(scores)
    places = ndtri(rankdata(centres) / (rows + 1)) ** np.array([[1], [2]])
    squares = scores**2
    skew, tails = np.vecdot(squares, scores), np.vecdot(squares, squares)
    standardise(places)
    standardise(squares)
    trends = *places @ scores.T, *places @ squares.T
    sizes = np.array([level, spread - 1, skew, tails - np.median(tails), *trends])
    chances = rankdata(-np.abs(sizes), "max", axis=1) / len(scores)
    least = chances.min(axis=0)
    return float(np.mean(least <= least[0])), _FLAWS[chances[:, 0].argmin()]
