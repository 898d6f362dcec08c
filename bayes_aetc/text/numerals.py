"""Numbers as C, Python and Fortran programs print them."""

import re

# Fortran drops the letter from a three-digit exponent: 0.1234-105, or 1.-100 with no decimals.
_BARE_EXPONENT = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+))([-+]\d{3})")
_C_NAN = re.compile(r"[-+]?nan(\(\w*\)|q|s)", re.IGNORECASE)


def read_numeral(text: str) -> float | None:
    """The correctly rounded value of `text`, or `None` if it is not a number."""
    if "_" in text:  # float() would read the label 1_2 as 12
        return None
    try:
        return float(text.replace("D", "e").replace("d", "e"))
    except ValueError:
        if bare := _BARE_EXPONENT.fullmatch(text):
            return float(f"{bare[1]}e{bare[2]}")
        return float("nan") if _C_NAN.fullmatch(text) else None
