"""One entry of a problem's inputs: a SciPy or NumPyro distribution, or categories."""

import inspect
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError


class Marginal:
    """A distribution of any of these libraries, behind one interface. `where` names it."""

    def __init__(self, distribution: Any, where: str) -> None:
        if not is_distribution(distribution):
            shown = " ".join(repr(distribution).split())
            raise InputError(
                f"{where} is {shown:.80}. Give SciPy or NumPyro distributions, such as "
                "[scipy.stats.norm(0, 1)], one function sampler(rng, n), or all the inputs as a "
                "DataFrame of draws."
            )
        if isinstance(distribution, type) or bool(getattr(distribution, "numargs", 0)):
            raise InputError(f"{where} is a family of distributions; give it its parameters.")
        self.distribution, self.where = distribution, where

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` values `(n, ...)`."""
        one = self.distribution
        if is_numpyro(one):
            import jax

            with jax.enable_x64(True):
                return self._checked(one.sample(jax.random.key(rng.integers(2**63)), (n,)))
        return self._checked(_rvs(one, rng, n) if hasattr(one, "rvs") else one.sample(n, rng=rng))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The inverse CDF `(n, ...)` at uniform `points` `(n, width)`."""
        return self._checked(self._quantile(points.reshape(len(points), *self._median.shape)))

    def width(self, needed_by: str) -> int:
        """How many uniform numbers one value takes."""
        try:
            return self._median.size
        except (AttributeError, NotImplementedError, ImportError):
            raise InputError(
                f"{needed_by} needs inputs with inverse CDFs; {self.where} "
                f"({type(self.distribution).__name__}) has none."
            ) from None

    def typed(self, values: np.ndarray) -> np.ndarray:
        """`values` in the type that a model gets by name."""
        return values.astype(np.int64 if self._is_whole else float)

    @cached_property
    def _is_whole(self) -> bool:
        # SciPy's newer discrete distributions draw floats.
        kinds = [kind.__name__ for kind in type(self.distribution).__mro__]
        trial = self.draw(np.random.default_rng(0), 2)
        return "DiscreteDistribution" in kinds or trial.dtype.kind in "iub"

    @cached_property
    def _median(self) -> np.ndarray:
        return self._quantile(np.array(0.5))

    def _quantile(self, points: np.ndarray) -> np.ndarray:
        one = self.distribution
        if is_numpyro(one):
            import jax

            with jax.enable_x64(True):
                return np.asarray(one.icdf(points))
        return np.asarray(one.ppf(points) if hasattr(one, "rvs") else one.icdf(points))

    def _checked(self, drawn: Any) -> np.ndarray:
        values = np.asarray(drawn)
        if values.dtype.kind == "c":
            raise InputError(f"{self.where} gives complex numbers; draw them in a sampler(rng, n).")
        if np.isnan(values).any():
            raise InputError(f"{self.where} gives NaN; check its parameters.")
        return values


class Categories(Marginal):
    """A choice among `values`, held as a distribution of their positions."""

    def __init__(self, given: Mapping[Any, float] | Sequence[Any], where: str) -> None:
        from scipy import stats

        kinds = {_kind(value) for value in given}
        if len(kinds) != 1 or None in kinds:
            raise InputError(
                f"The categories of {where} must be all text, all numbers or all True and False; "
                f"got {given!r:.80}."
            )
        if not isinstance(given, Mapping) and kinds == {Real}:
            raise InputError(
                f"{where} is {given!r:.80}, which could be bounds, choices or draws. Give a "
                "distribution such as scipy.stats.uniform(low, width), choices as "
                "{value: probability}, or all the inputs as a DataFrame of draws."
            )
        self.values = np.array(list(given))
        if len(set(given)) < len(given):
            raise InputError(f"{where} lists a category twice; give {{value: probability}}.")
        even = [1 / len(given)] * len(given)
        chances = list(given.values()) if isinstance(given, Mapping) else even
        is_usable = all(isinstance(chance, Real) and float(chance) >= 0 for chance in chances)
        if not is_usable or not math.isclose(sum(chances), 1, rel_tol=1e-6):
            raise InputError(f"The probabilities of {where} must add up to 1; got {given!r:.80}.")
        self.probabilities = [float(chance) for chance in chances]
        shares = np.divide(self.probabilities, sum(self.probabilities))
        super().__init__(stats.rv_discrete(values=(range(len(given)), shares)), where)

    def typed(self, values: np.ndarray) -> np.ndarray:
        return self.values[values.astype(int)]


def is_distribution(candidate: Any) -> bool:
    return hasattr(candidate, "rvs") or is_numpyro(candidate) or hasattr(candidate, "icdf")


def is_numpyro(candidate: Any) -> bool:
    return hasattr(candidate, "batch_shape") and hasattr(candidate, "sample")


def _kind(value: Any) -> type | None:
    value = value.item() if isinstance(value, np.generic) else value
    return next((kind for kind in (str, bool, Real) if isinstance(value, kind)), None)


def _rvs(one: Any, rng: np.random.Generator, n: int) -> np.ndarray:
    """SciPy's `rvs` takes and returns other shapes for each kind of distribution."""
    parameters = [*getattr(one, "args", ()), *getattr(one, "kwds", {}).values()]
    if any(map(np.ndim, parameters)):
        # An array may be one distribution's parameter, as in poisson_binom; the support tells.
        return one.rvs(size=(n, *np.shape(one.support()[0])), random_state=rng)
    if type(one).__name__ in ("multinomial_frozen", "multivariate_hypergeom_frozen"):
        # Their parameters broadcast to a batch of vectors, which `size` must include.
        return one.rvs(size=(n, *np.shape(one.mean())[:-1]), random_state=rng)
    if not parameters and not _takes_size(one):
        return np.array([one.rvs(random_state=rng) for _ in range(n)])
    drawn = one.rvs(size=n, random_state=rng)
    # normal_inverse_gamma gives an array for each component.
    return np.stack(drawn, axis=1) if isinstance(drawn, tuple) else drawn


def _takes_size(one: Any) -> bool:
    taken = inspect.signature(one.rvs).parameters.values()
    return any(each.name == "size" or each.kind is each.VAR_KEYWORD for each in taken)
