"""The result among the lines that a program printed."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress

from bayes_aetc.errors import ModelError
from bayes_aetc.execution.remarks import remark
from bayes_aetc.simulators import failed_results
from bayes_aetc.simulators.failed_results import Span, group_spans
from bayes_aetc.text.numerals import NUMERAL, read_numeral
from bayes_aetc.text.wide_encodings import wide_encoding

_WORD = re.compile(r'[^\s;"\[\]]+')
_LABELLED = re.compile(r".*[=:]\s*(\S+)\s*")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# 1,5 or 1,234.5: one number in some locale, or several between commas.
_ONE_OR_SEVERAL = re.compile(r"[-+]?(\d+,\d+([eEdD][-+]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)")
_WITH_COMMA = re.compile(rf"(?<![\d.,])(?:{_ONE_OR_SEVERAL.pattern})(?!,?\d|\.\d)")
_RUNS_ON = re.compile(r"\.\d")
_COUNTED = re.compile(r"\{\d+\}")
# A separator that ends a line, or tabs that are all doubled, may be only a program's style.
_EMPTY_FIELD = re.compile(r'(^|[,;])\s*[,;](?=.*\d)|""|^(?=.*\S\t\S).*\S\t\t+\S')
_NO_FIELDS = re.compile(r"\s*[,;][\s,;]*")
_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?(?![.\d])")
_VALUE = re.compile(r"[=:]\s*[-+]?\.?\d|[^=]=\s*$")
_BOOKKEEPING = re.compile(
    r"(?<![a-z])(elapsed|(run|wall|cpu)?time|wall|cpu|took|seconds|duration|steps?|iter(ation)?s?"
    r"|residual|memory|seed|status|version)(?![a-z])",
    re.IGNORECASE,
)
# A long log is searched for other candidates only near its end.
_SEARCHED_LINES = 200

Pattern = str | Mapping[str, str] | None


def decoded(raw: bytes) -> str:
    """A program's output as text. Only its numbers matter, so other damage is let through."""
    text = raw.decode(wide_encoding(raw) or "utf-8-sig", errors="replace")
    return _COLOUR.sub("", text).replace("\N{MINUS SIGN}", "-")


def printed_result(text: str, pattern: Pattern) -> list[float] | dict[str, list[float]]:
    """The numbers that make up the result, by the rules in `Command`'s docstring."""
    lines = text.splitlines()
    if isinstance(pattern, Mapping):
        return {name: _matched(lines, one) for name, one in pattern.items()}
    if pattern is not None:
        return _matched(lines, pattern)
    try:
        chosen, found = _last_numbers(lines)
        numbers = _read(found)
    except ModelError:
        if named := _json_object(text):
            return named
        raise
    failed_results.check_lines_below(lines, chosen.stop)
    _remark_on_rivals(lines, chosen, len(_json_object(text) or ()) > 1)
    return numbers


def _read(found: list[str]) -> list[float]:
    if word := next(filter(_ONE_OR_SEVERAL.fullmatch, _WORD.findall(" ".join(found))), None):
        raise ModelError(
            f"printed {word!r}, which could be one number or several; print a decimal point and no "
            "thousands mark, or a space between numbers, or give each its own group in pattern="
        )
    if line := next(filter(_EMPTY_FIELD.search, found), None):
        raise _empty_field(line)
    return _numbers(" ".join(found))


def _empty_field(line: str) -> ModelError:
    return ModelError(f"printed an empty field in {line.strip(' ')!r:.200}")


def _matched(lines: list[str], pattern: str) -> list[float]:
    text = "\n".join(lines)
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise ModelError(f"printed nothing that matches {pattern!r}")
    taken = group_spans(matches[-1])
    spans = [_whole_numbers(matches[-1], span, taken) for span in taken]
    found = [text[start:stop] for start, stop in spans]
    if not _numbers(" ".join(found)):
        raise ModelError(f"printed {' '.join(found)!r} where {pattern!r} should find numbers")
    if not all(one.strip() for one in found):
        raise _empty_field(matches[-1][0])
    failed_results.check_after_match(matches[-1], taken)
    numbers = _read(found)
    if spans != taken:
        part = " ".join(text[start:stop] for start, stop in taken)
        remark(
            "pattern-cut-number",
            f"has a pattern that takes only part of a number: {part[:80]!r} of "
            f"{' '.join(found)[:80]!r}. The whole number was read.",
            doubt=False,
        )
    return numbers


def _whole_numbers(match: re.Match[str], span: Span, groups: list[Span]) -> Span:
    """A group's `span`, widened to take in any number that it cuts, unless the pattern means to."""
    text, pattern, (start, stop) = match.string, match.re.pattern, span
    begin = text.rfind("\n", 0, start) + 1
    end = (text + "\n").index("\n", stop)
    # In a sentence, 1,5 or 1,234.5 is one word, which `_read` refuses.
    is_sentence = "," not in pattern and not _numbers(text[begin:end])
    kinds = [_WITH_COMMA, NUMERAL] if is_sentence else [NUMERAL]
    for number in (one for kind in kinds for one in kind.finditer(text, begin, end)):
        first, last = number.span()
        is_shared = any(a < last and first < b for a, b in groups if (a, b) != span)
        runs_on = _RUNS_ON.match(text, last) or text[first - 1 : first].isdecimal()
        if first < span[1] and span[0] < last and not is_shared and not runs_on:
            start, stop = min(start, first), max(stop, last)
    added = text[start : span[0]] + text[span[1] : stop]
    if added.isdecimal() and _COUNTED.search(pattern) and "e" not in text[start:stop].lower():
        return span  # columns of fixed width
    if text[start : span[0]] == "-" and "-(" in pattern:
        start = span[0]
    return start, span[1] if text.startswith("-", span[1]) and ")-" in pattern else stop


def _last_numbers(lines: list[str]) -> tuple[range, list[str]]:
    """The lines that hold the result, and its text in each."""
    block: list[int] = []
    labelled: dict[int, str] = {}  # below the block
    for at in reversed(range(len(lines))):
        if _numbers(lines[at]):
            block.append(at)
        elif _NO_FIELDS.fullmatch(lines[at]) and not block and not labelled:
            raise _empty_field(lines[at])
        elif block:
            _check_against_header(lines[at], [lines[row] for row in block])
            break
        elif (match := _LABELLED.fullmatch(lines[at])) and _numbers(match[1]):
            labelled[at] = match[1]
    if len(block) > 1 and labelled:  # the table may be a convergence history
        raise ModelError("printed a table and then a labelled number; pick one with pattern=")
    if block:
        return range(block[-1], block[0] + 1), lines[block[-1] : block[0] + 1]
    if len(labelled) > 1:
        raise ModelError("printed several labelled numbers; pick the result with pattern=")
    if not labelled:
        raise ModelError("printed no line of numbers; pick the result with pattern=")
    at, number = labelled.popitem()
    return range(at, at + 1), [number]


def _check_against_header(header: str, block: list[str]) -> None:
    """Under a name for each field, a blank one is missing, whatever the program's style."""
    for separator in ",;\t":
        names = header.split(separator)
        if len(names) == 1 or not all(map(str.strip, names)):
            continue
        for line in block:
            fields = line.split(separator)
            if len(fields) == len(names) > len(_numbers(line)):
                raise _empty_field(line)


def _remark_on_rivals(lines: list[str], chosen: range, is_part_of_json: bool) -> None:
    """Say which line was read if another could be the result. Warn if that one is likelier, or
    if what was read is only a part of something."""
    first = max(chosen.start - _SEARCHED_LINES, 0)
    near = range(first, min(chosen.stop + _SEARCHED_LINES, len(lines)))
    read = " ".join(lines[chosen.start : chosen.stop][:_SEARCHED_LINES])
    is_bookkeeping = bool(_BOOKKEEPING.search(read))
    rivals = [
        at
        for at in near
        if at not in chosen
        and (_is_candidate(lines[at]) or (is_bookkeeping and _NUMBER.search(lines[at])))
    ]
    if not rivals:
        return
    likely = [at for at in rivals if not _BOOKKEEPING.search(lines[at])]
    is_counter = not _has_fraction(read) and any(_has_fraction(lines[at]) for at in likely)
    is_early = bool(likely) and likely[-1] > chosen.start
    is_part = is_part_of_json or _continues_table(lines, chosen.start)
    where = f"lines {chosen.start + 1} to {chosen.stop}" if chosen[1:] else f"line {chosen.stop}"
    remark(
        "ambiguous-output",
        f"printed more than one thing that could be its result: {where}, "
        f"{read.strip()[:80]!r}, was read, and not {lines[(likely or rivals)[-1]].strip()[:80]!r}. "
        "Choose with pattern=.",
        doubt=is_bookkeeping or is_counter or is_early or is_part,
    )


def _continues_table(lines: list[str], start: int) -> bool:
    """Whether a row of the same width lies above, cut off by a blank line or a field like N/A."""
    above = next((line for line in reversed(lines[:start]) if line.strip()), "")
    fields = [read_numeral(word) for word in _words(above)]
    return 1 < len(fields) == len(_words(lines[start])) >= 2 * fields.count(None)


def _is_candidate(line: str) -> bool:
    """A whole number in a sentence, as in `mesh of 2000 cells`, is none."""
    is_short = len(line.split()) <= 3 and _NUMBER.search(line)
    return bool(is_short or _has_fraction(line) or _VALUE.search(line) or _numbers(line))


def _has_fraction(line: str) -> bool:
    return any(not number[0].rstrip(".").isdecimal() for number in _NUMBER.finditer(line))


def _json_object(text: str) -> dict[str, list[float]] | None:
    """The numbers in a JSON object that ends the output. Its texts and flags are left out."""
    with suppress(ValueError, TypeError, OverflowError):
        named = json.loads(text[text.rfind("\n{") + 1 :])
        if isinstance(named, dict):
            return {
                name: [float("nan" if one is None else one) for one in listed]
                for name, value in named.items()
                if not isinstance(value, str | bool | dict)
                for listed in [value if isinstance(value, list) else [value]]
            }
    return None


def _numbers(line: str) -> list[float]:
    """The line's numbers, or none if it holds anything else."""
    values = [read_numeral(word) for word in _words(line)]
    return [] if None in values else [value for value in values if value is not None]


def _words(line: str) -> list[str]:
    return _WORD.findall(line.replace(",", " "))
