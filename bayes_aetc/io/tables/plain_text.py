"""The body of an ordinary text table, parsed by pandas."""

import io
import re
import warnings
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayes_aetc.io.tables.column_names import role_of
from bayes_aetc.io.tables.layout import are_plain_runs
from bayes_aetc.io.tables.splitting import WHITE_SPACE

_BLANKS = ["", "NA", "N/A", "#N/A", "n/a", "<NA>", "nan", "NaN", "null", "NULL", "None"]
# From 3.1 on, pandas always rounds correctly and warns of the option.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_ROUNDING: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}
_LINE_END = re.compile(rb"\r\n?|\n")


def read_plain(
    raw: bytes, start: int, names: list[str], texts: set[int], separator: str, decimal: str
) -> list[np.ndarray | list[str]] | None:
    """The columns from line `start` on: cells for those in `texts`, and floats for the others.

    None unless each line is one run of ordinary numerals, as it would be read cell by cell.
    """
    offset = max((end.end() for end in islice(_LINE_END.finditer(raw), start - 1)), default=0)
    by_spaces, is_quoted = separator == WHITE_SPACE, raw.find(b'"', offset) >= 0
    if decimal == separator or (by_spaces and is_quoted) or not separator.isascii():
        return None
    ids = {at for at, name in enumerate(names) if role_of(name) == "id"} - texts
    texts = texts | {at for at in ids if _may_start_with_zero(raw, at, separator)}
    stream = io.BytesIO(raw)
    stream.seek(offset)
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if by_spaces else separator,
                decimal=decimal,
                header=None,
                dtype=dict.fromkeys(texts, object),
                na_values={at: _BLANKS for at in range(len(names)) if at not in texts},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **_ROUNDING,
            )
    except (ValueError, IndexError, OverflowError):
        return None
    is_numeric = all(at in texts or kind.kind in "iuf" for at, kind in enumerate(frame.dtypes))
    if frame.shape[1] != len(names) or not is_numeric:
        return None
    if is_quoted and len(frame) != raw.count(b"\n", offset) + (not raw.endswith(b"\n")):
        return None  # a quote spans lines
    tail = raw[-1000:]
    runs = len(frame) - max(len(tail[len(tail.rstrip(b"\r\n")) :].splitlines()) - 1, 0)
    columns = [
        column[:runs].tolist() if at in texts else np.array(column, float)[:runs]
        for at, column in frame.items()
    ]
    if any((np.abs(columns[at]) >= 1e15).any() for at in ids - texts):
        return None
    return columns if _are_all_runs(columns, names[0], by_spaces) else None


def _may_start_with_zero(raw: bytes, column: int, separator: str) -> bool:
    """Whether an id such as 007 could stand in this column."""
    starts = [*"\n\r" * (column == 0), *separator * (column > 0), *' \t"']
    return any(
        start in raw and re.search(re.escape(start) + rb"0\d", raw)
        for start in map(str.encode, starts)
    )


def _are_all_runs(columns: list[Any], first_name: str, by_spaces: bool) -> bool:
    """No row is blank, a comment, a header or a summary, or may lack a cell that spaces hide."""

    def blanks(column: Any) -> np.ndarray:
        if isinstance(column, np.ndarray):
            return np.isnan(column)
        return np.array([not cell.strip() for cell in column])

    if by_spaces and blanks(columns[-1]).any():
        return False
    if isinstance(columns[0], list):
        if not are_plain_runs(columns[0], first_name):
            return False
    elif not first_name and blanks(columns[0]).any():
        return False
    empty = np.ones(len(columns[0]), dtype=bool)
    for column in sorted(columns, key=lambda one: isinstance(one, list)):
        if not (empty := empty & blanks(column)).any():
            return True
    return False
