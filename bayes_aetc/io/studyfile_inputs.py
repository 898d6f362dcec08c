"""A study file's `[[inputs]]`: named SciPy distributions, or categories."""

import ast
import difflib
import unicodedata
from typing import Any

import numpy as np
from scipy import stats

from bayes_aetc.errors import InputError
from bayes_aetc.io.exchange import as_typed
from bayes_aetc.io.toml import NUMBER, check_keys
from bayes_aetc.problem.options import Kind, whole_number
from bayes_aetc.text.numerals import read_numeral

_FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}
_COMMON_NAMES = {"normal": "norm", "gaussian": "norm", "weibull": "weibull_min"}
_MOST_COPIES = 100_000


def named_inputs(entry: dict[str, Any], before: int) -> list[tuple[str, Any]]:
    """The names and distributions of one entry, which follows `before` other inputs."""
    distribution = _categories(entry) if "values" in entry else _distribution(entry)
    return [(name, distribution) for name in _names(entry, before)]


def changed_input(given: Any, values: list[Any] | None) -> Any:
    """What `under` takes, from text such as "norm(11, 1)". For an input with these categories,
    from "hard", from "soft:0.4,hard:0.6" or from a table of their shares."""
    if values is None:
        return _called(given) if isinstance(given, str) and given.rstrip().endswith(")") else given
    by_text = {str(value).lower(): value for value in values} | {str(one): one for one in values}
    if isinstance(given, str) and ":" in given and given not in by_text:
        entries = (entry.rpartition(":") for entry in given.split(","))
        given = {name.strip(): read_numeral(share) for name, _, share in entries}
    if isinstance(given, dict):
        return {by_text.get(name, name): share for name, share in given.items()}
    return by_text.get(given.strip(), given) if isinstance(given, str) else given


def _called(text: str) -> Any:
    """The text is only parsed, and names nothing but a distribution and numbers."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call):
            raise SyntaxError
        numbers = [ast.literal_eval(one) for one in call.args]
        named = {str(one.arg): ast.literal_eval(one.value) for one in call.keywords}
    except (SyntaxError, ValueError):
        raise InputError(f"Write a distribution as in norm(11, 1); got {text!r:.80}.") from None
    name = ast.unparse(call.func)
    keys = _parameters(_family(name))
    if len(numbers) > len(keys) or named.keys() & keys[: len(numbers)]:
        raise InputError(f"{name} takes {', '.join(keys)}, each once; got {text!r:.80}.")
    return _distribution({"distribution": name, **dict(zip(keys, numbers, strict=False)), **named})


def _parameters(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]


def _categories(entry: dict[str, Any]) -> dict[Any, float]:
    check_keys(entry, {"name": str, "count": int, "values": list, "probabilities": list})
    values = entry["values"]
    chances = entry.get("probabilities", [1 / len(values) for _ in values])
    if not all(isinstance(value, str | int | float) for value in values):
        raise InputError(f"values must list texts or numbers; got {values!r:.80}.")
    if not 0 < len(set(values)) == len(values) == len(chances):
        raise InputError("values must list each category once, and probabilities one for each.")
    values = [as_typed(value) if isinstance(value, str) else value for value in values]
    return dict(zip(values, chances, strict=True))


def _distribution(entry: dict[str, Any]) -> Any:
    kinds: dict[str, Kind] = {"name": str, "distribution": str, "count": int}
    if not isinstance(entry.get("distribution"), str):
        # The parameters cannot be checked yet, so only a misspelt key of our own is looked for.
        own = {key: value for key, value in entry.items() if difflib.get_close_matches(key, kinds)}
        check_keys(own, kinds, needed="distribution")
    family = _family(entry["distribution"])
    parameters = _parameters(family)
    shapes = parameters[: parameters.index("loc")]
    check_keys(entry, kinds | dict.fromkeys(parameters, NUMBER))
    if absent := [shape for shape in shapes if shape not in entry]:
        raise InputError(f"{family.name} needs {' and '.join(absent)}.")
    given = {key: entry[key] for key in parameters if key in entry}
    distribution = family(**given)
    is_fixed = given.get("scale") == 0
    with np.errstate(all="ignore"):
        if not np.isfinite((family(**given | {"scale": 1}) if is_fixed else distribution).median()):
            raise InputError(f"scipy.stats.{family.name} is not defined for {given}.")
    return distribution


def _names(entry: dict[str, Any], before: int) -> list[str]:
    count = whole_number(entry.get("count", 1), "count", 1)
    if count > _MOST_COPIES:
        raise InputError(f"count can be at most {_MOST_COPIES:,}; got {count:,}.")
    if "name" not in entry:
        return [f"x{before + at}" for at in range(count)]
    if not (name := unicodedata.normalize("NFC", entry["name"].strip())):
        raise InputError("name is empty.")
    return [f"{name}{at}" for at in range(count)] if "count" in entry else [name]


def _family(name: str) -> Any:
    bare = name.strip().lower().removeprefix("scipy.").removeprefix("stats.")
    if bare in _FAMILIES:
        return _FAMILIES[bare]
    # Only suggested: lognormal and the like have other parameters elsewhere.
    nearest = difflib.get_close_matches(_COMMON_NAMES.get(bare, bare), _FAMILIES, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(
        f"Unknown distribution {name!r}.{hint} Use a name from scipy.stats, such as norm, "
        "uniform, lognorm, truncnorm, beta or gamma."
    )
