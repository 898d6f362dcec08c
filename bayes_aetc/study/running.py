"""Making the runs that a study asks for, on an executor."""

from collections.abc import Callable, Sequence
from typing import Any

from bayes_aetc.execution.dispatch import Dispatcher
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.pools import open_pool
from bayes_aetc.execution.progress import Progress
from bayes_aetc.execution.request import Request
from bayes_aetc.problem.models import Model
from bayes_aetc.problem.options import Options
from bayes_aetc.study.calls import Calls
from bayes_aetc.study.record import Record


def make_runs(
    record: Record,
    models: Sequence[Model],
    ask: Callable[[], list[Request]],
    take_in: Callable[[list[Outcome]], int],
    options: Options,
    budget: float,
    executor: Any,
    progress: bool | None,
    by_name: bool = False,
) -> None:
    """Run what `ask` wants until it wants nothing, and hand each outcome to `take_in`.

    With `by_name`, input rows are structured arrays, and the models get dicts of their fields.
    """

    def accept(outcome: Outcome) -> None:
        take_in([outcome])
        bar.show(record.spent)

    calls = Calls(record, models, options, budget)
    with (
        open_pool(executor) as pool,
        Progress(progress, options.method, budget, record.spent) as bar,
    ):
        stops, stored = options.on_failure == "raise", record.store is not None
        work = Dispatcher(models, pool, calls, accept, stops, stored, by_name)
        while requests := ask():
            if not calls.shorten_step():
                work.run(calls.next_wave(requests))
