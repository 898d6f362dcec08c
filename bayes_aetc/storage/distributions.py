"""A problem's inputs in JSON: each distribution as a library's name for it and its parameters."""

import inspect
from typing import Any

import numpy as np

from bayes_aetc.problem.fingerprints import fingerprint
from bayes_aetc.problem.inputs import Draws, InputSpace, Marginals
from bayes_aetc.problem.marginals import Categories, Marginal, is_numpyro, scipy_parameters
from bayes_aetc.problem.rows import Rows
from bayes_aetc.text.json_values import plain

# SciPy's multivariate distributions that show all their parameters as attributes.
_MULTIVARIATE = {
    "multivariate_normal": ("mean", "cov"),
    "multivariate_t": ("loc", "shape", "df"),
    "dirichlet": ("alpha",),
    "multinomial": ("n", "p"),
}


def described_space(space: InputSpace) -> dict[str, Any]:
    """Of `distributions`, one that only code could describe is None."""
    facts: dict[str, Any] = {"by_name": space.by_name, "categories": dict(space.categories)}
    if isinstance(space, Draws):
        facts["draws"] = {"rows": len(space.table), "fingerprint": fingerprint(space.table)}
    if isinstance(space, Marginals):
        facts["keys"] = space.keys
        facts["distributions"] = [described_marginal(entry) for entry in space.entries]
        facts["correlation"] = space.correlation
    return plain(facts)


def described_rows(rows: Rows) -> dict[str, Any]:
    """Their space, and what the error of balanced rows needs even if that cannot be rebuilt."""
    balance = {} if rows.balance is None else {"balance": rows.balance._asdict()}
    return described_space(rows.space) | balance


def rebuilt_space(facts: dict[str, Any]) -> Marginals | None:
    """None if the description is partial, or the libraries installed here do not take it."""
    if None in facts.get("distributions", [None]):
        return None
    try:
        entries = [_rebuilt(**one) for one in facts["distributions"]]
        keys = facts["keys"]
        inputs = entries if keys is None else dict(zip(keys, entries, strict=True))
        return Marginals(inputs, facts["correlation"])
    except (AttributeError, TypeError, ValueError):
        return None


def described_marginal(entry: Marginal) -> dict[str, Any] | None:
    """Its `library`, `name` and `parameters`."""
    if isinstance(entry, Categories):
        choices = {"values": entry.values, "probabilities": entry.probabilities}
        return {"library": None, "name": "categories", "parameters": choices}
    one = entry.distribution
    name, parameters = (_numpyro_parameters if is_numpyro(one) else _scipy_parameters)(one)
    arrays = {key: np.asarray(value) for key, value in parameters.items()}
    if name is None or any(array.dtype.kind not in "biuf" for array in arrays.values()):
        return None
    library = "numpyro" if is_numpyro(one) else "scipy"
    return {"library": library, "name": name, "parameters": arrays}


def _scipy_parameters(one: Any) -> tuple[str | None, dict[str, Any]]:
    from scipy import stats

    family, kind = getattr(one, "dist", one), type(one)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        if hasattr(family, "xk") and family is one:
            return "rv_discrete", {"values": one.xk, "probabilities": one.pk}
        is_built_in = type(getattr(stats, family.name, None)) is type(family)
        return (family.name, scipy_parameters(one)) if is_built_in else (None, {})
    if not kind.__module__.startswith("scipy."):
        return None, {}
    if (name := kind.__name__.removesuffix("_frozen")) in _MULTIVARIATE:
        return name, {key: getattr(one, key) for key in _MULTIVARIATE[name]}
    name = "Normal" if name == "StandardNormal" else name
    parameters = getattr(one, "_original_parameters", None)
    return (name, parameters) if hasattr(stats, name) and parameters is not None else (None, {})


def _numpyro_parameters(one: Any) -> tuple[str | None, dict[str, Any]]:
    import numpyro.distributions

    kind = type(one)
    keys = inspect.signature(kind.__init__).parameters.keys() - {"self", "validate_args"}
    if getattr(numpyro.distributions, kind.__name__, None) is not kind:
        return None, {}
    return kind.__name__, {key: getattr(one, key, None) for key in sorted(keys)}


def _rebuilt(library: str | None, name: str, parameters: dict[str, Any]) -> Any:
    """A file's text may name a family of distributions, and nothing else that can be called."""
    from scipy import stats

    if library is None:
        return dict(zip(parameters["values"], parameters["probabilities"], strict=True))
    arrays = {key: np.array(value)[()] for key, value in parameters.items()}
    if library == "numpyro":
        import jax
        import numpyro.distributions

        family = getattr(numpyro.distributions, name)
        if not issubclass(family, numpyro.distributions.Distribution):
            raise TypeError(name)
        with jax.enable_x64(True):
            return family(**arrays)
    if name == "rv_discrete":
        return stats.rv_discrete(values=(arrays["values"], arrays["probabilities"]))
    family = getattr(stats, name)
    if not hasattr(family, "rvs") and not hasattr(family, "icdf"):
        raise TypeError(name)
    return family(**arrays)
