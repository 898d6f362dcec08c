"""Failure problems in 2 to 50 inputs. A trusted run costs 1, and the cheap ones 0.03 and 0.002."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.fft import dct

import bayes_aetc as ba

Z = stats.norm()
_COSTS = {"fine": 1, "medium": 0.03, "coarse": 0.002}


class Rare(NamedTuple):
    """The trusted output lies above the `threshold` with this `probability`."""

    functions: Sequence[Callable[[np.ndarray], np.ndarray]]
    inputs: list[Any]
    threshold: float
    probability: float
    correlation: Any = None

    @property
    def problem(self) -> ba.Problem:
        pairs = zip(self.functions, _COSTS.items(), strict=False)
        models = [ba.Model(fn, cost, name=name, vectorized=True) for fn, (name, cost) in pairs]
        return ba.Problem(models, self.inputs, self.correlation)


def _plane(z: np.ndarray, first: int = 0, last: int | None = None) -> np.ndarray:
    return np.asarray(z[:, first:last].sum(axis=1) / np.sqrt(z[:, first:last].shape[1]))


def _swing(z: np.ndarray, steps: int) -> np.ndarray:
    """The peak of a hardening oscillator after a pulse, with six lognormal parameters."""
    medians, spreads = [1, 1.1, 0.2, 1, 1, 0.05], [0.05, 0.1, 0.2, 0.2, 0.2, 0.3]
    mass, linear, cubic, push, duration, damping = (medians * np.exp(spreads * z)).T
    place, speed, highest = np.zeros((3, len(z)))
    step = 4 / steps
    for at in range(steps):
        acting = np.clip(duration / step - at, 0, 1)
        force = push * acting - damping * speed - linear * place - cubic * place**3
        speed = speed + step * force / mass
        place = place + step * speed
        highest = np.maximum(highest, place)
    return highest


def _four_sides(z: np.ndarray, bend: float, shift: float) -> np.ndarray:
    gap = z[:, 0] - z[:, 1]
    return np.asarray(np.maximum(np.abs(_plane(z)) - bend * gap**2 + shift, np.abs(gap) - 1.6))


def _bowl(z: np.ndarray, curve: float, last: int | None = None) -> np.ndarray:
    return np.asarray(_plane(z, 2, last) + curve * (z[:, 0] ** 2 + z[:, 1] ** 2))


def _turned(z: np.ndarray, curve: float) -> np.ndarray:
    """The bowl bends along mixtures of all inputs, which no input's own square describes."""
    return _bowl(dct(z, norm="ortho")[:, ::-1], curve)


def _bowl_probability(threshold: float, curve: float) -> float:
    return float(
        integrate.quad(lambda q: Z.sf(threshold - curve * q) * np.exp(-q / 2) / 2, 0, 200)[0]
    )


def _two_modes(z: np.ndarray) -> np.ndarray:
    half = z.shape[1] // 2
    return np.asarray(np.maximum(_plane(z, 0, half), _plane(z, half)))


def _one_mode(z: np.ndarray, gain: float) -> np.ndarray:
    return gain * _plane(z, 0, z.shape[1] // 2)


def _demand(x: np.ndarray, power: float = 1) -> np.ndarray:
    return np.asarray(x[:, 0] ** power * np.sqrt(x[:, 1]) / x[:, 2])


def _queue(x: np.ndarray, noise: float) -> np.ndarray:
    return np.asarray(x[:, 0] + noise * x[:, 1])


def _hashed(z: np.ndarray, pace: float) -> np.ndarray:
    return np.asarray(np.sin(pace * z.sum(axis=1)))


def _rough(z: np.ndarray) -> np.ndarray:
    """Normal noise that no emulator can follow, with the standard deviation 0.2."""
    return np.asarray(0.2 * Z.ppf((1e5 * z[:, -1]) % 1))


_LOGS = np.array([0.25, 0.15, -0.1])
_SPEARMAN = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
_DEMAND_SPREAD = (_LOGS @ (2 * np.sin(np.pi / 6 * _SPEARMAN)) @ _LOGS) ** 0.5
_COUNTS = np.arange(80)
_TWO_MODES = [_two_modes, partial(_one_mode, gain=1.03), partial(_one_mode, gain=0.8)]

#: The probabilities of `oscillator` and `branches` are good to about 1%. The others are exact.
PROBLEMS = {
    "linear": Rare(
        [
            _plane,
            lambda z: (z.sum(axis=1) - 0.3 * z[:, 0]) / 3 + 0.2,
            lambda z: z[:, :8].sum(axis=1) / 3,
        ],
        [Z] * 10,
        Z.isf(1e-5),
        1e-5,
    ),
    "oscillator": Rare([partial(_swing, steps=n) for n in (64, 16, 6)], [Z] * 6, 1.9, 2.53e-4),
    "branches": Rare(
        [partial(_four_sides, bend=b, shift=s) for b, s in ((0.1, 0), (0.09, 0.1), (0.05, -0.3))],
        [Z] * 2,
        3.9,
        1.592e-4,
    ),
    "bowl, 50 inputs": Rare(
        [
            partial(_bowl, curve=0.1),
            partial(_bowl, curve=0.08, last=49),
            partial(_bowl, curve=0, last=40),
        ],
        [Z] * 50,
        4.9,
        _bowl_probability(4.9, 0.1),
    ),
    "turned bowl, 20 inputs": Rare(
        [partial(_turned, curve=0.15), partial(_turned, curve=0.13), partial(_turned, curve=0)],
        [Z] * 20,
        4.6,
        _bowl_probability(4.6, 0.15),
    ),
    "turned bowl, 50 inputs": Rare(
        [partial(_turned, curve=0.1), partial(_turned, curve=0.08), partial(_turned, curve=0)],
        [Z] * 50,
        4.9,
        _bowl_probability(4.9, 0.1),
    ),
    "correlated lognormals": Rare(
        [_demand, partial(_demand, power=0.9), lambda x: x[:, 0] + x[:, 1]],
        [stats.lognorm(0.25), stats.lognorm(0.3), stats.lognorm(0.1)],
        float(np.exp(_DEMAND_SPREAD * Z.isf(1e-6))),
        1e-6,
        _SPEARMAN,
    ),
    "a count": Rare(
        [partial(_queue, noise=1), partial(_queue, noise=0.8), partial(_queue, noise=0)],
        [stats.poisson(4), Z],
        15.5,
        float(stats.poisson(4).pmf(_COUNTS) @ Z.sf(15.5 - _COUNTS)),
    ),
    "noisy": Rare(
        [lambda z: _plane(z) + _rough(z), _plane, partial(_plane, last=3)],
        [Z] * 5,
        1.04**0.5 * Z.isf(1e-4),
        1e-4,
    ),
    "pass or fail": Rare(
        [
            lambda z: 1.0 * (_plane(z) > Z.isf(1e-4)),
            lambda z: _plane(z) + 0.1 * z[:, 0],
            partial(_plane, last=3),
        ],
        [Z] * 4,
        0.5,
        1e-4,
    ),
    "useless models": Rare(
        [partial(_swing, steps=64), partial(_hashed, pace=1e3), partial(_hashed, pace=777)],
        [Z] * 6,
        1.9,
        2.53e-4,
    ),
    "useless models, 20 inputs": Rare(
        [partial(_turned, curve=0.15), partial(_hashed, pace=1e3), lambda z: z[:, 2] - z[:, 3]],
        [Z] * 20,
        3.75,
        _bowl_probability(3.75, 0.15),
    ),
    "a missed region": Rare(_TWO_MODES, [Z] * 2, 3.9, 1 - Z.cdf(3.9) ** 2),
    "a missed region, 10 inputs": Rare(_TWO_MODES, [Z] * 10, 3.9, 1 - Z.cdf(3.9) ** 2),
}
