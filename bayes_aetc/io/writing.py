"""CSV files that spreadsheets and `read_runs` both read as written."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayes_aetc.errors import refusing
from bayes_aetc.io.tables.cells import guarded


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame`, without its index, as UTF-8.

    Floats keep every bit and a missing value is a blank. Text that a spreadsheet would take
    for a formula or a number gets a leading apostrophe, which `read_runs` removes.
    """
    rows = [[str(name) for name in frame.columns], *frame.itertuples(index=False, name=None)]
    text = "".join(map(_line, rows))
    with refusing(f"Cannot write {path}", OSError):
        # Excel needs the byte-order mark to read accents; other programs do better without.
        Path(path).write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _line(row: Sequence[object]) -> str:
    cells = [_cell(value) for value in row]
    # A row of blanks would be skipped on reading.
    return ",".join(cells if any(cells) else ["NA"] * len(cells)) + "\n"


def _cell(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if pd.api.types.is_float(value):
        return repr(float(value))  # type: ignore[arg-type]
    if pd.api.types.is_integer(value):
        return str(value)
    text = guarded(str(value))
    # A spreadsheet may split at ; or a tab, which would start a new cell inside the text.
    if any(character in '",;|' or character.isspace() for character in text):
        return '"' + text.replace('"', '""') + '"'
    return text
