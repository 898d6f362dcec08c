"""Where a table's header and runs are, among titles, units and comments."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from statistics import median
from typing import NamedTuple

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.cells import is_missing, is_number, is_text, unguarded
from bayes_aetc.io.tables.size_limits import check_columns
from bayes_aetc.io.tables.splitting import Row
from bayes_aetc.text.numerals import read_outcome

_SAMPLE_ROWS = 400
_CLOSING_ROWS = 6
# Not #N/A, #DIV/0! or an id like #12.
_COMMENT = re.compile(r"[#%]+(\s|$)|#[A-Za-z][a-z]|#+[-=]{2}|```")
_RULE = re.compile(r"[-=_:+|]{3,}")
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[-%]|°[CF]?|deg|rad|min|h|psi|bar|pcs|EUR|USD"
    r"|[nµumckMG]?(m|s|g|N|Pa|J|W|K|V|Hz|eV|mol)([/^*²³].*)?"
)
_SUMMARY = re.compile(r"(mean|average|avg|sum|total|std|stdev|sd|variance|median):?", re.IGNORECASE)


class TableParts(NamedTuple):
    """Attributes:
    header: As it is written; it has no cells if there is none.
    names: One for each column, "" where there is none.
    runs: Each as wide as the names, the first on line `start`.
    is_verbatim: Whether the runs' cells are those that were given.
    """

    header: Row
    names: list[str]
    runs: Iterator[Row]
    start: int
    is_verbatim: bool = True


def find_table(rows: Iterator[Row], *, by_spaces: bool) -> TableParts:
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    sample = list(islice((row for row in stripped if any(row[1])), _SAMPLE_ROWS))
    if not sample:
        raise InputError("it is empty.")
    with_numbers = [c for _, c in sample if any(map(is_number, c)) and not _is_comment(c)]
    if not with_numbers and any(read_outcome(c) is not None for _, row in sample[1:] for c in row):
        rewritten = map(_with_outcomes, chain(sample, rows))
        return find_table(rewritten, by_spaces=by_spaces)._replace(is_verbatim=False)
    if not with_numbers:
        line, cells = sample[-1]
        raise InputError(f"it has no row of numbers; line {line} reads {' '.join(cells)[:60]!r}.")
    check_columns(max(len(cells) for cells in with_numbers))
    body = with_numbers[len(with_numbers) // 2 :]
    numeric = [j for j in range(max(map(len, body))) if _holds_numbers(body, j)]
    first = _first_run(sample, numeric)
    position = _header_position(sample[: first + 1], numeric, body, by_spaces)
    if position is None:
        start = _headerless_start(sample, first, body, by_spaces)
        header: Row = (0, [])
        names = [""] * max(len(cells) for _, cells in sample[start:] if not _is_comment(cells))
    else:
        start, header = position + 1, sample[position]
        while start < first and _is_decoration(sample[start][1]):
            start += 1
        names = _without_marker(header[1], by_spaces)
        if by_spaces and _lacks_index_name(names, body):
            names = ["", *names]
        names = [unicodedata.normalize("NFC", unguarded(name)) for name in names]
    runs = _runs(chain(sample[start:], rows), len(names), header[1], by_spaces)
    if (first_run := next(runs, None)) is None:
        raise InputError("it has a header but no runs.")
    return TableParts(header, names, chain([first_run], runs), first_run[0])


def has_only_runs(text: str, header: list[str], separator: str) -> bool:
    """Whether no line of `text` can be blank, a comment, the `header` again or a summary."""
    gap = rf'[\s"{re.escape(separator)}]'
    name = re.escape(next(filter(None, header), "#"))
    word = rf"({name}|(?i:{_SUMMARY.pattern}))({gap}|$)"
    return not re.search(rf"\n(?![-\d]){gap}*?($|[#%`](?!N/A)|{word})", f"\n{text}", re.MULTILINE)


def _with_outcomes(row: Row) -> Row:
    """True and false as 1 and 0, for a table that has no other numbers."""
    line, cells = row
    return line, [c if (told := read_outcome(c)) is None else f"{told:.0f}" for c in cells]


def _is_comment(cells: list[str]) -> bool:
    if not _COMMENT.match(cells[0]):
        return False
    # A cell too narrow for its number is saved as ####.
    return not (cells[0].startswith("###") and any(map(is_number, cells[1:2])))


def _is_decoration(cells: list[str]) -> bool:
    """A row of units, or a rule under the header."""
    filled = [cell for cell in cells if cell]
    return all(_UNIT.fullmatch(cell) or _RULE.fullmatch(cell) for cell in filled)


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[j] if j < len(cells) else "" for j in columns]


def _holds_numbers(body: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in body if column < len(row)]
    return sum(map(is_number, cells)) >= max(1, sum(map(is_text, cells)))


def _is_wordy(cells: list[str], numeric: list[int]) -> bool:
    """Whether the row has a word over every column of numbers but an unnamed index."""
    over = _at(cells, numeric)
    return any(map(is_text, over)) and all(map(is_text, over[1:])) and not is_number(over[0])


def _first_run(sample: list[Row], numeric: list[int]) -> int:
    """The first row with numbers, and no text, where the table has numbers."""
    fallback = None
    for position, (_, cells) in enumerate(sample):
        over = _at(cells, numeric)
        count = sum(map(is_number, over))
        if not count or _is_comment(cells):
            continue
        fallback = position
        if any(map(is_text, over)):
            continue
        like_setting = count == 1 and is_text(cells[0]) and sum(map(bool, cells)) == 2
        below = (row for _, row in sample[position:] if not _is_comment(row))
        above = (row for _, row in sample[:position])
        if (
            like_setting  # such as "Budget,1000" above the header
            and not any(_is_wordy(row, numeric) for row in above)
            and any(_is_wordy(row, numeric) for row in below)
        ):
            continue
        return position
    return len(sample) - 1 if fallback is None else fallback


def _header_position(
    top: list[Row], numeric: list[int], body: list[list[str]], by_spaces: bool
) -> int | None:
    """The header among `top`, the rows up to and including the first run."""
    above = [(p, _without_marker(cells, by_spaces)) for p, (_, cells) in enumerate(top[:-1])]
    width = max(map(len, body))
    if by_spaces:
        above = [(p, cells) for p, cells in above if len(cells) == width] or [
            (p, ["", *cells]) for p, cells in above[-1:] if _lacks_index_name(cells, body)
        ]
    wordy = [(p, cells) for p, cells in above if _is_wordy(cells, numeric)]
    plain = [(p, cells) for p, cells in wordy if not _is_comment(top[p][1])]
    for choices in (plain, wordy):
        named = [p for p, cells in choices if not _is_decoration(cells) and not _repeats(cells)]
        if named or choices:
            return (named or [choices[0][0]])[-1]
    for position, cells in reversed(above):
        # Some names may be numbers or blank: "truth,64,32".
        filled = [cell for cell in cells if cell]
        fractions = sum(is_number(cell) and not cell.isdigit() for cell in filled)
        wide = len(filled) > 1 and len(cells) >= width
        if wide and any(map(is_text, filled)) and 2 * fractions < len(filled):
            return position
    return len(top) - 1 if _is_numbered_header(top[-1], body) else None


def _repeats(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled)


def _without_marker(cells: list[str], by_spaces: bool) -> list[str]:
    """A header written as a comment, as by numpy.savetxt. Dakota's %eval_id stays."""
    if by_spaces and cells[0] in ("#", "%"):
        return cells[1:]
    return [re.sub(r"^(#\s*|%\s+)(?=\S)", "", cells[0]), *cells[1:]]


def _lacks_index_name(header: list[str], body: list[list[str]]) -> bool:
    """R and pandas print row labels under no name."""
    labels = [cells[0] for cells in body]
    if any(len(cells) != len(header) + 1 for cells in body) or _repeats(labels):
        return False
    return len(header) > 1 and all(label.isdigit() or is_text(label) for label in labels)


def _is_numbered_header(row: Row, body: list[list[str]]) -> bool:
    """Whether the first row of numbers is pandas' default names 0, 1, 2.

    Mesh sizes or time steps used as names cannot be told from a run, and are refused.
    """
    line, cells = row
    names = cells if cells[0] else cells[1:]
    if len(names) < 2 or not all(map(is_number, names)) or _repeats(names):
        return False
    runs = [run for run in body if run is not cells]
    below = [cell for run in runs for cell in run[len(cells) - len(names) :] if is_number(cell)]
    whole = any(cell.lstrip("-").isdigit() for cell in below)
    if names == [str(j) for j in range(len(names))] and (not cells[0] or not whole):
        return True
    if len(below) < 6 or whole:
        return False
    rounder = max(map(_digits, names)) + 3 <= median(map(_digits, below))
    if all(map(str.isdigit, names)) or (rounder and max(map(_digits, names)) <= 3):
        raise InputError(
            f"line {line} has round numbers above columns of long fractions, so it could be "
            "names or a run. Give the columns a header of words, such as n64."
        )
    return False


def _digits(number: str) -> int:
    mantissa = re.split("[eEdD]", number)[0]
    return len(re.sub(r"\D", "", mantissa).strip("0"))


def _headerless_start(sample: list[Row], first: int, body: list[list[str]], by_spaces: bool) -> int:
    """Where the runs start, refusing to take a header or a damaged run for a title."""
    width = max(map(len, body))
    while first > 0:
        line, cells = sample[first - 1]
        filled = [cell for cell in cells if cell]
        if _is_comment(cells) or len(filled) < 2:
            break
        if len(cells) == width and not all(map(is_text, filled)):
            first -= 1
        elif line + 1 < sample[first][0]:
            break
        else:
            fix = (
                "Quote names that hold spaces, and write NA for a missing value"
                if by_spaces
                else "Name every column, and quote numbers that hold the separator"
            )
            raise InputError(
                f"line {line} has {len(filled)} names, but the runs below have {width} cells. "
                f"{fix}. If it is a title, leave a blank line under it."
            )
    return first


def _runs(rows: Iterator[Row], width: int, header: list[str], by_spaces: bool) -> Iterator[Row]:
    last: deque[Row] = deque(maxlen=_CLOSING_ROWS)
    for row in rows:
        line, cells = row
        lead = cells[0].strip() if cells else ""
        if not lead.lstrip("-")[:1].isdigit():
            if not "".join(cells).strip() or _is_comment([lead, *cells[1:]]):
                continue
            if header and lead == header[0] and [cell.strip() for cell in cells] == header:
                continue  # files joined end to end
        if len(cells) != width:
            row = line, _fitted(line, cells, width, by_spaces)
        last.append(row)
        yield row
    for line, cells in last:
        if _SUMMARY.fullmatch(cells[0].strip()):
            raise InputError(f"line {line} ({cells[0]!r}) is a summary, not a run. Delete it.")


def _fitted(line: int, cells: list[str], width: int, by_spaces: bool) -> list[str]:
    if by_spaces and len(cells) < width:
        raise InputError(
            f"line {line} has {len(cells)} of {width} cells, and white space does not show which "
            "column is blank. Write NA for a missing value."
        )
    for column, cell in enumerate(cells[width:], width + 1):
        if not is_missing(cell):
            raise InputError(
                f"line {line}, column {column}: {cell[:40]!r} lies beyond the table's {width} "
                "columns. Name every column, and quote cells that hold the separator."
            )
    return cells[:width] + [""] * (width - len(cells))
