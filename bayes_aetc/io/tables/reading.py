"""Users' tables of runs, in any of the supported formats."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bayes_aetc.errors import InputError, located, refusing
from bayes_aetc.io.decoding import as_utf8
from bayes_aetc.io.tables import size_limits
from bayes_aetc.io.tables.binary_files import is_npz, read_npy, read_npz, read_parquet
from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.headers import find_table
from bayes_aetc.io.tables.parsing import FAULTS, SPELLING, ReadOptions, parse_rows, parse_text


def read_runs(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, white-space, Dakota, xlsx, npy, npz or Parquet table with one row per input.

    The format, separator and header are found from the content. The keywords are needed only
    when an error asks for them.

    Args:
        path: The file: at most 500 MB (unpacked, for xlsx), 50 million cells and 2,000 columns.
        decimal: `"."` or `","`, where numbers such as 1,234 could be read either way.
        encoding: The code page of text that is neither Unicode nor Western European.
        sheet: The sheet's name, where several sheets of a workbook hold numbers.

    Returns:
        All the table's columns `(runs, columns)`: numbers as correctly rounded float64, text
        as text, and NaN for a missing cell. Without a header they are `column1`, `column2`, ...

    Raises:
        InputError: Naming the line, column and cause. Text among numbers is an error, unless
            the column is named as an id, label, input or timing; that column is kept as text.
    """
    frame = read_table(path, decimal, encoding, sheet)
    for name, fault in frame.attrs.get(FAULTS, {}).items():
        if role_of(name) is None:
            raise InputError(fault)
    frame.attrs.pop(SPELLING, None)
    return frame.reset_index(drop=True)


def read_table(
    path: str | os.PathLike[str],
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **columns: Callable[[str], bool],
) -> pd.DataFrame:
    """Like `read_runs`, with the file's line numbers as the index, or its rows' from 1.

    Text among numbers is an error only once its column is selected. `columns` are as in
    `ReadOptions`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path; got {type(path).__name__}.")
    options = ReadOptions(decimal, **columns)
    with refusing(f"Cannot read {path}", OSError), located(path):
        frame = _read(Path(os.path.expanduser(path)), encoding, sheet, options)
    for name, fault in frame.attrs.get(FAULTS, {}).items():
        frame.attrs[FAULTS][name] = f"{path}: {fault}"
    if frame.index.name is None:
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame


def _read(
    path: Path, encoding: str | None, sheet: str | None, options: ReadOptions
) -> pd.DataFrame:
    raw = _contents(path)
    is_zip = raw.startswith(b"PK\x03\x04")
    if is_zip and not is_npz(raw):
        from bayes_aetc.io.tables.workbooks import sheet_rows  # openpyxl is slow to import

        with sheet_rows(raw, sheet) as rows:
            return parse_rows(find_table(rows, by_spaces=False), "", options)
    if sheet is not None:
        raise InputError(f"sheet {sheet!r} was given, but this is not an xlsx workbook.")
    if raw.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if is_zip:
        return read_npz(raw)
    if raw.startswith(b"PAR1\x15"):
        return read_parquet(raw)
    return parse_text(as_utf8(raw, encoding), options)


def _contents(path: Path) -> bytes:
    size_limits.check_bytes(path.stat().st_size, "the file")
    with path.open("rb") as file:
        raw = file.read(-1 if path.is_file() else size_limits.MAX_BYTES + 1)  # a pipe has no size
    size_limits.check_bytes(len(raw), "the file")
    return raw
