"""Input rows that outlive their problem, in a store or in a pickled result."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.problem.fingerprints import fingerprint, same_fingerprint
from bayes_aetc.problem.inputs import Draws, InputSpace
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.low_discrepancy import Balance
from bayes_aetc.problem.marginals import Marginal
from bayes_aetc.problem.named_rows import column_names
from bayes_aetc.problem.rows import FIRST_BLOCK, Rows, rows_of
from bayes_aetc.storage import version2
from bayes_aetc.storage.distributions import described_rows, described_space, rebuilt_space
from bayes_aetc.storage.version2 import Encoded, InputBlock, decoded_block, encoded_block


def encoded_blocks(rows: Rows, start: int, stop: int, used: int) -> Iterator[Encoded]:
    """The blocks that hold rows [start, stop), after earlier ones that `used` so many bytes."""
    for first, end in rows.spans(start, stop):
        taken = rows.take(first, end)
        # A pilot cannot be drawn again, so it is kept whatever its size.
        used += taken.nbytes
        fits = used <= version2.KEPT_INPUT_BYTES or first < max(len(rows.pilot), 1)
        block = InputBlock(first, end, fingerprint(taken), taken if fits else None)
        facts, blob = encoded_block(block)
        used += max(len(blob) - taken.nbytes, 0)
        yield facts | {"used": used}, blob


def free_blocks(rows: Rows, start: int, used: int, has_table: bool) -> Iterator[Encoded]:
    """What it takes to have the rows from `start` on again, which were drawn but never run.

    `emulate` draws up to a million. Distributions give them again, and so does a table of draws,
    which follows the next block's rows. Only the rest must be kept.
    """
    if start >= rows.extent or has_table or _is_rebuilt(rows.space):
        return
    blocks = encoded_blocks(rows, start, rows.extent, used)
    if isinstance(rows.space, Draws) and len(table := rows.space.table) < rows.extent - start:
        facts, blob = next(blocks)
        if used + table.nbytes < version2.KEPT_INPUT_BYTES and facts["rows"]:
            _, kept = encoded_block(InputBlock(0, len(table), fingerprint(table), table))
            table_facts = {"table": True, "table_at": len(blob), "used": facts["used"] + len(kept)}
            yield facts | table_facts, blob + kept
            return
        yield facts, blob
    yield from blocks


class KeptInputs(KnownInputs):
    """Kept blocks. Other rows are drawn again, from the distributions or the kept table of draws.

    Args:
        space: As `described_rows` gives it.
        drawing: The seed, the kind of sampling and the stream.
    """

    def __init__(
        self, blocks: Sequence[Encoded], space: dict[str, Any], drawing: tuple[int, str, int]
    ) -> None:
        self._encoded, self._space, self._drawing = blocks, space, drawing
        self.categories = space["categories"]
        if space.get("correlation") is not None:
            self.correlation = np.array(space["correlation"])
        if space["by_name"]:
            self.names = column_names(self.take(0, 0).dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptInputs, (self._encoded, self._space, self._drawing)

    @property
    def balance(self) -> Balance | None:
        return Balance(**self._space["balance"]) if "balance" in self._space else None

    @cached_property
    def marginals(self) -> list[Marginal] | None:  # type: ignore[override]
        return None if self._source is None else self._source.marginals

    @cached_property
    def limit(self) -> float:  # type: ignore[override]
        """Rows past a block that is neither kept nor drawn as it was are not known."""
        for block in self._blocks:
            if block.rows is None:
                return np.inf if self._redrawn(block) is not None else block.start
        return self._blocks[-1].stop if self._source is None else np.inf

    def take(self, start: int, stop: int) -> np.ndarray:
        pieces = [decoded_block(*self._encoded[0]).rows[:0]] if start >= stop else []  # type: ignore[index]
        for block in self._blocks if start < stop else ():
            if block.start < stop and start < block.stop:
                rows = self._redrawn(block) if block.rows is None else block.rows
                if rows is None:
                    raise _unknown(block.start)
                pieces.append(rows[max(start - block.start, 0) : stop - block.start])
        if start < stop > (end := self._blocks[-1].stop):
            if self._source is None:
                raise _unknown(end)
            pieces.append(self._source.take(max(start, end), stop))
        return np.concatenate(pieces)

    @cached_property
    def _blocks(self) -> list[InputBlock]:
        return [decoded_block(*one) for one in self._encoded]

    @cached_property
    def _source(self) -> Rows | None:
        space: InputSpace | None = rebuilt_space(self._space)
        for facts, blob in self._encoded:
            if "table" in facts:
                space = Draws(decoded_block(facts, blob[facts["table_at"] :]).rows)
        return None if space is None else rows_of(space, *self._drawing)

    def _redrawn(self, block: InputBlock) -> np.ndarray | None:
        if self._source is None:
            return None
        rows = self._source.take(block.start, block.stop)
        return rows if same_fingerprint(block.fingerprint, fingerprint(rows)) else None


class LiveInputs(KnownInputs):
    """A study's own rows. They are pickled as a store keeps them, without the user's sampler."""

    def __init__(self, rows: Rows, drawing: tuple[int, str, int], run_rows: int) -> None:
        self._rows, self._drawing, self._run_rows = rows, drawing, run_rows
        self.names, self.categories = rows.names, rows.categories
        self.marginals, self.correlation = rows.marginals, rows.correlation

    @property
    def balance(self) -> Balance | None:
        return self._rows.balance

    def take(self, start: int, stop: int) -> np.ndarray:
        return self._rows.take(start, stop)

    def __reduce__(self) -> tuple[Any, ...]:
        rows, space = self._rows, described_rows(self._rows)
        blocks = list(encoded_blocks(rows, 0, max(self._run_rows, len(rows.pilot), 1), 0))
        blocks += free_blocks(rows, blocks[-1][0]["stop"], blocks[-1][0]["used"], False)
        return KeptInputs, (blocks, space, self._drawing)


def _is_rebuilt(space: InputSpace) -> bool:
    """Whether a store's description gives the same rows, which float32 parameters may not."""
    rebuilt = rebuilt_space(described_space(space))
    if rebuilt is None:
        return False
    first, second = (one.draw(np.random.default_rng(0), FIRST_BLOCK) for one in (space, rebuilt))
    return same_fingerprint(fingerprint(first), fingerprint(second))


def _unknown(row: int) -> InputError:
    return InputError(f"The input rows from {row:,} on were not kept, and cannot be drawn again.")
