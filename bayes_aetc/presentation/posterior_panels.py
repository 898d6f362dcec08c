"""The report's table of coefficients, rank plot and LOO-PIT plot, from an exported posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from bayes_aetc.checks.decisions import generator
from bayes_aetc.checks.export import Export
from bayes_aetc.checks.sampling import parameter_names, pit_values
from bayes_aetc.errors import InputError
from bayes_aetc.presentation.figures import ABOVE, LINE_STYLES, literal
from bayes_aetc.text.formatting import rounded

_MOST_LISTED = 40
_RANK_BINS = 20
RANK_PANELS = 3


def coefficient_table(found: Export) -> list[Sequence[str]]:
    """The header, and a row for each of the model's first parameters."""
    rows: list[Sequence[str]] = [("parameter", "mean", "standard deviation", "90% interval")]
    for name, draws in list(_parameters(found).items())[:_MOST_LISTED]:
        deviation = float(draws.std())
        figures = draws.mean(), *np.quantile(draws, [0.05, 0.95])
        mean, *ends = (rounded(one, deviation) for one in figures)
        rows.append((name, mean, f"{deviation:.2g}", " to ".join(ends)))
    return rows


def ranks(found: Export, *, ax: Any) -> None:
    """Each chain's share of the pooled ranks, for the mean and the worst-mixed parameters."""
    if found.posterior.converged is None:
        raise InputError("The draws are exact and independent, so there are no chains to compare.")
    shares = {
        name: _rank_shares(draws) for name, draws in _parameters(found).items() if np.ptp(draws)
    }
    uneven = sorted(shares.keys() - {"mean"}, key=lambda name: (-shares[name].std(), name))
    for axis, name in zip(ax, ["mean", *uneven], strict=False):
        for chain, share in enumerate(shares.get(name, [])):
            style = LINE_STYLES[chain % len(LINE_STYLES)]
            axis.stairs(share, np.linspace(0, 1, _RANK_BINS + 1), baseline=None, linestyle=style)
        axis.set(title=literal(name), xlabel="rank among all draws", ylim=(0, None))
        axis.set_ylim(top=max(2, axis.get_ylim()[1]))
    ax[0].set_ylabel("density, by chain")


def loo_pit(found: Export, *, ax: Any) -> None:
    """The distribution of the left-out rows' places in their predictions, less the uniform one."""
    if found.solution.model.exact_fit() or found.solution.options.sampling == "sobol":
        raise InputError("LOO-PIT needs independent rows with some noise about the fit.")
    places = np.sort(pit_values(found, generator(found.solution)).ravel())
    grid, count = np.linspace(0, 1, 201), len(places)
    half = 1.96 * np.sqrt(grid * (1 - grid) / count)
    ax.fill_between(grid, -half, half, color="0.88", label="95% of uniform values")
    ax.plot(grid, np.searchsorted(places, grid, "right") / count - grid, label="left-out rows")
    ax.set(xlabel="LOO-PIT", ylabel="share below, less uniform")
    ax.legend(ncols=2, **ABOVE)


def _parameters(found: Export) -> dict[str, np.ndarray]:
    """Draws `(chains, draws)` of each scalar, less the rule's figures."""
    parameters = {}
    for name in parameter_names(found):
        if name in ("k1", "k2"):
            continue
        variable = found.idata["posterior"][name]
        values, axes = variable.to_numpy(), [variable[dim].to_numpy() for dim in variable.dims[2:]]
        for at in np.ndindex(values.shape[2:]):
            labels = ", ".join(str(axis[place]) for axis, place in zip(axes, at, strict=True))
            parameters[f"{name}[{labels}]" if at else name] = values[:, :, *at].astype(float)
    return parameters


def _rank_shares(draws: np.ndarray) -> np.ndarray:
    places = (stats.rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
    return np.array([np.histogram(one, _RANK_BINS, (0, 1), density=True)[0] for one in places])
