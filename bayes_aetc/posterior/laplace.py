"""The posterior's mode, and coordinates in which it looks like a standard normal there.

Cheap outputs are nearly collinear and far from zero, and NUTS fails on a regression in such units.

The parameters that mu depends on are *locations*, and the others, such as the noise or a prior's
width, are *scales*. Their joint mode often lies at a scale of zero, far from any of the posterior's
mass. So the scales maximise Laplace's approximation of their marginal density instead, with the
locations at their mode given the scales.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.contract import Terms
from bayes_aetc.posterior.density import OnRows

# One round resolves curvatures within this ratio; the next works in its coordinates.
_CONDITION = 1e-12
_ROUNDS, _STARTS, _TRIES = 6, 4, 40
_TRUST_REGION = {"maxiter": 50, "gtol": 1e-3, "initial_trust_radius": 10, "max_trust_radius": 1e30}
# Log densities this close are taken as equal.
_FLAT = 0.01
# The most that a scale's logarithm moves in one search, so that no trial overflows.
_SCALE_STEP, _SCALE_SEARCHES = 3.0, 25


class Frame(NamedTuple):
    """The parameters are `centre` + `axes` @ z."""

    centre: np.ndarray
    axes: np.ndarray


class Mode(NamedTuple):
    """`depth` is minus the log of the mass near the frame's centre, up to a constant."""

    depth: float
    frame: Frame


def potential(fn: Callable[..., Any], args: Any, mask: Any, frame: Frame, z: Any) -> Any:
    """Minus the log posterior given the rows in `mask`."""
    log_prior, log_likelihood, *_ = fn(frame.centre + frame.axes @ z, *args)
    return -log_prior - jnp.sum(jnp.where(mask, log_likelihood, 0))


def modes(density: OnRows, rng: np.random.Generator) -> list[Mode]:
    """The modes reached from the origin, the prior's mode and random points, best first."""
    size, scales = density.size, _scales(density, rng)
    origin, depths, found = Frame(np.zeros(size), np.eye(size)), list[float](), []
    for attempt in range(_TRIES):
        centre = rng.uniform(-2, 2, size) * (attempt > 0) / (1 + attempt // 8) ** 3
        if attempt < _TRIES // 2:
            centre[scales] = 0
        if attempt == 1:
            centre = _descent(density, np.zeros_like(density.real), origin, ~scales)[1].centre
        start = _given_scales(density, origin._replace(centre=centre), scales)
        if np.isfinite(start.depth):
            if not np.isclose(depths, start.depth, rtol=1e-9, atol=_FLAT).any():
                found.append(_best_scales(density, start, scales))
            depths.append(start.depth)
        if len(depths) == _STARTS:
            break
    if not found:
        raise InputError(
            "program gives these runs no finite density at any parameters that were tried. Check "
            "that its distributions allow the outputs' signs and sizes."
        )
    return sorted(found, key=lambda mode: mode.depth)


def _scales(density: OnRows, rng: np.random.Generator) -> np.ndarray:
    """Which parameters `(size,)` leave mu as it is."""
    moves = np.vstack([np.zeros(density.size), np.eye(density.size)])
    mu = Terms(*density.fitted(rng.uniform(-0.1, 0.1, density.size) + moves)).mu
    return np.all(mu[1:] == mu[0], axis=1)


def _given_scales(density: OnRows, frame: Frame, scales: np.ndarray) -> Mode:
    """The locations' mode, with the scales held where they are."""
    value = np.inf
    for _ in range(_ROUNDS):
        before, (value, frame) = value, _descent(density, density.real, frame, ~scales)
        if not np.isfinite(value) or before - value < _FLAT:
            break
    return Mode(value - np.linalg.slogdet(frame.axes)[1], frame)


def _best_scales(density: OnRows, best: Mode, scales: np.ndarray) -> Mode:
    """The marginal's slope is the potential's, averaged over the locations' normal distribution."""

    def marginal(values: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        centre = best.frame.centre.copy()
        centre[scales] = values
        mode = _given_scales(density, best.frame._replace(centre=centre), scales)
        slope = _averaged(density, mode.frame, ~scales)[0][scales]
        if not np.isfinite([mode.depth, *slope]).all():
            return 2 * abs(best.depth) + 1e3, np.zeros(len(values))
        best = mode if mode.depth < best.depth else best
        return mode.depth, slope

    for _ in range(_SCALE_SEARCHES if scales.any() else 0):
        start = best.frame.centre[scales]
        bounds = np.add.outer(start, [-_SCALE_STEP, _SCALE_STEP])
        options = {"maxfun": 15, "gtol": 0.1}
        minimize(marginal, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if np.all(np.abs(best.frame.centre[scales] - start) < _SCALE_STEP / 10):
            break
    curvature = _within(_averaged(density, best.frame, ~scales)[1], scales)
    if not np.isfinite(curvature).all():
        return best
    axes = best.frame.axes @ _inverse_root(curvature, scales)
    return Mode(best.depth, Frame(best.frame.centre, axes))


def _averaged(density: OnRows, frame: Frame, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope and curvature averaged over standard normal `free` coordinates, as if they were
    quadratic in them."""
    at = partial(_derivatives, density.fn, density.args, density.real, frame)
    steps = np.eye(density.size)[free]
    found = [at(z)[1:] for z in (np.zeros(density.size), *steps, *-steps)]
    weights = np.append(1 - len(steps), np.full(2 * len(steps), 0.5))
    with np.errstate(all="ignore"):
        slope, curvature = (np.tensordot(weights, one, 1) for one in zip(*found, strict=True))
    return slope, curvature


def _descent(
    density: OnRows, mask: np.ndarray, frame: Frame, free: np.ndarray
) -> tuple[float, Frame]:
    """Some steps of a trust region, and the frame that the Hessian gives where they end."""

    @lru_cache(maxsize=4)
    def at(point: bytes) -> tuple[float, np.ndarray, np.ndarray]:
        z = np.frombuffer(point) * free
        found = _derivatives(density.fn, density.args, mask, frame, z)
        value, slope, curvature = map(np.asarray, found)
        # Larger figures would overflow in the trust region's own sums of squares.
        if all(np.all(np.abs(one) < 1e100) for one in (value, slope, curvature)):
            return float(value), slope * free, _within(curvature, free)
        return np.inf, np.zeros(len(z)), np.eye(len(z))

    with np.errstate(all="ignore"):
        z = minimize(
            lambda z: at(z.tobytes())[:2],
            np.zeros(density.size),
            jac=True,
            hess=lambda z: at(z.tobytes())[2],
            method="trust-exact",
            options=_TRUST_REGION,
        ).x
    value, _, curvature = at(z.tobytes())
    centre = frame.centre + frame.axes @ (z * free)
    return value, Frame(centre, frame.axes @ _inverse_root(curvature, free))


def _within(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    return np.where(np.outer(free, free), (curvature + curvature.T) / 2, np.eye(len(free)))


def _inverse_root(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The symmetric root keeps each axis near its own parameter, as NUTS's diagonal scales want."""
    units = np.sqrt(np.abs(np.diag(curvature)))
    flat = units == 0
    units[flat] = 1
    sizes, directions = np.linalg.eigh(curvature / units / units[:, None] + np.diag(flat))
    root = (directions / np.sqrt(np.maximum(np.abs(sizes), _CONDITION))) @ directions.T
    return _within(root, free) / units[:, None]


@partial(jax.jit, static_argnums=0)
def _derivatives(fn: Callable[..., Any], args: Any, mask: Any, frame: Frame, z: Any) -> Any:
    def slope(z: Any) -> Any:
        value, gradient = jax.value_and_grad(partial(potential, fn, args, mask, frame))(z)
        return gradient, (value, gradient)

    curvature, (value, gradient) = jax.jacfwd(slope, has_aux=True)(z)
    return value, gradient, curvature
