"""Holding a program's summaries of its rows fixed, so that it can be run on other rows.

A program may centre x on its mean or place knots at its quantiles. Such a figure belongs to the
fitted rows, as in R's `predict`: neither padding nor the cheap runs may move it. In JAX's trace of
the program a summary is any value that depends on no parameter and has no axis of rows. The
trace is `jax.make_jaxpr`'s, and it is only read, as JAX's guide to custom interpreters shows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax

# Traces at two lengths that no other axis is likely to have tell which values have rows.
_PROBED_ROWS = (1009, 1013)


class RowFunction:
    """`fn(parameters, x, y)`, which returns a tuple of arrays, split at its summaries.

    Use it in float64. The shapes are `(size,)`, `(rows, width)` and `(rows,)`.
    """

    def __init__(self, fn: Callable[..., tuple[Any, ...]], size: int, width: int) -> None:
        self._fn, self._size, self._width = fn, size, width
        first, second = (self._traced(rows).jaxpr for rows in _PROBED_ROWS)
        self._steps = _steps(first)
        if _steps(second) != self._steps:
            raise TypeError("its steps change with the number of rows")
        moving, self._fixed = {first.invars[0]}, set()
        for at, (one, other) in enumerate(zip(first.eqns, second.eqns, strict=True)):
            if moving.intersection(_variables(one.invars)):
                moving.update(one.outvars)
            elif _shapes(one.outvars) == _shapes(other.outvars):
                self._fixed.add(at)
        read = {name for one in self._rest(first) for name in _variables(one.invars)}
        read.update(_variables(first.outvars))
        self._places = [
            (at, place)
            for at in sorted(self._fixed)
            for place, name in enumerate(first.eqns[at].outvars)
            if name in read
        ]
        self.summarised = jax.jit(self._summarised)

    def __call__(self, parameters: Any, x: Any, y: Any, summaries: Sequence[Any]) -> list[Any]:
        """The outputs on any rows, with the summaries of the fitted ones."""
        closed = self._checked(len(y))
        given = dict(zip(self._summaries(closed.jaxpr), summaries, strict=True))
        steps, outputs = self._rest(closed.jaxpr), closed.jaxpr.outvars
        return _evaluated(closed, (parameters, x, y), given, steps, outputs)

    def _summarised(self, parameters: Any, x: Any, y: Any) -> tuple[list[Any], list[Any]]:
        """The outputs on the fitted rows, and their summaries."""
        closed = self._checked(len(y))
        outputs = closed.jaxpr.outvars
        wanted = [*outputs, *self._summaries(closed.jaxpr)]
        found = _evaluated(closed, (parameters, x, y), {}, closed.jaxpr.eqns, wanted)
        return found[: len(outputs)], found[len(outputs) :]

    def _summaries(self, jaxpr: Any) -> list[Any]:
        return [jaxpr.eqns[at].outvars[place] for at, place in self._places]

    def _rest(self, jaxpr: Any) -> list[Any]:
        return [one for at, one in enumerate(jaxpr.eqns) if at not in self._fixed]

    def _checked(self, rows: int) -> Any:
        closed = self._traced(rows)
        if _steps(closed.jaxpr) != self._steps:
            raise TypeError("its steps change with the number of rows")
        return closed

    def _traced(self, rows: int) -> Any:
        shapes = [(self._size,), (rows, self._width), (rows,)]
        # A summary inside a compiled helper, such as jax.nn.standardize, must show too.
        with jax.disable_jit():
            return jax.make_jaxpr(self._fn)(*(jax.ShapeDtypeStruct(one, float) for one in shapes))


def _evaluated(
    closed: Any,
    args: Sequence[Any],
    given: dict[Any, Any],
    steps: Sequence[Any],
    wanted: Sequence[Any],
) -> list[Any]:
    """The `wanted` values of a trace, by these of its `steps`, with some values `given`."""
    names = [*closed.jaxpr.constvars, *closed.jaxpr.invars]
    values = dict(zip(names, [*closed.consts, *args], strict=True)) | given

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [atom.val if _is_literal(atom) else values[atom] for atom in atoms]

    for step in steps:
        settings = step.primitive.get_bind_params(step.params)
        # Older releases of JAX pass a step's own functions apart from its settings.
        functions, settings = settings if isinstance(settings, tuple) else ((), settings)
        found = step.primitive.bind(*functions, *read(step.invars), **settings)
        results = found if step.primitive.multiple_results else [found]
        values.update(zip(step.outvars, results, strict=True))
    return read(wanted)


def _is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")


def _steps(jaxpr: Any) -> list[Any]:
    return [one.primitive for one in jaxpr.eqns]


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not _is_literal(atom)]


def _shapes(variables: Sequence[Any]) -> list[Any]:
    return [variable.aval.shape for variable in variables]
