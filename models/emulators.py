"""The paper's twelve surrogates of the square plate: Gaussian processes and POD models."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

from bayes_aetc import InputError, Model, Problem

from . import galerkin
from .cache import on_disk, per_process
from .hierarchy import Solver
from .mesh import Mesh
from .reduced import ReducedSolver
from .rows import affine, as_rows, in_chunks, uniform_rows
from .solvers import FOR_DISPLACEMENT

_MESH = Mesh("square", 4, 64)
_TRUSTED_COST = 9233.69
# By training size: the costs with the fitted length scale and with the detuned one.
_GP_COSTS = {10: (0.31, 0.31), 100: (2.31, 2.33), 1000: (30.79, 31.29)}
_POD_COSTS = {1: 0.18, 2: 0.45, 3: 0.68, 4: 0.85, 5: 1.03, 10: 2.02}
_DETUNING = 0.1
# The nugget only keeps so smooth a kernel positive definite.
_FITTED_THETA, _NUGGET = 15.0, 1e-10
_POD_SNAPSHOTS = 100


def surrogates(gp: str = "printed") -> Problem:
    """The square's compliance on mesh 64 (trusted) and twelve surrogates, at the paper's costs.

    Models 1 to 6 are Gaussian-process means with kernel exp(-|p - q| / theta), trained on 10, 100
    and 1000 runs of `reduced_elasticity`: first with the most likely theta, then with a tenth of
    it. Models 7 to 12 are Galerkin projections on 1, 2, 3, 4, 5 and 10 POD modes of 100 solved
    displacements. Training takes seconds, happens at a model's first run and is cached on disk.

    Args:
        gp: "printed" is that recipe, as the paper states it. "fitted" comes closer to the paper's
            table: the kernel is exp(-|p - q|^2 / theta), no mean is subtracted, and theta is 15,
            which was picked to fit that table.
    """
    if gp not in ("printed", "fitted"):
        raise InputError(f"gp must be 'printed' or 'fitted'; got {gp!r:.80}.")
    models = [Model(Solver(_MESH), _TRUSTED_COST, name="mesh64", vectorized=True)]
    for size, costs in _GP_COSTS.items():
        for detuned, cost in zip((False, True), costs, strict=True):
            name = f"gp{size}_detuned" if detuned else f"gp{size}"
            models.append(Model(partial(_gp, size, detuned, gp), cost, name=name, vectorized=True))
    for rank, cost in _POD_COSTS.items():
        models.append(Model(partial(_pod, rank), cost, name=f"pod{rank}", vectorized=True))
    return Problem(models, [stats.uniform(-1, 2)] * _MESH.dim)


def _gp(size: int, detuned: bool, recipe: str, rows: ArrayLike) -> np.ndarray:
    rows = as_rows(rows, _MESH.dim)
    nodes, level, scales, weights = (_trained_gp if recipe == "printed" else _fitted_gp)(size)
    metric = "euclidean" if recipe == "printed" else "sqeuclidean"
    scale, weight = scales[int(detuned)], weights[int(detuned)]

    def predict(chunk: np.ndarray) -> np.ndarray:
        return level + (np.exp(cdist(chunk, nodes, metric) / -scale) * weight).sum(axis=1)

    return in_chunks(predict, rows, 32_000 // size)


@per_process
def _trained_gp(size: int) -> list[np.ndarray]:
    """The nodes, their mean output, and the fitted and detuned length scales and weights."""

    def train() -> list[np.ndarray]:
        nodes = uniform_rows(size, _MESH.dim, seed=3)
        outputs = ReducedSolver(_MESH)(nodes)  # The solver's values to 1e-8, much sooner.
        distances = cdist(nodes, nodes)
        scales = _likeliest_scale(distances, outputs) * np.array([1, _DETUNING])
        centred = outputs - outputs.mean()
        weights = [linalg.cho_solve(_kernel_factor(distances, scale), centred) for scale in scales]
        return [nodes, np.array(outputs.mean()), scales, np.array(weights)]

    return on_disk(f"gp{size}", 4, train)


@per_process
def _fitted_gp(size: int) -> list[np.ndarray]:
    """Likewise, on the same nodes."""

    def train() -> list[np.ndarray]:
        nodes = uniform_rows(size, _MESH.dim, seed=3)
        outputs, squares = ReducedSolver(_MESH)(nodes), cdist(nodes, nodes, "sqeuclidean")
        scales = _FITTED_THETA * np.array([1, _DETUNING])
        kernels = [np.exp(squares / -scale) + _NUGGET * np.eye(size) for scale in scales]
        weights = [linalg.cho_solve(linalg.cho_factor(one), outputs) for one in kernels]
        return [nodes, np.zeros(()), scales, np.array(weights)]

    return on_disk(f"fitted-gp{size}", 4, train)


def _kernel_factor(distances: np.ndarray, scale: float) -> tuple[np.ndarray, bool]:
    return linalg.cho_factor(np.exp(distances / -scale))


def _likeliest_scale(distances: np.ndarray, outputs: np.ndarray) -> float:
    """Maximise N(outputs; 0, K(theta)), the paper's likelihood."""

    def deviance(log_scale: float) -> float:
        factor = _kernel_factor(distances, np.exp(log_scale))
        return outputs @ linalg.cho_solve(factor, outputs) + 2 * np.log(np.diag(factor[0])).sum()

    best = optimize.minimize_scalar(deviance, bounds=(-3, 16), options={"xatol": 1e-3})
    return float(np.exp(best.x))


def _pod(rank: int, rows: ArrayLike) -> np.ndarray:
    rows = as_rows(rows, _MESH.dim)
    terms, load = _trained_pod()
    terms, load = terms[:, :rank, :rank], load[:rank]

    def predict(chunk: np.ndarray) -> np.ndarray:
        matrices = np.moveaxis(affine(terms, chunk), -1, 0)
        return (np.linalg.solve(matrices, load) * load).sum(axis=1)

    return in_chunks(predict, rows, 1024)


@per_process
def _trained_pod() -> list[np.ndarray]:
    """The projection on the most modes in use; those on fewer are its leading blocks."""

    def train() -> tuple[np.ndarray, np.ndarray]:
        rows = uniform_rows(_POD_SNAPSHOTS, _MESH.dim, seed=4)
        solutions = galerkin.snapshots(_MESH, rows, FOR_DISPLACEMENT)
        modes = linalg.svd(solutions, full_matrices=False)[0]
        return galerkin.project(_MESH, modes[:, : max(_POD_COSTS)])

    return on_disk("pod", 2, train)
