"""The keywords that shape a study, checked before anything is spent."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.targets import checked_tolerance, parsed_target

# Sobol rows come from this many independent scramblings, whose differences give the error.
SCRAMBLINGS = 8
_CHOICES = {
    "inference": ("exact", "nuts"),
    "sampling": ("iid", "sobol"),
    "on_failure": ("raise", "skip"),
}
POSTERIOR_OPTIONS = ("inference", "noise", "prior", "program")


@dataclass(frozen=True, eq=False)
class Options:
    """See `bayes_aetc.estimate`, which documents each one."""

    method: str = "cascade"
    max_size: int | None = None
    alpha: Callable[[int], float] | None = None
    recycle: bool | None = None
    degree: int = 1
    covariance: np.ndarray | None = None
    inference: str = "exact"
    noise: str = "normal"
    prior: Any = None
    program: Callable[..., Any] | None = None
    sampling: str = "iid"
    tolerance: Any = None
    batch: int = 1
    on_failure: str = "raise"
    rtol: Any = None
    emulate: bool = False
    target: str = "mean"

    def changed(self) -> list[str]:
        """The options that differ from their defaults."""
        pairs = [(field.name, getattr(self, field.name), field.default) for field in fields(self)]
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
    def balances_components(self) -> bool:
        """Whether each component has a tolerance of its own, which then sets its weight."""
        return self.rtol is not None or isinstance(self.tolerance, list | dict)

    def spelled(self, name: str) -> str:
        """An option as the user wrote it, for messages."""
        value = getattr(self, name)
        return f"{name}={value!r}" if isinstance(value, str | int | float) else f"{name}="


def parsed_options(method: str, given: Mapping[str, Any], others: tuple[str, ...] = ()) -> Options:
    """Check each value on its own. `others` are the caller's own keywords, for suggestions."""
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in known:
            raise unknown_name("option", name, [*known, *others])
    values = {name: _checked(name, value) for name, value in given.items() if value is not None}
    if values.get("noise", "normal") != "normal" or "program" in values:
        if values.get("inference") == "exact":
            cause = "program=" if "program" in values else f"noise={values['noise']!r}"
            raise InputError(f"{cause} has no closed form, so inference='exact' cannot go with it.")
        values["inference"] = "nuts"
    return Options(method, **values)


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES and not (isinstance(value, str) and value in _CHOICES[name]):
        raise unknown_name(name, value, _CHOICES[name])
    if name == "noise" and not isinstance(value, str):
        raise InputError(f"noise must be a name, such as 'student_t'; got {value!r}.")
    if name in ("max_size", "degree", "batch"):
        return whole_number(value, name, 1)
    if name in ("tolerance", "rtol"):
        return checked_tolerance(value, name)
    if name == "target":
        return str(parsed_target(value))
    if name == "alpha" and not callable(value):
        raise InputError(
            f"alpha must be a function of t, such as lambda t: 4.0**-t; got {value!r}."
        )
    if name == "program" and not callable(value):
        raise InputError(f"program must be a NumPyro model function; got {value!r}.")
    if name == "program" and not isinstance(value, Hashable):
        raise InputError("program must be hashable, as a plain function is: JAX compiles it once.")
    if name in ("recycle", "emulate"):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {value!r}.")
        return bool(value)
    return checked_covariance(value) if name == "covariance" else value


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
