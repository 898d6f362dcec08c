"""`oracle` against the paper's tables and a multilevel BLUE, and the methods against `oracle`."""

from itertools import combinations

import numpy as np
import platformdirs
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

import bayes_aetc as ba
from bayes_aetc_models import elasticity
from bayes_aetc_models.tables import elasticity_table


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("cache"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(platformdirs, "user_cache_dir", lambda name: folder)
        return elasticity_table()


def subsets(models, most=None):
    return [s for size in range(1, (most or len(models)) + 1) for s in combinations(models, size)]


def monomials(powers):
    """The covariance of x^p on U(0, 1)."""
    p = np.array(powers)
    return 1 / (p + p[:, None] + 1) - 1 / np.outer(p + 1, p + 1)


def mixture(*loadings):
    """The covariance of models that are these combinations of independent standard normals."""
    return np.array(loadings) @ np.transpose(loadings)


def blue_bounds(covariance, costs):
    """Bounds, 0.1% apart, on the least variance of the multilevel BLUE at a budget of 1.

    The budget is shared among all groups of models by the multiplicative algorithm for c-optimal
    designs, and convexity gives the lower bound.
    """
    groups = subsets(range(len(costs)))
    information = np.zeros((len(groups), *covariance.shape))
    for matrix, group in zip(information, groups, strict=True):
        block = np.ix_(group, group)
        matrix[block] = np.linalg.inv(covariance[block]) / sum(costs[j] for j in group)
    shares = np.full(len(groups), 1 / len(groups))
    for _ in range(20_000):
        direction = np.linalg.inv(np.tensordot(shares, information, 1))[0]
        variance, gains = direction[0], information @ direction @ direction
        if gains.max() < 1.001 * variance:
            return variance**2 / gains.max(), variance
        shares = np.maximum(shares * np.sqrt(gains) / (shares @ np.sqrt(gains)), 1e-12)
    pytest.fail("The BLUE's allocation did not converge.")


HIERARCHIES = {
    "monomials": (monomials([5, 3, 2, 1]), [1, 0.1, 0.01, 0.001]),
    "any order": (monomials([5, 1, 3, 2]), [1, 0.001, 0.1, 0.01]),
    "close costs": (monomials([4, 3, 1]), [1, 0.5, 0.2]),
    "one useless": (mixture([1, 0.2, 0], [0, 0, 1], [1, 0, 0]), [1, 0.1, 0.01]),
    "too dear": (mixture([1, 1], [1, 0]), [1, 1.5]),
    "dearer matters more": (mixture([1, 0.1, 0.001], [1, 0, 0], [0, 1, 0]), [1000, 1.5, 1]),
}


@pytest.mark.parametrize(("covariance", "costs"), HIERARCHIES.values(), ids=HIERARCHIES)
def test_the_limit_is_the_best_multilevel_blue(covariance, costs):
    low, high = blue_bounds(covariance, costs)
    assert 0.999 * low <= ba.oracle(covariance=covariance, costs=costs).limit <= 1.01 * high


@pytest.mark.parametrize(("covariance", "costs"), HIERARCHIES.values(), ids=HIERARCHIES)
def test_the_limits_counts_spend_the_budget_and_reach_it(covariance, costs):
    found = ba.oracle(covariance=covariance, costs=costs, budget=50)
    counts = np.array(found.limit_counts)
    assert counts @ costs == pytest.approx(50)
    chain = sorted(np.flatnonzero(counts), key=lambda j: (j == 0, -counts[j]))
    parts = np.linalg.cholesky(covariance[np.ix_(chain, chain)])[-1] ** 2
    assert np.sum(parts / counts[chain]) == pytest.approx(found.limit)
    assert found.monte_carlo == pytest.approx(covariance[0, 0] * costs[0] / 50)


@pytest.mark.parametrize("max_size", [None, 1, 2])
def test_the_subset_and_m_minimise_the_papers_loss(max_size):
    covariance, costs, budget = monomials([5, 1, 3, 2]), np.array([1, 0.001, 0.004, 0.002]), 300
    m = np.linspace(0, budget / costs.sum(), 100_001)[1:-1]
    candidates = []
    for subset in map(list, subsets([1, 2, 3], max_size)):
        cross = covariance[0, subset]
        explained = cross @ np.linalg.solve(covariance[np.ix_(subset, subset)], cross)
        k1, k2 = costs[subset].sum() * explained, covariance[0, 0] - explained
        losses = k1 / (budget - costs.sum() * m) + k2 / m
        candidates.append((losses.min(), m[losses.argmin()], k1, k2, tuple(subset)))
    *figures, subset = min(candidates)
    found = ba.oracle(covariance=covariance, costs=costs, budget=budget, max_size=max_size)
    assert found.subset == subset and len(subset) == (max_size or 3)
    assert_allclose([found.loss, found.m, found.k1, found.k2], figures, rtol=1e-4)


def test_a_table_is_its_covariance_whatever_its_offset():
    table = np.random.default_rng(0).random((500, 1)) ** [5, 3, 1]
    one = ba.oracle(table + 1e6, [1, 0.1, 0.01])
    other = ba.oracle(covariance=np.cov(table.T, bias=True), costs=[1, 0.1, 0.01])
    assert one.subset == other.subset
    assert_allclose([one.k1, one.k2, one.limit], [other.k1, other.k2, other.limit], rtol=1e-6)


@pytest.mark.parametrize("matched", [False, True])
def test_a_vectors_figures_add_up_over_its_weighted_components(matched):
    x = np.random.default_rng(0).random((500, 1))
    fine, coarse, costs = x ** [2, 3], x ** [1, 2] if matched else x[:, 0], [1, 0.01]
    whole = ba.oracle({"fine": fine, "coarse": coarse}, costs, weights=[1, 3])
    parts = [
        ba.oracle({"fine": fine[:, i], "coarse": coarse[:, i] if matched else coarse}, costs)
        for i in range(2)
    ]
    for name in ("k1", "k2", "monte_carlo"):
        expected = getattr(parts[0], name) + 9 * getattr(parts[1], name)
        assert getattr(whole, name) == pytest.approx(expected)


def test_constant_and_duplicate_models_leave_the_limit_alone():
    table = np.random.default_rng(0).random((500, 1)) ** [3, 1, 1, 0]
    padded, plain = ba.oracle(table, [1, 0.01, 0.02, 0.001]), ba.oracle(table[:, :2], [1, 0.01])
    assert padded.subset == (1,) and padded.limit_counts[2:] == (0, 0)
    assert padded.limit == pytest.approx(plain.limit)


TABLE = np.random.default_rng(0).random((9, 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "table of outputs or covariance"),
        ({"outputs": TABLE, "covariance": np.eye(2)}, "not both"),
        ({"outputs": np.eye(2)}, "covariance="),
        ({"outputs": np.vstack([TABLE, [np.nan, 1]])}, "every row"),
        ({"outputs": TABLE * [0, 1]}, "never varies"),
        ({"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"covariance": [[1]], "costs": [1]}, "cheap model"),
        ({"outputs": TABLE, "costs": None}, "costs"),
        ({"outputs": TABLE, "budget": 0}, "budget"),
        ({"outputs": TABLE, "max_size": 0}, "max_size"),
        ({"outputs": TABLE, "weights": [1, 1]}, "weights"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(ba.AETCError, match=cause):
        ba.oracle(**{"costs": [1, 0.1], **arguments})


@pytest.mark.slow
def test_the_squares_limiting_subset_is_the_papers(square):
    """test_models_trained.py holds this table to the paper's moments and correlations."""
    found = ba.oracle(square.outputs, square.costs)
    assert found.subset == (4, 5, 6)
    x = np.insert(square.outputs[:, found.subset], 0, 1, axis=1)
    slopes = np.linalg.lstsq(x, square.outputs[:, 0])[0][1:]
    assert_allclose(slopes, [6.151, -6.509, 1.444], rtol=0.001)
    # The subset explains nearly everything, so the paper's standard deviation gives its k1.
    assert found.k1 == pytest.approx((16 + 4 + 1) * 0.127**2, rel=0.03)
    assert found.monte_carlo == pytest.approx(4096 * 0.127**2, rel=0.03)


@pytest.mark.slow
def test_the_l_shapes_limiting_subset_is_the_papers(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(tmp_path))
    plate = elasticity_table("L")
    found = ba.oracle(plate.outputs, plate.costs)
    assert found.subset == (3, 4, 5, 6)
    x = np.insert(plate.outputs[:, found.subset], 0, 1, axis=1)
    slopes = np.linalg.lstsq(x, plate.outputs[:, 0])[0][1:]
    assert_allclose(slopes, [5.537, -6.606, 2.559, -0.437], rtol=0.05)
    assert found.k1 == pytest.approx((64 + 16 + 4 + 1) * 0.290**2, rel=0.03)
    assert found.monte_carlo == pytest.approx(4096 * 0.290**2, rel=0.03)


def balanced_rows(dim):
    """64 rows with the mean, covariance and third moments of U(-1, 1)^dim.

    The compliance is nearly linear in its inputs, so these few give its statistics.
    """
    half = 2 * qmc.Sobol(dim, rng=0).random(32) - 1
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = left @ right * (32 / 3) ** 0.5
    return np.vstack([half, -half])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "dim", "means", "deviations", "correlations"),
    [
        (
            "L",
            4,
            [25.940, 24.456, 22.902, 21.180, 19.054, 16.072, 12.275],  # The paper misprints 24.256.
            [0.290, 0.242, 0.195, 0.149, 0.104, 0.061, 0.070],
            [1, 0.999, 0.995, 0.980, 0.932, 0.733, -0.344],
        ),
        (
            "square",
            20,
            [9.645, 9.200, 8.752, 8.290, 7.784, 7.142, 6.160],
            [0.137, 0.120, 0.104, 0.089, 0.073, 0.052, 0.027],
            [1, 0.998, 0.989, 0.966, 0.914, 0.789, -0.135],
        ),
    ],
    ids=["L-shape", "d=20"],
)
def test_the_solver_gives_the_papers_other_tables(domain, dim, means, deviations, correlations):
    problem, rows = elasticity(domain, dim), balanced_rows(dim)
    outputs = np.column_stack([model.fn(rows) for model in problem.models])
    # Four standard errors of the paper's 50,000 rows, plus its rounding.
    noise, rounding = 4 / 50_000**0.5, 5e-4
    assert_allclose(outputs.mean(axis=0), means, rtol=0, atol=noise * deviations[0] + rounding)
    assert_allclose(outputs.std(axis=0), deviations, rtol=noise, atol=rounding)
    misses = np.abs(np.corrcoef(outputs.T)[0] - correlations)
    assert (misses < noise * (1 - np.square(correlations)) + rounding).all()
    assert ba.oracle(outputs, problem.costs).subset == (3, 4, 5, 6)


@pytest.mark.parametrize("method", ["aetc", "bayes"])
@pytest.mark.slow
def test_the_square_gets_the_papers_subset_and_a_hundredth_of_the_error(square, method):
    problem, budget, runs = square.problem(), 4e5, 100
    results = [ba.estimate(problem, budget, method=method, seed=seed) for seed in range(runs)]
    assert sum(result.subset == (4, 5, 6) for result in results) >= 0.9 * runs
    plain = square.outputs[:, 0].var() / (budget // 4096)
    gain = plain / np.mean([(result.mean - square.mean) ** 2 for result in results])
    # A mean of 100 squares has a relative error of 0.15, and the oracle's own gain is 137.
    assert 70 < gain < 250


def in_blocks(problem, budget, **options):
    """`estimate`, but with one call a request: it runs the trusted model a row at a time."""
    with ba.Study(problem, budget, **options) as study:
        while requests := study.ask():
            for request in requests:
                study.tell(request, problem.models[request.model].fn(request.inputs))
        return study.result()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["aetc", "bayes"])
def test_the_subset_and_m_tend_to_the_oracles(method):
    """The paper's theorem, on a problem whose best subset wins by under a tenth."""
    loadings = np.array([[1, 0.3, 0.1, 0.2], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    costs, runs = [10, 1, 1, 1], 20
    models = [
        ba.Model(row.__rmatmul__, cost, vectorized=True)
        for row, cost in zip(loadings, costs, strict=True)
    ]
    problem = ba.Problem(models, lambda rng, n: rng.standard_normal((n, 4)))
    hits, misses = [], []
    for budget in (300, 3000, 100_000):
        oracle = ba.oracle(covariance=mixture(*loadings), costs=costs, budget=budget)
        # Rounds of 1% of m keep the test short, and add at most that much to the pilot.
        options = {"method": method, "batch": max(1, int(oracle.m / 100))}
        results = [in_blocks(problem, budget, seed=seed, **options) for seed in range(runs)]
        hits.append(sum(result.subset == oracle.subset for result in results))
        misses.append(np.mean([abs(result.n_explore / oracle.m - 1) for result in results]))
    assert hits[0] < 0.75 * runs and hits[-1] == runs
    assert misses[0] > misses[1] > misses[2] and misses[2] < 0.03
