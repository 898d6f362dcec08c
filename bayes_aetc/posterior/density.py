"""A user's program on given rows, in a form that JAX compiles once for many row counts.

The rows are padded and the padding masked, but only after a check that the program's density is
the same as on the real rows alone. Any other program is compiled for its own rows.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import validation_enabled

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.contract import BoundProgram, NewOutputs, Terms, outputs_at, terms_at
from bayes_aetc.posterior.curves import BLOCK_DRAWS, BLOCK_ROWS
from bayes_aetc.posterior.sampled import ROW_LENGTHS
from bayes_aetc.posterior.summaries import RowFunction

_MU, _DRAWN = Terms._fields.index("mu"), NewOutputs._fields.index("drawn")


class OnRows(NamedTuple):
    """A function of the parameters that gives arrays by row. Use it in float64.

    Attributes:
        fn: `fn(parameters, *args)` gives them on the fitted rows, of which those in `real` count.
        on_block: `on_block(draws, x)` gives one of them `(BLOCK_DRAWS, BLOCK_ROWS)` on other rows.
    """

    fn: Callable[..., Any]
    args: tuple[Any, ...]
    real: np.ndarray
    size: int
    on_block: Callable[[np.ndarray, np.ndarray], Any]

    def fitted(self, draws: np.ndarray) -> list[np.ndarray]:
        """At each of `draws` `(n, size)`, on the real rows."""
        blocks = [_at_draws(self.fn, block, self.args) for block in in_blocks(draws, BLOCK_DRAWS)]
        found = (np.concatenate(one)[: len(draws)] for one in zip(*blocks, strict=True))
        return [one if one.ndim == 1 else one[:, self.real] for one in found]

    def elsewhere(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`(n, rows)` at `draws` `(n, size)`, on up to `BLOCK_ROWS` rows of any x."""
        (padded,) = in_blocks(x, BLOCK_ROWS)
        blocks = [np.asarray(self.on_block(one, padded)) for one in in_blocks(draws, BLOCK_DRAWS)]
        return (blocks[0] if len(blocks) == 1 else np.vstack(blocks))[: len(draws), : len(x)]


def in_blocks(rows: np.ndarray, length: int) -> list[np.ndarray]:
    """Blocks of exactly `length` rows; the last one repeats its rows to fill it."""
    starts = range(0, len(rows), length)
    return [np.resize(rows[at : at + length], (length, *rows.shape[1:])) for at in starts]


def density_of(program: BoundProgram, x: np.ndarray, y: np.ndarray) -> OnRows:
    """The program's `Terms` on at most `ROW_LENGTHS[-1]` rows, and its mu elsewhere; or an error
    if it cannot predict other rows."""
    point = np.random.default_rng(0).uniform(-0.1, 0.1, program.size)
    density, found = _on_rows(terms_at, _MU, program, point, x, y)
    exact = Terms(*map(np.asarray, found))
    if not _agree(exact.observed, y):
        raise InputError(
            "program must observe y itself, in its own units. For another scale, give the site 'y' "
            "a distribution such as LogNormal or a TransformedDistribution."
        )
    if len(density.real) > len(y):
        pairs = zip(density.fitted(point[None]), exact, strict=True)
        if not all(_agree(padded[0], own) for padded, own in pairs):
            density = density._replace(args=(x, y, density.args[-1]), real=np.ones(len(y), bool))
    # Among other rows, in another order, each row must get the same prediction.
    mixed = np.vstack([x[::-1], x[:-1] + (x[1:] - x[:-1]) / 3, x[:1].repeat(len(x), 0)])
    try:
        again = density.elsewhere(point[None], mixed[:BLOCK_ROWS])[0, : len(y)][::-1]
    except Exception as error:
        raise InputError(
            f"program(x) failed on rows without y: {type(error).__name__}: {error}"
        ) from error
    if not _agree(again, exact.mu):
        raise InputError(
            "In this program a row's mean depends on its y or on other rows, so it cannot predict "
            "the cheap runs. Summaries such as x.mean(axis=0) are fine if jax.numpy makes them."
        )
    return density


def outputs_of(program: BoundProgram, x: np.ndarray, y: np.ndarray) -> OnRows:
    """The program's `NewOutputs`, from its parameters and a seed."""
    return _on_rows(outputs_at, _DRAWN, program, np.zeros(program.size + 1), x, y)[0]


def _on_rows(
    at: Callable[..., Any],
    wanted: int,
    program: BoundProgram,
    point: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> tuple[OnRows, Any]:
    """`at(program, parameters, x, y)`, whose array at `wanted` is also needed elsewhere, and its
    value at the `point` on the real rows alone."""
    try:
        fn = _row_function(at, program, len(point), x.shape[1])
        exact, summaries = fn.summarised(point, x, y)
    except (TypeError, ValueError, IndexError):
        # NumPy, SciPy or a Python branch needs the rows' values, which a trace does not have.
        whole, eager = partial(at, program, x=x, y=y), partial(_eagerly, at, wanted, program)
        return OnRows(whole, (), np.ones(len(y), bool), len(point), eager), jax.jit(whole)(point)
    length = next(n for n in ROW_LENGTHS if n >= len(y))
    args = (*in_blocks(x, length), *in_blocks(y, length), summaries)
    on_block = partial(_compiled, fn, wanted, summaries)
    return OnRows(fn, args, np.arange(length) < len(y), len(point), on_block), exact


@lru_cache(maxsize=64)
def _row_function(
    at: Callable[..., Any], program: BoundProgram, size: int, width: int
) -> RowFunction:
    return RowFunction(partial(at, program), size, width)


@partial(jax.jit, static_argnums=0)
def _at_draws(fn: Callable[..., Any], draws: Any, args: tuple[Any, ...]) -> Any:
    return jax.vmap(lambda one: tuple(fn(one, *args)))(draws)


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(fn: RowFunction, wanted: int, summaries: Any, draws: Any, x: Any) -> Any:
    return jax.vmap(lambda one: fn(one, x, np.zeros(len(x)), summaries)[wanted])(draws)


def _eagerly(
    at: Callable[..., Any], wanted: int, program: BoundProgram, draws: np.ndarray, x: np.ndarray
) -> Any:
    with np.errstate(all="ignore"), validation_enabled(False):
        return jax.vmap(lambda one: at(program, one, x, None)[wanted])(draws)


def _agree(first: Any, second: Any) -> bool:
    size = np.max(np.abs(second), where=np.isfinite(second), initial=0)
    return bool(np.allclose(first, second, rtol=1e-7, atol=1e-7 * size, equal_nan=True))
