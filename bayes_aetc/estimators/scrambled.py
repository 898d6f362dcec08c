"""The chain on Sobol rows, where row i is point i div 8 of scrambling i mod 8.

Rows of one scrambling are dependent, so the error comes from the differences between scramblings.
"""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import Link, cheaper_models, contribution, extend, gradients
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.problem.options import SCRAMBLINGS
from bayes_aetc.regression.fit import Fit, least_squares
from bayes_aetc.regression.risk import weigh, weigh_variances
from bayes_aetc.regression.runs import Runs
from bayes_aetc.regression.ties import unseen_step

_FIT_ROWS = 4096


def scrambled_estimate(runs: Runs, links: Sequence[Link], weights: np.ndarray | None) -> Estimate:
    """The estimate, and its delete-one-scrambling jackknife with the regressions refitted."""
    means = [_scrambling_means(runs, links[: at + 1]) for at in range(len(links))]
    everything = np.arange(SCRAMBLINGS)
    mean, fits = _estimate_from(runs, links, means, everything)
    others = [np.delete(everything, one) for one in everything]
    deleted = np.array([_estimate_from(runs, links, means, kept)[0] for kept in others]).T
    errors = (deleted - deleted.mean(axis=1, keepdims=True)) * (1 - 1 / SCRAMBLINGS) ** 0.5
    pairs = zip(links, gradients(fits), strict=True)
    unseen = np.sum([_unseen(runs, link, gradient) for link, gradient in pairs], axis=0)
    trusted = runs.columns([0], slice(0, min(runs.counts[0], _FIT_ROWS)))
    variance = np.sum(errors**2, axis=1) + unseen
    return Estimate(
        runs.origin(0) + mean,
        variance[None],
        np.full((1, len(mean)), SCRAMBLINGS - 1),
        float(np.sum(weigh(errors, weights) ** 2) + weigh_variances(unseen, weights).sum()),
        float(weigh(trusted, weights).var(axis=-1, ddof=1).sum()),
    )


def link_risks(runs: Runs, links: Sequence[Link], weights: np.ndarray | None) -> np.ndarray:
    """Each link's share `(links,)` of the risk, from the differences between scramblings."""
    means = [_scrambling_means(runs, links[: at + 1]) for at in range(len(links))]
    _, fits = _estimate_from(runs, links, means, np.arange(SCRAMBLINGS))
    risks = []
    for link, (x, y), fit, gradient in zip(links, means, fits, gradients(fits), strict=True):
        errors = weigh(contribution(y - fit.slopes @ x, gradient), weights)
        # Residuals are smaller than errors: the slopes were fitted to these same rows.
        optimism = (link.stop / max(link.stop - x.shape[1] - 1, 1)) ** 2
        between = errors.var(axis=1, ddof=1).sum() / SCRAMBLINGS * optimism
        risks.append(between + weigh_variances(_unseen(runs, link, gradient), weights).sum())
    return np.array(risks)


def _unseen(runs: Runs, link: Link, gradient: np.ndarray) -> np.ndarray:
    """The variance of one miss: scramblings of a tied output often agree exactly."""
    steps = unseen_step(runs.columns(link.models, slice(0, min(link.stop, 512))))
    return np.sum((gradient * steps / link.stop) ** 2, axis=1)


def _scrambling_means(runs: Runs, links: Sequence[Link]) -> tuple[np.ndarray, np.ndarray]:
    """The last link's regressors and responses, averaged by scrambling `(g, columns, 8)`.

    The points split into balanced blocks whose sizes are powers of two. A block's error falls
    faster than with independent rows, so blocks are weighted by their size squared.
    """
    points = links[-1].stop // SCRAMBLINGS
    sizes = [1 << bit for bit in reversed(range(points.bit_length())) if points >> bit & 1]
    shares = np.repeat(sizes, sizes) / sum(size**2 for size in sizes)

    def averaged(models: Sequence[int]) -> np.ndarray:
        columns = runs.columns(models, slice(0, points * SCRAMBLINGS))
        return shares @ columns.reshape(*columns.shape[:2], points, SCRAMBLINGS)

    return averaged(cheaper_models(links)), averaged(links[-1].models)


def _estimate_from(
    runs: Runs,
    links: Sequence[Link],
    means: Sequence[tuple[np.ndarray, np.ndarray]],
    scramblings: np.ndarray,
) -> tuple[np.ndarray, list[Fit]]:
    target, fits = np.zeros((1, 0)), []
    for at, (link, (x, y)) in enumerate(zip(links, means, strict=True)):
        rows = (np.arange(0, min(link.stop, _FIT_ROWS), SCRAMBLINGS)[:, None] + scramblings).ravel()
        regressors = runs.columns(cheaper_models(links[: at + 1]), rows)
        fit = least_squares(regressors, runs.columns(link.models, rows))
        x_mean, y_mean = (one[..., scramblings].mean(axis=-1) for one in (x, y))
        fit = fit._replace(x_mean=x_mean, y_mean=y_mean)
        fits.append(fit)
        target = extend(target, fit.predict(target))
    return target[:, -1], fits
