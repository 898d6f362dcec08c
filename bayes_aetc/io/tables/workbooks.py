"""The rows of an xlsx sheet, as text cells."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import openpyxl

from bayes_aetc.errors import InputError, refusing, unknown_name
from bayes_aetc.io.tables.cells import EITHER_MARK, is_number
from bayes_aetc.io.tables.size_limits import check_bytes, check_cells
from bayes_aetc.io.tables.splitting import Row

# The XML parsers' errors derive from SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, SyntaxError, ValueError)
_FORMULA = re.compile(rb"</(\w+:)?f>")
# Libraries that cannot calculate save 0 for each formula, and ask the next program to do it.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')


@contextmanager
def sheet_rows(raw: bytes, sheet: str | None) -> Iterator[Iterator[Row]]:
    """The rows of the named sheet, or of the only visible one that holds numbers."""
    # openpyxl warns of styles and extensions that it would not save again.
    quietly = warnings.catch_warnings(action="ignore", category=UserWarning)
    with refusing("this is not a readable xlsx workbook", *_DAMAGE), quietly:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never expands a member beyond its declared size.
            check_bytes(sum(m.file_size for m in archive.infolist()), "unpacked, the workbook")
            has_formulas = _holds(archive, "worksheets/", _FORMULA)
            is_pending = _holds(archive, "workbook.xml", _NOT_CALCULATED)
        with closing(_open(raw, values=True)) as book:
            chosen = _choose(book, sheet)
            if has_formulas:
                _check_calculated(raw, chosen, is_pending)
            yield _rows(chosen)


def _holds(archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(archive.read(name)) for name in archive.namelist() if part in name)


def _open(raw: bytes, *, values: bool) -> Any:
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong extent
    return book


def _choose(book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise unknown_name("sheet", name, sheets)
        return sheets[name]
    filled = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
        and any(is_number(cell) for _, cells in islice(_rows(sheet), 400) for cell in cells)
    ]
    if len(filled) > 1:
        raise InputError(f"several sheets hold numbers: {', '.join(filled)}. Give the sheet.")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _check_calculated(raw: bytes, sheet: Any, is_pending: bool) -> None:
    """A formula that was never calculated would read as a blank, or as 0."""
    zeros: dict[int, Any] = {}
    calculated = set()
    with closing(_open(raw, values=False)) as book:
        for written, shown in zip(book[sheet.title].rows, sheet.rows, strict=True):
            for formula, cell in zip(written, shown, strict=True):
                if formula.data_type != "f":
                    continue
                if cell.value is None and cell.data_type == "n":
                    raise _uncalculated(formula, "has no saved value")
                if cell.value == 0:
                    zeros.setdefault(formula.column, formula)
                else:
                    calculated.add(formula.column)
    for column, formula in zeros.items():
        if is_pending and column not in calculated:
            raise _uncalculated(formula, "was never calculated, and its saved 0 is a placeholder")


def _uncalculated(formula: Any, cause: str) -> InputError:
    return InputError(
        f"line {formula.row}, column {formula.column_letter}: the formula {cause}. Open the "
        "workbook in a spreadsheet program, recalculate it and save it."
    )


def _rows(sheet: Any) -> Iterator[Row]:
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += max(len(values), 1)
        check_cells(count)
        yield line, [_text(value) for value in values]


def _text(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored 1.234 is certainly a fraction, which 1.2340 shows.
    return f"{text}0" if isinstance(value, float) and EITHER_MARK.fullmatch(text) else text
