"""Regressors are powers of (x - origin). This names them and moves their origin."""

from collections.abc import Sequence
from math import comb

import numpy as np

from bayes_aetc.regression.runs import Runs


def term_names(names: Sequence[str], degree: int) -> list[str]:
    powers = range(1, degree + 1)
    return [name if power == 1 else f"{name}^{power}" for name in names for power in powers]


def origins(runs: Runs, models: Sequence[int]) -> np.ndarray:
    """`(g or 1, models)`."""
    if not models:
        return np.zeros((1, 0))
    return np.stack(np.broadcast_arrays(*(runs.origin(model) for model in models)), axis=1)


def moved_terms(shift: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """`matrix` `(g, p, p)` and `constant` `(g, p)` for `shift` `(g, models)`, such that the terms
    of x + shift are matrix @ (the terms of x) + constant."""
    groups, models = shift.shape
    matrix = np.zeros((groups, models * degree, models * degree))
    first = np.arange(models) * degree - 1
    for power in range(1, degree + 1):
        for lower in range(1, power + 1):
            matrix[:, first + power, first + lower] = comb(power, lower) * shift ** (power - lower)
    return matrix, (shift[..., None] ** np.arange(1, degree + 1)).reshape(groups, models * degree)


def raw_line(
    runs: Runs, chain: Sequence[int], x_mean: np.ndarray, height: np.ndarray, slopes: np.ndarray
) -> dict[str, np.ndarray]:
    """`coefficients` of the raw outputs' powers and `intercept`, of lines with these `slopes`
    `(g, p, draws)` that have this `height` at `x_mean`."""
    matrix, constant = moved_terms(-origins(runs, chain), runs.degree)
    rise = ((constant - x_mean)[:, None] @ slopes)[:, 0]
    variables = {"coefficients": matrix.mT @ slopes} if chain else {}
    return variables | {"intercept": height + rise}
