"""Small problems with what ordinary simulators have: categories, limits, skew and pass or fail.

A trusted run costs 100, so a budget of 3,000 buys about 26 of them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

import bayes_aetc as ba

Z, U = stats.norm(), stats.uniform()
_COSTS = {2: {"fine": 100, "coarse": 1}, 3: {"fine": 100, "medium": 8, "coarse": 0.5}}

Function = Callable[[Any], np.ndarray]


@dataclass(frozen=True, eq=False)
class Everyday:
    """Attributes:
    inputs: By name, a distribution or each category's share.
    functions: The trusted model, and then the cheap ones.
    """

    inputs: Mapping[str, Any]
    functions: Sequence[Function]

    @cached_property
    def problem(self) -> ba.Problem:
        pairs = zip(self.functions, _COSTS[len(self.functions)].items(), strict=True)
        models = [ba.Model(fn, cost, name=name, vectorized=True) for fn, (name, cost) in pairs]
        return ba.Problem(models, dict(self.inputs))

    @cached_property
    def truth(self) -> dict[str, float]:
        """Each statistic by its name as a target, from the trusted model on 2^20 Sobol points."""
        points = qmc.Sobol(len(self.inputs), bits=52, rng=0).random_base2(20)
        pairs = zip(self.inputs.items(), points.T, strict=True)
        outputs = np.sort(self.functions[0]({name: _drawn(one, u) for (name, one), u in pairs}))
        tail = outputs[int(0.9 * len(outputs)) :]
        return {"mean": outputs.mean(), "std": outputs.std(), "cvar=0.9": tail.mean()}


def _drawn(distribution: Any, probabilities: np.ndarray) -> np.ndarray:
    if not isinstance(distribution, dict):
        return np.asarray(distribution.ppf(probabilities))
    edges = np.cumsum(list(distribution.values()))
    return np.array(list(distribution))[np.digitize(probabilities, edges[:-1])]


def _looked_up(kinds: np.ndarray, **values: float) -> np.ndarray:
    found = np.zeros(len(kinds))
    for kind, value in values.items():
        found[kinds == kind] = value
    return found


def _currin(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return -np.expm1(-0.5 / b.clip(1e-12)) * ratio


def _currin_on_a_stencil(p: Any) -> np.ndarray:
    corners = [(-0.05, -0.05), (-0.05, 0.05), (0.05, -0.05), (0.05, 0.05)]
    return np.mean([_currin(p["a"] + da, p["b"] + db) for da, db in corners], axis=0)


def _deflection(p: Any, shear: float) -> np.ndarray:
    slenderness = p["length"] / p["depth"]
    return p["load"] * slenderness**3 / 1000 * (1 + shear / slenderness**2)


def _waiting(p: Any, terms: int) -> np.ndarray:
    """A queue's mean wait, with 1/(1 - use) as a series of this many terms."""
    series = (1 - p["use"] ** terms) / (1 - p["use"])
    return p["use"] * series * (1 + p["burst"] ** 2) / 2


#: One problem of each kind.
BASIC = {
    "category": Everyday(
        {"u": U, "v": U, "kind": {"a": 0.6, "b": 0.32, "c": 0.08}},
        [
            lambda p: _looked_up(p["kind"], a=1, b=1.3, c=2.2) * (1 + p["u"]) + p["v"] / 10,
            lambda p: _looked_up(p["kind"], a=1, b=1.25, c=1.7) * (1 + p["u"]),
        ],
    ),
    "clipped": Everyday(
        {"a": Z, "b": Z},
        [lambda p: (p["a"] + 0.2 * p["b"]).clip(max=1.5), lambda p: p["a"] + 0.15 * p["b"]],
    ),
    "lognormal": Everyday(
        {"a": Z, "b": Z, "c": Z},
        [
            lambda p: np.exp(0.7 * p["a"] + 0.3 * p["b"] + 0.15 * p["c"]),
            lambda p: np.exp(0.6 * p["a"] + 0.3 * p["b"]),
        ],
    ),
    "currin": Everyday({"a": U, "b": U}, [lambda p: _currin(p["a"], p["b"]), _currin_on_a_stencil]),
    "binary": Everyday(
        {"a": Z, "b": Z},
        [lambda p: (p["a"] + 0.3 * p["b"] > 1.2).astype(float), lambda p: p["a"] + 0.2 * p["b"]],
    ),
    "smooth": Everyday(
        {"a": stats.uniform(-1, 2), "b": U},
        [lambda p: np.exp(p["a"]) + p["b"] / 10, lambda p: np.polyval([0.5, 1, 1], p["a"])],
    ),
}

#: Other members of those kinds.
VARIED = {
    "ignored category": Everyday(
        {"a": Z, "b": Z, "soil": {"sand": 0.5, "silt": 0.3, "clay": 0.14, "peat": 0.06}},
        [
            lambda p: (
                p["a"] + 0.1 * p["b"] + _looked_up(p["soil"], silt=0.1, clay=0.3, peat=1.5) + 5
            ),
            lambda p: 0.9 * p["a"] + 5,
        ],
    ),
    "harmless category": Everyday(
        {"a": U, "b": U, "shift": {"day": 0.7, "late": 0.2, "night": 0.1}},
        [lambda p: np.sin(2 * p["a"]) + 0.2 * p["b"], lambda p: 2 * p["a"] - 1.1 * p["a"] ** 2],
    ),
    "floored": Everyday(
        {"a": Z, "b": U},
        [lambda p: (3 + 2 * p["a"] + 0.3 * p["b"]).clip(min=0), lambda p: 2.8 + 2.1 * p["a"]],
    ),
    "saturating": Everyday(
        {"a": Z, "b": Z},
        [lambda p: 2 * np.tanh((p["a"] + 0.1 * p["b"]) / 2), lambda p: p["a"]],
    ),
    "yielding": Everyday(
        {"load": stats.gumbel_r(10, 2), "b": U},
        [
            lambda p: p["load"] + 2 * (p["load"] - 15).clip(min=0) + 0.5 * p["b"],
            lambda p: 1.05 * p["load"],
        ],
    ),
    "overflow": Everyday(
        {"rain": stats.gamma(3), "b": Z},
        [lambda p: (p["rain"] + 0.3 * p["b"] - 4).clip(min=0), lambda p: p["rain"]],
    ),
    "growth": Everyday(
        {"a": Z, "b": Z}, [lambda p: np.exp(0.5 * p["a"] + 0.2 * p["b"]), lambda p: p["a"]]
    ),
    "queue": Everyday(
        {"use": stats.beta(6, 4, scale=0.95), "burst": stats.uniform(0.5, 1)},
        [lambda p: _waiting(p, 1000), lambda p: _waiting(p, 8), lambda p: _waiting(p, 3)],
    ),
    "passing": Everyday(
        {"a": Z, "b": Z, "c": Z},
        [
            lambda p: (p["a"] + 0.4 * p["b"] + 0.2 * p["c"] < 0.9).astype(float),
            lambda p: (p["a"] + 0.4 * p["b"] < 1).astype(float),
        ],
    ),
    "cracks": Everyday(
        {"a": Z, "b": Z},
        [lambda p: np.floor(np.exp(0.6 * p["a"] + 0.2 * p["b"])), lambda p: np.exp(0.55 * p["a"])],
    ),
    "beam": Everyday(
        {
            "load": stats.norm(10, 1),
            "length": stats.uniform(9, 2),
            "depth": stats.lognorm(0.05),
        },
        [lambda p: _deflection(p, 30), lambda p: _deflection(p, 0)],
    ),
    "linear": Everyday(
        {"a": Z, "b": Z, "c": Z},
        [
            lambda p: p["a"] + 0.3 * p["b"] + 0.1 * p["c"],
            lambda p: p["a"] + 0.3 * p["b"],
            lambda p: p["a"],
        ],
    ),
}

#: The intervals' constants were chosen on the problems above. Only the doubt of a close fit in a
#: long tail came after a look at these.
HELD_OUT = {
    "two categories": Everyday(
        {"a": U, "pump": {"new": 0.9, "worn": 0.1}, "site": {"x": 0.45, "y": 0.45, "z": 0.1}},
        [
            lambda p: (
                np.sqrt(1 + 3 * p["a"]) * _looked_up(p["pump"], new=1, worn=0.6)
                + _looked_up(p["site"], y=0.1, z=0.4)
            ),
            lambda p: (1 + p["a"]) * _looked_up(p["pump"], new=1, worn=0.8),
        ],
    ),
    "switch": Everyday(
        {"a": Z, "b": U, "on": stats.bernoulli(0.07)},
        [lambda p: p["a"] * (1 + 0.1 * p["b"]) + 1.2 * p["on"], lambda p: p["a"] + 0.4 * p["on"]],
    ),
    "rated power": Everyday(
        {"wind": stats.weibull_min(2.5, scale=8), "b": Z},
        [
            lambda p: (p["wind"] ** 2 * (1 + 0.04 * p["b"])).clip(max=130),
            lambda p: p["wind"] ** 2,
        ],
    ),
    "both limits": Everyday(
        {"a": Z, "b": Z, "c": U},
        [
            lambda p: (0.5 + 0.28 * p["a"] + 0.1 * np.sin(p["b"]) + 0.05 * p["c"]).clip(0, 1),
            lambda p: p["a"] + 0.25 * p["b"],
        ],
    ),
    "fatigue": Everyday(
        {"stress": stats.lognorm(0.2), "b": stats.gamma(20, scale=0.05)},
        [lambda p: p["stress"] ** -3 * p["b"], lambda p: p["stress"] ** -2.5 * p["b"] ** 0.8],
    ),
    "buckling": Everyday(
        {"load": stats.gumbel_r(1, 0.2), "strength": stats.norm(1.5, 0.1)},
        [
            lambda p: (p["load"] > p["strength"]).astype(float),
            lambda p: 1.1 * p["strength"] - p["load"],
        ],
    ),
    "cooling": Everyday(
        {"a": U, "b": U, "c": U},
        [
            lambda p: (1 + p["b"]) * np.exp(-p["a"] * (1 + 0.2 * p["c"])),
            lambda p: (1 + p["b"]) / (1 + 1.4 * p["a"]),
        ],
    ),
}

PROBLEMS = BASIC | VARIED | HELD_OUT
