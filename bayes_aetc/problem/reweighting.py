"""Other distributions of the inputs, as importance weights on a study's own rows.

A row's weight is the new probability of a small cell around it over the old one. That is the ratio
of densities for a continuous input, and of probabilities for a discrete one. It needs only CDFs,
which have been tested against the draws.
"""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.copula import normal_correlation
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.marginals import (
    Categories,
    Marginal,
    by_marginal,
    inside_unit,
    is_distribution,
)

#: The rows on which the weights are judged.
SAMPLE_ROWS = 2**16
# A cell's half-width, as a part of the distance over which the input varies there.
_CELL = 1e-5


class Change(NamedTuple):
    """The `entry` of the inputs, in these `columns` of their numbers, goes from `old` to `new`.
    Categories are held by their codes, so `text` has their new shares by name."""

    name: str
    entry: int
    columns: slice
    old: Marginal
    new: Marginal
    text: str

    def ratios(self, numbers: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        values = numbers[:, self.columns]
        half = _CELL * (spread + np.abs(values - centre)) + 1e-12 * np.abs(values) + 1e-300
        old, new = (
            np.nan_to_num(one.probability(values + half) - one.probability(values - half))
            for one in (self.old, self.new)
        )
        return np.divide(new, old, out=np.zeros(values.shape), where=old > 0).prod(axis=1)


class Reweighting(KnownInputs):
    """The inputs of `base`, with the distributions that `given` has by name or position.

    Its own rows are those of `base`, resampled by their weights.
    """

    def __init__(self, base: KnownInputs, given: Mapping[Any, Any]) -> None:
        self.base, self.given = base, dict(given)
        self.names, self.categories = base.names, base.categories
        self.correlation = base.correlation
        self.limit = min(SAMPLE_ROWS, base.limit)
        self._sample = base.numbers(0, int(self.limit))
        by_entry = {(one := self._change(*pair)).entry: one for pair in given.items()}
        self.changes = list(by_entry.values())
        if base.marginals is not None:
            pairs = enumerate(base.marginals)
            self.marginals = [by_entry[at].new if at in by_entry else one for at, one in pairs]
        self._ratios = self._ratios_of(self._sample)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reweighting, (self.base, self.given)

    def ratios(self, ids: np.ndarray) -> np.ndarray:
        """The weights `(n,)` of these rows of `base`. Their expectation is 1."""
        stop = int(ids.max(initial=0)) + 1
        if starts := range(len(self._ratios), stop, SAMPLE_ROWS):
            blocks = (self.base.numbers(at, min(at + SAMPLE_ROWS, stop)) for at in starts)
            self._ratios = np.concatenate([self._ratios, *map(self._ratios_of, blocks)])
        return np.asarray(self._ratios[ids])

    @cached_property
    def by_change(self) -> np.ndarray:
        """Each changed input's own weights `(changes, rows)` on the first rows."""
        return self._own_ratios(self._sample)

    @cached_property
    def unreached(self) -> np.ndarray:
        """For each change, the new probability `(changes,)` of values that no row comes near."""
        found = []
        for change, ratios in zip(self.changes, self.by_change, strict=True):
            values = self._sample[:, change.columns]
            low, high = values.min(axis=0, keepdims=True), values.max(axis=0, keepdims=True)
            below = low - 1e-9 * (np.abs(low) + high - low) - 1e-300
            inside = np.nan_to_num(change.new.probability(high) - change.new.probability(below))
            # A gap between the values shows as weights that add up to too little.
            met = ratios.mean() + 4 * ratios.std() / len(ratios) ** 0.5
            found.append(1 - min(inside.prod(), met, 1))
        return np.array(found)

    @cached_property
    def inflation(self) -> float:
        """E w^2/(E w)^2: so many times fewer rows count."""
        ratios = self._ratios[: len(self._sample)]
        return float(np.mean(ratios**2) / np.mean(ratios) ** 2)

    def take(self, start: int, stop: int) -> np.ndarray:
        picks = resampled(self._ratios[: len(self._sample)], len(self._sample))
        rows = self.base.take(0, len(self._sample))
        return np.asarray(rows[np.random.default_rng(0).permutation(picks)[start:stop]])

    def _own_ratios(self, numbers: np.ndarray) -> np.ndarray:
        low, centre, high = self._quartiles
        pairs = ((one, one.columns) for one in self.changes)
        return np.array([one.ratios(numbers, centre[at], (high - low)[at]) for one, at in pairs])

    @cached_property
    def _quartiles(self) -> np.ndarray:
        return np.asarray(np.quantile(self._sample[:4096], [0.25, 0.5, 0.75], axis=0))

    def _ratios_of(self, numbers: np.ndarray) -> np.ndarray:
        ratios = self._own_ratios(numbers).prod(axis=0)
        if not self._linked.any():
            return np.asarray(ratios)
        # The copula stays, so a row's place in it moves with its inputs' new probabilities.
        assert self.correlation is not None
        pearson = normal_correlation(self.correlation[np.ix_(self._linked, self._linked)])
        precision = np.linalg.pinv(pearson) - np.eye(len(pearson))
        old, new = (self._scores(one.marginals or [], numbers) for one in (self.base, self))
        exponent = np.vecdot(old @ precision, old) - np.vecdot(new @ precision, new)
        return np.asarray(ratios * np.exp(np.minimum(exponent / 2, 600)))

    def _scores(self, marginals: list[Marginal], numbers: np.ndarray) -> np.ndarray:
        found, links = [], by_marginal(marginals, self._linked[None])
        for (one, values), (_, (linked,)) in zip(
            by_marginal(marginals, numbers), links, strict=True
        ):
            if not linked.any():
                continue
            if not (one.is_continuous and one.agreement.cdf):
                raise InputError(
                    f"A changed input is correlated, and {one.where} has no continuous CDF that "
                    "places it in the copula. Run a new study with these inputs."
                )
            found.append(one.probability(values)[:, linked])
        return ndtri(inside_unit(np.hstack(found)))

    @cached_property
    def _linked(self) -> np.ndarray:
        """The columns that a chain of correlations ties to a changed one."""
        linked = np.zeros(self._sample.shape[1], bool)
        if self.correlation is None:
            return linked
        ties = (self.correlation != 0) & ~np.eye(len(linked), dtype=bool)
        for change in self.changes:
            linked[change.columns] = ties[change.columns].any(axis=1)
        for _ in linked:
            linked |= ties[linked].any(axis=0)
        return linked

    def _change(self, key: Any, given: Any) -> Change:
        from scipy import stats

        names, widths = entry_widths(self.base)
        if isinstance(key, Integral) and 0 <= int(key) < len(names):
            key = names[int(key)]
        if key not in names:
            raise unknown_name("input", key, names)
        entry = names.index(key)
        columns = slice(sum(widths[:entry]), sum(widths[: entry + 1]))
        where, old = f"under[{key!r}]", self.base.marginals[entry] if self.base.marginals else None
        if (values := self.categories.get(key)) is not None:
            shares = _shares(given, values, key)
            seen = np.bincount(self._sample[:, columns.start].astype(int), minlength=len(values))
            by_code = [
                Marginal(stats.rv_discrete(values=(range(len(values)), one / one.sum())), where)
                for one in (seen, shares)
            ]
            pairs = zip(values, shares, strict=True)
            text = ", ".join(f"{value} ({100 * share:.3g}%)" for value, share in pairs if share)
            return Change(key, entry, columns, old or by_code[0], by_code[1], text)
        if old is None or not old.agreement.cdf:
            raise InputError(
                f"The density of the input {key!r} is not known, as in a sampler, a table or a "
                "multivariate distribution, so its rows cannot be reweighted. Run a new study."
            )
        if not is_distribution(given):
            raise InputError(
                f"{where} must be a distribution, such as scipy.stats.norm(11, 1); got "
                f"{given!r:.80}. For the output at fixed inputs, use predict."
            )
        new = Marginal(given, where)
        if new.width != old.width or not new.agreement.cdf:
            raise InputError(f"{where} must have a CDF, and {old.width} numbers in each value.")
        return Change(key, entry, columns, old, new, "")


def entry_widths(inputs: KnownInputs) -> tuple[list[str], list[int]]:
    """The name of each entry of the inputs, and how many numbers it has."""
    first = inputs.take(0, 1)
    if first.dtype.names:
        return list(first.dtype.names), [first[name].size for name in first.dtype.names]
    widths = [one.width for one in inputs.marginals] if inputs.marginals else [1] * first.size
    return list(inputs.labels(len(widths))), widths


def resampled(ratios: np.ndarray, count: int) -> np.ndarray:
    """The positions of `count` rows, each about as often as its weight asks."""
    totals = np.cumsum(ratios)
    return np.searchsorted(totals[:-1], (np.arange(count) + 0.5) / count * totals[-1], "right")


def _shares(given: Any, values: list[Any], name: str) -> np.ndarray:
    """From one category, a list of equally likely ones, or each one's probability."""
    if isinstance(given, str | Real):
        given = [given]
    if isinstance(given, list | tuple) and given:
        given = dict.fromkeys(given, 1 / len(set(given)))
    if not isinstance(given, Mapping):
        raise InputError(
            f"The input {name!r} has only the values {values!r:.200} in these runs; give their "
            "shares as {value: probability}, or run a new study."
        )
    if unknown := [value for value in given if value not in values]:
        raise InputError(f"No run has {name!r} = {unknown[0]!r}; it takes {values!r:.200}.")
    numbered = Categories(dict(enumerate(given.values())), f"under[{name!r}]")
    chances = dict(zip(given, numbered.probabilities, strict=True))
    return np.array([chances.get(value, 0.0) for value in values])
