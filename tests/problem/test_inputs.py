"""Every way to describe the input gives rows of that distribution, fixed by seed and row id."""

import itertools

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.errors import InputError
from bayes_aetc.problem.rows import IndependentRows
from bayes_aetc.study.input_notes import repeat_notes

# Each kind, with the exact means of its columns.
WITH_QUANTILES = {
    "frozen": ([stats.norm(3, 1), stats.expon(scale=2)], [3, 2]),
    "one frozen": (stats.uniform(1, 2), [2]),
    "frozen with array parameters": (stats.norm([1, 2, 3], 0.5), [1, 2, 3]),
    "discrete": ((stats.poisson(4), stats.bernoulli(0.25)), [4, 0.25]),
    "new style": ([stats.Normal(mu=3, sigma=1), stats.Uniform(a=0, b=1)], [3, 0.5]),
    "new style with array parameters": (stats.Normal(mu=[1, 2], sigma=1), [1, 2]),
    "numpyro and scipy": ([dist.Normal(np.array([1.0, 2.0]), 1), stats.norm(5)], [1, 2, 5]),
}
WITHOUT_QUANTILES = {
    "multivariate": ([stats.multivariate_normal([1, 2]), stats.norm(3)], [1, 2, 3]),
    "dirichlet": (stats.dirichlet([1, 3]), [0.25, 0.75]),
    "sampler": (lambda rng, n: rng.normal([1, 2], size=(n, 2)), [1, 2]),
}
KINDS = WITH_QUANTILES | WITHOUT_QUANTILES


def identity(inputs):
    return ba.Problem([ba.Model(lambda x: x, 1, vectorized=True)], inputs)


def first_rows(inputs, budget, **options):
    """All the rows that plain Monte Carlo asks for."""
    study, rows = ba.Study(identity(inputs), budget, method="mc", **options), []
    while requests := study.ask():
        for request in requests:
            rows.append(request.inputs)
            study.tell(request, request.rows)
    return np.concatenate(rows)


@pytest.mark.parametrize(
    ("kind", "sampling"),
    [*((kind, "iid") for kind in KINDS), *((kind, "sobol") for kind in WITH_QUANTILES)],
)
def test_rows_have_the_right_means(kind, sampling):
    inputs, means = KINDS[kind]
    rows = first_rows(inputs, 256, seed=0, sampling=sampling)
    assert rows.shape == (256, len(means))
    assert rows.dtype == np.float64
    assert np.all(np.abs(rows.mean(axis=0) - means) < 4 * stats.sem(rows))


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_a_row_depends_on_the_seed_and_its_id_alone(sampling):
    inputs = WITH_QUANTILES["frozen"][0]
    long = first_rows(inputs, 200_000, seed=0, sampling=sampling)
    np.testing.assert_array_equal(first_rows(inputs, 104, seed=0, sampling=sampling), long[:104])
    assert len(np.unique(long[:, 0])) > 0.999 * len(long)
    assert not np.isin(first_rows(inputs, 104, seed=1, sampling=sampling), long).any()


def test_numpyro_inputs_leave_jax_in_single_precision():
    import jax.numpy as jnp

    first_rows(dist.Normal(0, 1), 16, seed=0)
    assert jnp.zeros(1).dtype == np.float32


@pytest.mark.parametrize(
    ("sampler", "fn"),
    [
        (lambda rng, n: rng.choice(["a", "bbb"], n), len),
        (lambda rng, n: [{"k": int(k)} for k in rng.integers(1, 4, n)], lambda x: x["k"]),
        (lambda rng, n: [[0] * k for k in rng.integers(1, 4, n)], len),
        (lambda rng, n: rng.integers(2, size=(n, 2, 2)), np.sum),
        (lambda rng, n: rng.spawn(1)[0].normal(2, size=n), float),
    ],
    ids=["text", "dicts", "ragged", "matrices", "spawned generator"],
)
def test_a_sampler_may_return_anything(sampler, fn, tmp_path):
    problem = ba.Problem([ba.Model(fn, 1)], sampler)
    ba.estimate(problem, 100, seed=0, store=tmp_path / "study.db")
    result = ba.estimate(problem, 300, seed=0, store=tmp_path / "study.db")
    assert abs(result.mean - 2) < 4 * result.stderr < 0.4


@pytest.mark.parametrize("own_share", [0, 1])
def test_a_sampler_with_its_own_generator_shares_rows_but_cannot_be_stored(own_share, tmp_path):
    other = np.random.default_rng(0)

    def sampler(rng, n):
        return other.normal(size=(n, 1)) + (rng.normal(size=(n, 1)) if own_share else 0)

    problem = ba.Problem([ba.Model(np.sum, 10), ba.Model(np.mean, 1)], sampler)
    trusted, cheap = ba.Study(problem, 500).ask()
    np.testing.assert_array_equal(trusted.inputs, cheap.inputs)
    with pytest.raises(InputError, match="draws only from its rng"):
        ba.Study(problem, 500, store=tmp_path / "study.db")


@pytest.mark.parametrize(
    ("inputs", "sampling", "message"),
    [
        ([], "iid", "inputs is empty"),
        (None, "iid", "inputs is None"),
        ([stats.norm(), (0, 1)], "iid", r"inputs\[1\] is \(0, 1\)"),
        (np.zeros((5, 2)), "iid", "Give SciPy or NumPyro distributions"),
        ([stats.beta], "iid", "give it its parameters"),
        ([stats.Normal], "iid", "give it its parameters"),
        (dist.Normal, "iid", "give it its parameters"),
        ([stats.norm(0, -1)], "iid", "Domain error"),
        ([stats.norm(), stats.Normal(sigma=-1)], "iid", r"inputs\[1\] gives NaN"),
        ([stats.norm(0, -1)], "sobol", r"inputs\[0\] cannot be drawn from.*Domain error"),
        (lambda n: np.zeros(n), "iid", r"sampler\(rng, n\)"),
        (lambda rng, n: rng.random((2, n)), "iid", "must return n rows"),
        (WITHOUT_QUANTILES["sampler"][0], "sobol", "inverse CDFs"),
        (WITHOUT_QUANTILES["multivariate"][0], "sobol", r"inputs\[0\].*has none"),
    ],
)
def test_unusable_inputs_are_refused_at_the_start(inputs, sampling, message):
    with pytest.raises(InputError, match=message):
        ba.Study(identity(inputs), 100, method="mc", sampling=sampling)


SHAPES = {
    "matrix": (stats.matrix_normal(np.arange(6.0).reshape(2, 3)), range(6)),
    "wishart": (stats.wishart(3, np.diag([1, 2])), [3, 0, 0, 6]),
    "one dimension": (stats.multivariate_normal([2]), [2]),
    "a tuple of components": (stats.normal_inverse_gamma(mu=-5, a=5, b=8), [-5, 2]),
    "a single draw": (stats.random_correlation([1.0, 0.5, 1.5]), np.eye(3).ravel()),
    "a vector parameter": (stats.poisson_binom([0.1, 0.5, 0.9]), [1.5]),
    "a batch of vectors": (stats.multinomial([2, 4], [0.5, 0.5]), [1, 1, 2, 2]),
    "a matrix of parameters": (stats.norm(np.arange(6.0).reshape(2, 3)), range(6)),
    "a batch of urns": (stats.multivariate_hypergeom([[3, 3], [2, 6]], 4), [2, 2, 1, 3]),
    "one urn": (stats.multivariate_hypergeom([2, 6], 4), [1, 3]),
    "table": (stats.random_table([2, 2], [2, 2]), [1, 1, 1, 1]),
}


@pytest.mark.parametrize(
    ("kind", "sampling"),
    [*((kind, "iid") for kind in SHAPES), ("a matrix of parameters", "sobol")],
)
def test_each_shape_of_rvs_gives_one_draw_a_row(kind, sampling):
    inputs, means = SHAPES[kind]
    rows = first_rows([inputs], 128, seed=1, sampling=sampling)
    assert rows.shape == (128, len(means))
    assert np.all(np.abs(rows.mean(axis=0) - means) < 4 * stats.sem(rows) + 1e-9)


def test_complex_draws_are_refused():
    with pytest.raises(InputError, match="complex numbers"):
        ba.Study(identity(stats.unitary_group(2)), 100)


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_seed_zero_shares_no_row_with_a_users_own_seeds(sampling):
    rows = first_rows(stats.uniform(), 512, seed=0, sampling=sampling)
    for seed in range(5):
        generators = [np.random.default_rng(seed), *np.random.default_rng(seed).spawn(4)]
        theirs = [rng.random(64) for rng in generators]
        theirs += [stats.qmc.Sobol(1, bits=32, rng=seed).random(64).ravel()]
        assert np.abs(rows - np.concatenate(theirs)).min() > 2.0**-32


def cycling(size):
    table, taken = np.random.default_rng(0).random((size, 2)), itertools.count()
    return lambda rng, n: table[[next(taken) % size for _ in range(n)]]


TABLE = np.random.default_rng(0).random((70, 2))
REPEATING = {
    "own seed": lambda rng, n: np.random.default_rng(3).random((n, 2)),
    "own seed, discrete": lambda rng, n: np.random.default_rng(3).integers(3, size=(n, 2)),
    "own seed in one input": lambda rng, n: np.c_[
        rng.random(n), np.random.default_rng(3).random(n)
    ],
    "own seed, dicts": lambda rng, n: [{"u": u} for u in np.random.default_rng(3).random(n)],
    "one draw a call": lambda rng, n: np.c_[rng.random(n), np.full(n, rng.random())],
    "each draw twice": lambda rng, n: np.repeat(rng.random(n // 2), 2),
    "grid": lambda rng, n: np.linspace(0, 1, n),
    "shuffled grid": lambda rng, n: rng.permutation(np.linspace(0, 1, n)),
}
SOUND = {
    "continuous": lambda rng, n: rng.random((n, 2)),
    "coin": lambda rng, n: rng.integers(2, size=n),
    "rare event": lambda rng, n: rng.random(n) < 0.01,
    "rarer event": lambda rng, n: rng.random(n) < 0.002,
    "resampled table": lambda rng, n: TABLE[rng.integers(70, size=n)],
    "constant and alternating": lambda rng, n: np.c_[rng.random(n), np.ones(n), np.arange(n) % 2],
    "no inputs": lambda rng, n: np.empty((n, 0)),
}


@pytest.mark.parametrize("kind", REPEATING)
def test_a_sampler_that_repeats_is_noticed_before_any_run(kind):
    with pytest.warns(ba.AETCWarning, match="repeats its rows"):
        ba.Study(identity(REPEATING[kind]), 1000)


def test_a_long_cycle_is_noticed_in_the_result():
    with pytest.warns(ba.AETCWarning, match="repeats its rows"):
        result = ba.estimate(identity(cycling(300)), 1000)
    assert "repeats its rows" in " ".join(result.notes)


@pytest.mark.parametrize("kind", SOUND)
def test_rows_that_repeat_by_chance_raise_no_alarm(kind):
    assert not any(repeat_notes(IndependentRows(SOUND[kind], seed), 512) for seed in range(100))
