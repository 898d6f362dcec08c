"""A last result that is no number, such as Fortran's stars. An earlier iterate must not be read."""

import re
from collections.abc import Iterator

from bayes_aetc.errors import ModelError
from bayes_aetc.execution.remarks import remark
from bayes_aetc.text.numerals import NUMERAL

_NOT_FINITE = (
    r"(?i:(?<![a-z_])[-+]?(?:nan(?:q|s|\(\w*\))?|inf(?:inity)?|∞|1\.#[a-z]+\d*)(?![a-z_]|-[a-z]))"
)
_BROKEN = re.compile(rf"\*{{2,}}|{_NOT_FINITE}")
_ABSENT = r"(?<!\w)(?:N/A|n/a|NA|null|NULL|None|undefined)(?!\w)"
# These stand for a value only after its label, and so does nothing at all.
_EXCUSE = r"[-*#?]+(?!\S)|(?i:none|missing|failed|error|diverged|overflow|not converged)\b"
_FAILED = re.compile(rf"{_BROKEN.pattern}|{_ABSENT}|(?<=[=:])[ \t]*(?:{_EXCUSE})|(?<=[^=]=)\s*$")
# Two or three stars beside a word are emphasis.
_ASSIGNED = re.compile(rf"[=:][ \t]*(?!\*{{2,3}} +[^\W\d])(?:{_BROKEN.pattern})")
_ENDS_LINE = re.compile(rf"(?:(?<!\*)\*{{4,}}+|{_NOT_FINITE}) *+\S{{0,4}}\s*$")
_TIMING = re.compile(r"(elapsed|cpu|memory|(run|wall).?(time|clock))[^=:]*[=:]\s*\S+", re.I)
_TITLE = re.compile(r"\s*+\*[^=]*[^\W\d][^=]*\*\s*")
_SEPARATORS = re.compile(r'[\s,;|"\[\]]+')
_WORD = re.compile(r"(?<![\d.])[^\W\d]+")
_LINE = re.compile(r".+")
# A line of stars up to the first width is taken for a field, and beyond the second for a rule.
# Formats are seldom wider than F16.8, and 25 columns hold every digit of a double.
_USUAL_FIELD, _WIDEST_FIELD = 16, 25

Span = tuple[int, int]


def check_lines_below(lines: list[str], stop: int) -> None:
    """Fail if a failed value follows the result in `lines[:stop]`, and warn if one may."""
    text, result = "\n".join([*lines, ""]), lines[stop - 1]
    for line in _lines_with_failures(text, len("\n".join(lines[:stop])) + 1, result):
        if _has_failed(line[0], result):
            raise _failure(line[0], result, "; if that line is no result, give pattern=")
        if _ENDS_LINE.search(_TIMING.sub("", line[0])):
            remark(
                "result-may-have-failed",
                f"printed what may be a failed result: {line[0].strip()[:80]!r} follows "
                f"{result.strip()[:80]!r}, which was read. Choose with pattern=.",
                doubt=True,
            )


def check_after_match(match: re.Match[str], spans: list[Span]) -> None:
    """Fail if the pattern would have matched later, had its numbers at `spans` stood in place of
    a failed value, or of a number in a form that it cannot take."""
    text, pattern = match.string, match.re
    result = _lines_around(text, *spans[-1])
    has_label = not pattern.search(_WORD.sub("z", _lines_around(text, *match.span())))
    failed = []
    for line in _lines_with_failures(text, match.start(), result):
        is_certain = _has_failed(line[0], result)
        if is_certain or has_label:
            start = max(line.start(), match.start() if is_certain else match.end())
            failed += [field.span() for field in _FAILED.finditer(text, start, line.end())]
    if last := _matched_instead(match, spans, failed):
        raise _failure(last, result)
    if last := _matched_instead(match, spans, [*_other_forms(match, result, has_label)]):
        raise ModelError(
            f"printed {last.strip()!r:.200} last, but the pattern takes only the earlier "
            f"{result.strip()!r:.200}; write (\\S+) for each number"
        )


def _lines_with_failures(text: str, start: int, result: str) -> Iterator[re.Match[str]]:
    """From the line at `start` on, less banners. `result` is the line that was read."""
    first = text.rfind("\n", 0, start) + 1
    for line in _LINE.finditer(text, first):
        if _FAILED.search(line[0]) and not _is_banner(line, first, result):
            yield line


def _is_banner(line: re.Match[str], first: int, result: str) -> bool:
    text, width = line.string, len(line[0].rstrip())
    if line[0].strip("* \t"):
        return bool(_TITLE.fullmatch(line[0])) and _wording(line[0]) != _wording(result)
    if width == len(result.rstrip()) and not _wording(result):
        return False
    beside = _lines_around(text, max(line.start() - 1, 0), line.end() + 1).split("\n")
    if width > _WIDEST_FIELD or any(_TITLE.fullmatch(one) and len(one) == width for one in beside):
        return True
    closes_box = beside[0] == result and f"\n{line[0]}\n" in "\n" + text[:first]
    return width < 3 or closes_box or (width > _USUAL_FIELD and text.count(line[0]) > 1)


def _has_failed(line: str, result: str) -> bool:
    """Whether `line`, which seems to hold a failed value, has it where a result would be."""
    if not line.strip("* \t"):
        return len(line.rstrip()) <= _USUAL_FIELD or len(line.rstrip()) == len(result.rstrip())
    if not (wording := _wording(line)):
        return bool(_BROKEN.search(line)) or len(_cells(line)) == len(_cells(result))
    return wording == _wording(result) or bool(_ASSIGNED.search(_TIMING.sub("", line)))


def _other_forms(match: re.Match[str], result: str, has_label: bool) -> Iterator[Span]:
    """Later numbers with a sign or exponent, and a whole one that ends a line like `result`."""
    text, wording = match.string, _wording(result)
    for line in _LINE.finditer(text, match.end()):
        is_alike = _wording(line[0]) == wording
        numbers = [*NUMERAL.finditer(text, *line.span())] if has_label or is_alike else []
        for number in numbers:
            is_last = is_alike and wording and number is numbers[-1]
            if number[0].strip("0123456789.") or (is_last and number[0].isdecimal()):
                yield number.span()


def _matched_instead(match: re.Match[str], spans: list[Span], fields: list[Span]) -> str | None:
    """The line of the field that the pattern takes, once a matched number stands in each."""
    text = match.string
    # Stars can run across several fields, so all the numbers together stand in too.
    for start, stop in [*spans, (spans[0][0], spans[-1][1])] if fields else []:
        number, blanks = text[start:stop], text[len(text[:start].rstrip(" \t")) : start]
        parts, places, size, done = [], {}, 0, 0
        for field in fields:
            before = text[done : field[0]].rstrip(" \t")
            parts += [before, blanks or (" " if before[-1:].isdecimal() else ""), number]
            size, done = size + sum(map(len, parts[-3:])), field[1]
            places[size - len(number)] = field
        matches = list(match.re.finditer("".join([*parts, text[done:]])))
        groups = group_spans(matches[-1]) if matches else []
        for at, field in places.items():
            if any(first <= at < last for first, last in groups):
                return _lines_around(text, *field)
    return None


def group_spans(match: re.Match[str]) -> list[Span]:
    """Of the groups that took part, or of the whole match if the pattern has none."""
    groups = range(1, match.re.groups + 1) or [0]
    return [match.span(group) for group in groups if match[group] is not None]


def _lines_around(text: str, start: int, stop: int) -> str:
    end = text.find("\n", stop)
    return text[text.rfind("\n", 0, start) + 1 : end if end >= 0 else None]


def _failure(line: str, result: str, advice: str = "") -> ModelError:
    cause = "overflowed its format" if "*" in line else "is not a finite number"
    return ModelError(
        f"printed {line.strip()!r:.200} after {result.strip()!r:.200}, so its last result "
        f"{cause}{advice}"
    )


def _wording(line: str) -> str:
    """What a line says apart from its values."""
    return _SEPARATORS.sub("", NUMERAL.sub("", _FAILED.sub("", line)))


def _cells(line: str) -> list[str]:
    return _SEPARATORS.sub(" ", line).split()
