"""The table of methods, and which options each one honours."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.link_models import check_noise, checked_link_options
from bayes_aetc.estimators.link_models.control_variates import ControlVariates
from bayes_aetc.estimators.link_models.least_squares import LeastSquares
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.notes import Note
from bayes_aetc.policies import auto, cascade, mc, mfmc
from bayes_aetc.policies.aetc import AETC, BAYES, alpha_at
from bayes_aetc.policies.cascade import sobol
from bayes_aetc.policies.step import Rule, Situation, Step
from bayes_aetc.problem.inputs import InputSpace
from bayes_aetc.problem.options import (
    POSTERIOR_OPTIONS,
    SAMPLER_OPTIONS,
    Options,
    options_among,
    parsed_options,
)
from bayes_aetc.regression.risk import check_weights_fit
from bayes_aetc.regression.runs import Runs


@dataclass(frozen=True)
class Method:
    """Attributes:
    step: The next step, given the last one (None at the start). After a final step it is called
        again only with a larger budget.
    links: The chain that the finished runs form.
    options: What the method honours, beyond the options that all share.
    rule: Its stopping rule, if it has one. `plan` and the checks of the decisions need that.
    link_model: Gives the estimate unless an option names another model.
    on_sobol_rows: What takes its place under `sampling="sobol"`.
    balances_outputs: Outputs by name count alike in its plan, whatever their units.
    choices: The options that it sets itself for these inputs, and its notes on them.
    """

    step: Callable[[Situation, Step | None], Step]
    smallest_budget: Callable[[np.ndarray, Options], float]
    links: Callable[[Runs, Step, Options], list[Link]]
    options: tuple[str, ...]
    rule: Rule | None = None
    link_model: type[LinkModel] = LeastSquares
    on_sobol_rows: "Method | None" = None
    runs_cheap_models: bool = True
    needs_cheap_model: bool = True
    needs_scalar_output: bool = False
    balances_outputs: bool = False
    choices: Callable[[Options, InputSpace], tuple[dict[str, Any], list[Note]]] | None = None


_SHARED = ("tolerance", "rtol", "batch", "emulate", *SAMPLER_OPTIONS)
_REGRESSION = ("max_size", "degree", "on_failure")

METHODS = {
    "cascade": Method(
        cascade.step,
        cascade.smallest_budget,
        cascade.links,
        (*_REGRESSION, *POSTERIOR_OPTIONS, "sampling", "target", "rounds"),
        cascade.RULE,
        on_sobol_rows=Method(
            sobol.step, sobol.smallest_budget, cascade.links, ("max_size", "degree")
        ),
        needs_cheap_model=False,
    ),
    "bayes": Method(
        BAYES.resumable_step,
        BAYES.smallest_budget,
        BAYES.links,
        (*_REGRESSION, *POSTERIOR_OPTIONS),
        BAYES.rule,
    ),
    "aetc": Method(
        AETC.resumable_step,
        AETC.smallest_budget,
        AETC.links,
        (*_REGRESSION, "alpha", "recycle"),
        AETC.rule,
    ),
    "mfmc": Method(
        mfmc.step,
        mfmc.smallest_budget,
        cascade.links,
        ("covariance",),
        link_model=ControlVariates,
        needs_scalar_output=True,
    ),
    "mc": Method(
        mc.step,
        mc.smallest_budget,
        cascade.links,
        ("on_failure", "sampling", "target", "rounds"),
        on_sobol_rows=Method(
            sobol.trusted_only_step,
            sobol.trusted_only_budget,
            cascade.links,
            (),
            runs_cheap_models=False,
        ),
        runs_cheap_models=False,
        needs_cheap_model=False,
    ),
}
METHODS["auto"] = replace(
    METHODS["cascade"], step=auto.step, balances_outputs=True, choices=auto.choices
)
_NOT_ON_SOBOL_ROWS = {
    "on_failure": "a missing row would unbalance its scrambling",
    "rounds": "those rows grow by doubling; balanced rows take it",
    "target": "those rows are planned for the mean, though the result gives every statistic",
}


def method_of(options: Options) -> Method:
    method = METHODS[options.method]
    return (method.on_sobol_rows or method) if options.sampling == "sobol" else method


def balances_components(options: Options, runs: Runs) -> bool:
    """Whether the components' tolerances or spreads set their weights, where none are given."""
    is_named = runs.labels is not None and method_of(options).balances_outputs
    return is_named or isinstance(options.target, dict) or options.has_own_tolerances


def checked_options(
    method: str,
    given: Mapping[str, Any],
    names: Sequence[str],
    weights: np.ndarray | None = None,
) -> Options:
    """The options for these models, or an error naming the one that cannot be honoured."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    given = options_among(given)
    options = parsed_options(given | {"method": method})
    check_noise(options.noise)
    shared = (*_SHARED, "sampling") if options.sampling == "balanced" else _SHARED
    for name in options.changed():
        if name in given and name not in (*shared, *METHODS[method].options):
            able = " and ".join(repr(key) for key, one in METHODS.items() if name in one.options)
            raise InputError(
                f"method={method!r} cannot honour {options.spelled(name)}; it is for {able}."
            )
    for name in options.changed() if options.sampling == "sobol" else ():
        if name in given and name not in (*_SHARED, "sampling", *method_of(options).options):
            cause = _NOT_ON_SOBOL_ROWS.get(name, "that posterior assumes independent rows")
            raise InputError(f"sampling='sobol' cannot go with {options.spelled(name)}: {cause}.")
    if options.rounds is not None and options.has_tolerance:
        name = "rtol" if options.tolerance is None else "tolerance"
        raise InputError(
            f"{options.spelled('rounds')} cannot go with {options.spelled(name)}: a study that "
            "stops at an accuracy goes on for as many rounds as that takes."
        )
    if len(names) < 2 and METHODS[method].needs_cheap_model:
        raise InputError(f"method={method!r} needs a cheap model; without one use method='mc'.")
    if options.covariance is not None and len(options.covariance) != len(names):
        size = len(options.covariance)
        raise InputError(f"covariance is {size} x {size}, but there are {len(names)} models.")
    if options.alpha is not None:
        alpha_at(options.alpha, len(names) + 1)
    if weights is not None:
        check_components(options, weights, weights.shape[-1])
    return checked_link_options(options, names)


def check_components(options: Options, weights: np.ndarray | None, components: int) -> None:
    """Refuse a trusted output of this many components if the options or weights do not suit it."""
    check_weights_fit(weights, components)
    scalar_only = (
        ["method"] if method_of(options).needs_scalar_output else options.posterior_options[::-1]
    )
    if components > 1 and scalar_only:
        raise InputError(
            f"{options.spelled(scalar_only[0])} needs a scalar output, and the trusted model's "
            f"has {components} components."
        )


def check_budget(budget: float, costs: np.ndarray, options: Options, warm_up: float = 0) -> None:
    least = least_budget(costs, options) + warm_up
    if budget < least:
        raise InputError(
            f"The budget {budget:g} is too small for method={options.method!r} with these costs: "
            f"it needs at least {enough_budget(least):.12g}."
        )


def enough_budget(least: float) -> float:
    """The next number above `least` with three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(least)) - 2)
    return (math.floor(least / unit + 1e-5) + 1) * unit


def least_budget(costs: np.ndarray, options: Options) -> float:
    return method_of(options).smallest_budget(costs, options)
