"""The table of methods, and which options each one honours."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.trusted_link import checked_posterior_options
from bayes_aetc.policies import aetc, cascade, mc, mfmc
from bayes_aetc.policies.aetc import alpha_at
from bayes_aetc.policies.cascade import sobol
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.problem.options import POSTERIOR_OPTIONS, Options, parsed_options
from bayes_aetc.regression.risk import check_weights_fit
from bayes_aetc.regression.runs import Runs


@dataclass(frozen=True)
class Method:
    """Attributes:
    step: The next step, given the last one (None at the start). After a final step it is called
        again only with a larger budget.
    links: The chain that the finished runs form.
    options: What the method honours, beyond the options that all share.
    """

    step: Callable[[Situation, Step | None], Step]
    smallest_budget: Callable[[np.ndarray, Options], float]
    links: Callable[[Runs, Step, Options], list[Link]]
    options: tuple[str, ...]


_SHARED = ("tolerance", "rtol", "batch", "emulate")
_REGRESSION = ("max_size", "degree", "on_failure")

METHODS = {
    "cascade": Method(
        cascade.step,
        cascade.smallest_budget,
        cascade.links,
        (*_REGRESSION, *POSTERIOR_OPTIONS, "sampling", "target"),
    ),
    "bayes": Method(
        aetc.step, aetc.smallest_budget, aetc.links, (*_REGRESSION, *POSTERIOR_OPTIONS)
    ),
    "aetc": Method(aetc.step, aetc.smallest_budget, aetc.links, (*_REGRESSION, "alpha", "recycle")),
    "mfmc": Method(mfmc.step, mfmc.smallest_budget, cascade.links, ("covariance",)),
    "mc": Method(mc.step, mc.smallest_budget, cascade.links, ("on_failure", "sampling", "target")),
}
_ON_SOBOL_ROWS = {
    "cascade": Method(sobol.step, sobol.smallest_budget, cascade.links, ("max_size", "degree")),
    "mc": Method(sobol.trusted_only_step, sobol.smallest_budget, cascade.links, ()),
}
_NOT_ON_SOBOL_ROWS = {
    "on_failure": "a missing row would unbalance its scrambling",
    "target": "those rows are planned for the mean, though the result gives every statistic",
}


def method_of(options: Options) -> Method:
    return (_ON_SOBOL_ROWS if options.sampling == "sobol" else METHODS)[options.method]


def checked_options(
    method: str,
    given: Mapping[str, Any],
    names: Sequence[str],
    weights: np.ndarray | None = None,
    others: tuple[str, ...] = (),
) -> Options:
    """The options for these models, or an error naming the one that cannot be honoured."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    options = parsed_options(method, given, others)
    for name in options.changed():
        if name in given and name not in (*_SHARED, *METHODS[method].options):
            able = " and ".join(repr(key) for key, one in METHODS.items() if name in one.options)
            raise InputError(
                f"method={method!r} cannot honour {options.spelled(name)}; it is for {able}."
            )
    for name in options.changed() if options.sampling == "sobol" else ():
        if name in given and name not in (*_SHARED, "sampling", *method_of(options).options):
            cause = _NOT_ON_SOBOL_ROWS.get(name, "that posterior assumes independent rows")
            raise InputError(f"sampling='sobol' cannot go with {options.spelled(name)}: {cause}.")
    for name in options.posterior_options[::-1] if options.emulate else ():
        raise InputError(
            f"emulate=True cannot go with {options.spelled(name)}: input terms are a model of "
            "their own, in closed form. Try each with result.refit()."
        )
    if len(names) < 2 and method not in ("cascade", "mc"):
        raise InputError(f"method={method!r} needs a cheap model; without one use method='mc'.")
    if options.covariance is not None and len(options.covariance) != len(names):
        size = len(options.covariance)
        raise InputError(f"covariance is {size} x {size}, but there are {len(names)} models.")
    if options.alpha is not None:
        alpha_at(options.alpha, len(names) + 1)
    if weights is not None:
        check_components(options, weights, weights.shape[-1])
    return checked_posterior_options(options, names) if options.posterior_options else options


def check_components(options: Options, weights: np.ndarray | None, components: int) -> None:
    """Refuse a trusted output of this many components if the options or weights do not suit it."""
    check_weights_fit(weights, components)
    scalar_only = ["method"] * (options.method == "mfmc") + options.posterior_options[::-1]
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
    margin = 1 + 2e-9 if options.method in ("bayes", "cascade") else 1
    return method_of(options).smallest_budget(costs, options) * margin
