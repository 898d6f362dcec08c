"""What a program's site "y" says of each row: its density, its mean, its range and a new output."""

from contextlib import suppress
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist
from scipy.special import ndtr

_WRAPPERS = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)
# The outermost of 20 nodes still has a probability that float64 tells from 1.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


def log_density(site: dict[str, Any]) -> Any:
    """A site's log density, which for "y" has a value for each row."""
    fn = site["fn"]
    while site["name"] == "y" and isinstance(fn, dist.Independent):
        fn = fn.base_dist
    return fn.log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])


def expected_output(sites: dict[str, Any]) -> Any:
    """The likelihood's mean. Where it has none, the site "mu" or else its location stands in, and
    where those are lacking too this is None."""
    fn = unwrapped(sites["y"]["fn"])
    mean = _mean(fn)
    centre = sites["mu"]["value"] if "mu" in sites else getattr(fn, "loc", None)
    # A program may use the name for something else, such as a mixture's locations.
    if centre is None or np.shape(centre) not in ((), np.shape(sites["y"]["value"])):
        return mean
    return centre if mean is None else jnp.where(jnp.isfinite(mean), mean, centre)


def new_output(site: dict[str, Any], key: Any, rows: int) -> Any:
    """A draw `(rows,)`, masked rows included."""
    return unwrapped(site["fn"]).expand((rows,)).sample(key).astype(float)


def support_ends(site: dict[str, Any]) -> tuple[Any, Any]:
    """The least and the most that the output can be."""
    support = unwrapped(site["fn"]).support
    if support is dist.constraints.boolean:
        return 0, 1
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def unwrapped(fn: Any) -> Any:
    while isinstance(fn, _WRAPPERS):
        fn = fn.base_dist
    return fn


def _mean(fn: Any) -> Any:
    """NumPyro's own, or else by quadrature over the quantiles of the untransformed distribution."""
    with suppress(NotImplementedError):
        return fn.mean
    transforms = getattr(fn, "transforms", ())
    base = unwrapped(fn.base_dist) if transforms else fn
    try:
        values, weights = base.icdf(ndtr(_NODES)[:, None]), _WEIGHTS / _WEIGHTS.sum()
    except (NotImplementedError, ImportError):  # some quantiles need TensorFlow Probability
        if not transforms or (middle := _mean(base)) is None:
            return None
        values, weights = jnp.reshape(middle, (1, -1)), np.ones(1)
    for transform in transforms:
        values = transform(values)
    return weights @ values
