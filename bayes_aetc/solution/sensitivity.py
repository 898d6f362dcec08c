"""Which inputs the trusted output's variance comes from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.interval_estimate import Figure
from bayes_aetc.estimators.sobol_indices import Index, sobol_index, variance_parts
from bayes_aetc.notes import Note, notes_as_json
from bayes_aetc.problem.copula import GaussianCopula, fitted_copula, stated_copula
from bayes_aetc.problem.targets import Target
from bayes_aetc.regression.blas_threads import one_blas_thread
from bayes_aetc.solution import Solution
from bayes_aetc.solution.predictions import OF_EMULATORS, emulator_of
from bayes_aetc.solution.statistics import ONE_NUMBER, Statistic
from bayes_aetc.text.formatting import aligned
from bayes_aetc.text.json_values import finite_json

_EMULATOR_ROWS = 2**17
_MUCH_UNEXPLAINED = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Sobol indices of one output Y, by the name of each input U.

    Attributes:
        first: Var E(Y | U)/Var Y, the share of the variance that knowing U would remove.
        total: E Var(Y | all inputs but U)/Var Y, the share that U leaves once the others are known.
        unexplained: The share that the emulator misses on runs left out of its fit. No index's
            value holds it, and every interval allows for all of it.
        notes: Whatever qualifies the indices.
    """

    first: dict[str, Statistic]
    total: dict[str, Statistic]
    unexplained: float
    notes: tuple[Note, ...]

    def to_dict(self) -> dict[str, Any]:
        """The indices in JSON's types."""
        kinds = {"first": self.first, "total": self.total}
        found: dict[str, Any] = {
            kind: {
                name: {"value": one.value, "stderr": one.stderr, "interval": one.interval()}
                for name, one in indices.items()
            }
            for kind, indices in kinds.items()
        }
        return finite_json(found | {"unexplained": self.unexplained, **notes_as_json(self.notes)})

    def __repr__(self) -> str:
        return "\n".join([*aligned(index_table(self)), unexplained_text(self), *self.notes])


def ranked_inputs(found: Sensitivity) -> list[str]:
    return sorted(found.total, key=lambda name: -found.total[name].value)


def index_table(found: Sensitivity) -> list[Sequence[str]]:
    def cells(index: Statistic) -> tuple[str, str]:
        return f"{index.value:.3f}", "{:.3f} to {:.3f}".format(*index.interval())

    rows = [(n, *cells(found.first[n]), *cells(found.total[n])) for n in ranked_inputs(found)]
    return [("input", "first-order", "95% interval", "total", "95% interval"), *rows]


def unexplained_text(found: Sensitivity) -> str:
    share = f"{found.unexplained:.1%}" if found.unexplained >= 0.001 else "under 0.1%"
    return f"The emulator leaves {share} of the variance unexplained; the intervals allow for it."


@one_blas_thread()
def sensitivity(solution: Solution) -> Sensitivity:
    """See `Result.sensitivity`."""
    if (runs := solution.runs).components > 1:
        example = repr(runs.component_names()[0]) if runs.labels else 0
        raise InputError(
            f"Sobol indices are those of one output, and this result has {runs.components}. "
            f"Choose one, as in result[{example}].sensitivity()."
        )
    emulator = emulator_of(solution)
    stated, misfit = stated_copula(emulator.population), emulator.misfit
    copula, names = stated or fitted_copula(emulator.population), emulator.coordinates.names
    parts = variance_parts(emulator.mean_at, copula, _EMULATOR_ROWS)
    unexplained = misfit.variance.sum() / (parts.variance.mean() + misfit.variance.sum())
    notes = (
        *_notes(copula, stated is None, float(unexplained)),
        *(note for note in solution.notes if note.code in OF_EMULATORS),
    )

    def indices(kind: str, numerators: np.ndarray) -> dict[str, Statistic]:
        each = (sobol_index(one[0], parts.variance[0], misfit, copula.rows) for one in numerators)
        return {name: _statistic(kind, one, notes) for name, one in zip(names, each, strict=True)}

    first, total = indices("first-order index", parts.first), indices("total index", parts.total)
    return Sensitivity(first, total, float(unexplained), notes)


def _statistic(kind: str, index: Index, notes: tuple[Note, ...]) -> Statistic:
    figure = Figure(index.value, index.stderr, index.bounds)
    return Statistic([[Target(kind, None)]], (), [[figure]], ONE_NUMBER, notes)


def _notes(copula: GaussianCopula, is_fitted: bool, unexplained: float) -> Iterator[Note]:
    if copula.correlation is not None:
        yield Note(
            "dependent-inputs",
            "The inputs are correlated. A first-order index then includes what an input tells of "
            "those it depends on, even if no model reads it. A total index is what the input adds "
            "once all others are known, so it can be the smaller, and is 0 for an unread input.",
        )
    if is_fitted:
        yield Note(
            "fitted-copula",
            f"The inputs' distribution was taken from {copula.rows:,} rows, as their "
            "quantiles and rank correlations. Any other dependence is missing from the indices.",
        )
    if unexplained > _MUCH_UNEXPLAINED:
        yield Note(
            "much-unexplained",
            "So much is noise, or too rough for these runs, that any input may matter more than "
            "its value shows. Rely on the intervals.",
        )
