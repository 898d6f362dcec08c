"""The ways of describing a random input: a sampler, distributions, or a table of draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.problem.correlation import Copula
from bayes_aetc.problem.marginals import Categories, Marginal, is_distribution
from bayes_aetc.problem.named_rows import (
    column_names,
    is_table,
    structured,
    table_rows,
    text_categories,
)

Quantiles = Callable[[np.ndarray], np.ndarray]


class InputSpace(ABC):
    """Attributes:
    by_name: Rows are structured, and a model gets each as a dict.
    categories: The values of each input that is a category, in the order of their codes.
    """

    by_name = False
    categories: Mapping[str, list[Any]] = {}

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` independent rows."""

    @abstractmethod
    def quantiles(self) -> tuple[int, Quantiles]:
        """The dimension d, and the map from uniform points `(n, d)` to rows."""


class Sampler(InputSpace):
    """The user's `sampler(rng, n)`, whose rows may be anything."""

    def __init__(self, function: Callable[[np.random.Generator, int], Any]) -> None:
        self._function = function

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        drawn = self._function(rng, n)
        if isinstance(drawn, Mapping):
            rows, self.by_name = table_rows(drawn, "sampler(rng, n)"), True
        else:
            rows = as_rows(drawn)
        if not rows.ndim or len(rows) != n:
            raise InputError(
                f"sampler(rng, n) must return n rows; for n = {n} it returned shape {rows.shape}."
            )
        return rows

    def quantiles(self) -> tuple[int, Quantiles]:
        raise _no_quantiles("a sampler function")


class Draws(InputSpace):
    """A table whose rows are drawn whole and with replacement, which makes them independent."""

    by_name = True

    def __init__(self, table: Any) -> None:
        self.table = table_rows(table, "inputs")
        for name in self.table.dtype.names or ():
            if self.table[name].dtype.kind == "f" and np.isinf(self.table[name]).any():
                raise InputError(f"inputs[{name!r}] has an infinite draw; drop such rows.")
        self.categories = text_categories(self.table)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.table[rng.integers(len(self.table), size=n)]

    def quantiles(self) -> tuple[int, Quantiles]:
        raise _no_quantiles("a table of draws")


class Marginals(InputSpace):
    """Distributions in a list, which give float rows `(n, d)`, or by name."""

    def __init__(self, inputs: Any, correlation: Any = None) -> None:
        self.keys = tuple(inputs) if isinstance(inputs, Mapping) else None
        self.by_name = self.keys is not None
        self.entries = _named(inputs) if self.by_name else _listed(inputs)
        if not self.entries:
            raise InputError("inputs is empty; give at least one distribution.")
        self.categories = {
            key: entry.values.tolist()
            for key, entry in zip(self.keys or (), self.entries, strict=False)
            if isinstance(entry, Categories)
        }
        self.copula = None
        if correlation is not None:
            size = sum(entry.width("correlation=") for entry in self.entries)
            names = column_names(self._through(np.full((1, size), 0.5)).dtype) or None
            self.copula = Copula(correlation, names, size)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        if self.copula is not None:
            return self._through(self.copula.draw(rng, n))
        return self._joined([entry.draw(rng, n) for entry in self.entries], n)

    def quantiles(self) -> tuple[int, Quantiles]:
        return sum(entry.width("sampling='sobol'") for entry in self.entries), self._at

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self._through(points if self.copula is None else self.copula.at(points))

    def _through(self, points: np.ndarray) -> np.ndarray:
        widths = [entry.width("This") for entry in self.entries]
        pairs = zip(self.entries, np.split(points, np.cumsum(widths)[:-1], axis=1), strict=True)
        return self._joined([entry.at(part) for entry, part in pairs], len(points))

    def _joined(self, columns: list[np.ndarray], n: int) -> np.ndarray:
        if self.keys is None:
            return np.concatenate([one.reshape(n, -1) for one in columns], axis=1, dtype=float)
        named = zip(self.keys, self.entries, columns, strict=True)
        return structured({key: entry.typed(one) for key, entry, one in named})


def input_space(inputs: Any, correlation: Any = None) -> InputSpace:
    """What `Problem`'s `inputs` and `correlation` describe."""
    if isinstance(inputs, InputSpace):
        return inputs
    is_sampler = callable(inputs) and not is_distribution(inputs)
    if not is_sampler and not is_table(inputs):
        return Marginals(inputs, correlation)
    if correlation is not None:
        raise InputError(
            "correlation= needs inputs that are distributions. A sampler or a table of draws "
            "already fixes how they vary together."
        )
    return Sampler(inputs) if is_sampler else Draws(inputs)


def as_sampler(inputs: Any) -> Callable[[np.random.Generator, int], np.ndarray]:
    return input_space(inputs).draw


def as_quantiles(inputs: Any) -> tuple[int, Quantiles]:
    return input_space(inputs).quantiles()


def as_rows(given: Any) -> np.ndarray:
    """A new array of rows; of objects, if they differ in length."""
    try:
        return np.array(given)
    except ValueError:
        return np.fromiter(given, dtype=object)


def _listed(inputs: Any) -> list[Marginal]:
    if not isinstance(inputs, Sequence | np.ndarray) or isinstance(inputs, str):
        return [Marginal(inputs, "inputs")]
    return [Marginal(one, f"inputs[{position}]") for position, one in enumerate(inputs)]


def _named(inputs: Mapping[str, Any]) -> list[Marginal]:
    entries = []
    for name, one in inputs.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name must be non-empty text; got {name!r}.")
        kind = Categories if isinstance(one, Mapping | list | tuple) else Marginal
        entries.append(kind(one, f"inputs[{name!r}]"))
    return entries


def _no_quantiles(what: str) -> InputError:
    return InputError(
        f"sampling='sobol' needs inputs with inverse CDFs, and {what} has none. "
        "Give inputs as SciPy or NumPyro distributions."
    )
