"""What `Result.diagnose` returns."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from bayes_aetc.errors import unknown_name
from bayes_aetc.notes import Note, notes_as_json
from bayes_aetc.text.formatting import figure
from bayes_aetc.text.html_tags import notebook_row, notebook_view
from bayes_aetc.text.json_values import finite_json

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
        checks = [check._asdict() for check in self]
        return finite_json({"ok": self.ok, "checks": checks, **notes_as_json(self.notes)})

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
        for name, verdict, finding, advice in check_table(self)[1:]:
            start = f"  {verdict.upper() if verdict == 'warn' else verdict:<7}  {name:<{width}}  "
            lines += _wrapped(finding or advice, start)
            if verdict in ("warn", "note"):
                lines += _wrapped(advice, " " * len(start))
        return "\n".join(lines + [line for note in self.notes for line in _wrapped(note, "  ")])

    def _repr_html_(self) -> str:
        header, *rows = check_table(self)
        cells = [notebook_row("th" if row[1] == "warn" else "td", row) for row in rows]
        return notebook_view(self._title(), [[notebook_row("th", header), *cells]], self.notes)

    def _title(self) -> str:
        ran = sum(check.verdict != "skipped" for check in self)
        return f"Diagnosis: {len(self.warnings) or 'none'} of {ran} checks warned"


def check_table(diagnosis: Diagnosis) -> list[tuple[str, str, str, str]]:
    """The header, and a row for each check. A reason for skipping several is given once."""
    rows, reason = [("check", "verdict", "figure", "advice")], None
    for name, value, measure, verdict, advice in diagnosis:
        finding = "" if value is None else f"{measure}: {figure(value, 4)}"
        rows.append((name, verdict, finding, "Likewise." if advice == reason else advice))
        reason = advice if verdict == "skipped" else None
    return rows


def _wrapped(text: str, start: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))
