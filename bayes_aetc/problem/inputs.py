"""The ways of describing a random input: a sampler, distributions, or a table of draws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_aetc.errors import InputError
from bayes_aetc.problem.low_discrepancy import MedianTree
from bayes_aetc.problem.marginals import (
    Categories,
    Marginal,
    by_marginal,
    inside_unit,
    is_distribution,
)
from bayes_aetc.problem.named_rows import (
    coded,
    column_names,
    is_table,
    structured,
    table_rows,
    text_categories,
)
from bayes_aetc.problem.numpyro_inputs import FEW

_ROUNDING = 1e-10


class InputSpace(ABC):
    """Attributes:
    by_name: Rows are structured, and a model gets each as a dict.
    categories: The values of each input that is a category, in the order of their codes.
    correlation: Spearman's matrix of a Gaussian copula between distributions.
    """

    by_name = False
    categories: Mapping[str, list[Any]] = {}
    correlation: np.ndarray | None = None

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` independent rows."""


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

    def fewest_values_first(self) -> list[int]:
        """The columns of the points that `evenly_at` takes, in that order."""
        varying = self._tree.columns
        return [*varying, *sorted({*range(len(column_names(self.table.dtype)))} - {*varying})]

    def evenly_at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self.table[self._tree.picks(points)])

    @cached_property
    def _tree(self) -> MedianTree:
        return MedianTree(coded(self.table, self.categories))


class Marginals(InputSpace):
    """Distributions in a list, which give float rows `(n, d)`, or by name."""

    def __init__(self, inputs: Any, correlation: Any = None) -> None:
        self.keys = tuple(inputs) if isinstance(inputs, Mapping) else None
        self.by_name = self.keys is not None
        self.entries = _entries(inputs)
        self.categories = {
            key: entry.values.tolist()
            for key, entry in zip(self.keys or (), self.entries, strict=False)
            if isinstance(entry, Categories)
        }
        if correlation is not None:
            size = self.dimension("correlation=")
            names = column_names(self.draw(np.random.default_rng(0), FEW).dtype) or None
            self.correlation = _checked_correlation(_in_order(correlation, names), size)
            self._root = _copula_root(self.correlation)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        if self.correlation is not None:
            return self._through(self._dependent(rng.standard_normal((n, len(self._root)))), rng)
        return self._joined([entry.draw(rng, n) for entry in self.entries], n)

    def dimension(self, needed_by: str) -> int:
        """How many uniform numbers `at` takes for one row."""
        for entry in self.entries:
            if not entry.is_univariate:
                raise InputError(
                    f"{needed_by} needs inputs with inverse CDFs; {entry.where} "
                    f"({type(entry.distribution).__name__}) has none."
                )
        return sum(entry.width for entry in self.entries)

    def at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The rows at uniform `points` `(n, d)`. `rng` serves inputs that have no quantiles."""
        if self.correlation is not None:
            points = self._dependent(ndtri(points))
        return self._through(points, rng)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The rows at independent normal `scores` `(n, d)`, of inputs with quantiles or CDFs."""
        pairs = by_marginal(self.entries, self._dependent(scores))
        return self._joined([one.shaped(one.quantile(part)) for one, part in pairs], len(scores))

    def marginal_scores(self, scores: np.ndarray) -> np.ndarray:
        """Each input's own normal score, given independent ones."""
        return scores if self.correlation is None else scores @ self._root.T

    def fewest_values_first(self) -> list[int]:
        """The columns of the points that `evenly_at` takes, in that order; fixed inputs last."""
        values = np.concatenate([entry.few_values for entry in self.entries])
        return list(np.argsort(np.where(values > 1, values, np.inf), kind="stable"))

    def evenly_at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """As `at`, but with the rarest of each set of categories last, unless a copula needs their
        order. The end of a range is met sooner, since it is a whole cell of the sequence."""
        points, column = points.copy(), 0
        for entry in self.entries:
            is_free = self.correlation is None or np.count_nonzero(self.correlation[column]) == 1
            if isinstance(entry, Categories) and is_free:
                points[:, column] = entry.rarest_last(points[:, column])
            column += entry.width
        return self.at(points, rng)

    def _dependent(self, scores: np.ndarray) -> np.ndarray:
        """The copula's uniform points `(n, d)`, from independent normal scores."""
        return inside_unit(ndtr(self.marginal_scores(scores)))

    def _through(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        pairs = by_marginal(self.entries, points)
        return self._joined([entry.at(part, rng) for entry, part in pairs], len(points))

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


def as_rows(given: Any) -> np.ndarray:
    """A new array of rows; of objects, if they differ in length."""
    try:
        return np.array(given)
    except ValueError:
        return np.fromiter(given, dtype=object)


def float_array(given: Any, demand: str) -> np.ndarray:
    """`given` as a new array of floats, or an error that starts with `demand`."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{demand} of numbers: {error}") from None


def _entries(inputs: Any) -> list[Marginal]:
    from scipy import stats

    by_name = isinstance(inputs, Mapping)
    if by_name:
        for name in inputs:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"An input's name must be non-empty text; got {name!r}.")
    elif not isinstance(inputs, Sequence | np.ndarray) or isinstance(inputs, str):
        return [Marginal(inputs, "inputs")]
    given = dict(inputs) if by_name else dict(enumerate(inputs))
    if not given:
        raise InputError("inputs is empty; give at least one distribution.")
    # Numbers alone are more likely bounds or parameters than fixed inputs.
    takes_numbers = not all(isinstance(one, Real) for one in given.values())
    entries: dict[int, Marginal] = {}  # an object that is given twice is tested once
    for key, one in given.items():
        where = f"inputs[{key!r}]"
        if id(one) in entries:
            continue
        if takes_numbers and isinstance(one, Real) and math.isfinite(one):
            entry = Categories([one], where) if by_name else Marginal(stats.norm(one, 0), where)
        elif by_name and isinstance(one, Mapping | list | tuple):
            entry = Categories(one, where)
        else:
            entry = Marginal(one, where)
        entries[id(one)] = entry
    return [entries[id(one)] for one in given.values()]


def _in_order(given: Any, names: Sequence[str] | None) -> Any:
    """A labelled matrix, such as `DataFrame.corr` gives, is matched to the inputs by name."""
    if names is None or not hasattr(given, "loc") or not hasattr(given, "columns"):
        return given
    if not any(isinstance(label, str) for label in given.columns):
        return given
    if set(given.columns) != set(names):
        raise InputError(
            f"correlation is labelled {list(given.columns)}, and the inputs are {list(names)}."
        )
    rows = given.index if set(given.index) == set(names) else given.columns
    return given.set_axis(rows).loc[list(names), list(names)]


def _checked_correlation(given: Any, size: int) -> np.ndarray:
    matrix = float_array(given, "correlation must be a matrix")
    if matrix.shape != (size, size):
        raise InputError(
            f"correlation must be a {size} x {size} matrix, with a row for each input; got shape "
            f"{matrix.shape}."
        )
    if not np.allclose(np.diag(matrix), 1) or not (np.abs(matrix) <= 1 + _ROUNDING).all():
        raise InputError("correlation must have 1 on its diagonal and entries between -1 and 1.")
    if not np.allclose(matrix, matrix.T):
        raise InputError("correlation must be symmetric; fill in both of its triangles.")
    np.fill_diagonal(matrix, 1)
    return matrix


def _copula_root(spearman: np.ndarray) -> np.ndarray:
    """Normal scores with the Pearson correlation 2 sin(pi rho / 6) have the Spearman one rho."""
    pearson = 2 * np.sin(np.pi * spearman / 6)
    try:
        # Unlike eigenvectors, this root is the same on every machine.
        return np.linalg.cholesky(pearson + _ROUNDING * np.eye(len(pearson)))
    except np.linalg.LinAlgError:
        raise InputError(
            "No Gaussian copula has this correlation: its entries contradict each other (the "
            "matrix is not positive semi-definite). Weaken the strongest ones."
        ) from None
