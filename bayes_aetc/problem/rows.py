"""Input rows. Row i depends on the seed and i alone."""

import bisect
import secrets
import threading
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.problem.inputs import Draws, InputSpace, Marginals, Sampler, input_space
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.low_discrepancy import Balance, SobolSequence
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.problem.options import SCRAMBLINGS

# Stored studies depend on these four: changing one changes which input a row id stands for.
FIRST_BLOCK = 64
_BLOCK_ROWS = 2**16
_BLOCK_VALUES = 2**21
# Without it, seed 0's blocks would be the draws of default_rng(0), default_rng(1) and so on.
_SEED_ZERO_KEY = (int.from_bytes(b"bayes-aetc"),)

# Studies that were begun in a version 1 store keep stream 1, which differs for seed 0 only.
STREAM = 2

_CACHE_BYTES = 2**26


class RowSource(Protocol):
    """What it takes to hand rows to the models. Rows that `are_random` are like each other."""

    are_random: bool
    largest_block: int

    @property
    def space(self) -> InputSpace: ...

    def taker(self, model: int) -> Callable[[int, int], np.ndarray]:
        """A function that gives a model's rows [start, stop)."""


class Rows(KnownInputs):
    """Rows are made in blocks that double in size, so a short study draws few of them.

    Attributes:
        pilot: Rows that the user made, which stand in place of the first ones drawn.
        extent: One past the last row that has been drawn.
    """

    are_random = True

    def __init__(self, space: InputSpace, seed: int) -> None:
        self.space, self.seed, self.categories = space, seed, space.categories
        self.marginals = space.entries if isinstance(space, Marginals) else None
        self.correlation = space.correlation
        self._starts = [0, FIRST_BLOCK]
        self._cache: OrderedDict[int, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()
        self.repeatable = True
        self.extent = 0
        first = self._block(0)
        self.pilot = first[:0]
        self.names = column_names(first.dtype) if space.by_name else None
        width = len(self.names) if self.names else max(np.size(first[0]), 1)
        self.largest_block = FIRST_BLOCK
        while self.largest_block < min(_BLOCK_ROWS, _BLOCK_VALUES // width):
            self.largest_block *= 2

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def take(self, start: int, stop: int) -> np.ndarray:
        """A fresh copy of rows [start, stop), which a model is free to overwrite."""
        given = self.pilot[start:stop]
        if len(given):
            return np.concatenate([given, self.drawn(start + len(given), stop)])
        return self.drawn(start, stop)

    def taker(self, model: int) -> Callable[[int, int], np.ndarray]:
        return self.take

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The first row and the end of each block that holds some of rows [start, stop)."""
        with self._lock:
            blocks = self._blocks(start, stop)
        return ((self._starts[block], self._starts[block + 1]) for block in blocks)

    def drawn(self, start: int, stop: int) -> np.ndarray:
        """Rows [start, stop) as they are without a pilot."""
        with self._lock:
            blocks = self._blocks(start, stop)
            pieces = [
                self._block(block)[max(start - self._starts[block], 0) : stop - self._starts[block]]
                for block in blocks
            ]
        return np.concatenate(pieces or [self._block(0)[:0]])

    def _blocks(self, start: int, stop: int) -> range:
        while self._starts[-1] < stop:
            self._starts.append(self._starts[-1] + min(self._starts[-1], self.largest_block))
        return range(bisect.bisect(self._starts, start) - 1, bisect.bisect_left(self._starts, stop))

    def _block(self, block: int) -> np.ndarray:
        if block not in self._cache:
            self._cache[block] = self._draw(block, *self._starts[block : block + 2])
            self.extent = max(self.extent, self._starts[block + 1])
            while self.repeatable and len(self._cache) > 2 and self._cached_bytes() > _CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(block)
        return self._cache[block]

    def _cached_bytes(self) -> int:
        return sum(rows.nbytes for rows in self._cache.values())

    @abstractmethod
    def _draw(self, block: int, start: int, stop: int) -> np.ndarray: ...


class IndependentRows(Rows):
    """Each block has its own generator. If a sampler ignores it, all rows are kept."""

    def __init__(self, inputs: Any, seed: int, stream: int = STREAM) -> None:
        self._key = _SEED_ZERO_KEY if seed == 0 and stream > 1 else ()
        super().__init__(input_space(inputs), seed)
        if self.repeatable and not (first := self._block(0)).dtype.hasobject:
            self.repeatable = first.tobytes() == self._draw(0, 0, FIRST_BLOCK).tobytes()

    def _draw(self, block: int, start: int, stop: int) -> np.ndarray:
        seeds = np.random.SeedSequence([block, self.seed], spawn_key=self._key)
        rng = np.random.default_rng(seeds)
        before = rng.bit_generator.state
        try:
            drawn = self.space.draw(rng, stop - start)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"Drawing {stop - start} input rows raised {type(error).__name__}: {error}. "
                "inputs must be distributions, or a function sampler(rng, n)."
            ) from error
        # A distribution with a single value has no need of its generator.
        if isinstance(self.space, Sampler):
            self.repeatable &= rng.bit_generator.state != before or seeds.n_children_spawned > 0
        return drawn


class SobolRows(Rows):
    """Row i is point i div 8 of scrambling i mod 8, through the inputs' inverse CDFs."""

    def __init__(self, inputs: Any, seed: int) -> None:
        space = input_space(inputs)
        if not isinstance(space, Marginals):
            what = "a sampler function" if isinstance(space, Sampler) else "a table of draws"
            raise InputError(
                f"sampling='sobol' needs inputs with inverse CDFs, and {what} has none. "
                "Give inputs as SciPy or NumPyro distributions."
            )
        dimension, self._at = _few_enough(space.dimension("sampling='sobol'"), "sobol"), space.at
        generators = np.random.default_rng(seed).spawn(SCRAMBLINGS)
        self._sequences = [SobolSequence(dimension, rng) for rng in generators]
        super().__init__(space, seed)

    def _draw(self, block: int, start: int, stop: int) -> np.ndarray:
        each = [one.points(start // SCRAMBLINGS, stop // SCRAMBLINGS) for one in self._sequences]
        rng = np.random.default_rng([block, self.seed, SCRAMBLINGS])
        return self._at(np.stack(each, axis=1).reshape(stop - start, -1), rng)


class BalancedRows(Rows):
    """Row i is point i of one scrambled Sobol sequence, so the first rows are even, however many.

    The sequence's first coordinates are its most even, and go to the inputs with the fewest values.
    """

    def __init__(self, inputs: Any, seed: int) -> None:
        space = input_space(inputs)
        if not isinstance(space, Marginals | Draws):
            raise InputError(
                "sampling='balanced' cannot spread the rows of a sampler function. Give inputs as "
                "distributions, or as a DataFrame of many of the sampler's draws."
            )
        self._at, self._coordinates = space.evenly_at, np.argsort(space.fewest_values_first())
        pools = [one.pools for one in space.entries] if isinstance(space, Marginals) else []
        dimension = _few_enough(len(self._coordinates), "balanced")
        self._balance = Balance(seed, dimension, pools=min(filter(None, pools), default=None))
        super().__init__(space, seed)

    @property
    def balance(self) -> Balance:
        return self._balance._replace(pilot_rows=len(self.pilot))

    def _draw(self, block: int, start: int, stop: int) -> np.ndarray:
        points = self._balance.points(start, stop)[:, self._coordinates]
        return self._at(points, np.random.default_rng([block, self.seed, 1]))


def drawn_seed() -> int:
    return secrets.randbits(32)


def rows_of(space: InputSpace, seed: int, sampling: str, stream: int) -> Rows:
    if sampling == "iid":
        return IndependentRows(space, seed, stream)
    return SobolRows(space, seed) if sampling == "sobol" else BalancedRows(space, seed)


def _few_enough(dimension: int, sampling: str) -> int:
    from scipy.stats import qmc

    if dimension > qmc.Sobol.MAXDIM:
        raise InputError(f"sampling={sampling!r} takes at most {qmc.Sobol.MAXDIM} inputs.")
    return dimension
