"""TOML files however they were saved, and checks on their tables."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_aetc.errors import InputError, refusing, unknown_name
from bayes_aetc.io.decoding import as_utf8
from bayes_aetc.problem.options import NUMBERS, SWITCH_OR_NAME, Kind

NUMBER = (int, float)

_MAX_BYTES = 2**24
# Text pasted from a web page has no-break spaces, which TOML allows only inside quotes.
_QUOTED_OR_HARD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|\xa0""")
_WORDS: dict[Kind, str] = {
    float: "a number with a decimal point",
    (str, int): "text or a whole number",
    str: "text in quotes",
    bool: "true or false",
    SWITCH_OR_NAME: "true or false, or a name in quotes",
    int: "a whole number",
    list: "a list in square brackets",
    dict: "a table such as { level = 2 }",
    (str, dict): "text in quotes, or a table of those by output",
    (list, dict): "a list in square brackets, or a table of those by output",
    NUMBER: "a number, without quotes",
    NUMBERS: "a number, a list of them, or a table such as { lift = 0.1 }",
}


def read_toml(path: Path) -> dict[str, Any]:
    with refusing("Cannot read it", OSError), path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if raw.startswith(b"SQLite format"):
        raise InputError("This is a store. Give the TOML file that describes its study.")
    if len(raw) > _MAX_BYTES:
        raise InputError("This is too large for a study file.")
    try:
        text = re.sub(r"\r+\n?", "\n", as_utf8(raw, None).decode())
    except InputError:
        raise InputError("This is not TOML text that can be decoded. Save it as UTF-8.") from None
    try:
        return tomllib.loads(_QUOTED_OR_HARD_SPACE.sub(lambda m: m[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"Not valid TOML: {error}{shown}.") from None


def check_keys(table: Mapping[str, Any], kinds: Mapping[str, Kind], needed: str = "") -> None:
    """Refuse a key that is unknown or of the wrong kind, and the lack of the `needed` one."""
    for key, value in table.items():
        if key not in kinds:
            raise unknown_name("key", key, kinds)
        if not isinstance(value, kinds[key]) or (isinstance(value, bool) and kinds[key] is NUMBER):
            raise InputError(f"{key} must be {_WORDS[kinds[key]]}; got {value!r:.80}.")
    if needed and needed not in table:
        raise InputError(f"The key {needed!r} is missing.")
