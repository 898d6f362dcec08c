"""The elasticity solver against reference values and a textbook assembly."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

from bayes_aetc.errors import InputError
from bayes_aetc_models import elasticity

P = [0.5, -0.25, 0.75, -1]
# From a separate implementation, finest mesh first.
COMPLIANCES = [
    (
        "square",
        [0] * 4,
        [9.63106632, 9.18769388, 8.74001651, 8.27881982, 7.77466943, 7.13564228, 6.15800457],
    ),
    (
        "L",
        [0] * 4,
        [25.92035345, 24.43776246, 22.88579965, 21.16507268, 19.04161913, 16.06364718, 12.27245859],
    ),
    (
        "square",
        P,
        [9.63868474, 9.19980213, 8.75654016, 8.29935823, 7.79714676, 7.14997131, 6.13504675],
    ),
    (
        "L",
        P,
        [25.96165261, 24.49316821, 22.95436957, 21.24355700, 19.11818344, 16.09719594, 12.20788430],
    ),
    (
        "square",
        P * 5,
        [9.54318360, 9.10225562, 8.65702773, 8.19837376, 7.69772693, 7.06822809, 6.13576722],
    ),
]


def mesh(problem, n):
    return problem.models[problem.names.index(f"mesh{n}")].fn


def textbook_displacements(domain, n, p):
    """Nodal displacements [y, x, component], from the element matrix in closed form."""
    nu = 0.3
    k = np.array([12, 3, -6, -3, -6, -3, 0, 3]) + nu * np.array([-4, 3, -2, 9, 2, -3, 4, -9])
    pattern = "01234567 10765432 27056341 36507214 45670123 54321076 63412705 72143650"
    element = k[[[int(c) for c in row] for row in pattern.split()]] / (24 * (1 - nu**2))

    def average(order, start):
        w = order * np.pi
        ends = w * np.array([start, start + 1 / n])
        return 2 * n / (1 + w**2) * np.diff(np.sin(ends) - np.cos(ends) / w)[0]

    index = np.arange(2 * (n + 1) ** 2).reshape(n + 1, n + 1, 2)
    values, places = [], []
    for row, column in itertools.product(range(n), repeat=2):
        modes = [
            average(i, column / n) * average(j, 1 - (row + 1) / n) for i in (1, 2) for j in (1, 2)
        ]
        soft = domain == "L" and min(row, column) >= n / 2
        values.append(element * (1 + 0.25 * np.dot(p, modes)) * (0.01 if soft else 1))
        corners = index[[row, row, row + 1, row + 1], [column, column + 1, column + 1, column]]
        places.append([np.repeat(corners, 8), np.tile(corners.ravel(), 8)])
    stiffness = sparse.csc_matrix((np.ravel(values), tuple(np.hstack(places))))
    free = index[:, 1:].ravel()
    solution = np.zeros(index.size)
    solution[free] = spsolve(stiffness[free][:, free], -1.0 * (free == index[n // 2, n, 1]))
    return solution[index]


@pytest.mark.parametrize(("domain", "row", "expected"), COMPLIANCES)
def test_compliance_on_every_mesh(domain, row, expected):
    problem = elasticity(domain, len(row))
    assert_allclose([m.fn([row])[0] for m in problem.models], expected, rtol=0, atol=1e-7)
    assert problem.costs == (4096, 1024, 256, 64, 16, 4, 1)
    assert [d.support() for d in problem.inputs] == [(-1, 1)] * len(row)


@pytest.mark.parametrize(("domain", "n"), [("square", 2), ("L", 4), ("square", 16), ("L", 64)])
def test_vector_outputs_match_a_textbook_solve(domain, n):
    nodes, grid = np.linspace(0, 1, n + 1), np.linspace(0, 1, 51)
    solution = RegularGridInterpolator((nodes, nodes), textbook_displacements(domain, n, P))
    expected = np.linalg.norm(solution(tuple(np.meshgrid(grid, grid, indexing="ij"))), axis=-1)
    lines = {"square": [24, 25, 26], "L": [5, 13, 21]}[domain]
    field, points = (
        mesh(elasticity(domain, output=output, matched=True), n)([P])[0]
        for output in ("field", "points")
    )
    assert_allclose(field, expected, rtol=0, atol=1e-8)
    assert_allclose(points, expected[np.ix_(lines, lines)].ravel(), rtol=0, atol=1e-8)
    assert not field[:, 0].any()


def test_cheap_models_of_a_vector_output_give_their_compliance():
    trusted, *cheap = elasticity(output="field").models
    assert trusted.fn([P])[0, 25, 50] == pytest.approx(COMPLIANCES[2][2][0], rel=1e-3)
    assert_allclose([m.fn([P])[0] for m in cheap], COMPLIANCES[2][2][1:], rtol=0, atol=1e-7)


@pytest.mark.parametrize(("dim", "output"), [(4, "compliance"), (20, "compliance"), (4, "points")])
@pytest.mark.parametrize(("n", "count"), [(2, 4099), (4, 2051), (8, 67), (32, 6), (64, 4)])
def test_a_row_does_not_depend_on_its_batch(dim, output, n, count):
    solve = mesh(elasticity("square", dim, output, matched=True), n)
    rows = np.random.default_rng(n).uniform(-1, 1, (count, dim))
    together = solve(rows)
    assert_array_equal(solve(np.asfortranarray(rows[::-1]))[::-1], together)
    for i in (0, count // 2, count - 1):
        assert_array_equal(solve(rows[[i]])[0], together[i])
    assert solve(rows[:0]).shape == together[:0].shape


def test_threads_share_the_factored_matrix():
    solve = mesh(elasticity(), 64)
    rows = np.random.default_rng(0).uniform(-1, 1, (8, 4))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(np.concatenate(list(pool.map(solve, rows[:, None]))), solve(rows))


def test_a_model_pickles_small_after_it_has_run():
    model = elasticity().models[0]
    output = model.fn([P])
    pickled = pickle.dumps(model)
    assert len(pickled) < 1000
    assert_array_equal(pickle.loads(pickled).fn([P]), output)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"domain": "sqare"}, "Did you mean 'square'"),
        ({"dim": 5}, "dim must be 4 or 20"),
        ({"output": "fields"}, "Did you mean 'field'"),
        ({"matched": "no"}, "matched must be"),
    ],
)
def test_bad_option_names_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        elasticity(**options)


@pytest.mark.parametrize("value", [np.nan, np.inf, 100])
def test_an_input_without_a_positive_modulus_is_refused(value):
    with pytest.raises(InputError, match="modulus must be positive"):
        mesh(elasticity(), 8)([[value, 0, 0, 0]])
