"""`emulate=True`, against known means and the textbook formulas of its regression."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_aetc as ba
import bayes_aetc_models as examples
from bayes_aetc.regression.ridge import Design, ridge
from benchmarks import awkward
from tests.regression.test_polynomials import terms_on

UNIFORM = stats.uniform()
SMOOTH_MEAN = np.e - 1 + (1 - np.cos(2)) / 4


def fine(x):
    return np.exp(x[:, 0]) + np.sin(2 * x[:, 1]) * x[:, 2]


def coarse(x):
    return x[:, 0] + 0.5 * x[:, 2]


def problem_of(outputs, inputs, costs=(1, 0.02), **more):
    pairs = enumerate(zip(outputs, costs, strict=False))
    models = [ba.Model(fn, cost, name=f"m{at}", vectorized=True) for at, (fn, cost) in pairs]
    return ba.Problem(models, inputs, **more)


def smooth(inputs=(UNIFORM,) * 3):
    return problem_of([fine, coarse], inputs if callable(inputs) else list(inputs))


def covers(result, truth):
    low, high = result.interval()
    return low <= truth <= high


def share_covered(problem, truth, budget, runs, **options):
    results = [ba.estimate(problem, budget, seed=s, emulate=True, **options) for s in range(runs)]
    return np.mean([covers(result, truth) for result in results])


def least_cover(runs):
    """Two standard errors below 95%."""
    return 0.95 - 2 * (0.95 * 0.05 / runs) ** 0.5


def test_the_fit_is_generalised_least_squares():
    rng = np.random.default_rng(1)
    rows = rng.random((60, 3))
    x, y = coarse(rows) + rng.normal(0, 0.1, 60), fine(rows) + rng.normal(0, 0.02, 60)
    terms = terms_on(rows, [UNIFORM] * 3, 30)
    fit = ridge(Design(terms, slice(0, 60)), x[None, None], y[None])
    assert fit.strength[0] > 0

    phi = terms.at(slice(0, 60)).T
    design = np.column_stack([np.ones(60), x - x.mean(), phi])
    penalty = np.diag([0, 0, *(1 / (fit.strength[0] * terms.prior_scales(fit.decay[0]) ** 2))])

    def solved(kept):
        return np.linalg.solve(design[kept].T @ design[kept] + penalty, design[kept].T @ y[kept])

    found = [fit.y_mean[0, 0], fit.slopes[0, 0, 0], *fit.coefficients[0]]
    assert_allclose(found, solved(np.arange(60)), atol=1e-9)
    covariance = np.linalg.inv(design.T @ design + penalty)[:2, :2]
    assert_allclose(fit.root[0] @ fit.root[0].T, covariance, rtol=1e-7, atol=1e-12)
    left_out = [y[at] - design[at] @ solved(np.delete(np.arange(60), at)) for at in range(60)]
    assert_allclose(fit.left_out[0], left_out, atol=1e-8)


def test_noise_seldom_switches_the_terms_on():
    rng = np.random.default_rng(2)
    design = Design(terms_on(rng.random((40, 3)), [UNIFORM] * 3, 60), slice(0, 40))
    fit = ridge(design, np.zeros((1, 0, 40)), rng.normal(size=(300, 40)))
    assert np.mean(fit.strength > 0) < 0.03


def test_a_smooth_output_is_known_far_better_from_the_same_runs():
    plain = ba.estimate(smooth(), 100, seed=1)
    better = plain.refit(emulate=True)
    assert better.counts == plain.counts
    assert better.stderr < plain.stderr / 100
    assert covers(better, SMOOTH_MEAN)
    assert plain.emulation is None


def test_cheap_models_that_are_polynomials_give_the_exact_mean():
    result = ba.estimate(examples.monomial(), 100, seed=1, emulate=True)
    assert result.mean == pytest.approx(1 / 6, abs=1e-7)
    assert covers(result, 1 / 6)
    assert any("exact" in note for note in result.notes)


def test_importance_is_the_total_sobol_index():
    problem = problem_of([lambda z: z[:, 0] + 2 * z[:, 1] * z[:, 0]], [stats.norm()] * 3)
    effects = ba.estimate(problem, 150, seed=1, emulate=True).emulation
    assert effects.importance == pytest.approx({"x[0]": 1, "x[1]": 0.8, "x[2]": 0}, abs=1e-4)
    assert effects.explained == pytest.approx({"m0": 1})


def test_an_output_that_no_polynomial_follows_keeps_the_plain_answer():
    plain = ba.estimate(awkward.hashed_noise()[0], 100, seed=1)
    refitted = plain.refit(emulate=True)
    assert (refitted.mean, refitted.stderr) == (plain.mean, plain.stderr)
    assert refitted.emulation is None
    assert any("No input terms" in note for note in refitted.notes)


def test_an_input_that_the_cheapest_model_ignores_still_gets_terms():
    outputs = [lambda x: x[:, 0] + 3 * x[:, 1] ** 2, lambda x: x[:, 0]]
    plain = ba.estimate(problem_of(outputs, [UNIFORM] * 6), 100, seed=1)
    result = plain.refit(emulate=True)
    assert result.stderr < plain.stderr / 20
    assert covers(result, 1.5)


def test_a_few_inputs_among_hundreds_are_found():
    rows = np.random.default_rng(1).permutation(400)[:3]
    outputs = [lambda x: fine(x[:, rows]), lambda x: fine(x[:, rows]) + 0.3 * x[:, rows[0]] ** 2]
    plain = ba.estimate(problem_of(outputs, [UNIFORM] * 400), 100, seed=1)
    result = plain.refit(emulate=True)
    importance = result.emulation.importance
    assert set(sorted(importance, key=importance.get)[-3:]) == {f"x[{at}]" for at in rows}
    assert result.stderr < plain.stderr / 5
    assert abs(result.mean - SMOOTH_MEAN) < 3 * result.stderr


def test_a_sampler_pays_for_the_means_of_its_terms():
    plain = ba.estimate(smooth(lambda rng, n: rng.random((n, 3))), 100, seed=1)
    result = plain.refit(emulate=True)
    assert any("not known in closed form" in note for note in result.notes)
    assert 0.5 / 2**10 < result.stderr < plain.stderr / 10
    assert abs(result.mean - SMOOTH_MEAN) < 3 * result.stderr


def test_correlated_inputs():
    spearman = 6 / np.pi * np.arcsin(0.6 / 2)
    outputs = [lambda z: z[:, 0] * z[:, 1], lambda z: z[:, 0] ** 2]
    problem = problem_of(outputs, [stats.norm()] * 2, correlation=[[1, spearman], [spearman, 1]])
    assert ba.estimate(problem, 100, seed=1, emulate=True).mean == pytest.approx(0.6, abs=1e-6)


def test_a_cheap_output_that_is_a_discrete_input_keeps_a_narrow_interval():
    inputs = {"speed": UNIFORM, "ribs": stats.randint(3, 6), "skin": {"steel": 0.2, "alloy": 0.8}}
    outputs = [lambda x: 2 * x["ribs"] + 0.1 * x["speed"], lambda x: x["ribs"]]
    problem = problem_of(outputs, inputs)
    runs = ba.estimate(problem, 60, seed=1)
    table = {"m0": runs.runs["m0"][:29], "m1": runs.runs["m1"][:49]}
    plain = ba.analyze(table)
    result = ba.estimate(problem, 29.99, seed=1, emulate=True, pilot=(runs.inputs[:49], table))
    assert result.stderr < plain.stderr
    assert covers(result, 8.05)


def test_an_exact_fit_of_a_discrete_output_does_not_blow_up_the_interval():
    inputs = {"speed": UNIFORM, "ribs": stats.randint(3, 6)}
    outputs = [lambda x: x["ribs"] ** 2, lambda x: np.exp(x["speed"]) + x["ribs"]]
    for seed in range(1, 6):
        plain = ba.estimate(problem_of(outputs, inputs), 40, seed=seed)
        assert plain.refit(emulate=True).stderr < plain.stderr


def test_each_component_of_a_vector_gets_its_own_terms():
    def both(x):
        return np.column_stack([fine(x), np.sin(300 * np.pi * x[:, 1])])

    plain = ba.estimate(problem_of([both, coarse], [UNIFORM] * 3), 100, seed=1)
    result = plain.refit(emulate=True)
    assert result.stderr[0] < plain.stderr[0] / 100
    assert result.stderr[1] == pytest.approx(plain.stderr[1], rel=0.2)
    assert np.all(np.abs(result.mean - [SMOOTH_MEAN, 0]) < 3 * result.stderr)


def test_skipped_failures_keep_rows_and_inputs_paired():
    def flaky(x):
        return np.where(np.sin(1e7 * x[:, 0]) > 0.9, np.nan, fine(x))

    problem = problem_of([flaky, coarse], [UNIFORM] * 3)
    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        result = ba.estimate(problem, 120, seed=1, emulate=True, on_failure="skip")
    assert abs(result.mean - SMOOTH_MEAN) < 3 * result.stderr < 1e-3


def test_a_table_with_its_inputs():
    rows = np.random.default_rng(1).random((5000, 3))
    table = {"fine": fine(rows[:80]), "coarse": coarse(rows)}
    result = ba.analyze(table, inputs=rows, emulate=True)
    # The table's own rows are all that is known of the inputs.
    assert result.mean == pytest.approx(fine(rows).mean(), abs=1e-3)
    assert result.stderr == pytest.approx(fine(rows).std() / 5000**0.5, rel=0.05)


def test_a_store_gives_the_same_answer_back(tmp_path):
    result = ba.estimate(smooth(), 80, seed=1, emulate=True, store=tmp_path / "runs.db")
    loaded = ba.load(tmp_path / "runs.db")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.std().value == pytest.approx(result.std().value, rel=1e-3)


def test_a_tolerance_is_met_far_sooner():
    plain = ba.estimate(smooth(), 1e5, seed=1, tolerance=0.01)
    result = ba.estimate(smooth(), 1e5, seed=1, tolerance=0.01, emulate=True)
    assert result.tolerance_met
    assert result.spent < plain.spent / 20
    assert abs(result.mean - SMOOTH_MEAN) < 0.01


def test_sobol_rows_keep_the_terms_only_where_they_are_tighter():
    for problem, is_kept in ((smooth(), True), (awkward.kink()[0], False)):
        plain = ba.estimate(problem, 1000, seed=1, sampling="sobol")
        result = plain.refit(emulate=True)
        assert (result.emulation is not None) == is_kept
        assert result.stderr <= plain.stderr


def test_the_plan_moves_cheap_runs_but_starves_no_model():
    problem = examples.ishigami()
    plain = ba.estimate(problem, 200, seed=1).counts
    moved = ba.estimate(problem, 200, seed=1, emulate=True).counts
    assert moved["high"] > plain["high"]
    assert all(moved[name] > 0.85 * plain[name] for name in plain)


@pytest.mark.slow
def test_a_cheap_model_that_looks_smooth_keeps_runs_to_meet_a_jump():
    # The plain plan's 4,000 cheap runs meet this jump in 98% of studies, and 1,000 in only 63%.
    (problem, truth), runs = awkward.rare_jump(share=0.001), 40
    assert share_covered(problem, truth, 200, runs) > 0.95 - 4 * (0.95 * 0.05 / runs) ** 0.5


def test_an_input_that_the_trusted_runs_never_varied_is_named():
    inputs = {"load": UNIFORM, "cracked": stats.bernoulli(0.002)}
    outputs = [lambda x: np.exp(x["load"]) + 50 * x["cracked"], lambda x: x["load"]]
    with pytest.warns(ba.AETCWarning, match="'cracked' had the same value"):
        ba.estimate(problem_of(outputs, inputs), 30, seed=1, emulate=True)


def test_memory_does_not_grow_with_the_terms_times_the_rows():
    result = ba.estimate(problem_of([fine, coarse], [UNIFORM] * 3, (1, 1e-6)), 100, seed=1)
    assert result.counts["m1"] > 200_000
    tracemalloc.start()
    result.refit(emulate=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "inputs", "truth"),
    [
        pytest.param(lambda x: np.sqrt(x[:, 0]), UNIFORM, 2 / 3, id="steep at an edge"),
        pytest.param(lambda z: np.exp(z[:, 0] / 2), stats.norm(), np.exp(1 / 8), id="in the tails"),
    ],
)
def test_what_the_rows_have_not_met_is_covered(output, inputs, truth):
    cover = share_covered(problem_of([output], [inputs]), truth, 40, 800, method="mc")
    assert cover >= least_cover(800)


@pytest.mark.slow
def test_a_kink_is_covered():
    assert share_covered(*awkward.kink(), 200, 100) >= least_cover(100)
