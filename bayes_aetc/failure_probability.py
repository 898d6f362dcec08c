"""What `rare_event` returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scipy.special import ndtri

from bayes_aetc.estimators.interval_estimate import Figure
from bayes_aetc.execution.outcome import Failure
from bayes_aetc.presentation.rare_summary import rare_summary
from bayes_aetc.reliability.findings import Findings, Region
from bayes_aetc.solution.statistics import ONE_NUMBER, Statistic
from bayes_aetc.text.json_values import finite_json


@dataclass(frozen=True, eq=False, repr=False)
class RareEvent(Statistic):
    """A probability of failure. It is a `Statistic`, with `value`, `stderr`, `interval()` and
    `notes`, and with the following."""

    _findings: Findings = field(kw_only=True)

    @property
    def reliability_index(self) -> float:
        """beta = -Phi^-1(value)."""
        return float(-ndtri(self.value))

    @property
    def regions(self) -> list[Region]:
        """Each region of failure that was found, the likeliest first."""
        return list(self._findings.regions)

    @property
    def counts(self) -> dict[str, int]:
        """Runs by model name, failed ones included."""
        return dict(self._findings.counts)

    @property
    def spent(self) -> float:
        """The cost of all runs."""
        return self._findings.spent

    @property
    def seed(self) -> int:
        """The seed that repeats the study, whether it was given or drawn."""
        return self._findings.seed

    @property
    def tolerance_met(self) -> bool | None:
        """None unless `rtol` was given."""
        return self._findings.tolerance_met

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The runs that crashed and were skipped, with their inputs."""
        return self._findings.failures

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types, with None for a figure that is not finite."""
        found = self._findings
        plain = ("reliability_index", "counts", "spent", "seed", "tolerance_met")
        more = {name: getattr(self, name) for name in plain} | {
            "output": found.subject,
            found.event.kind: found.event.at,
            "budget": found.budget,
            "regions": [one._asdict() for one in found.regions],
            "failures": [one._asdict() for one in found.failures],
        }
        return super().to_dict() | finite_json(more)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write one self-contained HTML page for a reviewer, and return its path."""
        from bayes_aetc.presentation.rare_page import rare_sections
        from bayes_aetc.presentation.report import write_page

        found = self._findings
        return write_page(path, title, rare_summary(found).title, lambda: rare_sections(found))

    def __repr__(self) -> str:
        return rare_summary(self._findings).text()

    def _repr_html_(self) -> str:
        return rare_summary(self._findings).html()


def as_result(found: Findings) -> RareEvent:
    figure = Figure(found.value, found.readings[0].stderr, found.bounds)
    return RareEvent([[found.event]], (), [[figure]], ONE_NUMBER, found.notes, _findings=found)
