"""A piece of work that a study asks for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.ledger import Ledger
from bayes_aetc.problem.fingerprints import fingerprint, same_fingerprint
from bayes_aetc.problem.rows import Rows, RowSource


@dataclass(frozen=True)
class Request:
    """Run `models[model]` on each of `inputs`. A slice of a request is a request too.

    Attributes:
        model, name: The model's position and name.
        rows: The row ids `(n,)`.
        inputs: The input rows `(n, ...)`. Inputs by name are a structured array, so that
            `inputs["speed"]` is a column and `pandas.DataFrame(inputs)` a table.
    """

    model: int
    name: str
    start: int
    stop: int
    _take: Callable[[int, int], np.ndarray] = field(repr=False, compare=False)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.start, self.stop)

    @property
    def inputs(self) -> np.ndarray:
        return self._take(self.start, self.stop)

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, part: slice) -> "Request":
        if not isinstance(part, slice) or part.step not in (None, 1):
            raise InputError("Take part of a request with a plain slice, such as request[:10].")
        rows = range(self.start, self.stop)[part]
        return replace(self, start=rows.start, stop=rows.start + len(rows))

    def __reduce__(self) -> tuple[Any, ...]:
        # Inputs are made on demand, so a copy for another process must carry its own.
        held = _Held(self.start, self.inputs)
        return Request, (self.model, self.name, self.start, self.stop, held)


def open_requests(ledger: Ledger, rows: RowSource) -> list[Request]:
    """The runs that are wanted and not known, in pieces whose inputs fit in memory."""
    size = rows.largest_block
    return [
        Request(model, column.name, max(first, start), min(first + size, stop), rows.taker(model))
        for model, column in enumerate(ledger.columns)
        for start, stop in column.missing()
        for first in range(start - start % size, stop, size)
    ]


def is_drawn_from(request: Request, rows: Rows) -> bool:
    """A copy counts too, as does a request from an earlier opening of the same store."""
    if request._take == rows.take or not len(request):
        return True
    own = rows.take(request.start, request.stop)
    return same_fingerprint(fingerprint(own), fingerprint(request.inputs))


@dataclass(frozen=True, eq=False)
class _Held:
    first: int
    inputs: np.ndarray

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.inputs[start - self.first : stop - self.first].copy()
