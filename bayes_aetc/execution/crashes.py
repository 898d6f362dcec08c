"""What a worker's death means for the task that it was running.

A worker may die for other reasons, so a lost run is made again, free of charge like one cut off by
Ctrl-C. Once a run has crashed two workers its model is at fault: then a lone run gets no second
try, and each task of several that was lost is charged. A vectorised call of several always is.
"""

import math

import numpy as np

from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.request import Request
from bayes_aetc.execution.worker import FAILING_SHARE, UNSEARCHED

_CRASHED = "crashed its worker process"


class Crashes:
    """One model's.

    Attributes:
        rows_done: The runs that have come back.
    """

    def __init__(self, vectorized: bool) -> None:
        self._vectorized = vectorized
        self.rows_done = self._fatal_runs = self._unpaid = 0

    @property
    def safe_rows(self) -> float:
        """The most rows in a task, for few tasks to crash."""
        if self._fatal_runs:
            return FAILING_SHARE * self.rows_done / self._fatal_runs
        # Or the whole budget could be under way at the first crash, with none left to pay for it.
        return math.inf if self._vectorized else self.rows_done

    @property
    def _is_charged(self) -> bool:
        return self._vectorized or self._fatal_runs > 0

    def verdict(self, task: Request, was_on_trial: bool, retries: float) -> Outcome | None:
        """The failure of a task that had its worker to itself, or None to try it again."""
        rows = len(task)
        if rows == 1 and (was_on_trial or self._fatal_runs):
            cause = _CRASHED
        elif rows > 1 and self._is_charged and self._unpaid + rows > retries:
            cause = f"{UNSEARCHED} {_CRASHED}"
        else:
            self._unpaid += rows if rows > 1 else 0
            return None
        if not self._is_charged:
            self._unpaid = int(min(self._unpaid, max(retries, 0)))
        self._fatal_runs += 1
        errors = dict.fromkeys(range(task.start, task.stop), cause)
        return Outcome(task.model, task.start, np.full(rows, np.nan), errors)

    def take_unpaid(self) -> int:
        """The runs lost in crashes that are yet to be charged."""
        unpaid = self._unpaid if self._is_charged else 0
        self._unpaid -= unpaid
        return unpaid
