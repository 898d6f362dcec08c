"""What a finished study knows. `Result`, the checks and the presentation all read this."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.execution.outcome import Failure
from bayes_aetc.notes import Note
from bayes_aetc.policies.stopping_rule import Decision
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Attributes:
    model: The fitted link model, with the runs that it was fitted to and its estimate.
    counts: Each model's runs, failed ones and those that the chain leaves out included.
    run_notes: Those of the `notes` that hold under any other fit of these runs.
    table: Every model's outputs, in the rows' order, if `runs` holds only the nested ones.
    costs, budget, spent: None for a table analysed without them.
    pilot_cost: What the runs given as `pilot=` would have cost; `spent` leaves them out.
    subject: What it is about, if that is not the trusted model's whole output.
    """

    model: LinkModel
    counts: tuple[int, ...]
    costs: np.ndarray | None = None
    budget: float | None = None
    spent: float | None = None
    pilot_cost: float = 0.0
    n_explore: int = 0
    history: tuple[Decision, ...] = ()
    tolerance_met: bool | None = None
    failures: tuple[Failure, ...] = ()
    notes: tuple[Note, ...] = ()
    run_notes: tuple[Note, ...] = ()
    table: tuple[np.ndarray, ...] | None = None
    subject: str = ""

    @property
    def data(self) -> LinkedRuns:
        return self.model.data

    @property
    def names(self) -> tuple[str, ...]:
        return self.data.names

    @property
    def title(self) -> str:
        return self.subject or self.names[0]

    @property
    def runs(self) -> Runs:
        return self.data.runs

    @property
    def options(self) -> Options:
        return self.data.options

    @property
    def estimate(self) -> Estimate:
        return self.model.estimate

    def with_estimate(self, estimate: Estimate) -> "Solution":
        return replace(self, model=replace(self.model, estimate=estimate))

    @property
    def subset(self) -> tuple[int, ...]:
        return tuple(sorted(self.data.chain))

    @property
    def mean(self) -> Any:
        return self.runs.shaped(self.estimate.mean * self.runs.unit())

    @property
    def stderr(self) -> Any:
        return self.runs.shaped(self.estimate.stderr * self.runs.unit())

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        low, high = self.estimate.interval(level) * self.runs.unit()
        return self.runs.shaped(low), self.runs.shaped(high)

    @property
    def gain(self) -> float | None:
        costs, estimate = self.costs, self.estimate
        if costs is None or self.spent is None:
            return None
        spent = self.spent + self.pilot_cost
        if self.model.is_sample_mean or not estimate.single_run_risk:
            trusted = self.runs.counts[0] - sum(f.model == self.names[0] for f in self.failures)
            return float(costs[0] * trusted / spent)
        if not estimate.risk:
            return math.inf
        return float(estimate.single_run_risk * costs[0] / spent / estimate.risk)
