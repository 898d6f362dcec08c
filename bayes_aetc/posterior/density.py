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
from bayes_aetc.posterior.contract import Terms, parameter_count, terms_at, trace_at
from bayes_aetc.posterior.curves import BLOCK_DRAWS, BLOCK_ROWS
from bayes_aetc.posterior.nuts import Program
from bayes_aetc.posterior.sampled import ROW_LENGTHS
from bayes_aetc.posterior.summaries import RowFunction


class Density(NamedTuple):
    """Use it in float64.

    Attributes:
        fn: `fn(parameters, *args)` gives the `Terms`, of which the rows in `real` count.
        mu: `mu(draws, x)` is `(BLOCK_DRAWS, BLOCK_ROWS)`, for blocks of exactly that size.
    """

    fn: Callable[..., Any]
    args: tuple[Any, ...]
    real: np.ndarray
    size: int
    mu: Callable[[np.ndarray, np.ndarray], Any]

    def terms(self, draws: np.ndarray) -> Terms:
        """At each of `draws` `(n, size)`, on the real rows."""
        blocks = [_at_draws(self.fn, block, self.args) for block in in_blocks(draws, BLOCK_DRAWS)]
        log_prior, *rowwise = (
            np.concatenate(one)[: len(draws)] for one in zip(*blocks, strict=True)
        )
        return Terms(log_prior, *(one[:, self.real] for one in rowwise))

    def predictions(self, draws: np.ndarray, x: np.ndarray) -> np.ndarray:
        """mu `(n, rows)` at `draws` `(n, size)`, on up to `BLOCK_ROWS` rows of any x."""
        (padded,) = in_blocks(x, BLOCK_ROWS)
        blocks = [np.asarray(self.mu(block, padded)) for block in in_blocks(draws, BLOCK_DRAWS)]
        return (blocks[0] if len(blocks) == 1 else np.vstack(blocks))[: len(draws), : len(x)]


def in_blocks(rows: np.ndarray, length: int) -> list[np.ndarray]:
    """Blocks of exactly `length` rows; the last one repeats its rows to fill it."""
    starts = range(0, len(rows), length)
    return [np.resize(rows[at : at + length], (length, *rows.shape[1:])) for at in starts]


def density_of(program: Program, x: np.ndarray, y: np.ndarray) -> Density:
    """The program on at most `ROW_LENGTHS[-1]` rows, or an error if it cannot predict others."""
    size = parameter_count(program, x.shape[1])
    point = np.random.default_rng(0).uniform(-0.1, 0.1, size)
    try:
        density, exact = _split(program, size, point, x, y)
    except (TypeError, ValueError, IndexError):
        # NumPy, SciPy or a Python branch needs the rows' values, which a trace does not have.
        fn = partial(terms_at, program, x=x, y=y)
        density = Density(fn, (), np.ones(len(y), bool), size, partial(_eager_mu, program))
        exact = jax.jit(fn)(point)
    if not _agree(exact.observed, y):
        raise InputError(
            "program must observe y itself, in its own units. For another scale, give the site 'y' "
            "a distribution such as LogNormal or a TransformedDistribution."
        )
    # Among other rows, in another order, each row must get the same prediction.
    mixed = np.vstack([x[::-1], x[:-1] + (x[1:] - x[:-1]) / 3, x[:1].repeat(len(x), 0)])[
        :BLOCK_ROWS
    ]
    try:
        again = density.predictions(point[None], mixed)[0, : len(y)][::-1]
    except Exception as error:
        raise InputError(
            f"program(x) failed on rows without y: {type(error).__name__}: {error}"
        ) from error
    if not _agree(again, exact.mu):
        raise InputError(
            "In this program a row's 'mu' depends on its y or on other rows, so it cannot predict "
            "the cheap runs. Summaries such as x.mean(axis=0) are fine if jax.numpy makes them."
        )
    return density


def _split(
    program: Program, size: int, point: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[Density, Terms]:
    fn, t = _row_function(program, size, x.shape[1]), len(y)
    outputs, summaries = fn.summarised(point, x, y)
    exact, length = Terms(*map(np.asarray, outputs)), next(n for n in ROW_LENGTHS if n >= t)
    args = (*in_blocks(x, length), *in_blocks(y, length), summaries)
    mu = partial(_compiled_mu, fn, summaries)
    padded = Density(fn, args, np.arange(length) < t, size, mu)
    found = padded.terms(point[None])
    if all(_agree(one[0], other) for one, other in zip(found, exact, strict=True)):
        return padded, exact
    return Density(fn, (x, y, summaries), np.ones(t, bool), size, mu), exact


@lru_cache(maxsize=64)
def _row_function(program: Program, size: int, width: int) -> RowFunction:
    return RowFunction(partial(terms_at, program), size, width)


@partial(jax.jit, static_argnums=0)
def _at_draws(fn: Callable[..., Any], draws: Any, args: tuple[Any, ...]) -> Any:
    return jax.vmap(lambda one: tuple(fn(one, *args)))(draws)


@partial(jax.jit, static_argnums=0)
def _compiled_mu(fn: RowFunction, summaries: Any, draws: Any, x: Any) -> Any:
    return jax.vmap(lambda one: Terms(*fn(one, x, np.zeros(len(x)), summaries)).mu)(draws)


def _eager_mu(program: Program, draws: np.ndarray, x: np.ndarray) -> Any:
    def mu(parameters: Any) -> Any:
        return trace_at(program, parameters, x, None)[0]["mu"]["value"] + np.zeros(len(x))

    with np.errstate(all="ignore"), validation_enabled(False):
        return jax.vmap(mu)(draws)


def _agree(first: Any, second: Any) -> bool:
    size = np.max(np.abs(second), where=np.isfinite(second), initial=0)
    return bool(np.allclose(first, second, rtol=1e-7, atol=1e-7 * size, equal_nan=True))
