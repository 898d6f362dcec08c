"""Problems made to trouble a short pilot (kinks, ties, no cost hierarchy) or a polynomial."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from bayes_aetc import Model, Problem

Output = Callable[[np.ndarray], np.ndarray]


def on_normals(outputs: Sequence[Output], costs: Sequence[float], inputs: int) -> Problem:
    """Models of a row of independent standard normals, which each gets as columns `z[0]`, ..."""
    return _on_columns(outputs, costs, [stats.norm()] * inputs)


def _on_columns(outputs: Sequence[Output], costs: Sequence[float], inputs: list[Any]) -> Problem:
    models = [
        Model(lambda rows, fn=fn: fn(rows.T), cost, name=f"model{at}", vectorized=True)
        for at, (fn, cost) in enumerate(zip(outputs, costs, strict=True))
    ]
    return Problem(models, inputs)


def useless() -> tuple[Problem, float]:
    """Three dear models that are mostly noise."""
    cheap = [lambda z, at=at: 0.2 * z[0] + z[at] for at in (1, 2, 3)]
    return on_normals([lambda z: z[0], *cheap], [1, 0.5, 0.3, 0.2], 4), 0.0


def kink() -> tuple[Problem, float]:
    """The cheapest model is exact on nine rows in ten; only the middle one knows the kink."""
    outputs = [
        lambda z: z[0] + 4 * np.maximum(z[1] - 1.3, 0),
        lambda z: z[0] + 3.5 * np.maximum(z[1] - 1.25, 0) + 0.03 * z[2],
        lambda z: z[0],
    ]
    return on_normals(outputs, [1, 0.02, 0.001], 3), 4 * _mean_excess(1.3)


def zeros() -> tuple[Problem, float]:
    """An excess over a threshold: exactly zero on five rows in six."""
    outputs = [
        lambda z: np.maximum(z[0] - 1, 0),
        lambda z: np.maximum(z[0] + 0.05 * z[1] - 0.98, 0),
        lambda z: np.maximum(z[0] + 0.3 * z[2] - 0.9, 0),
    ]
    return on_normals(outputs, [1, 0.03, 0.001], 3), _mean_excess(1)


def indicator() -> tuple[Problem, float]:
    """A failure probability of 0.16, from models that put the boundary in the wrong place."""
    outputs = [
        lambda z: 1.0 * (z[0] > 1),
        lambda z: 1.0 * (z[0] + 0.03 * z[1] > 1.02),
        lambda z: 1.0 * (z[0] + 0.25 * z[2] > 0.9),
    ]
    return on_normals(outputs, [1, 0.03, 0.001], 3), float(stats.norm.sf(1))


def counts() -> tuple[Problem, float]:
    """Whole numbers, on which the middle model is usually exact."""
    outputs = [
        lambda z: np.round(2 * z[0]),
        lambda z: np.round(2 * z[0] + 0.05 * z[1]),
        lambda z: 2 * z[0] + 0.5 * z[2],
    ]
    return on_normals(outputs, [1, 0.02, 0.001], 3), 0.0


def equal_costs() -> tuple[Problem, float]:
    """Four models of one cost, each of which knows one part of the output."""
    parts = [lambda z, at=at: z[at] + 0.1 * z[at] ** 2 for at in range(4)]
    outputs = [lambda z: z[0] + 0.8 * z[1] + 0.6 * z[2] + 0.05 * z[3] + 0.15 * z[4], *parts]
    return on_normals(outputs, [1, 0.01, 0.01, 0.01, 0.01], 5), 0.0


def shuffled_costs() -> tuple[Problem, float]:
    """The best model is nearly the cheapest, and the dearest is poor."""
    noises = (0.8, 0.1, 0.5, 0.3)
    cheap = [lambda z, at=at, s=s: np.sin(z[0]) + s * z[at + 1] for at, s in enumerate(noises)]
    return on_normals([lambda z: np.sin(z[0]), *cheap], [1, 0.4, 0.004, 0.002, 0.1], 5), 0.0


def reversed_costs() -> tuple[Problem, float]:
    """Three models of nearly one cost, of which the dearer know the larger parts of the output."""
    parts = [lambda z, at=at: z[at] for at in range(3)]
    outputs = [lambda z: z[0] + 0.3 * z[1] + 0.1 * z[2] + 0.01 * z[3], *parts]
    return on_normals(outputs, [1, 0.013, 0.012, 0.01], 4), 0.0


def discontinuous() -> tuple[Problem, float]:
    """A jump across an oblique plane in eight inputs, which Sobol points cannot exploit."""

    def jump(shift: float, tilt: float) -> Output:
        return lambda z: 1.0 * (z.sum(axis=0) / math.sqrt(8) + tilt * z[0] > shift) + 0.1 * z[1]

    problem = on_normals([jump(0.5, 0), jump(0.52, 0.03), jump(0.4, 0.2)], [1, 0.03, 0.001], 8)
    return problem, float(stats.norm.sf(0.5))


def oscillation() -> tuple[Problem, float]:
    """Twenty periods along one input and thirteen along another, with errors that are as fast."""

    def wave(phase: float, ripple: float) -> Output:
        return lambda u: (
            np.sin(2 * np.pi * (20 * u[0] + 13 * u[1]) + phase) + ripple * np.sin(62 * np.pi * u[2])
        )

    outputs = [wave(0, 0), wave(0.05, 0.05), wave(0.3, -0.3)]
    return _on_columns(outputs, [1, 0.03, 0.001], [stats.uniform()] * 3), 0.0


def peak() -> tuple[Problem, float]:
    """A bump that one row in twenty meets, which the cheap models misplace and widen."""

    def bump(centre: float, width: float) -> Output:
        return lambda u: np.exp(-((u[0] - centre) ** 2 + (u[1] - 0.6) ** 2) / (2 * width**2))

    outputs = [bump(0.3, 0.05), bump(0.303, 0.052), bump(0.315, 0.06)]
    sides = [np.diff(stats.norm.cdf([0, 1], centre, 0.05))[0] for centre in (0.3, 0.6)]
    mean = 2 * math.pi * 0.05**2 * float(np.prod(sides))
    return _on_columns(outputs, [1, 0.03, 0.001], [stats.uniform()] * 2), mean


def hashed_noise() -> tuple[Problem, float]:
    """Sums of Student's t with four degrees of freedom, each fixed by the bits of one input."""
    outputs = [
        lambda z: _noise(z[0]) + 0.3 * _noise(z[1]) + 0.07 * _noise(z[2]),
        lambda z: _noise(z[0]) + 0.3 * _noise(z[1]),
        lambda z: _noise(z[0]),
    ]
    return on_normals(outputs, [1, 0.03, 0.001], 3), 0.0


def maximum() -> tuple[Problem, float]:
    """The largest of forty exponential loads; the cheap models overlook one and six of them."""
    outputs = [lambda x, seen=seen: x[:seen].max(axis=0) for seen in (40, 39, 34)]
    problem = _on_columns(outputs, [1, 0.03, 0.001], [stats.expon()] * 40)
    return problem, sum(1 / k for k in range(1, 41))


def rare_jump(share: float = 0.002, size: float = 3, noise: float = 0.01) -> tuple[Problem, float]:
    """A line with a jump on a `share` of the inputs, which the cheap model has too."""

    def cheap(u: np.ndarray) -> np.ndarray:
        return u[0] + size * (u[1] > 1 - share)

    outputs = [lambda u: cheap(u) + noise * np.sin(2000 * np.pi * u[2]), cheap]
    return _on_columns(outputs, [1, 0.04], [stats.uniform()] * 3), 0.5 + share * size


def _noise(values: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing of each value's bits, through the quantiles of t with 4 degrees."""
    bits = np.array(values, dtype=np.float64).view(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    centred = ((bits >> np.uint64(12)) + 0.5) / 2.0**51 - 1
    root = np.sqrt((1 - centred) * (1 + centred))
    return 2 * np.sign(centred) * np.sqrt(np.cos(np.arccos(root) / 3) / root - 1)


def _mean_excess(threshold: float) -> float:
    return float(stats.norm.pdf(threshold) - threshold * stats.norm.sf(threshold))
