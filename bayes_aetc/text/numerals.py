"""Numbers, with true and false among them, as programs and spreadsheets print them."""

import re

# Fortran drops the letter from a three-digit exponent: 0.1234-105, or 1.-100 with no decimals.
_BARE_EXPONENT = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+))([-+]\d{3})")
_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_EXPONENT = r"(?:[eEdDqQ]|\*\^| ?[x\u00d7*] ?10(?:\^|\*\*))[-+]?\d+"
# A number within a line, whole, even in a form that cannot be read, such as 1.#INF or 2 x 10^3.
# A hyphen after a word or another hyphen is no sign.
NUMERAL = re.compile(
    r"(?:(?<![\w-])[-+])?"
    rf"(?:\d\.#\w+|(?:\d+\.\d*|\.\d+)[-+]\d{{3}}(?![\d.])|{_DIGITS}(?:{_EXPONENT})?)"
)
_C_NAN = re.compile(r"[-+]?nan(\(\w*\)|q|s)", re.IGNORECASE)
_FALSE = ("false", "f", ".false.", "no", "falsch", "faux")
_TRUE = ("true", "t", ".true.", "yes", "wahr", "vrai")
_OUTCOMES = dict.fromkeys(_FALSE, 0.0) | dict.fromkeys(_TRUE, 1.0)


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


def read_outcome(text: str) -> float | None:
    """1 for true, 0 for false, and None for any other text."""
    return _OUTCOMES.get(text.strip().lower())
