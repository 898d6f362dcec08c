"""The estimate from finished runs, under whichever model the options name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators import control_variates
from bayes_aetc.estimators.chain import Line, Link, cheaper_models, fit_chain
from bayes_aetc.estimators.earlier_means import MOVED, pooling
from bayes_aetc.estimators.emulation import Emulation
from bayes_aetc.estimators.emulator import emulated
from bayes_aetc.estimators.estimate import Estimate, chain_estimate
from bayes_aetc.estimators.prediction import Prediction, predicted_estimate
from bayes_aetc.estimators.prior import earlier_means
from bayes_aetc.estimators.scrambled import scrambled_estimate
from bayes_aetc.estimators.skew import skew_notes
from bayes_aetc.estimators.trusted_link import predicts, program_prediction, unusable
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import Runs


class FinalFit(NamedTuple):
    """The fields of a `Solution` that depend on the model."""

    estimate: Estimate
    line: Line | None = None
    prediction: Prediction | None = None
    emulation: Emulation | None = None
    notes: tuple[str, ...] = ()


def final_fit(
    runs: Runs,
    links: Sequence[Link],
    options: Options,
    weights: np.ndarray | None = None,
    *,
    line: Line | None = None,
    inputs: KnownInputs | None = None,
    seed: int | None = None,
    prediction: Prediction | None = None,
    names: Sequence[str] = (),
) -> FinalFit:
    """`line` is the final step's. `prediction` is a stored one, for a program that is gone.

    The models' `names` match them with the cheap runs that a prior brings.
    """
    notes: tuple[str, ...] = ()
    if prediction is None and predicts(options):
        try:
            prediction = program_prediction(runs, links, options, seed)
        except InputError as error:  # the runs are paid for, and still give an answer
            notes = (unusable(error),)
    if prediction is not None:
        estimate = predicted_estimate(runs, links, weights, prediction)
        return FinalFit(estimate, prediction=prediction, notes=prediction.notes)
    if options.emulate:
        emulation, notes = emulated(runs, links, options, weights, inputs)
        if emulation is not None:
            return FinalFit(emulation.estimate, emulation=emulation, notes=notes)
    if options.method == "mfmc" and line is not None:
        return FinalFit(control_variates.estimate(runs, links, line, weights), notes=notes)
    if options.sampling == "sobol":
        return FinalFit(scrambled_estimate(runs, links, weights), notes=notes)

    estimate = chain_estimate(runs, links, weights, line)
    earlier = earlier_means(options.prior, runs, cheaper_models(links), names, seed)
    if earlier is not None:
        fitted = fit_chain(runs, links, line)[1]
        if (pooled := pooling(fitted, earlier)) is None:
            notes += (MOVED,)
        else:
            estimate = pooled.applied(estimate, fitted[-1].fit.slopes[0, 0])
    return FinalFit(estimate, line, notes=notes + skew_notes(runs, links, estimate))
