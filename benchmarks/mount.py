"""A shock mount: a mass on a hardening spring and a damper, dropped onto its base."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import bayes_aetc as ba

INPUTS = {
    "mass": stats.norm(12, 0.6),
    "stiffness": stats.lognorm(0.08, scale=2e5),
    "hardening": stats.uniform(2e8, 2e8),
    "damping": stats.lognorm(0.15, scale=600),
    "speed": stats.norm(1.5, 0.12),
    "preload": stats.uniform(0, 100),
    "rubber": {"soft": 0.7, "hard": 0.3},
}


def response(p: Any, steps: int, stiffer: float = 1.0) -> dict[str, np.ndarray]:
    """The peak travel in mm, the peak force in N and the heat in J, by semi-implicit Euler."""
    spring = stiffer * p["stiffness"] * np.where(p["rubber"] == "hard", 1.25, 1)
    x, v, dt = 0 * p["mass"], p["speed"], 0.02 / steps
    travel, peak, heat = x, x, x
    for _ in range(steps):
        force = spring * x + p["hardening"] * x**3 + p["damping"] * v + p["preload"]
        v = v - dt * force / p["mass"]
        x, heat = x + dt * v, heat + dt * p["damping"] * v**2
        travel, peak = np.maximum(travel, x), np.maximum(peak, force)
    return {"travel": 1000 * travel, "force": peak, "heat": heat}


def mount(stiffer: float = 1.0, inputs: Any = None, correlation: Any = None) -> ba.Problem:
    levels = {"fine": (64, 100), "medium": (16, 6), "coarse": (6, 0.5)}
    models = [
        ba.Model(partial(response, steps=steps, stiffer=stiffer), cost, name=name, vectorized=True)
        for name, (steps, cost) in levels.items()
    ]
    return ba.Problem(models, inputs or INPUTS, correlation)
