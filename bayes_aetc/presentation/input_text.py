"""The inputs and their distributions, in words."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.marginals import Marginal
from bayes_aetc.problem.reweighting import Reweighting, entry_widths
from bayes_aetc.storage.distributions import described_marginal

_SAMPLE_ROWS = 2**14
_LONGEST = 200
_MOST_PAIRS = 20


def distribution_text(entry: Marginal) -> str:
    """Such as "norm(loc=11, scale=1)"."""
    if (found := described_marginal(entry)) is None:
        return f"a {type(entry.distribution).__name__.removesuffix('_frozen')}"
    parameters = found["parameters"]
    if "probabilities" in parameters and "values" in parameters:
        return _shares_text(parameters["values"], parameters["probabilities"])
    listed = ", ".join(f"{name}={_numbers_text(one)}" for name, one in parameters.items())
    return f"{found['name']}({listed:.{_LONGEST}})"


def changes_text(weighting: Reweighting) -> str:
    """What `under` put in place of the study's own distributions."""
    return "; ".join(
        f"{one.name} ~ {one.text or distribution_text(one.new)}" for one in weighting.changes
    )


def input_table(inputs: KnownInputs, most: int) -> list[Sequence[str]]:
    """A header, and a row for each of the first inputs."""
    names, widths = entry_widths(inputs)
    sample = inputs.first(_SAMPLE_ROWS)
    parts = np.hsplit(sample, np.cumsum(widths)[:-1])
    rows: list[Sequence[str]] = [("input", "distribution", "middle 90%")]
    for at, (name, values) in enumerate(zip(names[:most], parts, strict=False)):
        stated = distribution_text(inputs.marginals[at]) if inputs.marginals else "given by draws"
        if (kinds := inputs.categories.get(name)) is None:
            ends = np.quantile(values, [0.05, 0.95])
            rows.append((name, stated, "{:.4g} to {:.4g}".format(*ends)))
            continue
        # A changed category is held by its codes, so its shares are counted like a table's.
        if not inputs.marginals or isinstance(inputs, Reweighting):
            seen = np.bincount(values[:, 0].astype(int), minlength=len(kinds))
            stated = _shares_text(kinds, np.round(seen / len(values), 2))
        rows.append((name, stated, ""))
    return rows


def correlation_text(inputs: KnownInputs) -> str:
    """The stated correlations that are not zero; empty if there are none."""
    if (matrix := inputs.correlation) is None:
        return ""
    names = inputs.labels(len(matrix))
    places = np.argwhere(np.triu(matrix, 1))
    pairs = [f"{names[i]} and {names[j]} {matrix[i, j]:.3g}" for i, j in places]
    more = f", and {len(pairs) - _MOST_PAIRS:,} more" if len(pairs) > _MOST_PAIRS else ""
    return ", ".join(pairs[:_MOST_PAIRS]) + more


def _shares_text(values: Sequence[object], shares: Sequence[float] | np.ndarray) -> str:
    pairs = zip(values, shares, strict=True)
    return ", ".join(f"{value} ({100 * share:.3g}%)" for value, share in pairs)[:_LONGEST]


def _numbers_text(values: np.ndarray) -> str:
    listed = ", ".join(f"{one:.6g}" for one in np.ravel(values).tolist())
    return f"[{listed}]" if np.ndim(values) else listed
