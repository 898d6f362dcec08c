"""Making the runs that a study asks for, on an executor and with a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayes_aetc.errors import AETCError, InputError
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.pools import open_pool
from bayes_aetc.execution.request import Request
from bayes_aetc.storage.database import StoreUnavailable
from bayes_aetc.study.calls import Calls
from bayes_aetc.study.dispatch import Dispatcher
from bayes_aetc.text.progress import progress_bar

_UNSAVED = (
    "The latest runs are not in the store yet. This error's .study.run() saves them and carries "
    "on, whereas a new call makes them again."
)


@contextmanager
def resumable(study: object) -> Iterator[None]:
    """An error from inside carries the `study`, which still has its finished runs."""
    try:
        yield
    except (AETCError, KeyboardInterrupt) as error:
        error.study = study  # type: ignore[union-attr]
        raise


def make_runs(
    calls: Calls,
    ask: Callable[[], list[Request]],
    take_in: Callable[[list[Outcome]], int],
    by_name: bool,
    executor: Any,
    progress: bool | None,
) -> None:
    """Until `ask` has no more. With `by_name`, the models get dicts of their rows' fields."""

    def accept(outcome: Outcome) -> None:
        try:
            take_in([outcome])
        except StoreUnavailable as error:
            record.unsaved.append(outcome)
            error.add_note(_UNSAVED)
            raise
        show_spent()

    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None; got {progress!r}.")
    record, method = calls.record, calls.options.method
    with (
        open_pool(executor, calls.models) as pool,
        progress_bar(progress, method, calls.budget, lambda: record.spent) as show_spent,
    ):
        dispatcher = Dispatcher(calls, pool, accept, by_name)
        while record.unsaved:
            accept(record.unsaved.pop(0))
        if record.store is not None and ask():
            record.store.check_writable()
        while requests := ask():
            if not calls.shorten_step():
                dispatcher.run(calls.next_wave(requests))
