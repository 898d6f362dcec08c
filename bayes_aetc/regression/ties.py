"""Outputs that repeat (exact zeros, indicators, counts) can be fitted perfectly by chance."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.regression.chain import Link, cheaper_models, link_rows
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.subsets import is_exact_fit

_ROWS = 2048


def unseen_step(columns: np.ndarray) -> np.ndarray:
    """The size `(g, r)` of one miss that the rows `(g, r, n)` may not have shown yet.

    It is the mean gap between distinct values times the share of rows that repeat a value:
    1 for an indicator, and exactly 0 for an output without ties.
    """
    ordered = np.sort(columns[..., :_ROWS], axis=-1)
    gaps = (ordered[..., 1:] != ordered[..., :-1]).sum(axis=-1)
    repeats = 1 - (gaps + 1) / ordered.shape[-1]
    return repeats * (ordered[..., -1] - ordered[..., 0]) / np.maximum(gaps, 1)


def exactly_fitted_rows(runs: Runs, links: Sequence[Link]) -> int:
    """The trusted link's rows if it has regressors and no residual on any of them, or else 0."""
    models, rows = cheaper_models(links), link_rows(runs, links)
    if not models:
        return 0
    trusted = runs.columns([0], rows)
    residuals = least_squares(runs.columns(models, rows), trusted).residuals
    return row_count(rows) * is_exact_fit(np.sum(residuals**2), np.sum(trusted**2))


def unseen_share(rows: int) -> float:
    """The 95% upper limit on the probability of something that none of `rows` showed."""
    return float(1 - 0.05 ** (1 / rows))
