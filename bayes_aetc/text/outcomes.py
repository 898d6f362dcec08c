"""True and false, as programs and spreadsheets spell them."""

_PAIRS = (
    ("false", "true"),
    ("f", "t"),
    (".false.", ".true."),
    ("no", "yes"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
)
_VALUES = {word: float(value) for pair in _PAIRS for value, word in enumerate(pair)}


def read_outcome(text: str) -> float | None:
    """1 for true, 0 for false, and None for any other text."""
    return _VALUES.get(text.strip().lower())
