"""What one cell holds: a number, nothing, or text."""

import math
import re
from collections.abc import Sequence

from bayes_aetc.text.numerals import read_numeral

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "null", "none", "missing"}
    | {"-", "--", "\u2013", "\u2014", ".", "?"}
)
_TYPOGRAPHY = str.maketrans(
    "\u2212\u2013\uff0d\uff0e\xa0\u202f\u2009\u2019",
    "---.''''",
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.']\d{3})+(,\d*)?"),
}
# A number, perhaps with a unit, a currency sign or brackets.
_QUANTITY = re.compile(
    r"(?![#'])[^\w\s]{0,2}\s?\d[\d.,\s]*([eEdD][-+]?\d+)?(\s[^\d\s]{1,8}\d?|[^\w\s]{1,2})?"
    r"|[-+]?\d*[.,]\d+\s?[^\d\s.][^\d\s]{0,7}"
)
# As Python, NumPy and JSON print several numbers. (1,234) is an accountant's negative one.
_LIST = re.compile(r"(\w+\()?\[[^,;\d]*[^\s,;]+[\s,;]+[-+.]?\d|\(\S+,\s+[-+.]?\d")
_DATE = re.compile(r"\d+\.\d\d?\.\d+")

EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""1,234 and 1.234: a fraction in one convention, thousands in the other."""


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def read_cell(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it is missing, `None` if it is text."""
    if is_missing(cell):
        return math.nan
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    thousands = "," if decimal == "." else "."
    if thousands in cell or "'" in cell:
        if not _GROUPED[decimal].fullmatch(cell):
            return None
        cell = cell.replace(thousands, "").replace("'", "")
    return read_numeral(cell.replace(",", "."))


def is_text(cell: str) -> bool:
    return read_cell(cell, ".") is None and read_cell(cell, ",") is None


def is_number(cell: str) -> bool:
    return not is_missing(cell) and not is_text(cell)


def is_list(cell: str) -> bool:
    return bool(_LIST.match(cell))


def meant_as_numbers(cells: Sequence[str]) -> bool:
    """Whether a column holding some text is still a column of numbers.

    Distinct texts are counted, so that ten results among a thousand "not run" are numbers.
    """
    quantities = filter(_QUANTITY.fullmatch, cells)
    numbers = [cell for cell in quantities if not _DATE.fullmatch(cell) and not is_list(cell)]
    return bool(numbers) and len(numbers) >= len(set(cells).difference(numbers, _MISSING))


def guarded(text: str) -> str:
    """`text` behind an apostrophe, if it could be taken for a formula, number or comment."""
    return f"'{text}" if _needs_guard(text) else text


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bool(bare) and (bare[0] in "=+-@#%`" or bare[0].isspace() or not is_text(bare))
