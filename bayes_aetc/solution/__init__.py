"""What a finished study knows. `Result`, the checks and the presentation all read this."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_aetc.estimators.chain import Line, Link, cheaper_models
from bayes_aetc.estimators.emulation import Emulation
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.prediction import Prediction
from bayes_aetc.execution.outcome import Failure
from bayes_aetc.notes import Note
from bayes_aetc.policies.stopping_rule import Decision
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Attributes:
    links: The estimator's chain, the trusted link last.
    options: In a loaded result, `alpha` and `program` are None: a store holds no code.
    counts: Each model's runs, failed ones and those that the chain leaves out included.
    line: What replaced least squares in the trusted link, if anything.
    prediction, emulation: What a user's program, or the input terms, added to the chain.
    inputs: Row i belongs to row i of `runs`. None if they are not known.
    run_notes: Those of the `notes` that hold under any other fit of these runs.
    table: Every model's outputs, in the rows' order, if `runs` holds only the nested ones.
    costs, budget, spent: None for a table analysed without them.
    pilot_cost: What the runs given as `pilot=` would have cost; `spent` leaves them out.
    """

    names: tuple[str, ...]
    runs: Runs
    links: list[Link]
    estimate: Estimate
    options: Options
    counts: tuple[int, ...]
    line: Line | None = None
    prediction: Prediction | None = None
    emulation: Emulation | None = None
    inputs: KnownInputs | None = None
    weights: np.ndarray | None = None
    costs: np.ndarray | None = None
    budget: float | None = None
    spent: float | None = None
    pilot_cost: float = 0.0
    n_explore: int = 0
    history: tuple[Decision, ...] = ()
    seed: int | None = None
    tolerance_met: bool | None = None
    failures: tuple[Failure, ...] = ()
    notes: tuple[Note, ...] = ()
    run_notes: tuple[Note, ...] = ()
    table: tuple[np.ndarray, ...] | None = None

    @property
    def subset(self) -> tuple[int, ...]:
        return tuple(sorted(cheaper_models(self.links)))

    @property
    def mean(self) -> Any:
        return self.runs.shaped(self.estimate.mean)

    @property
    def stderr(self) -> Any:
        return self.runs.shaped(self.estimate.stderr)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        mean, half = self.estimate.mean, self.estimate.half_width(level)
        return self.runs.shaped(mean - half), self.runs.shaped(mean + half)

    @property
    def gain(self) -> float | None:
        costs, estimate = self.costs, self.estimate
        if costs is None or self.spent is None:
            return None
        spent = self.spent + self.pilot_cost
        plain_rows = self.options.sampling == "iid" and not self.subset
        if plain_rows or not estimate.single_run_risk:
            trusted = self.runs.counts[0] - sum(f.model == self.names[0] for f in self.failures)
            return float(costs[0] * trusted / spent)
        if not estimate.risk:
            return math.inf
        return float(estimate.single_run_risk * costs[0] / spent / estimate.risk)
