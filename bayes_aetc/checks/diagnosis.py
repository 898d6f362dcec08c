"""What `Result.diagnose` returns."""

import html
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from bayes_aetc.errors import unknown_name
from bayes_aetc.notes import Note, note_codes
from bayes_aetc.text.formatting import figure

Verdict = Literal["ok", "note", "warn", "skipped"]

# The false alarm rate of one test. With about ten tests, a sound model passes nine times in ten.
LEVEL = 0.008
_WIDTH = 100


class Check(NamedTuple):
    """One finding of `Result.diagnose`.

    Attributes:
        name: What to look it up by, such as "curvature".
        value: The figure that `measure` names; None if the check was skipped.
        measure: What `value` is, in words.
        verdict: "ok"; "warn"; "note" for a limit that is no fault, or too few rows to tell;
            "skipped" if it does not apply.
        advice: What the verdict means. A refit that it names has been tried on these runs.
    """

    name: str
    value: float | None
    measure: str
    verdict: Verdict
    advice: str


def judged(name: str, value: float, measure: str, alarm: Any, bad: str, good: str) -> Check:
    return Check(name, float(value), measure, "warn" if alarm else "ok", bad if alarm else good)


def skipped(reason: str, *names: str) -> list[Check]:
    return [Check(name, None, "", "skipped", reason) for name in names]


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Named checks. Iterate over them, or look one up: `diagnosis["curvature"].verdict`.

    Attributes:
        checks: Every check, skipped ones included.
        notes: How to read them.
    """

    checks: tuple[Check, ...]
    notes: tuple[Note, ...] = ()

    @property
    def warnings(self) -> tuple[Check, ...]:
        """The checks whose verdict is "warn"."""
        return tuple(check for check in self if check.verdict == "warn")

    @property
    def ok(self) -> bool:
        """No check warned."""
        return not self.warnings

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis in JSON's types, with None for a figure that is not finite."""
        checks = [
            check if math.isfinite(check.value or 0) else check._replace(value=None)
            for check in self
        ]
        return {
            "ok": self.ok,
            "checks": [c._asdict() for c in checks],
            "notes": list(self.notes),
            "note_codes": note_codes(self.notes),
        }

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __contains__(self, name: object) -> bool:
        return any(name in (check, check.name) for check in self)

    def __getitem__(self, name: str) -> Check:
        by_name = {check.name: check for check in self}
        if name not in by_name:
            raise KeyError(str(unknown_name("check", name, by_name)))
        return by_name[name]

    def __repr__(self) -> str:
        lines, width = [self._title()], max(len(check.name) for check in self)
        for check in self:
            verdict = check.verdict.upper() if check.verdict == "warn" else check.verdict
            start = f"  {verdict:<7}  {check.name:<{width}}  "
            lines += _wrapped(_finding(check) or check.advice, start)
            if check.verdict in ("warn", "note"):
                lines += _wrapped(check.advice, " " * len(start))
        return "\n".join(lines + [line for note in self.notes for line in _wrapped(note, "  ")])

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            opening = f'<{tag} style="text-align:left">'
            return f"<tr>{''.join(f'{opening}{html.escape(one)}</{tag}>' for one in cells)}</tr>"

        rows = [row("th", "check", "verdict", "figure", "advice")] + [
            row("th" if c.verdict == "warn" else "td", c.name, c.verdict, _finding(c), c.advice)
            for c in self
        ]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = f"<table>{''.join(rows)}</table>"
        return f"<div><p><strong>{self._title()}</strong></p>{table}{notes}</div>"

    def _title(self) -> str:
        ran = sum(check.verdict != "skipped" for check in self)
        return f"Diagnosis: {len(self.warnings) or 'none'} of {ran} checks warned"


def _finding(check: Check) -> str:
    return "" if check.value is None else f"{check.measure}: {figure(check.value, 4)}"


def _wrapped(text: str, start: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))
