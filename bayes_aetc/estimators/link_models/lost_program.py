"""A program's result as `load` finds it. A store keeps what the program gave, but not its code."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.predictor import Predictor
from bayes_aetc.estimators.link_models.protocol import Kept, LinkModel
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.options import Options


class MissingCode:
    """Stands for the program in a loaded study's options."""

    def __call__(self, *rows: Any) -> NoReturn:
        raise _lost()


class LostPrediction(Predictor):
    option = "program"
    is_lost = True

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        return isinstance(options.program, MissingCode)

    @classmethod
    def curves(
        cls, data: LinkedRuns, x: np.ndarray, y: np.ndarray, settings: FitSettings
    ) -> NoReturn:
        raise _lost()

    @classmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> LinkModel:
        if kept is None:
            raise _lost()
        if kept.facts is not None:
            return super().fit(data, kept)
        if kept.line is None:  # the study itself fell back on least squares
            options = replace(data.options, program=None)
            return LeastSquares.fit(replace(data, options=options), kept)
        if len(kept.line.slopes) != data.runs.width(data.chain):
            raise _lost()
        return LostSlopes.fit(data, kept)


class LostSlopes(LeastSquares):
    is_lost = True
    mean_draws = LinkModel.mean_draws


def _lost() -> InputError:
    return InputError(
        "This result was made with program=, and a store keeps no code. Pass program= "
        "again, or program=None for the built-in one."
    )
