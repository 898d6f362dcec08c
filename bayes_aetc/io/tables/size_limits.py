"""How large a table may be."""

from bayes_aetc.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 2000


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} holds {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:,.0f} MB. "
            "Save only the model columns, or pass an array from Python."
        )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the table has more than {MAX_CELLS:,} cells, which is the limit. "
            "Save only the model columns, or pass an array from Python."
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"the table has {count:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Each run must be a row; transpose the table if runs are columns."
        )
