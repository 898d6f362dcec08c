"""Problems that each spring a danger against which the cascade has a guard.

Where there is a rare jump, input 1 decides it.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import ndtri

from bayes_aetc import Problem
from benchmarks.awkward import on_normals


def many_useless() -> tuple[Problem, float]:
    """Twelve dear models of pure noise."""
    outputs = [lambda z, at=at: z[at] for at in range(13)]
    return on_normals(outputs, [1, *[0.3] * 12], 13), 0.0


def ladder() -> tuple[Problem, float]:
    """Each model is a control for the one above, so that all three are far better than any one."""
    outputs = [
        lambda z: z[0] + 0.1 * z[1] + 0.01 * z[2] + 1e-4 * z[3],
        lambda z: z[0] + 0.1 * z[1] + 0.01 * z[2],
        lambda z: z[0] + 0.1 * z[1],
        lambda z: z[0],
    ]
    return on_normals(outputs, [1, 0.05, 0.005, 0.0005], 4), 0.0


def short_link() -> tuple[Problem, float]:
    """The trusted link needs four regressors, and deserves only a small part of the budget."""
    cheap = [lambda z, at=at: z[at] for at in range(4)]
    outputs = [lambda z: z[:4].sum(axis=0) + 0.03 * z[4], *cheap]
    return on_normals(outputs, [1, *[0.004] * 4], 5), 0.0


def rare_jump(
    chance: float, noise: float = 3e-4, middle_cost: float | None = None
) -> tuple[Problem, float]:
    """A jump that the cheapest model lacks. A middle model, if there is one, knows it."""
    outputs, costs = [lambda z: z[0] + _jump(z, chance) + noise * z[2], lambda z: z[0]], [1, 0.005]
    if middle_cost:
        outputs.append(lambda z: z[0] + _jump(z, chance) + 1e-3 * z[3])
        costs.append(middle_cost)
    return on_normals(outputs, costs, 4), chance**0.5


def small_jump() -> tuple[Problem, float]:
    """A jump that only the middle model knows, too small for its first sighting to surprise."""

    def middle(z: np.ndarray) -> np.ndarray:
        return z[0] + 0.025 * _jump(z, 0.05)

    outputs = [lambda z: middle(z) + 3e-4 * z[2], lambda z: middle(z) + 1e-3 * z[3], lambda z: z[0]]
    return on_normals(outputs, [1, 0.05, 0.005], 4), 0.025 * 0.05**0.5


def cheap_jump() -> tuple[Problem, float]:
    """The middle model plainly helps a little, but most of what it knows is a rare jump."""

    def middle(z: np.ndarray) -> np.ndarray:
        return z[0] + 0.002 * z[3] + _jump(z, 0.004)

    outputs = [lambda z: middle(z) + 1e-4 * z[2], middle, lambda z: z[0]]
    return on_normals(outputs, [1, 0.008, 0.004], 4), 0.004**0.5


def rare_disagreement() -> tuple[Problem, float]:
    """Two indicators of a probability of 0.05, which differ on one row in 1,500."""
    outputs = [lambda z, p=p: 1.0 * (z[0] < ndtri(p)) for p in (0.05, 0.05 + 1 / 1500)]
    return on_normals(outputs, [1, 0.05], 1), 0.05


def exact_copy() -> tuple[Problem, float]:
    return on_normals([lambda z: z[0], lambda z: 2 * z[0] + 1], [1, 0.2], 1), 0.0


def skewed_residual() -> tuple[Problem, float]:
    """What the cheap model misses is lognormal, so most sets of a few rows understate it."""
    outputs = [lambda z: z[0] + 0.01 * np.exp(1.8 * z[1]), lambda z: z[0]]
    return on_normals(outputs, [1, 0.02], 2), 0.01 * math.exp(1.8**2 / 2)


def saturation() -> tuple[Problem, float]:
    """The trusted model follows a lognormal cheap one up to a ceiling, which 5% of rows reach."""
    spread, edge = 1.5, ndtri(0.95)
    outputs = [
        lambda z: np.exp(spread * np.minimum(z[0], edge)) + 0.03 * z[1],
        lambda z: np.exp(spread * z[0]),
    ]
    below = math.exp(spread**2 / 2) * stats.norm.cdf(edge - spread)
    return on_normals(outputs, [1, 0.01], 2), float(below + 0.05 * math.exp(spread * edge))


def _jump(z: np.ndarray, chance: float) -> np.ndarray:
    """A jump with a mean square of 1."""
    return (z[1] > -ndtri(chance)) / chance**0.5
