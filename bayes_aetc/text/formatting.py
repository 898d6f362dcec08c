"""Figures and tables as text."""

import math
from collections.abc import Sequence


def rounded(value: float, stderr: float) -> str:
    """`value` to the second significant digit of its standard error."""
    if not (0 < stderr < math.inf and math.isfinite(value)):
        return f"{value:.10g}"
    decimals = 1 - math.floor(math.log10(stderr))
    size = max(abs(value), stderr)
    if 1e-5 < size < 1e12 and decimals < 16:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{min(decimals + math.floor(math.log10(size)), 16)}e}"


def figure(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10**digits <= value < 1e12 else f"{value:,.{digits}g}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Lines with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    ]
