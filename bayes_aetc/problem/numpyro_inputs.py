"""Calling a NumPyro distribution with few compilations.

JAX compiles each operation for each shape, which takes far longer than a study's own sums. So a
call is compiled whole, with little optimisation, and for one of a few sizes.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from bayes_aetc.problem.compiling import lightly_compiled

FEW, SOME, MANY = 2**6, 2**12, 2**16
# Beyond this many values in a row, drawing rows that are not wanted costs more than compiling.
_WIDEST_PADDED = 16
# A CDF or its inverse is compiled for this many values alone.
_PART = 2**9


class NumPyroCalls:
    """SciPy's `rvs`, `cdf` and `ppf` for a NumPyro distribution, in float64."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._width = int(np.prod(distribution.shape()))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        drawn = size
        if FEW < size < MANY and self._draws_are_nested:
            drawn = SOME if size <= SOME else MANY
        return self._call("sample", random_state.integers(2**63), drawn)[:size]

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._in_equal_parts("cdf", values)

    def ppf(self, points: np.ndarray) -> np.ndarray:
        return self._in_equal_parts("icdf", points)

    def check(self, draws: np.ndarray) -> None:
        """Raise a ValueError for illegal parameters, which NumPyro draws from all the same."""
        with suppress(NotImplementedError):  # a class may declare no variance
            # A spread of 0 is illegal to NumPyro, and a fixed input to us.
            if np.ptp(draws) or np.any(self._distribution.variance):
                self._distribution.validate_args()
        with suppress(NotImplementedError, TypeError):  # a class may declare no support
            if not np.asarray(self._distribution.support(draws)).any(axis=0).all():
                raise ValueError("its draws lie outside its support")

    @cached_property
    def _draws_are_nested(self) -> bool:
        """Whether a key's short draw is the start of its long one, which may then serve for it."""
        import jax

        one = self._distribution
        if self._width > _WIDEST_PADDED:
            return False
        with suppress(Exception), jax.enable_x64(True):
            # A loop may redraw every row until the last is accepted, and do so too seldom for a
            # trial to show it.
            if "while" in str(jax.make_jaxpr(lambda seed: _apply(one, "sample", seed, FEW))(0)):
                return False
            few, some = (self._call("sample", np.int64(0), size) for size in (FEW, SOME))
            return np.allclose(few, some[:FEW], rtol=1e-9, atol=0)
        return False

    def _in_equal_parts(self, method: str, values: np.ndarray) -> np.ndarray:
        rows = max(_PART // self._width, 1)
        padded = np.resize(values, (-(-len(values) // rows), rows, *values.shape[1:]))
        parts = [self._call(method, part, rows) for part in padded.astype(float)]
        return np.concatenate(parts or [values])[: len(values)]

    def _call(self, method: str, argument: Any, size: int) -> np.ndarray:
        import jax

        one = self._distribution
        with jax.enable_x64(True):
            # A user's class may hold what JAX cannot trace.
            if type(one).__module__.startswith("numpyro."):
                with suppress(Exception):
                    return np.array(lightly_compiled(_apply, 1, 3)(one, method, argument, size))
            return np.array(_apply(one, method, argument, size))


def _apply(distribution: Any, method: str, argument: Any, size: int) -> Any:
    import jax

    if method == "sample":
        return distribution.sample(jax.random.key(argument), (size,))
    return getattr(distribution, method)(argument)
