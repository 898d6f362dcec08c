"""Problems whose predictions and Sobol indices are known, smooth and otherwise."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.everyday_problems import PROBLEMS, Everyday, U, Z, _drawn


class Indexed(Everyday):
    def rows(self, points: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(self.inputs.items(), points.T, strict=True)
        return {name: _drawn(one, column) for (name, one), column in pairs}

    def at(self, points: np.ndarray) -> np.ndarray:
        """The trusted output at `points` `(n, inputs)` of the unit cube."""
        return self.functions[0](self.rows(points))

    @cached_property
    def indices(self) -> np.ndarray:
        """First-order and total `(2, inputs)`, by SciPy from the trusted model itself."""
        size = len(self.inputs)
        found = stats.sobol_indices(
            func=lambda points: self.at(points.T.clip(1e-12)), n=2**17, dists=[U] * size, rng=0
        )
        return np.array([found.first_order, found.total_order]).clip(0, 1)


def _ishigami(a: float, b: float) -> Any:
    return lambda p: np.sin(p["x"]) * (1 + b * p["z"] ** 4) + a * np.sin(p["y"]) ** 2


def _creased(softness: float) -> Any:
    """Sobol's g-function, whose creases a cheap model rounds off."""
    weights = {"a": 0, "b": 1, "c": 4.5, "d": 9, "e": 99}
    return lambda p: np.prod(
        [(np.hypot(4 * p[name] - 2, softness) + k) / (1 + k) for name, k in weights.items()], axis=0
    )


def _wing(power: float, paint: float) -> Any:
    def weight(p: Any) -> np.ndarray:
        spar = p["area"] ** 0.76 * (p["aspect"] / np.cos(p["sweep"]) ** 2) ** 0.6
        return spar * p["thickness"] ** -0.3 * p["load"] ** power + paint * p["area"] * p["paint"]

    return weight


def _scatter(p: Any) -> np.ndarray:
    """Uniform on (-0.5, 0.5), and no smooth function of the seed."""
    return np.modf(p["seed"] * 987_654.321)[0] - 0.5


_OWN = {
    "ishigami": Indexed(
        dict.fromkeys("xyz", stats.uniform(-np.pi, 2 * np.pi)),
        [_ishigami(7, 0.1), _ishigami(6.5, 0.09)],
    ),
    "wing": Indexed(
        {
            "area": stats.uniform(150, 50),
            "aspect": stats.uniform(6, 4),
            "sweep": stats.uniform(-0.2, 0.4),
            "thickness": stats.uniform(0.08, 0.1),
            "load": stats.uniform(2.5, 3.5),
            "paint": stats.uniform(0.025, 0.055),
        },
        [_wing(0.49, 10), _wing(0.45, 0), _wing(0.3, 0)],
    ),
    "kink": Indexed(
        dict.fromkeys("abc", Z),
        [
            lambda p: p["a"] + 4 * (p["b"] - 1.3).clip(min=0),
            lambda p: p["a"] + 3.5 * (p["b"] - 1.25).clip(min=0) + 0.03 * p["c"],
            lambda p: p["a"],
        ],
    ),
    "creases": Indexed(dict.fromkeys("abcde", U), [_creased(0), _creased(0.3)]),
    "contact": Indexed(
        dict.fromkeys("abc", U),
        [
            lambda p: np.maximum(p["a"] + 0.5 * p["b"], 1.2 * p["c"] ** 2 + 0.3),
            lambda p: np.maximum(p["a"] + 0.4 * p["b"], p["c"] + 0.1),
        ],
    ),
    "step": Indexed(
        dict.fromkeys("abc", U),
        [
            lambda p: p["a"] + 0.8 * (p["b"] + 0.2 * p["c"] > 0.75),
            lambda p: p["a"] + 0.7 * (p["b"] > 0.66),
        ],
    ),
    "noisy": Indexed(
        {"a": U, "b": Z, "seed": U},
        [
            lambda p: np.sin(3 * p["a"]) + 0.3 * p["b"] + 0.6 * _scatter(p),
            lambda p: np.sin(2.8 * p["a"]) + 0.2 * p["b"],
        ],
    ),
}
_BORROWED = ("category", "clipped", "lognormal", "currin", "binary", "yielding", "two categories")
INDEXED = _OWN | {
    name: Indexed(PROBLEMS[name].inputs, PROBLEMS[name].functions) for name in _BORROWED
}
