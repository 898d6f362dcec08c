"""All that differs between ArviZ 0.23 (`InferenceData`) and 1.x (`DataTree`)."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz

az: Any = arviz
IS_LEGACY = az.__version__.startswith("0.")
if not IS_LEGACY:
    from arviz_stats.base import array_stats


def assemble(groups: dict[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ takes."""
    return az.InferenceData(**groups) if IS_LEGACY else xr.DataTree.from_dict(dict(groups))


def group_names(idata: Any) -> list[str]:
    return list(idata.groups() if IS_LEGACY else idata.children)


def summary(idata: Any, var_names: Sequence[str] | None = None) -> pd.DataFrame:
    """ArviZ's summary, unrounded, in the columns that all its versions share."""
    with _quiet():
        table = az.summary(idata, var_names=var_names and list(var_names), round_to="none")
    return table[["mean", "sd", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]].astype(float)


def divergences(idata: Any) -> int:
    """0 for draws from the closed form."""
    if "sample_stats" not in group_names(idata):
        return 0
    return int(idata["sample_stats"]["diverging"].sum())


def pareto_k(idata: Any) -> np.ndarray:
    """Each row's Pareto k of importance-sampled leave-one-out."""
    with _quiet():
        return np.asarray(az.loo(idata, pointwise=True).pareto_k)


def loo_pit(idata: Any) -> np.ndarray:
    """Each row's place in its leave-one-out predictive distribution, from 0 to 1."""
    with _quiet():
        return np.asarray(az.loo_pit(idata, y="y") if IS_LEGACY else az.loo_pit(idata)["y"])


def leave_one_out_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed weights `(draws, rows)` that leave each row out, and their k `(rows,)`."""
    usable = np.isfinite(log_likelihood).all(axis=0) & (np.ptp(log_likelihood, axis=0) > 0)
    # A masked row is left out already.
    logs = np.zeros(log_likelihood.T.shape)
    pareto_k = np.where(log_likelihood.any(axis=0), np.inf, 0)
    for row in np.flatnonzero(usable):
        values = log_likelihood[:, row].copy()
        # ArviZ 1.x refuses a tail of equal or too few draws. Such a row keeps its infinite k.
        with _quiet(), suppress(ValueError):
            if IS_LEGACY:
                logs[row], pareto_k[row] = az.psislw(-values)
            else:
                logs[row], pareto_k[row] = array_stats.psislw(values)
    return softmax(logs, axis=1).T, pareto_k


@contextmanager
def _quiet() -> Iterator[None]:
    """The callers report high Pareto k and constant variables themselves."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
