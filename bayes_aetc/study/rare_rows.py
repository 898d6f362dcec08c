"""The rows of a rare-event study. Each model has its own sequence of them, which grows with the
decisions, so that the ledger, the executors and the store serve it as they do any study."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.execution.ledger import Ledger
from bayes_aetc.problem.inputs import InputSpace, Marginals, Sampler
from bayes_aetc.problem.rows import Rows
from bayes_aetc.problem.targets import Target
from bayes_aetc.reliability.multiphase import Picks, Round
from bayes_aetc.solution.selection import component_index


class PickedRows:
    """A `RowSource`. `decided` has each decision's picks, and its model's first row for them."""

    # They gather where a model is most likely to crash, so a streak of crashes proves nothing.
    are_random = False

    def __init__(self, space: Marginals, usual: Rows) -> None:
        self.space, self.largest_block, self._none = space, usual.largest_block, usual.take(0, 0)
        self.decided: list[tuple[Picks, int]] = []
        self._rows: dict[int, np.ndarray] = {}

    def add(self, picks: Picks, start: int, one: Round) -> None:
        """These picks of a round are their model's rows from `start` on."""
        new = self.space.at_scores(one.scores[picks.rows]) if len(picks.rows) else self._none
        self._rows[picks.model] = np.concatenate([self._take(picks.model, 0, start), new])
        self.decided.append((picks, start))

    def taker(self, model: int) -> Callable[[int, int], np.ndarray]:
        return partial(self._take, model)

    def _take(self, model: int, start: int, stop: int) -> np.ndarray:
        return self._rows.get(model, self._none)[start:stop].copy()


def searchable(space: InputSpace) -> Marginals:
    """The search moves the inputs' normal scores, which takes each input's quantiles."""
    if not isinstance(space, Marginals):
        what = "a sampler function" if isinstance(space, Sampler) else "a table of draws"
        raise InputError(
            f"rare_event needs inputs with a density, and {what} has none. Give distributions, "
            "with correlation= if they are dependent."
        )
    if lacking := [one for one in space.entries if not (one.has_quantiles or one.agreement.cdf)]:
        raise InputError(
            f"rare_event needs each input's CDF or quantiles, and {lacking[0].where} "
            f"({type(lacking[0].distribution).__name__}) has none that fit its draws. Give "
            "SciPy's univariate distributions, with correlation= if they are dependent."
        )
    return space


def chosen_outputs(ledger: Ledger, output: Any) -> tuple[str, list[np.ndarray]] | None:
    """The name of the output that fails, and each model's values of it `(rows,)`. None until a
    trusted run has shown what outputs there are."""
    if ledger.columns[0].layout is None:
        return None
    runs = ledger.runs(degree=1)
    if output is None and runs.components > 1:
        example = repr(runs.component_names()[0]) if runs.labels else 0
        raise InputError(
            f"The trusted model gives {runs.components} numbers; name the one that fails, as in "
            f"output={example}."
        )
    at = 0 if output is None else component_index(runs, output)
    name = runs.component_names()[at]
    if runs.labels is None:
        name = f"{ledger.names[0]} [{name}]" if name else ledger.names[0]
    columns = [min(at, one.shape[1] - 1) for one in runs.outputs]
    return name, [runs.outputs[j][:, c] * runs.unit(j)[c] for j, c in enumerate(columns)]


def margins_of(outputs: np.ndarray, event: Target) -> np.ndarray:
    """Positive where they fail. `below` includes its threshold."""
    assert event.at is not None
    if event.kind == "above":
        return outputs - event.at
    return np.where(outputs == event.at, 1e-300, event.at - outputs)
