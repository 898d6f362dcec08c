"""An input is what its draws are, however it is described and whatever its library gets wrong."""

from types import SimpleNamespace

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import bayes_aetc as ba
from bayes_aetc.problem.marginals import Marginal
from bayes_aetc.problem.rows import IndependentRows
from bayes_aetc.study.input_notes import early_notes

BASE = np.e - 1
PLANS = {"sobol": {"sampling": "sobol"}, "emulate": {"emulate": True}, "plain": {}}


def study(second, effect, budget=6000, correlation=None, **options):
    """The mean is BASE plus that of `effect`."""
    models = [
        ba.Model(lambda p: np.exp(p["u"]) + effect(p["v"]), 30, vectorized=True),
        ba.Model(lambda p: p["u"], 1, vectorized=True),
    ]
    problem = ba.Problem(models, {"u": stats.uniform(), "v": second}, correlation)
    return ba.estimate(problem, budget, seed=4, **options)


def codes(notes):
    return [note.code for note in notes]


def warnings_of(inputs):
    return codes(early_notes(IndependentRows(inputs, 0)))


class WrongInverse(stats.rv_continuous):
    """The density is 2x on [0, 1]."""

    def _rvs(self, size=None, random_state=None):
        return np.sqrt(random_state.random(size))

    def _cdf(self, x):
        return x**2

    def _ppf(self, q):
        return q**0.55


class WrongCDF(WrongInverse):
    def _cdf(self, x):
        return x**3

    def _ppf(self, q):
        return np.sqrt(q)


DISAGREEING = {
    "continuous inverse of a count": (dist.DiscreteUniform(-2, 7), np.square, 14.5),
    "wrapped": (stats.vonmises(2, loc=-2.5), np.cos, np.cos(2.5) * special.i1(2) / special.i0(2)),
    "wrapped a little": (
        stats.vonmises(4, loc=1),
        np.sin,
        np.sin(1) * special.i1(4) / special.i0(4),
    ),
    "wrong inverse": (WrongInverse(a=0, b=1)(), lambda v: 9 * v, 6),
    "wrong CDF": (WrongCDF(a=0)(), lambda v: 9 * v, 6),
    "counts moved by a fraction": (stats.binom(4, 0.5, loc=0.75), lambda v: v, 2.75),
}


@pytest.mark.parametrize("plan", ["sobol", "emulate"])
@pytest.mark.parametrize("kind", DISAGREEING)
def test_the_mean_is_right_where_a_library_disagrees_with_itself(kind, plan):
    second, effect, mean = DISAGREEING[kind]
    result = study(second, effect, **PLANS[plan])
    assert abs(result.mean - BASE - mean) < 4 * result.stderr + 1e-12
    assert ("draws-disagree" in codes(result.notes)) == kind.startswith("wr")


@pytest.mark.parametrize("kind", [*DISAGREEING])
def test_a_copula_keeps_the_distribution_of_the_draws(kind):
    second, effect, mean = DISAGREEING[kind]
    models, matrix = [ba.Model(len, 1)], [[1, 0.7], [0.7, 1]]
    problem = ba.Problem(models, [stats.uniform(), second], matrix)
    rows = ba.Study(problem, 4000, method="mc", seed=1)._rows.take(0, 4000)
    values = effect(rows[:, 1])
    assert abs(values.mean() - mean) < 4 * stats.sem(values)
    assert stats.spearmanr(rows).statistic == pytest.approx(0.7, abs=0.06)


def test_counts_moved_by_a_fraction_keep_it():
    assert set(study(stats.bernoulli(0.5, loc=0.25), np.abs).inputs["v"]) == {0.25, 1.25}


@pytest.mark.parametrize(
    "one",
    [
        *(stats.beta(0.01, 0.01), stats.gamma(0.001), stats.norm(1e6, 1e-9), stats.lognorm(30)),
        *(stats.poisson(3, loc=-2), stats.bernoulli(1e-6), stats.randint(0, 2**63 - 1)),
        *(stats.vonmises(1), stats.cauchy([1, 2]), stats.norm([1, 2], [1, 0])),
        stats.rv_discrete(values=([0.5, 1.5], [0.3, 0.7])),
        stats.Mixture([stats.Normal(), stats.Normal(mu=9, sigma=1)]),
    ],
)
def test_awkward_but_sound_distributions_keep_their_own_quantiles(one):
    assert Marginal(one, "v").agreement == (True, True)


@pytest.mark.parametrize(
    "one",
    [
        dist.Normal(1, 2),
        pytest.param(dist.Poisson(30.0), marks=pytest.mark.slow),
        pytest.param(dist.AsymmetricLaplace(0.0, 1.0, 2.0), marks=pytest.mark.slow),
    ],
)
def test_numpyro_draws_are_those_of_its_own_sampler(one):
    import jax

    with jax.enable_x64(True):
        own = one.sample(jax.random.key(np.random.default_rng(3).integers(2**63)), (128,))
    drawn = Marginal(one, "v").draw(np.random.default_rng(3), 128)
    np.testing.assert_allclose(drawn, own, rtol=1e-12)


def test_a_numpyro_class_that_cannot_be_traced_is_called_as_it_is():
    class Shifted(dist.Normal):
        shift = 0

        def sample(self, key, sample_shape=()):
            return np.asarray(super().sample(key, sample_shape)) + self.shift

    one = Shifted(0.0, 0.1)
    one.shift = 5
    assert Marginal(one, "v").draw(np.random.default_rng(0), 64).min() > 4


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize(
    "illegal",
    [
        stats.gamma(-1),
        stats.triang(5, 0, 10),
        stats.norm(np.inf),
        stats.lognorm(np.nan),
        dist.Normal(0.0, -1.0, validate_args=False),
        dist.Uniform(5.0, 1.0, validate_args=False),
        dist.Bernoulli(30.0, validate_args=False),
    ],
)
def test_illegal_parameters_name_their_input(illegal, plan):
    with pytest.raises(ba.InputError, match=r"inputs\['v'\].*parameters"):
        study(illegal, np.abs, **PLANS[plan])


@pytest.mark.parametrize(
    "given",
    [
        {"mean": 0, "std": 1},
        {"mu": 0.3, "Sigma": 0.7},
        {"loc": 10, "scale": 2},
        {"low": 0.0, "high": 1.0},
        {"lower": -1, "upper": 2},
        {"avg": 0.9, "Standard deviation": 0.1},
        {"mu": 0, "sigma2": 1},
        {"x_min": 0, "x_max": 1},
        {"lower_bound": 0.25, "upper_bound": 0.75},
        {"start": 0, "stop": 1},
        {"rate": 1},
    ],
)
def test_parameters_are_not_taken_for_categories(given):
    with pytest.raises(ba.InputError, match=r"inputs\['v'\].*distribution's parameters"):
        study(given, len)


def test_categories_that_could_be_bounds_get_a_warning_and_others_none():
    unclear = [
        {"min": 0.2, "max": 0.8},
        {"max_value": 0.8, "min_value": 0.2},
        {"min": 0, "mode": 0.3, "max": 0.7},
        {"left": 0, "right": 1},
    ]
    assert all(warnings_of({"v": one}) == ["categories-or-bounds"] for one in unclear)
    sound = [{"low": 0.2, "high": 0.8}, {"low": 1, "high": 0}, {"a": 0.3, "b": 0.7}, ["min", "max"]]
    sound += [{"min": 0.2, "mean": 0.5, "max": 0.3}, {"sand": 0, "clay": 1}, ["rate"]]
    sound += [{"std": 0.8, "premium": 0.2}, {"low rate": 0.3, "high rate": 0.7}]
    assert not any(warnings_of({"v": one}) for one in sound)


@pytest.mark.parametrize(
    ("low", "high", "mean", "sd"),
    [
        *((0, 1, 0.5, 0.1), (0, np.inf, 30, 2), (-9, -1, -4, 2), (-10, 10, 0, 5)),
        *((-0.1, 0.1, 0, 0.05), (0, 5, 5, 1), (10, 20, 25, 5)),
    ],
)
def test_truncnorm_bounds_in_the_inputs_units_get_a_warning(low, high, mean, sd):
    assert warnings_of([stats.truncnorm(low, high, loc=mean, scale=sd)]) == ["truncnorm-bounds"]
    assert not warnings_of([stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)])


def test_that_warning_comes_before_any_run_and_stays_with_the_result():
    problem = ba.Problem([ba.Model(np.sum, 1)], stats.truncnorm([-1, 2], [1, 8], [0, 5]))
    with pytest.warns(ba.AETCWarning, match="runs from 7 to 13"):
        started = ba.Study(problem, 50, seed=0)
    assert "truncnorm-bounds" in codes(started.run().notes)


@pytest.mark.parametrize("size", [1e-19, 2.0**52, 1e19, 1e150])
@pytest.mark.parametrize("family", [stats.uniform, stats.norm])
def test_an_inputs_unit_changes_nothing(family, size):
    plain, scaled = (
        study(family(9 * unit, unit), lambda v, unit=unit: v / unit, emulate=True)
        for unit in (1.0, size)
    )
    assert scaled.mean == pytest.approx(plain.mean, abs=1e-9)
    assert scaled.stderr == pytest.approx(plain.stderr, rel=0.01)


@pytest.mark.parametrize("plan", PLANS)
def test_parameters_may_be_whole_numbers_beyond_64_bits(plan):
    result = study(stats.uniform(10**20, 10**20), lambda v: v / 1e20, **PLANS[plan])
    assert abs(result.mean - BASE - 1.5) < 4 * result.stderr < 0.2


IDLE = {
    "number": 9.81,
    "no scale": stats.uniform(2, 0),
    "one of two without a scale": stats.norm([1, 2], [0, 1]),
    "point mass": dist.Delta(2.0),
    "NumPyro without a scale": dist.Normal(2.0, 0.0, validate_args=False),
    "seed": stats.randint(0, 10**5),
    "seed of 63 bits": stats.randint(0, 2**63 - 1),
    "NumPyro seed": dist.DiscreteUniform(0, 2**31 - 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", IDLE)
def test_an_idle_input_leaves_the_other_terms_exact(kind):
    result = study(IDLE[kind], lambda v: 0, emulate=True)
    assert abs(result.mean - BASE) < 4 * result.stderr + 1e-12 < 1e-6


@pytest.mark.parametrize("kind", IDLE)
def test_an_idle_input_goes_with_sobol_rows(kind):
    result = study(IDLE[kind], lambda v: 0, sampling="sobol")
    assert abs(result.mean - BASE) < 4 * result.stderr < 0.01


@pytest.mark.parametrize("idle", [3, stats.randint(3, 4), stats.randint(0, 2**32)])
def test_an_idle_input_leaves_correlated_ones_exact(idle):
    model = ba.Model(lambda x: x[:, 0] * x[:, 1], 1, vectorized=True)
    matrix = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    problem = ba.Problem([model], [stats.norm(), stats.norm(), idle], matrix)
    result = ba.estimate(problem, 200, seed=1, emulate=True)
    assert result.mean == pytest.approx(2 * np.sin(np.pi / 12), abs=1e-6)


def test_a_named_fixed_number_leaves_correlated_inputs_exact():
    model = ba.Model(lambda p: p["a"] * p["b"], 1, vectorized=True)
    inputs = {"a": stats.norm(), "b": stats.norm(), "g": 9.81}
    problem = ba.Problem([model], inputs, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    result = ba.estimate(problem, 200, seed=1, emulate=True)
    assert result.mean == pytest.approx(2 * np.sin(np.pi / 12), abs=1e-6)


def test_a_rare_event_is_not_taken_for_a_fixed_input():
    assert not Marginal(stats.bernoulli(1e-9), "v").fixed.any()


def test_the_terms_of_many_whole_numbers_are_exact():
    result = study(stats.randint(1, 5001), lambda v: (v / 5000) ** 3, emulate=True)
    assert result.mean == pytest.approx(BASE + (5001 / 5000) ** 2 / 4, abs=1e-7)


def test_a_fixed_number_keeps_its_type_and_numbers_alone_are_refused():
    assert study(7, np.abs).inputs["v"].dtype.kind == "i"
    for given in ([0, 1], {"min": 0, "max": 1}):
        with pytest.raises(ba.InputError, match="Give SciPy or NumPyro distributions"):
            ba.Problem([ba.Model(len, 1)], given)


@pytest.mark.parametrize("frozen", [stats.chi2(7), stats.poisson(3)], ids=["continuous", "count"])
def test_a_cdf_without_an_inverse_gives_exact_terms(frozen):
    one, mean = SimpleNamespace(rvs=frozen.rvs, cdf=frozen.cdf), frozen.mean()
    result = study(one, lambda v: v, emulate=True)
    assert "sampled-term-means" not in codes(result.notes)
    assert abs(result.mean - BASE - mean) < 4 * result.stderr + 1e-9 < 0.01
