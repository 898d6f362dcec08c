"""A table's runs, parsed by pandas into columns of floats or text."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import compress, islice, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.cells import (
    EITHER_MARK,
    is_missing,
    is_text,
    meant_as_numbers,
    read_cell,
    unguarded,
)
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.headers import TableParts, find_table, has_only_runs
from bayes_aetc.io.tables.size_limits import check_cells
from bayes_aetc.io.tables.splitting import WHITE_SPACE, find_separator, split_rows

FAULTS = "faults"
"""Key in `frame.attrs`: column name -> why a column meant as numbers came back as text."""

SPELLING = "spelling"
"""Key in `frame.attrs`: a function from a column's name to its cells, as the file has them."""

_Lines = range | np.ndarray
_VOTES = 2000
_BLANKS = ["", "NA", "N/A", "#N/A", "n/a", "<NA>", "nan", "NaN", "null", "NULL", "None", "-"]
_CODE = re.compile(r"0\d+|\d{16,}")
_NO_DECIMALS = re.compile(r"[.,]0$")
_LEADING_ZERO = re.compile(rb"0(?<![-+.\d]0)\d")
# From 3.1 on, pandas always rounds correctly and warns of the option.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_ROUNDING: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


class ReadOptions(NamedTuple):
    """Attributes:
    decimal: The decimal mark, if the user gave it.
    may_fail: Whether the word "failed" is read as infinity in the column of this name.
    is_used: Whether the column of this name may be read, so that the name must not repeat.
    """

    decimal: str | None = None
    may_fail: Callable[[str], bool] = lambda name: False
    is_used: Callable[[str], bool] = lambda name: True


class _Body:
    """Text that holds a table's runs and nothing else, and their `lines` in the file.

    Attributes:
        mark: The decimal mark that was given, or else the likely one.
        parsed: Every column, with a numeric type if it holds only blanks and ordinary numerals.
    """

    def __init__(self, text: bytes, separator: str, lines: _Lines, decimal: str | None) -> None:
        self.text, self.lines = text, lines
        self._separator = r"\s+" if separator == WHITE_SPACE else separator
        has_commas = separator != "," and re.search(rb"\d,\d", text[:100_000])
        self.mark = decimal or ("," if has_commas else ".")
        self.parsed = self._read(decimal=self.mark, na_values=_BLANKS, **_ROUNDING)

    def _read(self, **options: Any) -> pd.DataFrame:
        options |= {"header": None, "keep_default_na": False, "skipinitialspace": True}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(io.BytesIO(self.text), sep=self._separator, **options)

    def cells(self, columns: list[int], rows: int | None = None) -> dict[int, list[str]]:
        if not columns:
            return {}
        frame = self._read(usecols=columns, nrows=rows, dtype=object, na_filter=False)
        return {at: list(map(str.strip, frame[at].tolist())) for at in columns}


def parse_text(utf8: bytes, options: ReadOptions) -> pd.DataFrame:
    """pandas gets the file's own text if each line below the header is one run."""
    if b"\r" in utf8:
        utf8 = utf8.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    separator = find_separator(utf8)
    by_spaces = separator == WHITE_SPACE
    table = find_table(split_rows(utf8, separator), by_spaces=by_spaces)
    check_cells(utf8.count(b"\n") * len(table.names))  # before the slow part
    text = utf8.split(b"\n", table.start - 1)[-1].rstrip(b"\n")
    # pandas knows only ASCII's spaces, and reads quotes among them by other rules.
    splits_alike = (text.isascii() and b'"' not in text) if by_spaces else separator.isascii()
    is_plain = splits_alike and table.is_verbatim
    if is_plain and has_only_runs(text.decode(), table.header[1], separator):
        lines = range(table.start, table.start + text.count(b"\n") + 1)
        with suppress(pd.errors.ParserError):  # a long row or an open quote, named below
            body = _Body(text, separator, lines, options.decimal)
            is_whole = body.parsed.shape == (len(lines), len(table.names))
            if is_whole and not (by_spaces and body.parsed.iloc[:, -1].isna().any()):
                return _typed(table, body, separator, options)
    return parse_rows(table, separator, options)


def parse_rows(table: TableParts, separator: str, options: ReadOptions) -> pd.DataFrame:
    """Runs that were picked from among other lines, or from a sheet, are written out for pandas."""
    text, lines = io.StringIO(), []
    writer = csv.writer(text, delimiter=";")
    for line, cells in table.runs:
        lines.append(line)
        check_cells(len(lines) * len(cells))
        writer.writerow(cells)
    body = _Body(text.getvalue().encode(), ";", np.array(lines), options.decimal)
    return _typed(table, body, separator, options)


def _typed(table: TableParts, body: _Body, separator: str, options: ReadOptions) -> pd.DataFrame:
    """The columns that pandas parsed as numbers; the others are read cell by cell."""
    parsed, mark = body.parsed, body.mark
    plain = [at for at, name in enumerate(table.names) if _is_final(parsed[at], name, body)]
    cells = body.cells([at for at in parsed if at not in plain])
    marks = dict.fromkeys(parsed, options.decimal)
    if not options.decimal and (mark == "," or any("," in "".join(one) for one in cells.values())):
        marks = _decimal_marks(cells | body.cells(plain, _VOTES), separator)
        if {one or "." for one in marks.values()} != {mark}:
            cells |= body.cells(plain)
            marks = _decimal_marks(cells, separator)
    columns, faults, places = {}, {}, dict[str, int]()
    for at, given in enumerate(table.names):
        name = given or (f"Unnamed: {at}" if any(table.names) else f"column{at + 1}")
        if (first := places.setdefault(name, at)) != at:
            if options.is_used(name) or _tells_rows_apart(name, body.cells([first, at]).values()):
                raise InputError(
                    f"line {table.header[0]}: columns {first + 1} and {at + 1} are both named "
                    f"{name!r}. Rename one."
                )
        elif at not in cells:
            columns[name] = parsed[at].to_numpy(float)
        elif given or any(cells[at]):
            columns[name], row = _column(cells[at], name, marks[at] or ".", options)
            if row is not None:
                cause = _complaint(cells[at][row])
                faults[name] = f"line {body.lines[row]}, column {name!r}: {cause}"
    frame = pd.DataFrame(columns, pd.Index(body.lines, name="line"))
    frame.attrs[SPELLING] = lambda name: body.cells([places[name]])[places[name]]
    if faults:
        frame.attrs[FAULTS] = faults
    return frame


def _tells_rows_apart(name: str, columns: Iterable[list[str]]) -> bool:
    """Whether an id or input differs between its columns, as in tables pasted side by side."""
    rows = zip(*columns, strict=True)
    is_key = role_of(name) in ("id", "input")
    return is_key and any(a != b and not is_missing(a) and not is_missing(b) for a, b in rows)


def _is_final(parsed: pd.Series, name: str, body: _Body) -> bool:
    """Whether pandas' numbers tell all. An id's spelling may matter, and a blank column goes."""
    if role_of(name) == "id":
        is_count = parsed.dtype.kind == "i" and parsed.abs().max() < 1e15
        return is_count and not _LEADING_ZERO.search(body.text)
    return parsed.dtype.kind in "iuf" and bool(name or parsed.notna().any())


def _column(
    cells: list[str], name: str, mark: str, options: ReadOptions
) -> tuple[np.ndarray, int | None]:
    """Floats or text, and the row of the first text that stands where numbers were meant."""
    if may_fail := options.may_fail(name):
        cells = ["inf" if cell.lower() == "failed" else cell for cell in cells]
    row = None if options.decimal else _unsure_row(cells, mark)
    if row is None:
        values = list(takewhile(lambda x: x is not None, (read_cell(c, mark) for c in cells)))
        if len(values) < len(cells):
            row = len(values)
        elif role_of(name) != "id" or _survive_as_floats(cells, np.array(values)):
            return np.array(values), None
    texts = np.array([unguarded(cell) or np.nan for cell in cells], dtype=object)
    return texts, row if may_fail or meant_as_numbers(cells) else None


def _survive_as_floats(ids: list[str], values: np.ndarray) -> bool:
    """Not 007, twenty digits, or 1.1 beside 1.10. A spreadsheet may turn 7 into 7.0."""
    spellings = {_NO_DECIMALS.sub("", cell) for cell in compress(ids, ~np.isnan(values))}
    return len(spellings) == pd.Series(values).nunique() and not any(map(_CODE.fullmatch, ids))


def _decimal_marks(columns: Mapping[int, list[str]], separator: str) -> dict[int, str | None]:
    """Each column's mark: from its own cells, else the other columns', else the separator."""
    marks = {at: _shown_mark(cells) for at, cells in columns.items()}
    shown = set(marks.values()) - {None}
    for at, cells in columns.items():
        by_separator = not shown and separator == ";" and "," in "".join(cells)
        if marks[at] is None and (shown == {","} or by_separator):
            marks[at] = ","
    return marks


def _shown_mark(cells: Iterable[str]) -> str | None:
    votes: Counter[str] = Counter()
    for cell in islice((cell for cell in cells if "." in cell or "," in cell), _VOTES):
        readable = [mark for mark in ".," if read_cell(cell, mark) is not None]
        # Versions and addresses such as 1.100.200 say nothing about the decimal mark.
        if len(readable) == 1 and (cell.count(".") < 2 or "," in cell):
            votes[readable[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


def _unsure_row(cells: list[str], mark: str) -> int | None:
    """The first cell like 1,234 in a column that nowhere shows it groups thousands."""
    thousands = "." if mark == "," else ","
    grouped = [cell for cell in cells if thousands in cell]
    return cells.index(grouped[0]) if grouped and all(map(EITHER_MARK.fullmatch, grouped)) else None


def _complaint(cell: str) -> str:
    if EITHER_MARK.fullmatch(cell):
        return (
            f"{cell!r} could be a fraction or thousands. Give the decimal mark: "
            "decimal='.' or decimal=','."
        )
    if not is_text(cell):
        return f"{cell!r} does not use the same decimal mark as the rest."
    return f"{cell[:40]!r} is not a number. Correct it, or leave it blank if there is no result."
