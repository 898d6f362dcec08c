"""Rows of cells as a frame of float and text columns."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.cells import EITHER_MARK, is_text, meant_as_numbers, read_cell, unguarded
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.limits import check_cells
from bayes_aetc.io.tables.plain_text import read_plain
from bayes_aetc.io.tables.splitting import Row

FAULTS = "faults"
"""Key in `frame.attrs`: column name -> why a column meant as numbers came back as text."""
INFINITIES = "infinities"
"""Key in `frame.attrs`: column name -> the place of its first infinite value."""

_BLOCK_ROWS = 512
_VOTES = 2000
_JOIN = "\0"
_CODE = re.compile(r"(?:^|\0)(0\d+|\d{16,})(?:\0|$)")
_NO_BARE_WORD = re.compile(r"\0([^A-Za-z\0]|(?<=\s\0))")
_FAILED = re.compile(r"(?<![^\0])\s*failed\s*(?![^\0])", re.IGNORECASE)

# A column is held as blocks of joined cells, which take no more memory than the file.
Blocks = list[str]
MayFail = Callable[[str], object] | None


def parse_text(
    raw: bytes,
    names: list[str],
    rows: Iterator[Row],
    decimal: str | None,
    separator: str,
    may_fail: MayFail,
) -> pd.DataFrame:
    """The `rows` of `raw`. The first ones give the dialect, in which pandas reads all if it can."""
    first = list(islice(rows, _BLOCK_ROWS))
    if len(first) == _BLOCK_ROWS:
        _, columns = _transposed(iter(first), len(names))
        marks = _decimal_marks(columns, separator, decimal)
        texts = {
            at
            for at, (name, blocks) in enumerate(zip(names, columns, strict=True))
            if any(map(is_text, _cells(blocks))) or (not name and _is_blank(blocks))
        }
        own = {mark or "." for at, mark in enumerate(marks) if at not in texts}
        # "failed" could leave a text column whose numbers' mark the first rows do not show.
        is_sure = len(own) == 1 and not (may_fail and any(may_fail(names[at]) for at in texts))
        start = first[0][0]
        if is_sure and (read := read_plain(raw, start, names, texts, separator, own.pop())):
            parsed = [one if isinstance(one, np.ndarray) else _held(one) for one in read]
            whole = [p if isinstance(p, list) else c for p, c in zip(parsed, columns, strict=True)]
            if not texts or _decimal_marks(whole, separator, decimal) == marks:
                lines = range(start, start + len(read[0]))
                return _frame(names, lines, parsed, marks, decimal, may_fail)
    return parse_columns(names, chain(first, rows), decimal, separator, may_fail)


def _held(cells: list[str]) -> Blocks | np.ndarray:
    """Bare words, such as levels or names of jobs, are final; other text may yet be numbers."""
    joined = _JOIN.join(cells)
    is_bare = "," not in joined and not _NO_BARE_WORD.search(f"{_JOIN}{joined}{_JOIN}")
    if not (is_bare and any(map(is_text, cells[:_BLOCK_ROWS]))):
        return [joined]
    return _texts(cells)


def _texts(cells: list[str]) -> np.ndarray:
    texts = np.fromiter(cells, dtype=object, count=len(cells))
    texts[texts == ""] = np.nan
    return texts


def parse_columns(
    names: list[str],
    rows: Iterator[Row],
    decimal: str | None,
    separator: str | None,
    may_fail: MayFail = None,
) -> pd.DataFrame:
    """Cell by cell, which reads odd numerals and can name a bad cell's line."""
    lines, columns = _transposed(rows, len(names))
    if not lines:
        raise InputError("it has a header but no runs.")
    marks = _decimal_marks(columns, separator, decimal)
    return _frame(names, np.asarray(lines), columns, marks, decimal, may_fail)


def _frame(
    names: list[str],
    lines: range | np.ndarray,
    columns: Sequence[Blocks | np.ndarray],
    marks: list[str | None],
    decimal: str | None,
    may_fail: MayFail,
) -> pd.DataFrame:
    data, faults, infinities = {}, {}, {}
    for position, (given, column, mark) in enumerate(zip(names, columns, marks, strict=True)):
        name = given or (f"Unnamed: {position}" if any(names) else f"column{position + 1}")
        if isinstance(column, list):
            if not given and _is_blank(column):
                continue
            fails = bool(may_fail and may_fail(name))
            column, row, complaint = _parsed(column, name, mark, bool(decimal), fails)
            if complaint:
                faults[name] = f"line {lines[row]}, column {name!r}: {complaint}"
        data[name] = column
        for row in np.flatnonzero(np.isinf(column))[:1] if column.dtype.kind == "f" else ():
            infinities[name] = f"line {lines[row]}, column {name!r}"
    frame = pd.DataFrame(data, copy=False)
    frame.index = pd.Index(lines, name="line")
    frame.attrs = {
        key: found for key, found in [(FAULTS, faults), (INFINITIES, infinities)] if found
    }
    return frame


def _parsed(
    blocks: Blocks, name: str, mark: str | None, is_given: bool, may_fail: bool
) -> tuple[np.ndarray, int, str]:
    """Floats or text, and the row and cause if text stands where numbers were meant."""
    if may_fail:
        blocks = [_FAILED.sub("inf", block) for block in blocks]
    unsure = None if is_given else _unsure_row(blocks, mark)
    values = _floats(blocks, mark or ".") if unsure is None else unsure
    # 007 and twenty-digit ids would not survive as floats.
    coded = role_of(name) == "id" and any(map(_CODE.search, blocks))
    if isinstance(values, np.ndarray) and not coded:
        return values, 0, ""
    cells = list(map(str.strip, _cells(blocks)))
    texts = _texts(list(map(unguarded, cells)) if _contains(blocks, "'") else cells)
    if isinstance(values, int) and (may_fail or meant_as_numbers(cells)):
        return texts, values, _complaint(cells[values])
    return texts, 0, ""


def _transposed(rows: Iterator[Row], width: int) -> tuple["array[int]", list[Blocks]]:
    lines = array("q")
    columns: list[Blocks] = [[] for _ in range(width)]
    while block := list(islice(rows, _BLOCK_ROWS)):
        numbers, table = zip(*block, strict=True)
        lines.extend(numbers)
        check_cells(len(lines) * width)
        for blocks, cells in zip(columns, zip(*table, strict=True), strict=True):
            blocks.append(_JOIN.join(cells))
    return lines, columns


def _cells(blocks: Blocks) -> Iterator[str]:
    return chain.from_iterable(block.split(_JOIN) for block in blocks)


def _contains(blocks: Blocks, character: str) -> bool:
    return any(character in block for block in blocks)


def _is_blank(blocks: Blocks) -> bool:
    return not any(block.replace(_JOIN, "").strip() for block in blocks)


def _decimal_marks(
    columns: list[Blocks], separator: str | None, given: str | None
) -> list[str | None]:
    """Each column's mark: from its own cells, else the other columns', else the separator."""
    if given or not any(_contains(blocks, ",") for blocks in columns):
        return [given or "."] * len(columns)
    own = [_shown_mark(blocks) for blocks in columns]
    shown = {mark for mark in own if mark}
    marks: list[str | None] = []
    for blocks, mark in zip(columns, own, strict=True):
        if mark is None and _contains(blocks, ","):
            mark = "," if shown == {","} or (not shown and separator == ";") else None
        marks.append(mark or ("," if shown == {","} else None))
    return marks


def _shown_mark(blocks: Blocks) -> str | None:
    marked = [block for block in blocks if "." in block or "," in block]
    votes: Counter[str] = Counter()
    for cell in islice((c for c in _cells(marked) if "." in c or "," in c), _VOTES):
        readable = [mark for mark in ".," if read_cell(cell, mark) is not None]
        if len(readable) == 1 and not _is_dotted_code(cell):
            votes[readable[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


def _is_dotted_code(cell: str) -> bool:
    """Versions and addresses such as 1.100.200 say nothing about the decimal mark."""
    return cell.count(".") > 1 and "," not in cell


def _unsure_row(blocks: Blocks, mark: str | None) -> int | None:
    """The first cell like 1,234 in a column that nowhere shows it groups thousands."""
    thousands = "." if mark == "," else ","
    if not _contains(blocks, thousands):
        return None
    first = None
    for row, cell in enumerate(_cells(blocks)):
        if thousands not in cell:
            continue
        if not EITHER_MARK.fullmatch(cell.strip()):
            return None
        first = row if first is None else first
    return first


def _floats(blocks: Blocks, decimal: str) -> np.ndarray | int:
    """The column's values, or the row of its first cell that is not a number."""
    values = array("d")
    for block in blocks:
        if (plain := _plain_floats(block, decimal)) is not None:
            values.extend(plain)
            continue
        cells = block.split(_JOIN)
        known = {cell: read_cell(cell, decimal) for cell in set(cells)}
        for cell in cells:
            if (value := known[cell]) is None:
                return len(values)
            values.append(value)
    return np.frombuffer(values)


def _plain_floats(block: str, decimal: str) -> list[float] | None:
    """A shortcut for `read_cell` on a block of ordinary numbers and blanks."""
    if "_" in block or (decimal == "," and "." in block):
        return None
    cells = block.replace(decimal, ".").replace("D", "e").split(_JOIN)
    try:
        return [float(cell) if cell else np.nan for cell in cells]
    except ValueError:
        return None


def _complaint(cell: str) -> str:
    if EITHER_MARK.fullmatch(cell):
        return (
            f"{cell!r} could be a fraction or thousands. Give the decimal mark: "
            "decimal='.' or decimal=','."
        )
    if not is_text(cell):
        return f"{cell!r} does not use the same decimal mark as the rest."
    return f"{cell[:40]!r} is not a number. Correct it, or leave it blank if there is no result."
