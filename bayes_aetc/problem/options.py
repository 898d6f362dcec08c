"""The keywords that shape a study, each declared once and checked before anything is spent."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.inputs import float_array
from bayes_aetc.problem.models import checked_level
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
        flags: By each command that takes it as a flag, that flag's help.
        is_free: It steers only what comes next, so it may change between calls on one store.
    """

    check: Check
    kind: Kind
    flags: dict[str, str]
    is_free: bool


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


def _program(value: Any, name: str) -> Any:
    if callable(value) and not isinstance(value, Hashable):
        raise InputError("program must be hashable, as a plain function is: JAX compiles it once.")
    return _must_be(Callable, "a NumPyro model function")(value, name)


def checked_covariance(value: Any, name: str = "covariance") -> np.ndarray:
    """`value` as a symmetric, positive semi-definite matrix."""
    matrix = float_array(value, f"{name} must be a matrix")
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise InputError(f"covariance must be a square matrix; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all() or matrix[0, 0] <= 0 or (np.diag(matrix) < 0).any():
        raise InputError("covariance must be finite, and the trusted model's variance positive.")
    scales = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    correlation = matrix / scales / scales[:, None]
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError("covariance must be symmetric and positive semi-definite.")
    return matrix


def _option(default: Any, check: Check, kind: Kind, *, is_free: bool = False, **flags: str) -> Any:
    return field(default=default, metadata={"declared": Declaration(check, kind, flags, is_free)})


_NAME, _NOISE = _must_be(str, "a name"), _must_be(str, "a name such as 'student_t'")
_OF_T = _must_be(Callable, "a function of t, such as lambda t: 4.0**-t")
_DRAWS = partial(whole_number, least=4)
_POWERS = "regress on powers of cheap outputs up to N (1)"
_PROGRAMS = "a NumPyro model: a name in bayes_aetc.programs, or your module:function"
_CHEAPEST = "plan the cheapest runs whose 95% interval is the mean +- T; or lift=0.1,drag=0.01"
_RELATIVE = "the same, as a share of the mean"
_TERMS = "regress on polynomials of the inputs too"
_ACCEPTANCE = "its target acceptance rate (0.9)"


@dataclass(frozen=True, eq=False)
class Options:
    """See `bayes_aetc.estimate`, which documents each one.

    A store that lacks an option reads as one with its default, so a default never changes.
    """

    method: str = _option("cascade", _NAME, str, plan="cascade (default), bayes or aetc")
    max_size: int | None = _option(None, whole_number, int, plan="the most cheap models to use")
    alpha: Callable[[int], float] | None = _option(None, _OF_T, str)
    recycle: bool | None = _option(None, _switch, bool)
    degree: int = _option(1, whole_number, int, plan=_POWERS, analyze=_POWERS)
    covariance: np.ndarray | None = _option(None, checked_covariance, list)
    inference: str = _option("exact", _one_of("exact", "nuts"), str)
    noise: str = _option("normal", _NOISE, str, analyze="normal (default) or student_t")
    prior: Any = _option(None, lambda value, _: value, str)
    program: Callable[..., Any] | None = _option(None, _program, str, analyze=_PROGRAMS)
    sampling: str = _option("iid", _one_of("iid", "sobol", "balanced"), str)
    tolerance: Any = _option(None, checked_tolerance, NUMBERS, is_free=True, plan=_CHEAPEST)
    batch: int = _option(1, whole_number, int, is_free=True)
    on_failure: str = _option("raise", _one_of("raise", "skip"), str, is_free=True)
    rtol: Any = _option(None, checked_tolerance, NUMBERS, is_free=True, plan=_RELATIVE)
    emulate: bool | str = _option(False, _emulator, SWITCH_OR_NAME, analyze=_TERMS)
    target: str | dict[str, str] = _option("mean", checked_target, (str, dict))
    chains: int | None = _option(None, whole_number, int, analyze="the chains of NUTS (4)")
    draws: int | None = _option(None, _DRAWS, int, analyze="draws in each chain (1000)")
    warmup: int | None = _option(None, whole_number, int, analyze="its steps of adaptation (400)")
    target_accept: float | None = _option(None, checked_level, float, analyze=_ACCEPTANCE)
    rounds: int | None = _option(None, whole_number, int, is_free=True)

    def changed(self) -> list[str]:
        """The options that differ from their defaults."""
        given = [(name, getattr(self, name)) for name in DEFAULTS if name != "method"]
        given = [(name, one) for name, one in given if one is not None]
        return [name for name, one in given if DEFAULTS[name] is None or one != DEFAULTS[name]]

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


DECLARATIONS = {one.name: one.metadata["declared"] for one in fields(Options)}
DEFAULTS = {one.name: one.default for one in fields(Options)}


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a call's `arguments` that are options, and not None."""
    return {
        name: one for name, one in arguments.items() if name in DECLARATIONS and one is not None
    }


def parsed_options(given: Mapping[str, Any]) -> Options:
    """Check each value on its own."""
    given = options_among(given)
    values = {name: DECLARATIONS[name].check(one, name) for name, one in given.items()}
    if values.get("noise", "normal") != "normal" or "program" in values:
        if values.get("inference") == "exact":
            cause = "program=" if "program" in values else f"noise={values['noise']!r}"
            raise InputError(f"{cause} has no closed form, so inference='exact' cannot go with it.")
        values["inference"] = "nuts"
    return Options(**values)
