"""A linear Gaussian problem, and versions of it that each break one assumption."""

from collections.abc import Callable

import numpy as np
from scipy import stats

import bayes_aetc as ba

COSTS = (100, 5, 1)


def coarse(z: np.ndarray) -> np.ndarray:
    return z[:, 0]


def medium(z: np.ndarray) -> np.ndarray:
    return z[:, 0] + 0.5 * z[:, 1]


def _heavy(z: np.ndarray) -> np.ndarray:
    return stats.t(2.5).ppf(stats.norm.cdf(z[:, 2]))


# What the trusted model adds to 3 + 2 medium - coarse. Each has mean 0, so the answer is 3.
NOISES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sound": lambda z: 0.2 * z[:, 2],
    "curved": lambda z: 0.2 * (z[:, 0] ** 2 - 1) + 0.1 * z[:, 2],
    "uneven": lambda z: 0.15 * np.exp(0.6 * z[:, 0]) * z[:, 2],
    "heavy": lambda z: 0.1 * _heavy(z),
}


def problem(flaw: str = "sound", shift: float = 0) -> ba.Problem:
    def fine(z: np.ndarray) -> np.ndarray:
        return 3 + shift + 2 * medium(z) - coarse(z) + NOISES[flaw](z)

    pairs = zip((fine, medium, coarse), COSTS, strict=True)
    models = [ba.Model(fn, cost, vectorized=True) for fn, cost in pairs]
    return ba.Problem(models, lambda rng, n: rng.standard_normal((n, 3)))


def hashed(z: np.ndarray) -> np.ndarray:
    """Standard normal noise that no polynomial of the inputs follows."""
    return stats.norm.ppf((1e4 * z.sum(axis=1)) % 1)


def smooth(z: np.ndarray) -> np.ndarray:
    """Its mean is 3, and its inputs carry 1, 0 and 2 parts of its variance."""
    return 2 + z[:, 0] + z[:, 2] ** 2 + 0.05 * hashed(z)


def rough(z: np.ndarray) -> np.ndarray:
    return coarse(z) + 0.3 * hashed(2 * z)


def smooth_with_noise() -> ba.Problem:
    """Sound under `emulate=True`: a polynomial of the inputs, and normal noise."""
    pairs = ((smooth, 100, "fine"), (rough, 1, "coarse"))
    models = [ba.Model(fn, cost, name=name, vectorized=True) for fn, cost, name in pairs]
    return ba.Problem(models, [stats.norm()] * 3)
