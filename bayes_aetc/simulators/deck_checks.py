"""Warnings for an input that does not reach the solver as it was drawn.

Each check takes the `texts` that are filled, by where they are: decks, and the arguments.
"""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from bayes_aetc.execution.remarks import remark
from bayes_aetc.simulators.placeholders import FORMAT, Row, written
from bayes_aetc.text.numerals import read_numeral

# Rounding that writes this share of unequal pairs alike leaves about 8 values. A step of 0.4 of a
# normal input's deviation stays under it, and adds about 1% to its variance.
_ALIKE = 1 / 8
# An input that spans decades can keep that spread, and still lose this share of its values to 0.
_ZEROED = 1 / 5
# One with few values has no spread to lose, but its mean can move by this share of its size.
_MOVED = 0.03
_BRACED_WORD = re.compile(r"\{\{?\s*(\w+)[^{}\n]*\}\}?")
_IN_BRACES = r"\{+ *NAME(?!\w)[^{}\n]*\}+"
# How shells, Dakota, PEST, Jinja, CMake and sed scripts mark the word NAME.
_MARKERS = (
    r"(?<!\w)([$@%#~!?&^]) *NAME *\1",
    r"(?<!\w)[$@%](?:NAME(?!\w)|\(NAME\))",
    _IN_BRACES,
    r"<+[%=]* *NAME *%?>+|\[\[ *NAME *\]\]|__NAME__",
    r"(?:(?<==)|(?<== ))(?:&NAME|\[NAME\]|(?-i:(?=[A-Z_]{3}))NAME)(?!\w)",
)
_PRINTF = re.compile(r"%[deEfgGis](?!\w|%(?![\w%]))")
# What another tool puts before its braces. At the start of a line, # and % begin a comment.
_SIGIL = re.compile(r"[$@]|(?<=.)[#%]")


def remark_on_unfilled(texts: Mapping[str, str], others: Mapping[str, str], row: Row) -> None:
    """A placeholder in another tool's style, or in one of the `others`, which are not filled.

    An input that nothing uses or marks is no fault, since a cheap model may ignore it.
    """
    found = {where: row.placeholders(text) for where, text in texts.items()}
    keys = {one["key"] for some in found.values() for one in some}
    used = {at for key in keys for at in row.places(key)}
    slips = [
        f"wrote {sigil[0]}{one[0]} in {where} as {sigil[0]} and then the value. Write {one[0]} for "
        f"the input, or {sigil[0]}{{{one[0]}}} for the program's own variable."
        for where, some in found.items()
        for one in some
        if one.start() and (sigil := _SIGIL.match(one.string, one.start() - 1))
        if one["key"] != "file" and not isinstance(row.values[row.places(one["key"])[0]], str)
    ]
    for name in (name for name, places in row.named.items() if used.isdisjoint(places)):
        lost = f"as text, and never got the input {name!r}."
        for where, text in texts.items():
            if marker := _marker(name, text) or _misspelling(name, text, keys):
                slips.append(f"left {marker} in {where} {lost} If it was meant, write {{{name}}}.")
        for where, text in others.items():
            if re.search(rf"(?<![$]){{{re.escape(name)}[:}}]", text):
                slips.append(f"left {{{name}}} in {where} {lost} Only templates= are filled.")
    if not keys and not slips and len(texts) > 1:
        slips = ["has templates, but no placeholder that is filled. Write {0}, or give names=."]
    for slip in slips:
        remark("unfilled-placeholder", slip, doubt=True, about=slip)


def remark_on_overruns(texts: Mapping[str, str], row: Row) -> None:
    """A value too wide for a field that touches another, as in `{a:8.3f}{b:8.3f}`."""
    for where, text in texts.items():
        pairs = pairwise(row.placeholders(text))
        for one in (one for pair in pairs if pair[0].end() == pair[1].start() for one in pair):
            width = (parts := FORMAT.fullmatch(one["spec"] or "")) and parts["width"]
            if width and len(word := row.words(one)[0]) > int(width):
                remark(
                    "field-too-narrow",
                    f"wrote {word!r} for {one[0]} in {where}, which is wider than its field and "
                    "runs into its neighbour. Give a format that fits, such as one with e.",
                    doubt=True,
                )


def remark_on_rounding(texts: Mapping[str, str], rows: Sequence[Row]) -> None:
    """A format that keeps too few digits for these rows.

    If the input is written in full elsewhere, that may be a title, unless it leaves one value.
    """
    uses = defaultdict(list)
    for where, text in texts.items():
        for one in rows[0].placeholders(text):
            for at in rows[0].places(one["key"]):
                uses[at].append((where, one))
    for at, some in uses.items():
        values = [row.values[at] for row in rows if at < len(row.values)]
        rounded = [(where, one) for where, one in some if _is_spoilt(values, one)]
        for where, one in rounded:
            words = {written(value, one) for value in values}
            if len(rounded) == len(some) or len(words) == 1:
                remark(
                    "input-rounded",
                    f"gets an input rounded by {one[0]} in {where}: {values[0]!r} is written as "
                    f"{written(values[0], one).strip()}, and {len(values)} rows have "
                    f"{len(words)} distinct values left. Give more digits, or no format.",
                    doubt=True,
                    about=f"{where} {one[0]}",
                )


def _marker(name: str, text: str) -> str | None:
    """Not a variable that the deck sets itself, an XML tag or a format of printf."""
    word = re.escape(name)
    is_own = rf"^[ \t]*(?:[\w.*]+ +)?{word}(?: *= *| +(?:equal +)?)[-+.]?\d|</{word}>"
    markers = [_IN_BRACES] if re.search(is_own, text, re.I | re.M) else _MARKERS
    found = re.search("|".join(markers).replace("NAME", word), _PRINTF.sub("", text), re.I)
    return found and found[0]


def _misspelling(name: str, text: str, keys: set[str]) -> str | None:
    braced = {one[1].lower(): one[0] for one in _BRACED_WORD.finditer(text) if one[1] not in keys}
    near = difflib.get_close_matches(name.lower(), braced, 1, cutoff=0.75)
    return braced[near[0]] if near else None


def _is_spoilt(values: Sequence[Any], placeholder: re.Match[str]) -> bool:
    if not placeholder["spec"] or placeholder["spec"][-1] in "bcdoxX":
        return False
    words = [written(value, placeholder) for value in values]
    equal, alike = (sum(n**2 for n in Counter(one).values()) for one in (map(repr, values), words))
    if alike - equal > _ALIKE * (len(values) ** 2 - equal):
        return True
    pairs = zip(values, map(read_numeral, words), strict=True)
    numbers = [(old, new) for old, new in pairs if isinstance(old, float) and new is not None]
    zeroed = sum(new == 0 != old for old, new in numbers)
    moved, size = sum(new - old for old, new in numbers), sum(abs(old) for old, _ in numbers)
    return zeroed > _ZEROED * len(values) or abs(moved) > _MOVED * size
