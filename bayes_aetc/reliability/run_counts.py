"""Which cheap models a rare-event search keeps, and how often each runs in a round."""

import numpy as np

from bayes_aetc.regression.fit import least_squares
from bayes_aetc.reliability.margins import is_tied

# A cheap model must cost less than this part of the trusted one.
_DEAREST = 0.5
# It is judged on so many trusted runs, and kept if it explains this share of their ranks.
_JUDGING_RUNS, _RELATED = 15, 0.25
# The rows of a round. Those that no model runs on cost only our own time.
_SEARCHING_ROWS, _COUNTING_ROWS, _MOST_VALUES = (1024, 6144), (2**14, 2**18), 2**23
# The least shares of a round's money, in case the predicted variances are wrong.
_TRUSTED_SHARE, _LEAST_CHEAP_SHARE = 0.4, 0.1
# A cheap model screens nothing unless it runs this many times as often as the trusted one.
_SCREENING = 2


def useful_models(
    models: tuple[int, ...], margins: np.ndarray, costs: np.ndarray
) -> tuple[int, ...]:
    """Those cheap `models` that are cheap, work and tell of the trusted one, cheapest first, and
    then the trusted one. `margins` `(models, rows)` are in their given order."""
    from scipy.stats import rankdata

    seen = margins[:, ~np.isnan(margins[-1])]
    kept = [
        at
        for at, model in enumerate(models[:-1])
        if costs[model] < _DEAREST * costs[0]
        and (seen.shape[1] <= 2 or np.isnan(seen[at]).mean() < 0.5)
    ]
    seen = seen[:, ~np.isnan(seen[kept]).any(axis=0)]
    if seen.shape[1] >= _JUDGING_RUNS and not is_tied(seen[-1]):
        ranks = rankdata(seen, axis=1)

        def left(some: list[int]) -> float:
            fit = least_squares(ranks[None, some], ranks[None, [-1]])
            return float(np.sum(fit.residuals**2) / (fit.rows - 1 - len(some)))

        def gain(at: int, others: list[int]) -> float:
            return 1 - left([*others, at]) / max(left(others), 1e-9)

        # A model may tell little alone and much beside the others.
        beside = {at: [other for other in kept if other != at] for at in kept}
        kept = [at for at in kept if max(gain(at, []), gain(at, beside[at])) > _RELATED]
    return (*sorted((models[at] for at in kept), key=costs.__getitem__), 0)


def searching_runs(money: float, costs: np.ndarray, dimension: int) -> tuple[int, tuple[int, ...]]:
    """A round's rows, and each model's runs. The cheap models share alike."""
    shares = np.full(len(costs), (1 - _TRUSTED_SHARE) / max(len(costs) - 1, 1))
    rows = int(np.clip(max(money * shares[0] / costs[0], 128 * dimension), *_SEARCHING_ROWS))
    return rows, _nested_runs(money, shares, costs, rows)


def counting_runs(
    money: float, costs: np.ndarray, spreads: np.ndarray, dimension: int
) -> tuple[int, tuple[int, ...]]:
    """Likewise, from the margin's standard deviation s_k before each model runs. That model's
    part of the variance goes with s_k (s_k - s_(k+1))/runs, which sets its share."""
    shares = np.sqrt(costs * spreads * (spreads - np.append(spreads[1:], 0))) + 1e-300
    shares = np.maximum(shares / shares.sum(), _LEAST_CHEAP_SHARE / max(len(costs) - 1, 1))
    shares[:-1] *= min((1 - _TRUSTED_SHARE) / (shares[:-1].sum() or 1), 1)
    least, most = _COUNTING_ROWS
    rows = int(max(least, min(64 * money / costs[-1], most, _MOST_VALUES / dimension)))
    return rows, _nested_runs(money, shares, costs, rows)


def _nested_runs(money: float, shares: np.ndarray, costs: np.ndarray, rows: int) -> tuple[int, ...]:
    """No model runs more often than a cheaper one. The trusted model gets what the others leave,
    and at least one run if `money` buys that of them all."""
    trusted = min(money * (1 - shares[:-1].sum()) / costs[-1], rows / 4)
    while True:
        cheap = np.maximum(money * shares[:-1] / costs[:-1], _SCREENING * trusted)
        cheap = np.maximum.accumulate(np.minimum(cheap, rows)[::-1])[::-1].astype(int)
        left = int((money - cheap @ costs[:-1]) / costs[-1])
        if left >= max(int(trusted / 2), 1) or not cheap.any():
            return (*cheap.tolist(), max(min(left, int(cheap.min(initial=rows // 4))), 0))
        shares, trusted = 0.8 * shares, 0.8 * trusted
