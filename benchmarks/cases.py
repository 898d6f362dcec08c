"""The problems that accuracy is measured on, each with its true mean and its limit."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc, uniform

import bayes_aetc as ba
import bayes_aetc_models as examples
from bayes_aetc.problem.inputs import Marginals
from bayes_aetc_models.reduced import reduced_elasticity
from bayes_aetc_models.tables import elasticity_table
from benchmarks import awkward

# Other people's runs, which are not ours to distribute. docs/benchmarks/ names their sources.
DATA = Path(os.environ.get("BAYES_AETC_DATA", Path(__file__).parents[2] / "shared" / "data"))
DATA_COSTS = {
    "spring_mass": (100, 10, 1),
    "benzene": (3.524, 1.019, 0.645, 0.430, 0.403, 0.257, 0.018),
    "cof_xe_kr": (230.1, 16.57),
    "airfoil_drag": (3008, 1069, 120, 35.4, 3.44),
    "fracture": (108.9, 9.1, 1.3, 1.1, 1),
}
_INTERPOLATED = "airfoil drag, interpolated"


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its true mean, and a `table` of runs that stands for its population."""

    problem: ba.Problem
    truth: float
    table: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.cov(self.table.T, bias=True)

    @cached_property
    def covariance_root(self) -> np.ndarray:
        """R with R'R = `covariance`, which keeps its digits when models are nearly collinear."""
        return np.linalg.qr(self.table - self.table.mean(axis=0), mode="r") / len(self.table) ** 0.5

    def limit(self, budget: float) -> float:
        return ba.oracle(self.table, self.problem.costs, budget).limit


def sobol_table(problem: ba.Problem, log2_rows: int = 17, seed: int = 0) -> np.ndarray:
    space = Marginals(problem.inputs)
    points = qmc.Sobol(space.dimension("A table"), rng=seed).random_base2(log2_rows)
    rows = space.at(points + 2.0**-31, np.random.default_rng(seed))
    return np.column_stack([model.fn(rows) for model in problem.models])


def _known(problem: ba.Problem, truth: float) -> Case:
    return Case(problem, truth, sobol_table(problem))


def _resampled(table: np.ndarray, costs: tuple[float | None, ...]) -> Case:
    return Case(examples.from_table(table, costs), float(table[:, 0].mean()), table)


def _elasticity(domain: str, dim: int) -> Case:
    table = elasticity_table(domain, dim)
    return _resampled(table.outputs, table.costs)


def _elasticity_with_inputs(dim: int) -> Case:
    """The reduced solver itself, since Sobol rows need inputs rather than a table."""
    problem = reduced_elasticity("square", dim)
    if dim == 4:
        nodes, weights = np.polynomial.legendre.leggauss(8)
        grid = np.indices((8,) * dim).reshape(dim, -1).T
        truth = problem.models[0].fn(nodes[grid]) @ np.prod(weights[grid] / 2, axis=1)
    else:
        truth = sobol_table(ba.Problem(problem.models[:1], problem.inputs), 15).mean()
    return Case(problem, float(truth), elasticity_table("square", dim).outputs)


def _data(name: str) -> Case:
    """The models are the last columns; any before them are inputs."""
    costs = DATA_COSTS[name]
    return _resampled(_read(name)[:, -len(costs) :], costs)


def _read(name: str) -> np.ndarray:
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)


def _interpolated_airfoil() -> Case:
    """Each mesh's first 300 runs as a function of the six inputs, so that no row repeats.

    This is SciPy's `RBFInterpolator(kernel="cubic", degree=2)`, written out so that the five meshes
    share one basis and a model costs a product of matrices.
    """
    centres, drags = np.hsplit(_read("airfoil_drag")[:300], [6])
    left, right = np.array(list(combinations_with_replacement(range(7), 2))).T

    def basis(rows: np.ndarray) -> np.ndarray:
        distances = cdist(rows, centres)
        linear = np.column_stack([np.ones(len(rows)), rows])
        return np.hstack([distances * distances * distances, linear[:, left] * linear[:, right]])

    def drag(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        blocks = np.array_split(rows, len(rows) // 256 + 1)
        return np.concatenate([basis(block) @ weights for block in blocks])

    fitted = basis(centres)
    moments = np.pad(fitted[:, len(centres) :].T, ((0, 0), (0, len(left))))
    weights = np.linalg.solve(np.vstack([fitted, moments]), np.pad(drags, ((0, len(left)), (0, 0))))
    models = [
        ba.Model(partial(drag, weights[:, at]), cost, name=f"mesh{4 - at}", vectorized=True)
        for at, cost in enumerate(DATA_COSTS["airfoil_drag"])
    ]
    table = drag(weights, qmc.Sobol(6, rng=0).random_base2(17))
    return Case(ba.Problem(models, [uniform()] * 6), float(table[:, 0].mean()), table)


def _awkward(name: str) -> Case:
    return _known(*getattr(awkward, name)())


AWKWARD = (
    *("kink", "zeros", "indicator", "counts", "discontinuous"),
    *("equal_costs", "shuffled_costs", "reversed_costs"),
)
# No polynomial of the inputs follows these.
ROUGH = ("oscillation", "peak", "hashed_noise", "maximum")
_BUILDERS: dict[str, Callable[[], Case]] = {
    "square": partial(_elasticity, "square", 4),
    "L-shape": partial(_elasticity, "L", 4),
    "square d=20": partial(_elasticity, "square", 20),
    "square, solved": partial(_elasticity_with_inputs, 4),
    "square d=20, solved": partial(_elasticity_with_inputs, 20),
    "monomial": lambda: _known(examples.monomial(), 1 / 6),
    "tunable": lambda: _known(examples.tunable(), 0),
    "ishigami": lambda: _known(examples.ishigami(), 2.5),
    **{name: partial(_data, name) for name in DATA_COSTS},
    **{name: partial(_awkward, name) for name in (*AWKWARD, *ROUGH, "useless")},
    _INTERPOLATED: _interpolated_airfoil,
}


@cache
def case(name: str) -> Case:
    return _BUILDERS[name]()


def is_available(name: str) -> bool:
    source = "airfoil_drag" if name == _INTERPOLATED else name
    return source not in DATA_COSTS or (DATA / f"{source}.csv").exists()
