"""Vector outputs and `degree=`, against known means and regressions done with `numpy.linalg`."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_aetc as ba
from bayes_aetc.policies.cascade import planning_variances
from bayes_aetc_models import elasticity

ADAPTIVE = ["aetc", "bayes", "cascade"]
METHODS = [*ADAPTIVE, "mc"]
KINDS = {"scalar": (False, False), "matched": (True, True), "mixed": (True, False)}
COSTS = (100, 5, 1)
BUDGET = 6000
MIXING = np.array([[1.0, -1, 0, 2], [0, 3, 1, 0]])


def sampler(rng, n):
    return rng.uniform(-1, 1, (n, 3))


def rates(shape):
    return np.linspace(0.5, 1.5, math.prod(shape)).reshape(shape)


def truth(shape):
    return np.sinh(rates(shape)) / rates(shape)


def field(shape=(4,), kind="mixed", weights=None, change=None, vectorized=True):
    """exp(rate u) plus two small terms, and its Taylor polynomials. `change` maps every array."""
    change = change or (lambda values: values)

    def times(u, matched=True):
        return np.multiply.outer(u, rates(shape) if matched else 1.0)

    def fine(x):
        small = times(0.3 * x[..., 1]) + times(0.05 * x[..., 2]) / rates(shape) ** 2
        return change(np.exp(times(x[..., 0])) + small)

    def medium(x):
        u, v = times(x[..., 0], KINDS[kind][0]), times(x[..., 1], KINDS[kind][0])
        return (change if KINDS[kind][0] else np.asarray)(1 + u + u * u / 2 + 0.3 * v)

    def coarse(x):
        return (change if KINDS[kind][1] else np.asarray)(times(x[..., 0], KINDS[kind][1]))

    pairs = zip((fine, medium, coarse), COSTS, strict=True)
    models = [ba.Model(fn, cost, vectorized=vectorized) for fn, cost in pairs]
    return ba.Problem(models, sampler, weights=weights)


def recorded(problem, budget, **options):
    """A result, and each model's outputs `(rows, components)` in row order."""
    seen = [{} for _ in problem.models]
    with ba.Study(problem, budget, seed=3, **options) as study:
        while requests := study.ask():
            for request in requests:
                outputs = problem.models[request.model].fn(request.inputs)
                seen[request.model].update(zip(request.rows, outputs, strict=True))
                study.tell(request, outputs)
        result = study.result()
    size = np.size(result.mean)
    tables = [np.array([np.ravel(one[row]) for row in sorted(one)]) for one in seen]
    return result, [np.broadcast_to(t, (len(t), size)) if len(t) else t for t in tables]


def design(tables, models, component, rows, degree=1):
    """An intercept, and the powers of these models' outputs on a range of rows."""
    powers = [tables[j][rows, component] ** p for j in models for p in range(1, degree + 1)]
    return np.column_stack([np.ones(len(rows)), *powers])


def as_matrix(weights):
    return np.eye(4) if weights is None else np.diag(weights) if np.ndim(weights) == 1 else weights


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1,), (5,), (2, 3), (2, 1, 2)])
@pytest.mark.parametrize("method", METHODS)
def test_figures_keep_the_shape_and_find_the_mean(method, shape, kind):
    result = ba.estimate(field(shape, kind), BUDGET, method=method, seed=0)
    low, high = result.interval()
    assert result.mean.shape == result.stderr.shape == low.shape == high.shape == shape
    assert (np.abs(result.mean - truth(shape)) < 5 * result.stderr).all()
    assert (high - low > 2 * 1.95 * result.stderr).all()
    assert np.shape(result.to_dict()["mean"]) == shape
    assert result.spent <= BUDGET


@pytest.mark.parametrize("method", METHODS)
def test_row_by_row_models_give_the_same_answer(method):
    one, other = (
        ba.estimate(field((2, 3), vectorized=flag), 2000, method=method, seed=0)
        for flag in (True, False)
    )
    assert one.counts == other.counts
    assert_allclose(one.mean, other.mean, rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_one_component_is_the_scalar_problem(method):
    scalar, vector = (ba.estimate(field(s), BUDGET, method=method, seed=0) for s in [(), (1,)])
    assert isinstance(scalar.mean, float) and scalar.counts == vector.counts
    assert_allclose([vector.mean, vector.stderr], [[scalar.mean], [scalar.stderr]], rtol=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["aetc", "bayes"])
def test_each_component_is_its_own_regression(method, kind, degree):
    result, tables = recorded(field(kind=kind), BUDGET, method=method, degree=degree)
    pilot = np.arange(result.n_explore)
    cheap_rows = np.arange(len(pilot) * (method == "aetc"), len(tables[result.subset[0]]))
    for component, mean in enumerate(result.mean):
        x = design(tables, result.subset, component, pilot, degree)
        line = np.linalg.lstsq(x, tables[0][pilot, component])[0]
        at = design(tables, result.subset, component, cheap_rows, degree).mean(axis=0)
        assert mean == pytest.approx(at @ line, rel=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_cascade_carries_each_component_up_its_chain(kind, degree):
    result, tables = recorded(field(kind=kind), 5 * BUDGET, degree=degree)
    assert len(tables[2]) > len(tables[1]) > len(tables[0])
    for component, mean in enumerate(result.mean):
        means, cheaper = np.ones(1), []
        for model in (2, 1, 0):
            rows = np.arange(len(tables[model]))
            y = design(tables, [model], component, rows, degree if model else 1)[:, 1:]
            line = np.linalg.lstsq(design(tables, cheaper, component, rows, degree), y)[0]
            means, cheaper = np.append(means, means @ line), [*cheaper, model]
        assert mean == pytest.approx(means[-1], rel=1e-9)


def test_plain_monte_carlo_is_the_sample_mean():
    result, tables = recorded(field(), BUDGET, method="mc")
    assert_allclose(result.mean, tables[0].mean(axis=0), rtol=1e-12)
    assert_allclose(result.stderr, tables[0].std(axis=0, ddof=1) / 60**0.5, rtol=0.01)


@pytest.mark.parametrize("weights", [None, [1, 0, 3, 0.5], MIXING], ids=["I", "diagonal", "Q"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["aetc", "bayes"])
def test_k1_and_k2_are_traces_weighted_by_q(method, kind, weights):
    result, tables = recorded(field(kind=kind, weights=weights), BUDGET, method=method)
    t, subset, k1, k2, *_ = result.history[-1]
    y = tables[0][:t]
    designs = [design(tables, subset, component, np.arange(t)) for component in range(4)]
    fitted = np.column_stack([x @ np.linalg.lstsq(x, y[:, i])[0] for i, x in enumerate(designs)])
    q, s = as_matrix(weights), len(subset)
    rss, total = (np.trace(q @ r.T @ r @ q.T) for r in (y - fitted, y - y.mean(axis=0)))
    noise = rss / (t - s - 1) + 4.0**-t if method == "aetc" else rss / (t - s - 3)
    explained = total - rss + (s * noise if method == "bayes" else 0)
    assert k2 == pytest.approx(noise, rel=1e-8)
    assert k1 == pytest.approx(sum(COSTS[j] for j in subset) * explained / (t - 1), rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_weights_with_the_same_risk_give_the_same_study(method, kind):
    diagonal = np.array([1, 0.2, 3, 0.5])
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    for pair in [(None, rotation), (diagonal, rotation * diagonal)]:
        one, other = (
            ba.estimate(field(kind=kind, weights=weights), BUDGET, method=method, seed=1)
            for weights in pair
        )
        assert one.counts == other.counts
        assert_allclose([one.mean, one.stderr], [other.mean, other.stderr], rtol=1e-9)
        assert one.gain == pytest.approx(other.gain, rel=0.02)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_the_budget_serves_the_weighted_component(method):
    models = [
        ba.Model(lambda x: x[:, :2] + 0.02 * x[:, 2:], 100, vectorized=True),
        ba.Model(lambda x: x[:, 0], 1, vectorized=True),
        ba.Model(lambda x: x[:, 1], 1.5, vectorized=True),
    ]
    for served, weights in enumerate(np.eye(2)):
        problem = ba.Problem(models, sampler, weights=weights)
        result = ba.estimate(problem, 20_000, method=method, seed=0)
        runs = list(result.counts.values())
        assert runs[1 + served] > 10 * runs[2 - served]
        assert result.stderr[served] < result.stderr[1 - served] / 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_and_the_risk_beats_monte_carlo(method, kind):
    # Scalar cheap models leave skewed residuals, on which `aetc` covers about 94%. Telling that
    # from a fault takes more runs, and so a closer bound.
    problem, runs = field(kind=kind), 240 if (method, kind) == ("aetc", "scalar") else 80
    results = [ba.estimate(problem, BUDGET, method=method, seed=seed) for seed in range(runs)]
    low, high = np.array([result.interval() for result in results]).swapaxes(0, 1)
    cover = ((low < truth((4,))) & (truth((4,)) < high)).mean(axis=0)
    assert cover.min() > 0.95 - 4 * (0.95 * 0.05 / runs) ** 0.5

    risks = np.array([np.sum((result.mean - truth((4,))) ** 2) for result in results])
    margin = 4 * risks.std() / runs**0.5
    assert abs(risks.mean() - np.mean([np.sum(r.stderr**2) for r in results])) < 1.5 * margin
    single = problem.models[0].fn(sampler(np.random.default_rng(0), 100_000)).var(axis=0).sum()
    plain = single * COSTS[0] / BUDGET
    assert abs(risks.mean() - plain) < margin if method == "mc" else risks.mean() + margin < plain


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("wrong", [(6,), (3, 2), (3,), (1, 3), (2, 3, 1)])
@pytest.mark.parametrize("method", ADAPTIVE)
def test_any_other_cheap_shape_is_refused_by_name(method, wrong, vectorized):
    trusted = field((2, 3), vectorized=vectorized).models[0]
    odd = ba.Model(field(wrong).models[0].fn, 1, name="odd", vectorized=vectorized)
    with pytest.raises(ba.AETCError) as refusal:
        ba.estimate(ba.Problem([trusted, odd], sampler), BUDGET, method=method, seed=0)
    assert all(str(part) in str(refusal.value) for part in ("'odd'", wrong, (2, 3)))


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_scalar_trusted_model_refuses_a_vector_cheap_one(method):
    models = [field(()).models[0], field(kind="matched").models[1]]
    with pytest.raises(ba.AETCError, match=r"'medium'.*\(4,\)"):
        ba.estimate(ba.Problem(models, sampler), BUDGET, method=method, seed=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_shape_that_changes_between_runs_is_refused(method):
    ragged = ba.Model(lambda x: np.ones(3 + (x[0] > 0)) * x[1], 100, name="ragged")
    with pytest.raises(ba.AETCError, match=r"'ragged'.*shape"):
        ba.estimate(ba.Problem([ragged, field().models[2]], sampler), BUDGET, method=method, seed=0)


@pytest.mark.parametrize("weights", [np.ones(3), np.ones((4, 3))])
@pytest.mark.parametrize("method", METHODS)
def test_weights_of_another_size_are_refused(method, weights):
    with pytest.raises(ba.AETCError, match=r"weights.*4 components"):
        ba.estimate(field(weights=weights), BUDGET, method=method, seed=0)


def test_mfmc_refuses_a_vector():
    with pytest.raises(ba.AETCError, match=r"mfmc.*scalar"):
        ba.estimate(field(), BUDGET, method="mfmc", seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_memory_is_linear_in_the_components(method, kind):
    def peak_per_component(components):
        problem = field((components,), kind)
        tracemalloc.start()
        try:
            ba.estimate(problem, 1500, method=method, seed=0)
            return tracemalloc.get_traced_memory()[1] / components
        finally:
            tracemalloc.stop()

    # A k x k matrix would take 80,000 bytes a component of the larger field.
    assert peak_per_component(10_000) < min(1.5 * peak_per_component(1000), 60_000)


@pytest.mark.parametrize("level", [0.0, 0.1, 1e8])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_constant_components_are_exact_and_change_nothing_else(method, kind, level, monkeypatch):
    def clamp(values):
        return np.insert(values, 0, level, axis=-1)

    # The cascade plans on a sample of its rows, whose size depends on the width. Give it them all.
    monkeypatch.setattr(planning_variances, "_REFIT_ROWS", 10**6)
    free, clamped = (
        ba.estimate(field(kind=kind, change=change), BUDGET, method=method, seed=0)
        for change in (None, clamp)
    )
    assert clamped.counts == free.counts
    assert_allclose(clamped.mean[1:], free.mean, rtol=1e-9)
    assert_allclose(clamped.interval()[0][1:], free.interval()[0], rtol=1e-9)
    assert clamped.stderr[0] == 0
    assert clamped.mean[0] == clamped.interval()[0][0] == clamped.interval()[1][0] == level
    assert any("1 of 5 components were constant" in note for note in clamped.notes)


@pytest.mark.parametrize("method", METHODS)
def test_weights_on_constant_components_alone_still_give_an_answer(method):
    problem = field(weights=[1, 0, 0, 0], change=lambda values: values * [0, 1, 1, 1])
    result = ba.estimate(problem, BUDGET, method=method, seed=0)
    assert (np.abs(result.mean - truth((4,)))[1:] < 5 * result.stderr[1:]).all()


@pytest.mark.parametrize("matched", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_the_clamped_edge_of_the_plate_stays_at_zero(method, matched):
    meshes = elasticity(output="field", matched=True).models[3]
    cheap = elasticity(output="field", matched=matched).models[4:]
    problem = ba.Problem([meshes, *cheap], elasticity().inputs)
    result = ba.estimate(problem, 1500, method=method, seed=0)
    assert_array_equal([result.mean[:, 0], result.stderr[:, 0]], 0)
    assert (result.stderr[:, 1:] > 0).all()
    # The inputs move the displacement by about 1%, so its mean is near its value at their centre.
    assert_allclose(result.mean, meshes.fn(np.zeros((1, 4)))[0], rtol=0.03)


def one_huge(values):
    return values * np.array([[1, 1], [1e4, 1]])


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_swamping_component_is_named_until_weights_balance_it(method):
    with pytest.warns(ba.AETCWarning, match=r"Component \[1, 0\].*weights"):
        ba.estimate(field((2, 2), change=one_huge), BUDGET, method=method, seed=0)
    balanced = field((2, 2), weights=[1, 1, 1e-4, 1], change=one_huge)
    one, other = (ba.estimate(p, BUDGET, method=method, seed=0) for p in (balanced, field((2, 2))))
    assert one.counts == other.counts
    assert_allclose(one.mean, one_huge(other.mean), rtol=1e-9)


def test_plain_monte_carlo_has_no_allocation_to_swamp():
    assert not ba.estimate(field((2, 2), change=one_huge), BUDGET, method="mc", seed=0).notes


def parabola(offset=0.0, shape=()):
    """A trusted model of mean 1/3: uncorrelated with the cheap one, yet nearly its square."""

    def fine(x):
        return np.multiply.outer(x[:, 0] ** 2 + 0.01 * x[:, 1], np.ones(shape))

    cheap = ba.Model(lambda x: x[:, 0] + offset, 0.1, vectorized=True)
    return ba.Problem([ba.Model(fine, 100, vectorized=True), cheap], sampler)


@pytest.mark.parametrize("shape", [(), pytest.param((3,), marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.slow
def test_degree_wins_on_a_curved_link(method, shape):
    def squared_errors(degree):
        runs = (
            ba.estimate(parabola(shape=shape), 4000, method=method, seed=seed, degree=degree)
            for seed in range(20)
        )
        return [np.mean((result.mean - 1 / 3) ** 2) for result in runs]

    # In theory the ratio is over 200, and a mean of 20 squares has a relative error of 0.32.
    assert np.mean(squared_errors(1)) > 30 * np.mean(squared_errors(2))


@pytest.mark.parametrize("method", ADAPTIVE)
def test_powers_cost_nothing_and_survive_an_offset(method):
    near, far = (
        ba.estimate(parabola(offset), 4000, method=method, seed=0, degree=3) for offset in (0, 1e6)
    )
    assert near.spent == pytest.approx(np.dot(list(near.counts.values()), [100, 0.1]))
    assert near.spent <= 4000 and near.counts == far.counts
    assert far.mean == pytest.approx(near.mean, abs=1e-3 * near.stderr)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_the_powers_of_a_two_valued_model_are_harmless(method):
    sign = ba.Model(lambda x: np.sign(x[:, 0]), 1, vectorized=True)
    problem = ba.Problem([field().models[0], sign], sampler)
    result = ba.estimate(problem, BUDGET, method=method, seed=0, degree=3)
    assert (np.abs(result.mean - truth((4,))) < 5 * result.stderr).all()
    assert result.gain > 1


@pytest.mark.parametrize(
    ("method", "degree"), [("mc", 2), ("mfmc", 2), ("aetc", 0), ("bayes", 1.5), ("cascade", True)]
)
def test_a_degree_that_cannot_be_honoured_is_refused(method, degree):
    with pytest.raises(ba.AETCError, match="degree"):
        ba.estimate(parabola(), 4000, method=method, degree=degree)
