"""`emulate="gp"`, against known means and beside the polynomials."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_aetc as ba
from bayes_aetc.posterior import arviz_compat
from bayes_aetc.regression.kernels import KernelTerms
from bayes_aetc_models import monomial
from benchmarks import emulators
from benchmarks.cases import is_available
from benchmarks.emulator_problems import INDEXED
from benchmarks.everyday_problems import HELD_OUT
from tests.posterior_support import draws
from tests.regression.test_emulation import UNIFORM, least_cover, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")

WAVE_MEAN = (1 - np.cos(14)) / 14 + 0.5


def wave(x):
    """Too many turns for a polynomial of degree eight."""
    return np.sin(14 * x[:, 0]) + x[:, 1]


def rough_wave(x):
    return 0.8 * np.sin(14 * x[:, 0] + 0.2) + x[:, 1]


def waves(inputs=(UNIFORM, UNIFORM), **more):
    return problem_of([wave, rough_wave], inputs if callable(inputs) else list(inputs), **more)


def kernels_of(result):
    columns = result._solution.model.emulation.columns
    return [[isinstance(one, KernelTerms) for one in column.chosen.bases] for column in columns]


def assert_far_better(result, truth):
    low, high = result.interval(0.999)
    assert np.all((low < truth) & (truth < high))
    assert np.all(result.stderr < result.refit(emulate=True).stderr / 3)


@pytest.fixture(scope="module")
def result():
    return ba.estimate(waves(), 40, seed=1, emulate="gp")


def test_it_follows_what_polynomials_cannot(result):
    assert kernels_of(result) == [[True], [True]]
    assert_far_better(result, WAVE_MEAN)
    assert "emulate='gp'" in repr(result)


def test_a_polynomial_keeps_its_exact_mean():
    found = ba.estimate(monomial(), 100, seed=0, emulate="gp")
    assert not np.any(kernels_of(found)) and found.mean == found.refit(emulate=True).mean


def test_a_cheap_model_teaches_which_terms_the_trusted_one_has():
    def trusted(x):
        return x[:, 0] ** 6 + x[:, 0] * x[:, 1] - 2 * x[:, 1] ** 4

    new = np.random.default_rng(1).uniform(-1, 1, (50, 2))
    problem = problem_of(
        [trusted, lambda x: trusted(0.7 * x) - np.prod(x, axis=1)],
        [stats.uniform(-1, 2)] * 2,
        (100, 1),
    )
    found = ba.estimate(problem, 1060, method="auto", seed=0)
    assert found.counts["m0"] == 10 and found.mean == pytest.approx(1 / 7 - 2 / 5, abs=1e-5)
    assert abs(found.refit(emulate=True).mean - (1 / 7 - 2 / 5)) > 1e-3
    np.testing.assert_allclose(found.predict(new).value, trusted(new), atol=1e-4)


def test_its_statistics_and_effects_are_those_of_the_output(result):
    variance = 0.5 - np.sin(28) / 56 - (WAVE_MEAN - 0.5) ** 2 + 1 / 12
    found = result.variance()
    assert abs(found.value - variance) < 4 * found.stderr
    assert found.stderr < result.refit(emulate=True).variance().stderr / 2
    share = 1 / 12 / variance
    assert result.emulation.importance == pytest.approx(
        {"x[0]": 1 - share, "x[1]": share}, abs=0.01
    )


def test_the_order_in_which_categories_are_listed_does_not_matter():
    rng = np.random.default_rng(0)
    kind, u = rng.integers(4, size=300), rng.random(300)
    y = np.sin(14 * u + np.array([0, 0.4, 0.1, 0.3])[kind])
    found = [
        ba.analyze(
            {"y": y[:90]}, inputs={"kind": np.array(list(names))[kind], "u": u}, emulate="gp"
        )
        for names in ("abcd", "cadb")
    ]
    assert kernels_of(found[0]) == [[True]]
    assert found[0].mean == pytest.approx(found[1].mean, abs=1e-6)
    assert found[0].mean == pytest.approx(y.mean(), abs=0.01)


def test_dependent_inputs():
    def product(x):
        return np.cos(4 * x[:, 0]) + x[:, 0] * x[:, 1]

    spearman = 6 / np.pi * np.arcsin(0.3)
    correlation = [[1, spearman], [spearman, 1]]
    problem = problem_of([product], [stats.norm()] * 2, correlation=correlation)
    assert_far_better(ba.estimate(problem, 250, seed=1, emulate="gp"), np.exp(-8) + 0.6)


@pytest.mark.slow
def test_a_sampler_and_a_table_of_draws():
    table = pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["a", "b"])
    by_name = [lambda p, fn=fn: fn(np.c_[p["a"], p["b"]]) for fn in (wave, rough_wave)]
    for problem, truth in (
        (waves(lambda rng, n: rng.random((n, 2))), WAVE_MEAN),
        (problem_of(by_name, table), wave(table.to_numpy()).mean()),
    ):
        found = ba.estimate(problem, 30, seed=1, emulate="gp")
        assert abs(found.mean - truth) < 4 * found.stderr < 4 * found.refit(emulate=True).stderr
        # The free rows' own error is part of the interval.
        assert found.stderr > 0.7 / 2**8


def test_noise_is_not_interpolated():
    rng = np.random.default_rng(0)
    x = rng.random((20_000, 2))
    found = ba.analyze({"y": wave(x[:300]) + rng.normal(0, 0.05, 300)}, inputs=x, emulate="gp")
    left_out = found._solution.model.own_residuals()
    assert kernels_of(found) == [[True]] and left_out.std() == pytest.approx(0.05, rel=0.2)
    assert abs(found.mean - WAVE_MEAN) < 4 * found.stderr


def test_each_output_takes_its_own_emulator():
    def outputs(fn):
        return lambda x: np.c_[1e6 * fn(x), x[:, 0] ** 3, fn(x[:, ::-1])]

    problem = problem_of([outputs(wave), outputs(rough_wave)], [UNIFORM] * 2)
    found = ba.estimate(problem, 40, seed=1, emulate="gp")
    assert kernels_of(found)[0] == [True, False, True]
    np.testing.assert_allclose(found.mean, [1e6 * WAVE_MEAN, 0.25, WAVE_MEAN], rtol=2e-3)
    assert found.to_arviz("exact", draws=50)["posterior"]["mean"].shape == (4, 50, 3)
    assert len(found.diagnose("exact", component=2, draws=200)) > 10


@pytest.mark.slow
def test_a_link_with_more_rows_than_the_kernels_means_have_keeps_polynomials():
    problem = problem_of([wave, rough_wave], [UNIFORM] * 2, costs=(1, 2e-5))
    found = ba.estimate(problem, 40, seed=1).refit(emulate="gp")
    assert found.counts["m1"] > 2**14 and kernels_of(found) == [[False], [True]]


def test_a_store_and_a_pickle_keep_it(result, tmp_path):
    stored = ba.estimate(waves(), 40, seed=1, emulate="gp", store=tmp_path / "study.db")
    for other in (stored, ba.load(tmp_path / "study.db"), pickle.loads(pickle.dumps(result))):
        assert other.to_dict() == result.to_dict()
    with pytest.raises(ba.InputError, match="emulate"):
        ba.estimate(waves(), 40, seed=1, emulate=True, store=tmp_path / "study.db")


def test_interpolation_error_is_not_judged_as_noise():
    found = ba.estimate(waves(), 120, seed=1, method="auto").diagnose("exact", draws=200)
    assert found.ok and "almost exactly" in found["heavy_tails"].advice


def test_another_name_is_refused():
    with pytest.raises(ba.InputError, match="emulate must be True or False, or 'gp'; got 'GP'"):
        ba.estimate(waves(), 40, emulate="GP")
    with pytest.raises(ba.InputError, match="emulate='gp' cannot go with noise="):
        ba.estimate(waves(), 40, emulate="gp", noise="student_t")


@pytest.mark.slow
def test_nuts_agrees_with_the_closed_form_and_the_checks_pass():
    rng = np.random.default_rng(0)
    x = rng.random((400, 2))
    runs = {"fine": wave(x[:70]) + rng.normal(0, 0.02, 70), "coarse": np.exp(x[:, 1]) + x[:, 0]}
    found = ba.analyze(runs, inputs=x, emulate="gp")
    sampled, exact = found.to_arviz(), found.to_arviz("exact")
    assert kernels_of(found)[-1] == [True] and arviz_compat.divergences(sampled) == 0
    for name in ("intercept", "coefficients", "sigma", "terms"):
        ours, theirs = draws(sampled, name), draws(exact, name)
        for level in (0.1, 0.5, 0.9):
            shares = np.mean(ours < np.quantile(theirs, level, axis=0), axis=0)
            assert np.abs(shares - level).max() < 4.5 * np.sqrt(level * (1 - level) / 1000), name
    assert found.diagnose().ok


@pytest.mark.slow
def test_its_interval_covers_a_kink():
    def kinked(x):
        return np.abs(x[:, 0] - 0.3) + special.expit(20 * x[:, 1] - 10)

    problem = problem_of([kinked, lambda x: x[:, 0] + 2 * x[:, 1]], [UNIFORM] * 2)
    ends = np.array([ba.estimate(problem, 25, seed=s, emulate="gp").interval() for s in range(80)])
    assert np.mean((ends[:, 0] < 0.79) & (ends[:, 1] > 0.79)) >= least_cover(80)


def beside_polynomials(one, runs):
    results = (
        ba.estimate(one.problem, 3000, seed=seed, sampling="balanced" if seed % 2 else "iid")
        for seed in range(1, runs + 1)
    )
    return emulators.compared((result, one.truth["mean"]) for result in results)


@pytest.mark.slow
def test_a_trusted_jump_that_lies_beside_the_cheap_one_is_allowed_for():
    assert beside_polynomials(INDEXED["step"], 30)["coverage"] >= least_cover(30)


@pytest.mark.slow
def test_a_kernel_that_swings_between_the_rows_is_not_taken():
    assert beside_polynomials(HELD_OUT["rated power"], 36)["ratio"] < 1.1


@pytest.mark.slow
@pytest.mark.skipif(not is_available("airfoil_drag"), reason="needs the airfoil's runs")
def test_it_halves_the_error_on_real_runs():
    found = emulators.compared(emulators.airfoil_study((50, 250, 1500), seed) for seed in range(20))
    assert found["ratio"] < 0.5 and found["coverage"] >= least_cover(20)


@pytest.mark.parametrize(("seed", "sampling"), [(7012, "balanced"), (7063, "iid")])
def test_a_kernel_that_carries_a_bend_into_the_tail_is_not_taken(seed, sampling):
    """These rows just reach the cap, and a kernel that rounds it off goes on falling beyond."""
    one = HELD_OUT["rated power"]
    result = ba.estimate(one.problem, 3000, seed=seed, sampling=sampling).refit(emulate="gp")
    low, high = result.interval()
    assert low < one.truth["mean"] < high
