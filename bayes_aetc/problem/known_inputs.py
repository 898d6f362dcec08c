"""A study's input rows, and what is known of their distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.problem.low_discrepancy import Balance
from bayes_aetc.problem.marginals import Marginal
from bayes_aetc.problem.named_rows import coded, column_names, text_categories


class KnownInputs(ABC):
    """Attributes:
    limit: The rows that `take` can give; infinite if it can draw them.
    names: One for each column of `numbers`, if the user named them.
    marginals: The distributions behind the columns, in order; None for a sampler or a table.
    correlation: Spearman's matrix of a Gaussian copula; None if they are independent.
    categories: The values of each input that is a category. A value's code is its position.
    """

    limit: float = math.inf
    names: tuple[str, ...] | None = None
    marginals: list[Marginal] | None = None
    correlation: np.ndarray | None = None
    categories: Mapping[str, list[Any]] = {}

    @property
    def balance(self) -> Balance | None:
        """How the rows were made, if they are balanced."""
        return None

    @abstractmethod
    def take(self, start: int, stop: int) -> Any:
        """Rows [start, stop), structured if the inputs are named."""

    def numbers(self, start: int, stop: int) -> np.ndarray:
        """Those rows as floats `(n, d)`, a category as its code. Other rows are an `InputError`."""
        rows = self.take(start, stop)
        try:
            if rows.dtype.names:
                return coded(rows, self.categories)
            return np.asarray(rows, dtype=float).reshape(stop - start, -1)
        except (TypeError, ValueError):
            raise InputError("The input rows are not numbers.") from None

    def first(self, most: float) -> np.ndarray:
        """The `numbers` of as many of the first rows as there are, up to `most`."""
        return self.numbers(0, int(min(most, self.limit)))

    def labels(self, count: int) -> tuple[str, ...]:
        """The `names` if they are so many, and otherwise x[0], x[1] and so on."""
        if self.names is not None and len(self.names) == count:
            return self.names
        return tuple(f"x[{at}]" for at in range(count))


class HeldInputs(KnownInputs):
    """Rows `(n, ...)` that were drawn elsewhere."""

    def __init__(self, rows: np.ndarray, names: tuple[str, ...] | None = None) -> None:
        self._rows, self.limit, self.names = rows, len(rows), names
        if rows.dtype.names:
            self.names, self.categories = column_names(rows.dtype), text_categories(rows)

    def take(self, start: int, stop: int) -> np.ndarray:
        return self._rows[start:stop].copy()
