"""What a study aims at: which statistic, and how accurately."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.problem.models import finite_number, positive_number
from bayes_aetc.regression.runs import Runs
from bayes_aetc.text.numerals import read_numeral

_EXAMPLES = {"quantile": "0.95", "cvar": "0.95", "above": "3.2", "below": "3.2"}
_KINDS = ("mean", "variance", "std", *_EXAMPLES)

#: One half-width, one for each component, or those by output name.
Tolerance = ArrayLike | Mapping[str, ArrayLike]


class Target(NamedTuple):
    """A kind of statistic, and its level or threshold if it has one."""

    kind: str
    at: float | None = None

    def __str__(self) -> str:
        return self.kind if self.at is None else f"{self.kind}={self.at!r}"


def parsed_target(text: Any) -> Target:
    """The statistic that text such as "std" or "quantile=0.95" names."""
    if not isinstance(text, str):
        raise InputError(f"A statistic is text, such as 'std' or 'quantile=0.95'; got {text!r}.")
    kind, equals, number = (part.strip() for part in text.partition("="))
    if kind not in _KINDS:
        raise unknown_name("statistic", kind, _KINDS)
    if kind not in _EXAMPLES:
        if equals:
            raise InputError(f"The statistic {kind!r} takes no number; got {text!r}.")
        return Target(kind)
    at = read_numeral(number)
    if at is None or not math.isfinite(at):
        example = f"{kind}={_EXAMPLES[kind]}"
        raise InputError(f"The statistic {kind!r} needs a number, as in {example!r}; got {text!r}.")
    if kind in ("quantile", "cvar") and not 0 < at < 1:
        raise InputError(f"The level of {kind!r} must lie between 0 and 1; got {text!r}.")
    return Target(kind, at)


def checked_event(above: Any, below: Any) -> Target:
    """The side on which an output fails, and the threshold."""
    if (above is None) == (below is None):
        raise InputError("Give either above= or below=, as in above=3.2.")
    kind, given = ("below", below) if above is None else ("above", above)
    return Target(kind, finite_number(given, kind))


def checked_target(value: Any, name: str) -> str | dict[str, str]:
    """A statistic's text in normal form, or those by output name."""
    if isinstance(value, Mapping) and value:
        return {str(key): str(parsed_target(text)) for key, text in value.items()}
    return str(parsed_target(value))


def by_component(given: Any, name: str, runs: Runs) -> dict[int, Any]:
    """`given` for every component; or, of a dict by output name, each entry for that output's."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(range(runs.components), given)
    _check_output_names(given, name, runs)
    owners = [key for key, shape in runs.labels or () for _ in range(math.prod(shape))]
    return {at: given[key] for at, key in enumerate(owners) if key in given}


def component_targets(target: Any, runs: Runs) -> dict[int, Target]:
    """What `target=` asks of each component that it names."""
    texts = by_component(target, "the statistic", runs)
    parsed = {text: parsed_target(text) for text in set(texts.values())}
    return {at: parsed[text] for at, text in texts.items()}


def target_text(target: str | Mapping[str, str]) -> str:
    """Such as "std", or "sag:above=8, stress:std"."""
    if isinstance(target, str):
        return target
    return ", ".join(f"{name}:{text}" for name, text in target.items())


def listed_targets(statistics: Any) -> list[str | dict[str, str]]:
    """From a list of statistics, or such lists by output name, each as `target=` takes it."""
    if isinstance(statistics, Mapping):
        pairs = ((name, listed_targets(texts)) for name, texts in statistics.items())
        return [checked_target({name: one}, "statistics") for name, its in pairs for one in its]
    listed = statistics if isinstance(statistics, list | tuple) else [statistics]
    return [checked_target(one, "statistics") for one in listed if statistics is not None]


def named_targets(statistics: Any) -> dict[str, Target]:
    """Statistics by name. One in a list is named by its own text."""
    if statistics is None:
        return {}
    if isinstance(statistics, str | list | tuple):
        statistics = {text: text for text in np.atleast_1d(statistics).tolist()}
    if not isinstance(statistics, Mapping):
        raise InputError(
            f"statistics must be a dict such as {{'q99': 'quantile=0.99'}}; got {statistics!r:.80}."
        )
    return {str(name): parsed_target(text) for name, text in statistics.items()}


def checked_tolerance(value: Any, name: str) -> Any:
    """A positive number, or nested lists of them, or a dict of those by output name."""
    if isinstance(value, Mapping) and value:
        return {str(key): checked_tolerance(one, f"{name}[{key!r}]") for key, one in value.items()}
    is_listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    if is_listed and len(value):
        return [checked_tolerance(one, name) for one in value]
    return positive_number(value, name)


def allowed_half_widths(tolerance: Any, rtol: Any, runs: Runs, values: np.ndarray) -> np.ndarray:
    """max(tolerance, rtol |value|) `(components,)`; infinite for an output that neither names."""
    absolute = _numbers_by_component(tolerance, "tolerance", runs)
    relative = _numbers_by_component(rtol, "rtol", runs) * np.abs(values)
    allowed = np.fmax(absolute, relative)
    return np.where(np.isnan(allowed), np.inf, allowed)


def excess(half_widths: np.ndarray, allowed: np.ndarray) -> float:
    """The largest half-width as a multiple of what is allowed; 1 or less meets the tolerance."""
    missed = half_widths > allowed
    with np.errstate(divide="ignore"):
        return float(np.max(half_widths[missed] / allowed[missed], initial=1))


def _numbers_by_component(given: Any, name: str, runs: Runs) -> np.ndarray:
    if given is None:
        return np.full(runs.components, np.nan)
    if not isinstance(given, Mapping):
        return _filled(given, runs.shape, name)
    _check_output_names(given, name, runs)
    labels = runs.labels or ()
    return np.concatenate(
        [_filled(given.get(key, np.nan), shape, f"{name}[{key!r}]") for key, shape in labels]
    )


def _check_output_names(given: Mapping[Any, Any], name: str, runs: Runs) -> None:
    if runs.labels is None:
        raise InputError(f"{name} is given by name, but the trusted model does not return a dict.")
    if not given:
        raise InputError(f"{name} is an empty dict; name an output in it.")
    if unknown := [key for key in given if key not in dict(runs.labels)]:
        raise unknown_name(f"output in {name}", unknown[0], dict(runs.labels))


def _filled(given: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.array(given, dtype=float), shape).ravel()
    except ValueError:
        raise InputError(
            f"{name} must be one number, or one for each component of an output of shape {shape}; "
            f"got {given!r:.80}."
        ) from None
