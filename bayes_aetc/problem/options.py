"""The keywords that shape a study, each declared once and checked before anything is spent."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.targets import checked_target, checked_tolerance

# Sobol rows come from this many independent scramblings, whose differences give the error.
SCRAMBLINGS = 8
POSTERIOR_OPTIONS = ("inference", "noise", "prior", "program")
SAMPLER_OPTIONS = ("chains", "draws", "warmup", "target_accept")
NUMBERS = (int, float, list, dict)
SWITCH_OR_NAME = (bool, str)

Kind = type | tuple[type, ...]
Check = Callable[[Any, str], Any]


class Declaration(NamedTuple):
    """All that is said of an option beside its default.

    Attributes:
        check: Takes a value and the option's name, and returns the value in normal form.
        kind: Its type in a study file and after a flag.
        commands: Those that take it as a flag, with this `help`.
        is_free: It steers only what comes next, so it may change between calls on one store.
    """

    check: Check
    kind: Kind
    commands: tuple[str, ...] = ()
    help: str = ""
    is_free: bool = False


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return None if seed is None else whole_number(seed, "seed", 0)


def _one_of(*choices: str) -> Check:
    def check(value: Any, name: str) -> str:
        if not (isinstance(value, str) and value in choices):
            raise unknown_name(name, value, choices)
        return value

    return check


def _must_be(kind: Any, wanted: str) -> Check:
    def check(value: Any, name: str) -> Any:
        if not isinstance(value, kind):
            raise InputError(f"{name} must be {wanted}; got {value!r}.")
        return value

    return check


def _switch(value: Any, name: str) -> bool:
    return bool(_must_be(bool | np.bool_, "True or False")(value, name))


def _emulator(value: Any, name: str) -> bool | str:
    if isinstance(value, str) and value == "gp":
        return value
    return bool(_must_be(bool | np.bool_, "True or False, or 'gp'")(value, name))


def _share(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def _program(value: Any, name: str) -> Any:
    if callable(value) and not isinstance(value, Hashable):
        raise InputError("program must be hashable, as a plain function is: JAX compiles it once.")
    return _must_be(Callable, "a NumPyro model function")(value, name)


def checked_covariance(value: Any) -> np.ndarray:
    """`value` as a symmetric, positive semi-definite matrix."""
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"covariance must be a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise InputError(f"covariance must be a square matrix; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all() or matrix[0, 0] <= 0 or (np.diag(matrix) < 0).any():
        raise InputError("covariance must be finite, and the trusted model's variance positive.")
    scales = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    correlation = matrix / scales / scales[:, None]
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError("covariance must be symmetric and positive semi-definite.")
    return matrix


@dataclass(frozen=True, eq=False)
class Options:
    """See `bayes_aetc.estimate`, which documents each one.

    A store that lacks an option reads as one with its default, so a default never changes.
    """

    method: Annotated[
        str,
        Declaration(_must_be(str, "a name"), str, ("plan",), "cascade (default), bayes or aetc"),
    ] = "cascade"
    max_size: Annotated[
        int | None, Declaration(whole_number, int, ("plan",), "the most cheap models to use")
    ] = None
    alpha: Annotated[
        Callable[[int], float] | None,
        Declaration(_must_be(Callable, "a function of t, such as lambda t: 4.0**-t"), str),
    ] = None
    recycle: Annotated[bool | None, Declaration(_switch, bool)] = None
    degree: Annotated[
        int,
        Declaration(
            whole_number, int, ("plan", "analyze"), "regress on powers of cheap outputs up to N (1)"
        ),
    ] = 1
    covariance: Annotated[
        np.ndarray | None, Declaration(lambda value, _: checked_covariance(value), list)
    ] = None
    inference: Annotated[str, Declaration(_one_of("exact", "nuts"), str)] = "exact"
    noise: Annotated[
        str,
        Declaration(
            _must_be(str, "a name such as 'student_t'"),
            str,
            ("analyze",),
            "normal (default) or student_t",
        ),
    ] = "normal"
    prior: Annotated[Any, Declaration(lambda value, _: value, str)] = None
    program: Annotated[
        Callable[..., Any] | None,
        Declaration(
            _program,
            str,
            ("analyze",),
            "a NumPyro model: a name in bayes_aetc.programs, or your module:function",
        ),
    ] = None
    sampling: Annotated[str, Declaration(_one_of("iid", "sobol", "balanced"), str)] = "iid"
    tolerance: Annotated[
        Any,
        Declaration(
            checked_tolerance,
            NUMBERS,
            ("plan",),
            "plan the cheapest runs whose 95% interval is the mean +- T; or lift=0.1,drag=0.01",
            is_free=True,
        ),
    ] = None
    batch: Annotated[int, Declaration(whole_number, int, is_free=True)] = 1
    on_failure: Annotated[str, Declaration(_one_of("raise", "skip"), str, is_free=True)] = "raise"
    rtol: Annotated[
        Any,
        Declaration(
            checked_tolerance, NUMBERS, ("plan",), "the same, as a share of the mean", is_free=True
        ),
    ] = None
    emulate: Annotated[
        bool | str,
        Declaration(
            _emulator,
            SWITCH_OR_NAME,
            ("analyze",),
            "regress on polynomials of the inputs too",
        ),
    ] = False
    target: Annotated[str | dict[str, str], Declaration(checked_target, (str, dict))] = "mean"
    chains: Annotated[
        int | None, Declaration(whole_number, int, ("analyze",), "the chains of NUTS (4)")
    ] = None
    draws: Annotated[
        int | None,
        Declaration(
            partial(whole_number, least=4), int, ("analyze",), "draws in each chain (1000)"
        ),
    ] = None
    warmup: Annotated[
        int | None, Declaration(whole_number, int, ("analyze",), "its steps of adaptation (400)")
    ] = None
    target_accept: Annotated[
        float | None, Declaration(_share, float, ("analyze",), "its target acceptance rate (0.9)")
    ] = None
    rounds: Annotated[int | None, Declaration(whole_number, int, is_free=True)] = None

    def changed(self) -> list[str]:
        """The options that differ from their defaults."""
        pairs = [(name, getattr(self, name), default) for name, default in DEFAULTS.items()]
        return [
            name
            for name, value, default in pairs[1:]
            if (value is not None if default is None else value != default)
        ]

    @property
    def posterior_options(self) -> list[str]:
        """The options that replace the closed-form posterior under the reference prior."""
        return [name for name in self.changed() if name in POSTERIOR_OPTIONS]

    @property
    def row_unit(self) -> int:
        """Counts are multiples of this, so that every scrambling has as many Sobol rows."""
        return SCRAMBLINGS if self.sampling == "sobol" else 1

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.rtol is not None

    @property
    def has_own_tolerances(self) -> bool:
        """Whether each component has one."""
        return self.rtol is not None or isinstance(self.tolerance, list | dict)

    def spelled(self, name: str) -> str:
        """An option as the user wrote it, for messages."""
        value = getattr(self, name)
        return f"{name}={value!r}" if isinstance(value, str | int | float) else f"{name}="


DECLARATIONS: dict[str, Declaration] = {one.name: get_args(one.type)[1] for one in fields(Options)}
DEFAULTS = {one.name: one.default for one in fields(Options)}


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a call's `arguments` that are options, and not None."""
    return {
        name: one for name, one in arguments.items() if name in DECLARATIONS and one is not None
    }


def parsed_options(given: Mapping[str, Any]) -> Options:
    """Check each value on its own."""
    values = {
        name: DECLARATIONS[name].check(one, name) for name, one in options_among(given).items()
    }
    if values.get("noise", "normal") != "normal" or "program" in values:
        if values.get("inference") == "exact":
            cause = "program=" if "program" in values else f"noise={values['noise']!r}"
            raise InputError(f"{cause} has no closed form, so inference='exact' cannot go with it.")
        values["inference"] = "nuts"
    return Options(**values)
