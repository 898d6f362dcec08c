"""The table of link models, and the way from the options to a fitted one."""

from collections.abc import Sequence
from dataclasses import replace

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.importance_weights import reweighted_estimate
from bayes_aetc.estimators.link_models.gaussian_process import GaussianProcess
from bayes_aetc.estimators.link_models.informative_prior import InformativePrior
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.lost_program import LostPrediction
from bayes_aetc.estimators.link_models.polynomial_chaos import PolynomialChaos
from bayes_aetc.estimators.link_models.predictor import unusable
from bayes_aetc.estimators.link_models.protocol import Declined, Kept, LinkModel
from bayes_aetc.estimators.link_models.sampled_line import StandardisedProgram, StudentNoise
from bayes_aetc.estimators.link_models.user_program import UserProgram
from bayes_aetc.estimators.linked_runs import LinkedRuns
from bayes_aetc.estimators.neighbour_variance import balanced_estimate
from bayes_aetc.problem.options import Options

#: The first that the options choose is fitted.
LINK_MODELS: list[type[LinkModel]] = [
    PolynomialChaos,
    GaussianProcess,
    InformativePrior,
    LostPrediction,
    StandardisedProgram,
    UserProgram,
    StudentNoise,
]


def link_model_of(options: Options, plain: type[LinkModel] = LeastSquares) -> type[LinkModel]:
    return next((model for model in LINK_MODELS if model.is_chosen(options)), plain)


def check_noise(noise: str) -> None:
    known = [LeastSquares.value, *(model.value for model in LINK_MODELS if model.option == "noise")]
    if noise not in known:
        raise unknown_name("noise", noise, known)


def checked_link_options(options: Options, names: Sequence[str]) -> Options:
    """`options` in their model's normal form. Refuses two models at once."""
    given = options.posterior_options
    if options.emulate and given:
        raise InputError(
            f"{options.spelled('emulate')} cannot go with {options.spelled(given[-1])}: input "
            "terms are a model of their own, in closed form. Try each with result.refit()."
        )
    if len(models := [name for name in given if name != "inference"]) > 1:
        first, second = map(options.spelled, models[:2])
        raise InputError(
            f"{first} cannot go with {second}: a Prior is conjugate to normal noise only, and a "
            "program states its own noise and prior. Write what you need as one program."
        )
    return link_model_of(options).checked(options, names)


def fit_links(
    data: LinkedRuns, kept: Kept | None = None, plain: type[LinkModel] = LeastSquares
) -> LinkModel:
    """The model that the options choose, or the `plain` one where that declines."""
    try:
        model = link_model_of(data.options, plain).fit(data, kept)
    except Declined as declined:
        model = plain.fit(data, kept or Kept())
        model = replace(model, notes=(*declined.args, *model.notes))
    return _on_its_rows(model)


def fit_paid_runs(data: LinkedRuns, kept: Kept | None, plain: type[LinkModel]) -> LinkModel:
    """As `fit_links`, but a study's runs still give an answer if their model cannot be fitted."""
    try:
        return fit_links(data, kept, plain)
    except InputError as error:
        model = plain.fit(data, kept or Kept())
        return _on_its_rows(replace(model, notes=(unusable(error), *model.notes)))


def _on_its_rows(model: LinkModel) -> LinkModel:
    """A model reckons for independent rows of equal weight. Balanced ones leave less error, and
    weighted ones give another mean."""
    data, estimate = model.data, model.estimate
    if data.balance is not None:
        estimate = balanced_estimate(estimate, model.row_errors(), data.balance, data.weights)
    if data.reweighting is not None:
        estimate = reweighted_estimate(data, model.row_predictives(), estimate, model.is_scrambled)
    return replace(model, estimate=estimate)
