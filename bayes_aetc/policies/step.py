"""What a policy is given, and what it answers."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bayes_aetc.estimators.chain import Line, Link
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.policies.stopping_rule import Decision, Scores
from bayes_aetc.policies.tuning import Tuning
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs

# Every output is kept, so one model's runs are limited by memory as well as by the budget.
MAX_ROWS = 50_000_000
MAX_VALUES = 250_000_000


# A least budget allows for what `Situation.with_margin` holds back.
MARGIN = 1 + 2e-9


def row_limit(components: int) -> int:
    return min(MAX_ROWS, MAX_VALUES // components)


@dataclass(frozen=True)
class Step:
    """Bring each model up to `counts` runs. A "final" step ends the study at this `budget`.

    Attributes:
        chain: The cheap models in use, the most often run first.
        n_explore: The pilot's rows.
        stage: How many exploitation stages are behind.
        line: Coefficients that the estimate must use in place of least squares.
    """

    phase: Literal["time", "explore", "exploit", "final"]
    counts: tuple[int, ...]
    n_explore: int = 0
    chain: tuple[int, ...] = ()
    stage: int = 0
    decision: Decision | None = None
    line: Line | None = None
    notes: tuple[str, ...] = ()
    budget: float = 0.0


@dataclass(frozen=True, eq=False)
class Situation:
    """Everything that a decision may depend on."""

    runs: Runs
    costs: np.ndarray
    budget: float
    options: Options
    names: tuple[str, ...]
    weights: np.ndarray | None = None
    seed: int = 0
    tuning: Tuning = field(default_factory=Tuning)
    inputs: KnownInputs | None = None

    @property
    def counts(self) -> tuple[int, ...]:
        return self.runs.counts

    @cached_property
    def working(self) -> list[int]:
        """The cheap models, less those that have run and never succeeded."""
        firsts = [output[:64, 0] for output in self.runs.outputs]
        return [
            j for j, first in enumerate(firsts) if j and not (first.size and np.isnan(first).all())
        ]

    @cached_property
    def joint_cost(self) -> float:
        """c_all: the cost of one more pilot row."""
        return self.cost_of([0, *self.working])

    @cached_property
    def left(self) -> float:
        """The budget that is not spent yet."""
        return self.budget - self.spend(self.counts)

    @cached_property
    def _prices(self) -> list[float]:
        """`costs` as plain numbers, which are far quicker for a plan's many short sums."""
        return [float(cost) for cost in self.costs]

    @cached_property
    def _row_limits(self) -> list[int]:
        return [row_limit(output.shape[1]) for output in self.runs.outputs]

    def cost_of(self, models: Sequence[int]) -> float:
        return math.fsum(map(self._prices.__getitem__, models))

    def spend(self, counts: Sequence[int]) -> float:
        return math.fsum(map(operator.mul, self._prices, counts))

    def raised(
        self, models: Sequence[int], rows: int, counts: Sequence[int] | None = None
    ) -> tuple[int, ...]:
        """`counts` (by default today's) with these models brought up to at least `rows`."""
        raised, rows = list(self.counts if counts is None else counts), int(rows)
        for model in models:
            if raised[model] < rows:
                raised[model] = rows
        return tuple(raised)

    def row_limit(self, model: int) -> int:
        return self._row_limits[model]

    def most_rows(self, models: Sequence[int], counts: Sequence[int] | None = None) -> int:
        """The most rows that the budget can bring all these models up to, starting at `counts`."""
        counts = self.counts if counts is None else counts
        limit = min(map(self._row_limits.__getitem__, models))
        # The spend is piecewise linear in the rows. Solve it, then let the exact sum decide.
        money, cost, rows = self.budget - self.spend(counts), 0.0, float(limit)
        for model in sorted(models, key=counts.__getitem__):
            money, cost = money + self._prices[model] * counts[model], cost + self._prices[model]
            rows = min(rows, money / cost + 1)
        most = max(int(rows), 0)
        least = min(map(counts.__getitem__, models))
        while most > least and self.spend(self.raised(models, most, counts)) > self.budget:
            most -= 1
        return most

    def linked(self, links: list[Link]) -> LinkedRuns:
        return LinkedRuns(
            self.names, self.runs, links, self.options, self.weights, self.seed, self.inputs
        )

    def regressed_on(self, chain: Sequence[int]) -> LinkedRuns:
        """The trusted runs so far, with the models of `chain` in one link."""
        return self.linked([Link(tuple(chain), 0, self.counts[0]), Link((0,), 0, self.counts[0])])

    def with_margin(self) -> "Situation":
        """A hair less budget, so that round costs never sit on a boundary that rounding decides.

        It keeps the answer the same when all costs are rescaled.
        """
        return replace(self, budget=self.budget * (1 - 1e-9))


class Rule(NamedTuple):
    """A method's stopping rule, as `plan` and the checks apply it.

    Attributes:
        forecast: From a pilot: the subsets' standing, the pilot's length and the final counts.
        posterior_scores: The subsets' standing by the posterior means of k1 and k2.
        spare_rows: A subset is scored once the rows exceed its regressors by this many.
        fresh_rows: The fewest cheap runs that must follow the pilot.
        runs_equally: The chosen cheap models all run equally often, and the pilot runs every model.
    """

    forecast: Callable[[Situation], tuple[Scores, int, tuple[int, ...]]]
    posterior_scores: Callable[[Situation], Scores]
    spare_rows: int
    fresh_rows: int
    runs_equally: bool
