"""`program=`: a user's NumPyro model `program(x, y=None)`."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.link_models.predictor import Predictor
from bayes_aetc.estimators.linked_runs import Belief, LinkedRuns
from bayes_aetc.posterior.curves import Curves
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.options import Options


class UserProgram(Predictor):
    option = "program"
    has_closed_form = False

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        return options.program is not None

    @classmethod
    def checked(cls, options: Options, names: Sequence[str]) -> Options:
        from bayes_aetc.posterior.program_fit import check_program

        assert options.program is not None
        check_program(options.program, min(len(names) - 1, options.max_size or len(names)))
        return options

    @classmethod
    def curves(
        cls, options: Options, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> Curves:
        from bayes_aetc.posterior.program_fit import fit_program

        assert options.program is not None
        return fit_program(options.program, x, y, settings)

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        """A subset whose size the program is not written for does not compete."""
        from bayes_aetc.posterior.program_fit import takes

        assert data.options.program is not None
        if data.chain and not takes(data.options.program, len(data.chain)):
            return Belief(np.zeros(len(data.chain)), np.inf)
        return super().belief(data, rows)
