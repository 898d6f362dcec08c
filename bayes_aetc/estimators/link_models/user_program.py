"""`program=`: a user's NumPyro model `program(x, y=None)`, which may also name `inputs`."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models.predictor import Predictor
from bayes_aetc.estimators.linked_runs import Belief, LinkedRuns
from bayes_aetc.estimators.target_figures import TOLERANCE_RUNS
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.posterior.curves import Curves
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import row_count


class UserProgram(Predictor):
    option = "program"
    has_closed_form = False

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        return options.program is not None

    @classmethod
    def check_inputs(
        cls, options: Options, names: Sequence[str], inputs: KnownInputs | None
    ) -> None:
        from bayes_aetc.posterior.program_fit import check_program

        assert options.program is not None
        check_program(options.program, min(len(names) - 1, options.max_size or len(names)), inputs)

    @classmethod
    def curves(
        cls, data: LinkedRuns, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> Curves:
        from bayes_aetc.posterior.contract import bound
        from bayes_aetc.posterior.program_fit import fit_program

        assert data.options.program is not None
        program = bound(data.options.program, len(data.chain), data.inputs)
        return fit_program(program, x, y, settings)

    @classmethod
    def x_of(cls, data: LinkedRuns, rows: slice | np.ndarray) -> np.ndarray:
        """With the inputs' numbers after the cheap outputs, if the program takes them."""
        from bayes_aetc.posterior.contract import given_inputs

        assert data.options.program is not None
        x, inputs = super().x_of(data, rows), given_inputs(data.options.program, data.inputs)
        if inputs is None:
            return x
        ids = np.r_[rows]
        if ids.max() >= inputs.limit:
            raise InputError(
                f"This program takes inputs, and only the first {inputs.limit:,} rows of them "
                "were kept. Repeat the call that made the store, and refit its result."
            )
        return np.hstack([x, inputs.numbers(int(ids.min()), int(ids.max()) + 1)[ids - ids.min()]])

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        """A subset whose size the program is not written for does not compete. With the inputs a
        program can pass through a few runs, so the line decides until there are some to spare."""
        from bayes_aetc.posterior.contract import bound

        assert data.options.program is not None
        if not data.chain:
            return data.belief(rows)
        try:
            program = bound(data.options.program, len(data.chain), data.inputs)
        except InputError:
            return Belief(np.zeros(len(data.chain)), np.inf)
        least = min(program.size + SPARE_ROWS, TOLERANCE_RUNS)
        if program.inputs is not None and row_count(rows) < least:
            return data.belief(rows)
        return super().belief(data, rows)
