"""The size of a vectorised model's calls, which stay within the budget even if they fail.

A call that raises is paid for, and so is trying its rows apart. So a model that may raise runs a
step in waves. A wave may repeat runs only with money that later rows can give up, the step is then
shortened to fit, and later calls are made small enough that few of them raise. A wave is planned
before it starts, so the result is the same on every executor.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.execution.request import Request
from bayes_aetc.execution.worker import FAILING_SHARE
from bayes_aetc.notes import as_note
from bayes_aetc.problem.models import Model
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import FIRST_BLOCK
from bayes_aetc.study.record import Record

# One call of a vectorised model takes about this share of the budget, and holds this many values.
_CALL_SHARE = 1 / 16
_CALL_VALUES = 2**22
# A wave takes this share of a model's rows in the step, and may repeat runs with half the money
# for the rest. That pays for 1.5 times its own rows, and trying a call's rows apart takes about 1.
_WAVE_SHARE = 1 / 4


class Calls:
    """Nothing here depends on the executor, since a call's size can change how it rounds."""

    def __init__(
        self, record: Record, models: Sequence[Model], options: Options, budget: float
    ) -> None:
        self.record, self.models, self.options, self.budget = record, models, options, budget
        self.stops_at_failure = options.on_failure == "raise"
        self._columns = record.ledger.columns
        self._vectorized = [at for at, model in enumerate(models) if model.vectorized]
        self._small_calls: dict[int, int] = {}
        self._retries_a_row: dict[int, float] = {}

    def task_rows(self, model: int) -> int:
        cost, width = self.record.costs[model], self._columns[model].values.shape[1]
        affordable = _CALL_SHARE * self.budget / self.options.batch / cost if cost else 1
        return _power_of_two(min(affordable, max(_CALL_VALUES // width, FIRST_BLOCK)))

    def call_rows(self, task: Request) -> int:
        return self._small_calls.get(task.model, len(task))

    def is_in_wave(self, model: int) -> bool:
        return model in self._retries_a_row

    def retries(self, task: Request, others: Sequence[Request]) -> float:
        """How many runs the budget lets this task repeat, while the `others` are under way."""
        if self.is_in_wave(task.model):
            return self._retries_a_row[task.model] * len(task)
        if self.record.is_timed:
            return math.inf
        costs = self.record.costs
        owed = sum(costs[one.model] * len(one) for one in (task, *others))
        return float((self.budget - self.record.spent - owed) / costs[task.model])

    def next_wave(self, requests: list[Request]) -> list[Request]:
        """The part of the open `requests` to run now."""
        self._retries_a_row = {}
        skips = not self.stops_at_failure
        risky = [model for model in self._vectorized if skips or self._columns[model].repeats]
        if not risky or self.record.is_timed:
            return requests
        stops = [column.wanted for column in self._columns]
        for model in risky:
            start = min((one.start for one in requests if one.model == model), default=stops[model])
            stops[model] = min(stops[model], self._wave_stop(model, start))
        wave = [
            one[: stops[one.model] - one.start] for one in requests if one.start < stops[one.model]
        ]
        at_risk = sum(self.record.costs[one.model] * len(one) for one in wave if one.model in risky)
        ratio = max(self._left_after(self._floors(stops)), 0) / 2 / at_risk if at_risk else 0.0
        self._retries_a_row = dict.fromkeys(risky, ratio)
        self._small_calls = {
            model: self._safe_call_rows(model) if ratio >= 1 else 1
            for model in risky
            if self._columns[model].repeats
        }
        return wave

    def shorten_step(self) -> bool:
        """Give up as many of the step's last rows as repeats have cost. Returns whether any."""
        if self.record.is_timed or not any(column.repeats for column in self._columns):
            return False
        wanted = np.array([column.wanted for column in self._columns])
        if (left := self._left_after(wanted)) >= 0:
            return False
        floors = self._floors([column.reach for column in self._columns])
        spare = max(self._left_after(floors), 0)
        unit = self.options.row_unit
        share = spare / (spare - left) * (1 - 1e-9)  # so that rounding cannot pass the budget
        counts = tuple((floors + share * (wanted - floors) // unit * unit).astype(int).tolist())
        if counts == tuple(wanted):
            return False
        step = self.record.steps[-1]
        self.record.add_step(replace(step, counts=counts, n_explore=min(step.n_explore, counts[0])))
        return True

    def _wave_stop(self, model: int, start: int) -> int:
        """Waves grow with the rows behind them, and shrink towards the end of the step."""
        column = self._columns[model]
        call = 1 if column.repeats else self.task_rows(model)
        least = self.options.batch * (FIRST_BLOCK if column.repeats else call)
        rows = max(least, min(start, int(_WAVE_SHARE * (column.wanted - start))))
        return (start + rows) // call * call

    def _safe_call_rows(self, model: int) -> int:
        column = self._columns[model]
        if faults := sum(as_note(cause).code == "raised" for cause in column.errors.values()):
            return _power_of_two(FAILING_SHARE * column.told / faults)
        # No row was at fault, so the calls were too large, as for the memory of a GPU.
        return _power_of_two(self.task_rows(model) >> column.failed_tasks)

    def _floors(self, reached: Sequence[int]) -> np.ndarray:
        """The least counts that hold these rows and keep the models' counts in their order."""
        wanted = np.array([column.wanted for column in self._columns])
        floors = np.array([np.max(np.array(reached)[wanted <= rows]) for rows in wanted])
        unit = self.options.row_unit
        return np.minimum(-(-floors // unit) * unit, wanted)

    def _left_after(self, counts: np.ndarray) -> float:
        return self.budget - self.record.spent_at(counts)


def _power_of_two(most: float) -> int:
    return 1 << int(math.log2(max(most, 1)))
