"""The paper's problems as tables of runs. Rows are resampled, so a table's mean is the truth.

Meshes 128 to 16 are replaced by Galerkin projections. For the compliance with four inputs, which
is also the surrogates' trusted model, every mesh is replaced by a polynomial fitted to that.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import bayes_aetc as ba
from bayes_aetc.study.oracle import Oracle
from bayes_aetc_models.tables import Table, elasticity_table, surrogate_table

_FIELD_ROWS = 2000
_TABLES: dict[str, Callable[[], Table]] = {
    "square": partial(elasticity_table, "square"),
    "L-shape": partial(elasticity_table, "L"),
    "square d=20": partial(elasticity_table, "square", 20),
    "square, 9 points": partial(elasticity_table, "square", 4, "points"),
    "L-shape, 9 points": partial(elasticity_table, "L", 4, "points"),
    "surrogates": surrogate_table,
    "surrogates, fitted": partial(surrogate_table, gp="fitted"),
    "square, field": partial(elasticity_table, "square", 4, "field", _FIELD_ROWS),
    "L-shape, field": partial(elasticity_table, "L", 4, "field", _FIELD_ROWS),
}
NAMES = tuple(_TABLES)


@cache
def table(name: str) -> Table:
    return _TABLES[name]()


def budgets(name: str) -> range:
    if name == "square d=20":
        return range(200_000, 1_200_001, 200_000)
    if name.startswith("surrogates"):
        return range(100_000, 200_001, 20_000)
    return range(100_000, 400_001, 50_000)


def search_options(name: str) -> dict[str, Any]:
    return {"max_size": 5} if name.startswith("surrogates") else {}


@cache
def oracle(name: str) -> Oracle:
    """At a budget of 1: divide its errors by a budget, and multiply its m."""
    runs = table(name)
    columns = dict(zip(runs.names, runs.columns, strict=True))
    return ba.oracle(columns, runs.costs, **search_options(name))


@cache
def cheap_moments(name: str, subset: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The mean `(s,)` and covariance `(s, s)` of these cheap models."""
    outputs = np.array([table(name).columns[model] for model in subset])
    return outputs.mean(axis=1), np.atleast_2d(np.cov(outputs, bias=True))


def fit_line(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes `(s, ...)` and intercept of `y` `(rows, ...)` on `x` `(rows, s)`."""
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))[0]
    return slopes, y.mean(axis=0) - x.mean(axis=0) @ slopes


def oracle_coefficients(name: str) -> list[float]:
    """The slopes on the oracle's subset, then the intercept."""
    columns = table(name).columns
    x = np.column_stack([columns[model] for model in oracle(name).subset])
    return np.append(*fit_line(x, columns[0])).tolist()
