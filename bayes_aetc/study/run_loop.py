"""What every kind of study does alike: making the runs that it asks for, and keeping them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

from bayes_aetc.errors import AETCError, InputError
from bayes_aetc.execution.outcome import Outcome
from bayes_aetc.execution.pools import open_pool
from bayes_aetc.execution.request import Request, open_requests
from bayes_aetc.notes import Note, warn_about
from bayes_aetc.problem.models import Problem
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import Rows, RowSource
from bayes_aetc.simulators.command import rehearse
from bayes_aetc.storage.database import StoreUnavailable
from bayes_aetc.study.calls import Calls
from bayes_aetc.study.dispatch import Dispatcher
from bayes_aetc.study.failure_policy import take_in
from bayes_aetc.study.input_notes import early_notes
from bayes_aetc.study.record import Record
from bayes_aetc.text.progress import progress_bar

_UNSAVED = (
    "The latest runs are not in the store yet. This error's .study.run() saves them and carries "
    "on, whereas a new call makes them again."
)


class RunLoop(ABC):
    """A subclass sets these attributes, and adds a step to its record whenever that is complete."""

    _problem: Problem
    _budget: float
    _options: Options
    _record: Record
    _rows: RowSource
    _notes: list[Note]
    _finished = False

    def close(self) -> None:
        """Release the store. A finished study does so by itself."""
        if self._record.store is not None:
            self._record.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def _advance(self) -> None:
        """Add the next step, or finish."""

    def _requests(self) -> list[Request]:
        while not self._finished and self._record.ledger.is_complete:
            self._advance()
        return open_requests(self._record.ledger, self._rows)

    def _take_in(self, outcomes: list[Outcome]) -> int:
        return take_in(self._record, outcomes, self._rows, self._options, self._budget)

    def _warn_early(self, usual: Rows) -> None:
        """Say what the `usual` rows already put in doubt, before anything more is spent."""
        self._models, deck_notes = rehearse(self._problem.models, usual)
        self._notes += deck_notes
        self._warned = [*self._notes, *early_notes(usual)]
        warn_about(self._warned)

    def _make_runs(self, executor: Any, progress: bool | None, names: Sequence[str]) -> None:
        """Of the models with these `names`. An error carries the study, with its finished runs."""
        try:
            self._dispatch(executor, progress, names)
        except (AETCError, KeyboardInterrupt) as error:
            error.study = self  # type: ignore[union-attr]
            raise

    def _dispatch(self, executor: Any, progress: bool | None, names: Sequence[str]) -> None:
        def ask() -> list[Request]:
            return [request for request in self._requests() if request.name in names]

        def accept(outcome: Outcome) -> None:
            try:
                self._take_in([outcome])
            except StoreUnavailable as error:
                record.unsaved.append(outcome)
                error.add_note(_UNSAVED)
                raise
            show_spent()

        if progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None; got {progress!r}.")
        record, calls = self._record, Calls(self._record, self._models, self._options, self._budget)
        bar = progress_bar(progress, self._options.method, self._budget, lambda: record.spent)
        with open_pool(executor, self._models) as pool, bar as show_spent:
            dispatcher = Dispatcher(calls, pool, accept, self._rows.space.by_name)
            while record.unsaved:
                accept(record.unsaved.pop(0))
            if record.store is not None and ask():
                record.store.check_writable()
            while requests := ask():
                if not calls.shorten_step():
                    dispatcher.run(calls.next_wave(requests))
