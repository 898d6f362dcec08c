"""The tip deflection, in mm, of a tapered cantilever under a load at its tip.

A row holds the load (kN), the modulus (GPa) and the tip's depth over the root's.
"""

import numpy as np

LENGTH, WIDTH, ROOT_DEPTH = 2.0, 0.05, 0.12  # metres


def deflection(row: np.ndarray, elements: int) -> float:
    """The integral of P (L - x)^2 / (E I(x)) by the midpoint rule."""
    load, modulus, taper = row
    along = (np.arange(elements) + 0.5) / elements
    inertia = WIDTH * (ROOT_DEPTH * (1 - (1 - taper) * along)) ** 3 / 12
    metres = 1e3 * load * LENGTH**3 * np.mean((1 - along) ** 2 / inertia) / (1e9 * modulus)
    return float(1e3 * metres)


def untapered(rows: np.ndarray) -> np.ndarray:
    """The handbook's P L^3 / (3 E I), for many rows at once."""
    load, modulus, _ = rows.T
    return 1e-3 * load * LENGTH**3 / (3 * modulus * WIDTH * ROOT_DEPTH**3 / 12)
