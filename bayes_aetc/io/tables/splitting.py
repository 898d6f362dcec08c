"""Lines of text as rows of cells, with the separator found from the content."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.cells import is_list, is_number, is_text

Row = tuple[int, list[str]]
"""A line number, from 1, and the line's cells."""

WHITE_SPACE = " "
_SAMPLE_LINES = 400
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# A quoted cell; only a list in brackets, as NumPy prints a long one, may span lines.
_QUOTED = re.compile(r'"((?:array\()?\[[^"]*\]\)?|[^"\n]*)"')
_SEVERAL = re.compile(r"\d\.?[\s,;|]+[-+.]?\d")
# Signs that a cell still holds several: it was split at the wrong character.
_UNSPLIT = re.compile(r"\d[;|\t]|[;|][-+]?\d|\d,[-+]?[\d.,]|,[-+]?\d|^[-+\d.eE]+ +[-+\d. eE]+$")


def split_rows(utf8: bytes, separator: str) -> Iterator[Row]:
    return _split(_lines(utf8), separator)


def find_separator(utf8: bytes) -> str:
    """The separator under which the first lines fall apart into whole numbers."""
    lines = list(islice((line for line in _lines(utf8) if line.strip()), _SAMPLE_LINES))
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")] or lines
    lines = list(io.StringIO(_QUOTED.sub(_opaque, "".join(lines))))
    tables = {mark: _sample(lines, mark) for mark in ("\t", ";", ",", "|", WHITE_SPACE)}
    words = tables.pop(WHITE_SPACE)
    scores = {mark: _score(rows) for mark, rows in tables.items() if _is_split(rows)}
    best = max(scores, key=scores.__getitem__, default=None)
    numeric = [cells for cells in words[1:] if any(map(is_number, cells))]
    if best is None:
        # A single column is CSV: its name may hold spaces and doubled quotes.
        return "," if numeric and all(len(cells) == 1 for cells in numeric) else WHITE_SPACE
    if scores[best] <= 0:
        has_runs = numeric or len(words) == 1  # and not only a name such as "score 2"
        return WHITE_SPACE if has_runs and _score(words) > 0 else best
    widths = [len(cells) for cells in words]
    if widths == list(map(len, tables[best])) and set(widths[1:]) == {widths[0] + 1}:
        return WHITE_SPACE  # R's write.table gives its row labels no name
    # Tabs that only align, and decimal commas under a header that has no comma.
    incidental = best == "\t" or best not in lines[0]
    if incidental and _is_even(words) and not _is_even(tables[best]) and _score(words) > 0:
        return WHITE_SPACE
    return best


def _opaque(quoted: re.Match[str]) -> str:
    """The numbers of a quoted list are one cell's text, under any separator."""
    return '"list"' if _SEVERAL.search(quoted[1]) and is_text(quoted[1]) else quoted[0]


def _lines(utf8: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8")


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == WHITE_SPACE:
        for number, line in enumerate(lines, 1):
            yield number, [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start:
                _check_quotes(cells, separator, start)
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start} cannot be split; is a quote open? ({error})") from None


def _check_quotes(cells: list[str], separator: str, line: int) -> None:
    """An unclosed quote would swallow the runs below it."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = inner.split(separator)
            is_run = len(parts) >= max(len(cells), 2) and any(map(is_number, parts))
            if is_run and not (is_list(cell) and cell.endswith(("]", ")"))):
                raise InputError(f"line {line} opens a quote that it does not close.")


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    # Line by line, so that a stray quote cannot hide the rest of the sample.
    rows = []
    for line in lines:
        with suppress(InputError):
            rows += [cells for _, cells in _split([line], separator)]
    return rows


def _is_split(rows: list[list[str]]) -> bool:
    """Whether the separator occurs beside numbers, and not just in a title or a name."""
    wide = [cells for cells in rows if len(cells) > 1]
    beside_numbers = sum(any(map(is_number, cells)) for cells in wide)
    return beside_numbers > 0 or 2 * len(wide) > len(rows)


def _is_even(rows: list[list[str]]) -> bool:
    return len(set(map(len, rows))) == 1


def _score(rows: list[list[str]]) -> int:
    score = 0
    for cells in rows:
        for cell in cells:
            if _UNSPLIT.search(cell) and ("\t" in cell or is_text(cell)):
                score -= 2 if "\t" in cell else 1
            else:
                score += is_number(cell)
    return score
