"""The paper's elasticity problem: one structure on seven meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bayes_aetc import Model, Problem
from bayes_aetc.errors import InputError, unknown_name

from . import solvers
from .mesh import Mesh
from .outputs import SHAPES, magnitudes, probe
from .rows import as_rows, in_chunks

_MESH_SIZES = (128, 64, 32, 16, 8, 4, 2)
_DOMAINS = {"square": "square", "l": "L", "l-shape": "L", "lshape": "L", "l_shape": "L"}


def elasticity(
    domain: str = "square", dim: int = 4, output: str = "compliance", *, matched: bool = False
) -> Problem:
    """A loaded plate with a random modulus, solved on meshes 128 (trusted), 64, .., 2.

    It is plane stress on the unit square, with bilinear elements and Poisson's ratio 0.3. The edge
    x = 0 is clamped, and a unit force points down at (1, 0.5). The costs are 4096, 1024, .., 1.
    The inputs p are uniform on [-1, 1], and an element's modulus is its average of

        E = 1 + 0.25 sum_k p_k g_i(x) g_j(1 - y),
        g_i(t) = 2 (sin wt + w cos wt) / (1 + w^2),  w = i pi,

    where (i, j) runs over {1, 2}^2, or over the first 20 pairs by total order. A row's output is
    the same, bit for bit, in any batch.

    Args:
        domain: "square", or "L" for an upper right quadrant that is 100 times softer.
        dim: The number of inputs, 4 or 20.
        output: The trusted model's output: "compliance" (f'u, a number), or the displacement's
            magnitude at nine "points" `(9,)` or on a grid, the "field" `(51, 51)`, indexed [y, x].
            The grid is even, covers the unit square and is zero at x = 0. The points are where x
            and y are 0.48, 0.5 or 0.52 (square), or 0.1, 0.26 or 0.42 (L).
        matched: The cheap models return `output` too, instead of their compliance.
    """
    return on_every_mesh(Solver, domain, dim, output, matched)


@dataclass(frozen=True)
class Solver:
    """Maps rows `(n, dim)` to one mesh's output. It holds no arrays, so it pickles small."""

    mesh: Mesh
    output: str = "compliance"

    def __call__(self, rows: ArrayLike) -> np.ndarray:
        size = solvers.chunk_size(self.mesh)
        if self.output == "field":
            size = min(size, 256)
        return in_chunks(self._solve, as_rows(rows, self.mesh.dim), size, SHAPES[self.output])

    def _solve(self, rows: np.ndarray) -> np.ndarray:
        if self.output == "compliance":
            return solvers.compliances(self.mesh, rows)
        solutions = solvers.displacements(self.mesh, rows, solvers.FOR_DISPLACEMENT)
        return magnitudes((probe(self.mesh, self.output) @ solutions).T, self.output)


def on_every_mesh(
    make: Callable[[Mesh, str], Callable[[ArrayLike], np.ndarray]],
    domain: str,
    dim: int,
    output: str,
    matched: bool,
) -> Problem:
    """The problem whose models are `make(mesh, output)`, finest mesh first."""
    domain = domain_name(domain)
    if not isinstance(dim, Integral) or dim not in (4, 20):
        raise InputError(f"dim must be 4 or 20; got {dim!r}.")
    if not isinstance(output, str) or output not in SHAPES:
        raise unknown_name("output", output, SHAPES)
    if not isinstance(matched, bool | np.bool_):
        raise InputError(f"matched must be True or False; got {matched!r}.")
    models = []
    for n in _MESH_SIZES:
        quantity = output if matched or n == _MESH_SIZES[0] else "compliance"
        fn = make(Mesh(domain, int(dim), n), quantity)
        models.append(Model(fn, n * n / 4, name=f"mesh{n}", vectorized=True))
    return Problem(models, [stats.uniform(-1, 2)] * dim)


def domain_name(domain: str) -> str:
    """The standard spelling of a domain."""
    if not isinstance(domain, str) or domain.lower() not in _DOMAINS:
        raise unknown_name("domain", domain, ["square", "L"])
    return _DOMAINS[domain.lower()]
