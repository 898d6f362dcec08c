"""What the user describes: models, their costs, and the inputs they share."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError
from bayes_aetc.problem.inputs import float_array, input_space


@dataclass(frozen=True)
class Model:
    """A simulator and what one run of it costs.

    Args:
        fn: Maps one input row `(d,)`, or a dict of named inputs, to a number, an array, or a
            dict of those.
        cost: The cost of one run, in the budget's unit. `None` means measured seconds.
        name: Defaults to the function's name.
        vectorized: `fn` maps rows `(n, d)`, or a dict of arrays, to outputs `(n, ...)` in one call.
        version: Any text. A store keeps it, and refuses to mix its runs with another version's.
    """

    fn: Callable[[Any], Any]
    cost: float | None = None
    _: KW_ONLY
    name: str | None = None
    vectorized: bool = False
    version: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise InputError(f"A model's fn must be callable; got {self.fn!r}.")
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"A model's name must be non-empty text; got {self.name!r}.")
        if self.version is not None and not isinstance(self.version, str):
            raise InputError(f"A model's version must be text, such as '2'; got {self.version!r}.")
        if self.cost is not None:
            cost = positive_number(self.cost, f"The cost of model {_wanted_name(self)!r}")
            object.__setattr__(self, "cost", cost)


class Problem:
    """A trusted model, its cheap approximations and their random input.

    Args:
        models: `models[0]` is the trusted one; the rest come in any order.
        inputs: A list of SciPy or NumPyro distributions, or one, for rows of floats `(d,)`;
            `sampler(rng, n)` returning `n` rows of any kind; or inputs by name, which a model
            gets as a dict. Those are a dict of distributions and categories (a list of texts, or
            `{value: probability}`), or draws to resample: a DataFrame, a dict of arrays, an
            xarray Dataset with `chain` and `draw`, or an ArviZ posterior.
        correlation: Spearman's matrix `(d, d)` of distributions, met through a Gaussian copula.
            Ties weaken it for discrete inputs.
        weights: For an output of `k` components, the matrix Q `(q, k)` of the risk
            E|Q (estimate - mean)|^2, or its diagonal `(k,)`. The default is the identity.
    """

    def __init__(
        self,
        models: Iterable[Model],
        inputs: Any,
        correlation: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        self.models = _named_models(models)
        self.inputs, self.correlation = inputs, correlation
        self.weights = checked_weights(weights)
        input_space(inputs, correlation)

    @property
    def names(self) -> tuple[str, ...]:
        """The models' unique names, trusted first."""
        return tuple(str(model.name) for model in self.models)

    @property
    def costs(self) -> tuple[float | None, ...]:
        """The cost of one run of each model; `None` where it is measured."""
        return tuple(model.cost for model in self.models)

    def __repr__(self) -> str:
        listed = ", ".join(f"{model.name} (cost {model.cost})" for model in self.models)
        return f"Problem({listed})"


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem(models, inputs); got {problem!r:.80}.")
    return problem


def positive_number(value: Any, what: str) -> float:
    """`value` as a float, or an error that starts with `what`."""
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise InputError(f"{what} must be a positive, finite number; got {number!r}.")
    return float(number)


def finite_number(value: Any, what: str) -> float:
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise InputError(f"{what} must be one finite number; got {value!r:.80}.")
    return float(number)


def checked_level(value: Any, name: str = "level") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def checked_weights(weights: ArrayLike | None) -> np.ndarray | None:
    """`weights` as a finite float array that is not all zero."""
    if weights is None:
        return None
    array = float_array(weights, "weights must be a vector or a matrix")
    if array.ndim not in (1, 2):
        raise InputError(f"weights must be a vector or a matrix; got shape {array.shape}.")
    if not np.isfinite(array).all() or not array.any():
        raise InputError("weights must be finite and not all zero.")
    return array


def _wanted_name(model: Model) -> str:
    if model.name is not None:
        return model.name
    fn = getattr(model.fn, "func", model.fn)  # functools.partial has no name of its own
    name = str(getattr(fn, "__name__", type(fn).__name__))
    return "model" if name == "<lambda>" else name


def _named_models(given: Iterable[Model]) -> Sequence[Model]:
    if not isinstance(given, Iterable):
        raise InputError(f"models must be a list of Model; got {given!r}.")
    models = list(given)
    if not models:
        raise InputError("models is empty; the first entry must be the trusted model.")
    for position, model in enumerate(models):
        if not isinstance(model, Model):
            raise InputError(f"models[{position}] is {model!r}; wrap it in Model(fn, cost).")
    explicit = [model.name for model in models if model.name is not None]
    for name in explicit:
        if explicit.count(name) > 1:
            raise InputError(f"Two models have the name {name!r}; names must be unique.")

    wanted = [_wanted_name(model) for model in models]
    taken = set(wanted)
    named = []
    for position, (model, name) in enumerate(zip(models, wanted, strict=True)):
        if model.name is None and wanted.count(name) > 1:
            while name in taken:
                name = f"{name}_{position}"
            taken.add(name)
        named.append(replace(model, name=name))
    return tuple(named)
