"""Large cached tables of the paper's problems, for studies with thousands of repeats."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from bayes_aetc import Problem
from bayes_aetc.errors import InputError

from .cache import on_disk
from .emulators import surrogates
from .hierarchy import domain_name
from .outputs import SHAPES
from .reduced import reduced_elasticity
from .resampling import replay
from .rows import uniform_rows

_MAX_CELLS = 30_000_000  # 240 MB a column


@dataclass(frozen=True, eq=False)
class Table:
    """Every model's output `(rows, ...)` on the same random inputs, trusted model first."""

    names: tuple[str, ...]
    costs: tuple[float | None, ...]
    columns: tuple[np.ndarray, ...]

    @property
    def outputs(self) -> np.ndarray:
        """One array `(rows, models, ...)`; a scalar is repeated for each trusted component."""
        stacked = np.stack(np.broadcast_arrays(*(column.T for column in self.columns)), axis=-2)
        return np.ascontiguousarray(stacked.T)

    @property
    def mean(self) -> np.ndarray | float:
        """The trusted column's mean, which is the exact answer to `problem()`."""
        return self.columns[0].mean(axis=0)

    def problem(self) -> Problem:
        """The problem that resamples these rows with replacement."""
        return replay(self.names, self.columns, self.costs)


def elasticity_table(
    domain: str = "square", dim: int = 4, output: str = "compliance", rows: int = 50_000
) -> Table:
    """`rows` runs of every model of `elasticity`, made with `reduced_elasticity`.

    The field allows at most 11,534 rows.
    """
    problem = reduced_elasticity(domain, dim, output)
    name = f"{domain_name(domain)}-d{dim}-{output}"
    return _tabulate(name, problem, rows, math.prod(SHAPES[output]))


def surrogate_table(rows: int = 50_000, gp: str = "printed") -> Table:
    """`rows` runs of every model of `surrogates`; the trusted one is its reduced stand-in."""
    problem, meshes = surrogates(gp), reduced_elasticity()
    trusted = replace(problem.models[0], fn=meshes.models[meshes.names.index("mesh64")].fn)
    name = "surrogates" if gp == "printed" else f"surrogates-{gp}"
    return _tabulate(name, Problem([trusted, *problem.models[1:]], problem.inputs), rows, 1)


def _tabulate(name: str, problem: Problem, rows: int, components: int) -> Table:
    if not isinstance(rows, Integral) or rows < 2:
        raise InputError(f"rows must be a whole number, 2 or more; got {rows!r}.")
    if rows > _MAX_CELLS // components:
        raise InputError(
            f"This table can have at most {_MAX_CELLS // components} rows; got {rows}. "
            "reduced_elasticity gives any number of cheap runs without a table."
        )

    def build() -> list[np.ndarray]:
        inputs = uniform_rows(rows, len(problem.inputs), seed=0)
        return [model.fn(inputs) for model in problem.models]

    columns = on_disk(f"table-{name}-{rows}", len(problem.models), build)
    return Table(problem.names, problem.costs, tuple(columns))
