"""Binary tables as frames: NumPy's npy and npz, and Parquet."""

import io
import zlib
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError, located, refusing
from bayes_aetc.io.tables.size_limits import check_bytes, check_cells, check_columns

ARRAYS = "arrays"
"""Key in `frame.attrs`: column name -> the array of several columns that it is part of."""

_DAMAGE = (ValueError, EOFError, OverflowError, TokenError, BadZipFile, zlib.error, MemoryError)
_DAMAGED = "file is damaged or holds pickled objects, which are never loaded"


def read_npy(path: Path) -> pd.DataFrame:
    """An array `(runs,)` or `(runs, columns)`, or records with named fields."""
    with refusing(f"this npy {_DAMAGED}", *_DAMAGE):
        # Mapping the file checks the declared shape before any memory is taken.
        return _frame(np.load(path, mmap_mode="r", allow_pickle=False))


def is_npz(raw: bytes) -> bool:
    with suppress(BadZipFile), ZipFile(io.BytesIO(raw)) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())
    return False


def read_npz(raw: bytes) -> pd.DataFrame:
    """A column for each array `(runs,)`, and several for one `(runs, columns)`. A shorter array
    has the first rows, and a lone number is skipped."""
    with (
        refusing(f"this npz {_DAMAGED}", *_DAMAGE),
        np.load(io.BytesIO(raw), allow_pickle=False) as npz,
    ):
        check_bytes(sum(m.file_size for m in npz.zip.infolist()), "unpacked, the file")
        arrays = {name: np.asarray(array) for name, array in npz.items() if np.ndim(array)}
    if not arrays:
        raise InputError("it is empty.")
    frames, parts = [], dict[str, str]()
    for name, array in arrays.items():
        with located(f"array {name!r}"):
            frames.append(frame := _frame(array))
        if frame.shape[1] == 1 and not array.dtype.names:
            frame.columns = [name]
        elif len(arrays) > 1:
            frame.columns = [f"{name}[{at}]" for at in array.dtype.names or range(frame.shape[1])]
            parts |= dict.fromkeys(frame.columns, name)
    check_cells(max(map(len, frames)) * sum(frame.shape[1] for frame in frames))
    table = pd.concat(frames, axis=1)
    table.attrs = {ARRAYS: parts} if parts else {}
    return table


def read_parquet(raw: bytes) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(raw))
    except ImportError:
        raise InputError("this is a Parquet file, which needs: pip install pyarrow") from None
    except (ValueError, OSError, TypeError, NotImplementedError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}).") from None
    check_cells(table.size)
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=str)
    table.attrs = {}
    for name, column in table.items():
        if column.dtype.kind in "iu" and (column.abs() > 2**53).any():
            table[name] = column.astype(str).mask(column.isna())  # an id that floats would blur
        elif column.dtype.kind in "biuf":
            table[name] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            table[name] = column.astype(object).map(str, na_action="ignore")
    return table


def _frame(array: np.ndarray) -> pd.DataFrame:
    if array.size == 0:
        raise InputError("it is empty.")
    check_cells(array.size * len(array.dtype.names or "."))
    if array.ndim not in (1, 2):
        raise InputError(f"the array has shape {array.shape}; it must be (runs, columns).")
    if array.dtype.names:
        columns = {name: array[name] for name in array.dtype.names}
    else:
        table = array.reshape(len(array), -1)
        check_columns(table.shape[1])
        columns = {f"column{j + 1}": table[:, j] for j in range(table.shape[1])}
    return pd.DataFrame({name: _column(name, values) for name, values in columns.items()})


def _column(name: str, values: np.ndarray) -> np.ndarray:
    if values.ndim != 1 or values.dtype.kind not in "biufUS":
        raise InputError(
            f"column {name!r} holds {values.dtype} of shape {values.shape}; "
            "it must hold one real number per run."
        )
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "replace")
    return np.array(values, dtype=str if values.dtype.kind == "U" else float)
