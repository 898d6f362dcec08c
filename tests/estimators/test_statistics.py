"""Variances, probabilities and quantiles, against exact distributions and plain sample figures."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayes_aetc as ba
import bayes_aetc_models as examples
from bayes_aetc.cli import main
from bayes_aetc.presentation.cdf import distribution_section
from benchmarks import awkward
from tests.regression.test_emulation import UNIFORM, least_cover, problem_of

OUTPUTS = [
    lambda z: 3 + 2 * z[:, 0],
    lambda z: z[:, 0] + 0.05 * z[:, 1],
    lambda z: z[:, 0] + 0.3 * z[:, 2],
]
NORMAL, TRUTH = problem_of(OUTPUTS, [stats.norm()] * 3, (1, 0.04, 0.005)), stats.norm(3, 2)
TAIL_MEAN = 3 + 2 * stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2


@pytest.fixture(scope="module")
def result():
    return ba.estimate(NORMAL, 200, seed=1)


def is_near(found, truth):
    return np.all(np.abs(found.value - np.asarray(truth)) <= 3.5 * found.stderr)


def covers(found, truth):
    low, high = found.interval()
    return (low <= truth) & (truth <= high)


def plain(values):
    return ba.analyze({"y": np.asarray(values, dtype=float)})


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("cascade", "bayes", "aetc", "mfmc", "mc")),
        {"sampling": "sobol"},
        {"method": "mc", "sampling": "sobol"},
        {"degree": 2},
        {"emulate": True},
    ],
    ids=str,
)
def test_every_method_gives_every_statistic(options):
    result = ba.estimate(NORMAL, 200, seed=2, **options)
    assert is_near(result.variance(), 4)
    assert is_near(result.std(), 2)
    assert is_near(result.probability(above=5), TRUTH.sf(5))
    assert is_near(result.cdf([2, 4]), TRUTH.cdf([2, 4]))
    assert is_near(result.quantile(0.3), TRUTH.ppf(0.3))
    assert is_near(result.cvar(0.8), TAIL_MEAN)
    assert result.variance().stderr < 0.5


def test_trusted_runs_alone_give_the_textbook_figures():
    values = np.random.default_rng(1).gamma(3, size=200)
    result = plain(values)
    assert result.variance().value == pytest.approx(values.var(ddof=1), rel=1e-4)
    levels = [0.123, 0.503, 0.901]
    assert_allclose(
        result.quantile(levels).value, np.quantile(values, levels, method="inverted_cdf")
    )
    assert result.cvar(0.9).value == pytest.approx(np.sort(values)[-20:].mean())
    above = result.probability(above=4)
    wilson = stats.binomtest(int(np.sum(values > 4)), 200).proportion_ci(method="wilson")
    assert above.value == pytest.approx(np.mean(values > 4))
    assert above.interval() == pytest.approx(tuple(wilson), abs=1e-3)


def test_cheap_runs_narrow_the_intervals(result):
    alone = ba.estimate(NORMAL, 200, seed=1, method="mc")
    assert result.variance().stderr < alone.variance().stderr / 3
    assert result.cdf(3).stderr < alone.cdf(3).stderr / 3


def test_a_better_model_sharpens_them():
    outputs = [lambda x: (2 * x[:, 0] - 0.5) ** 2, lambda x: x[:, 0]]
    line = ba.estimate(problem_of(outputs, [UNIFORM], (1, 0.001)), 60, seed=1)
    for better in (line.refit(degree=2), line.refit(emulate=True)):
        assert better.cdf(1).stderr < line.cdf(1).stderr / 2
        assert is_near(better.cdf(1), 0.75)


@pytest.mark.slow
def test_a_program_sharpens_them():
    outputs = [lambda x: (2 * x[:, 0] - 0.5) ** 2 + 0.01 * x[:, 1], lambda x: x[:, 0]]
    line = ba.estimate(problem_of(outputs, [UNIFORM] * 2, (1, 0.001)), 60, seed=1)
    better = line.refit(program=ba.programs.spline)
    assert better.cdf(1).stderr < line.cdf(1).stderr / 2
    assert is_near(better.cdf(1), (np.sqrt(0.995) + 0.5) / 2)


def test_tables_and_stores_give_the_same_figures(result, tmp_path):
    ba.estimate(NORMAL, 200, seed=1, store=tmp_path / "runs.db")
    for other in (ba.load(tmp_path / "runs.db"), ba.analyze(result.runs)):
        assert other.quantile(0.7).interval() == pytest.approx(result.quantile(0.7).interval())


def test_figures_have_the_form_of_the_output():
    def named(z):
        return {"tip": OUTPUTS[0](z), "root": np.outer(z[:, 0], [1, -3])}

    result = ba.estimate(problem_of([named, OUTPUTS[1]], [stats.norm()] * 3), 150, seed=1)
    std, quantiles = result.std(), result.quantile([[0.2, 0.5, 0.8]])
    assert isinstance(std.value["tip"], float)
    assert np.all(np.abs(std.value["root"] - [1, 3]) < 3.5 * std.stderr["root"])
    assert quantiles.value["tip"].shape == (1, 3)
    assert quantiles.interval()[1]["root"].shape == (1, 3, 2)
    assert "root[1]" in repr(std)
    assert json.loads(json.dumps(std.to_dict()))["value"]["tip"] == std.value["tip"]


def test_the_cdf_never_falls_and_quantiles_invert_it(result):
    found = result.cdf([-np.inf, *np.linspace(-8, 14, 60), np.inf])
    low, high = found.interval()
    assert np.all(np.diff(found.value) >= 0)
    assert (found.value[0], found.value[-1]) == (0, 1)
    assert np.all((low >= 0) & (low <= found.value) & (found.value <= high) & (high <= 1))
    assert result.cdf(result.quantile(0.37).value).value == pytest.approx(0.37)
    assert result.probability(above=2).value + result.probability(below=2).value == pytest.approx(1)


def test_an_answer_does_not_depend_on_earlier_questions(result):
    result.cdf(np.linspace(-3, 9, 20))
    assert result.cdf(3.3).value == ba.estimate(NORMAL, 200, seed=1).cdf(3.3).value


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(4, 40), st.sampled_from([0, 1, 6]), st.integers(-9, 9))
@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_figures_keep_to_their_ranges(seed, rows, decimals, power):
    rng = np.random.default_rng(seed)
    cheap = rng.standard_t(2, 300)
    trusted = np.round(np.abs(cheap[:rows]) + rng.normal(size=rows), decimals) * 10.0**power
    result = ba.analyze({"trusted": trusted, "cheap": cheap})
    variance, cdf = result.variance(), result.cdf(np.linspace(-9, 9, 12) * 10.0**power)
    quantiles = result.quantile([0.001, 0.3, 0.9])
    assert 0 <= variance.interval()[0] <= variance.value <= variance.interval()[1]
    assert np.all(np.diff([0, *cdf.value, 1]) >= 0)
    assert np.all(np.diff(quantiles.value) >= 0)
    assert covers(quantiles, quantiles.value).all()
    assert result.cvar(0.9).value >= quantiles.value[-1]


def test_exact_zeros():
    result = ba.estimate(awkward.zeros()[0], 200, seed=1)
    assert result.quantile(0.5).value == 0
    assert result.quantile(0.5).interval() == (0, 0)
    assert result.cdf(-1e-9).value == 0
    assert is_near(result.cdf(0), stats.norm.cdf(1))
    assert is_near(result.probability(above=0), stats.norm.sf(1))


def test_counts():
    result = ba.estimate(awkward.counts()[0], 200, seed=1)
    assert result.quantile([0.3, 0.5, 0.85]).value.tolist() == [-1, 0, 2]
    assert result.cdf(1).value == result.cdf(1.9).value
    assert is_near(result.cdf([0.9, 1]), stats.norm.cdf([0.25, 0.75]))


def test_a_few_ties_at_the_largest_run_are_not_the_end_of_the_range():
    x = np.random.default_rng(1).normal(size=20_000)
    rounded = x[:100].round(1)
    largest = np.sort(rounded)[-3]
    result = ba.analyze({"fine": np.minimum(rounded, largest), "coarse": x})
    found = result.probability(above=largest)
    # The regression says 9%, and no run of 100 lies there, so the runs' own bound is all it gets.
    assert found.value == found.interval()[1] == pytest.approx(1 - 0.025 ** (1 / 100))


def test_an_output_that_never_varied_has_no_bound_on_its_variance():
    with pytest.warns(ba.AETCWarning):
        variance = plain([2] * 20).variance()
    assert (variance.value, variance.interval()) == (0, (0, np.inf))
    assert "cannot tell" in variance.notes[0]


def test_levels_beyond_the_trusted_runs_say_so(result):
    largest = np.nanmax(result.runs["m0"])
    assert result.quantile(0.5).notes == ()
    assert "regression alone" in result.probability(above=largest + 0.1).notes[0]
    far = result.quantile(1 - 1e-6)
    assert "cannot tell" in far.notes[0]
    assert far.notes[0] in repr(far)
    assert far.interval()[0] <= largest
    assert far.interval()[1] == far.stderr == result.cvar(1 - 1e-6).interval()[1] == np.inf
    never = result.probability(above=100)
    assert "cannot tell" in never.notes[0]
    assert never.interval() == pytest.approx((0, 1 - 0.025 ** (1 / result.counts["m0"])))


def test_no_tail_is_invented_beyond_a_bounded_output():
    result = ba.estimate(examples.monomial(), 100, seed=1)
    assert result.probability(above=1.5).value < 1e-4


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: r.quantile(95), "q must lie between 0 and 1"),
        (lambda r: r.quantile("0.5"), "q must be a number"),
        (lambda r: r.cvar(1), "level must lie between 0 and 1"),
        (lambda r: r.cdf([1, np.nan]), "t must be a number"),
        (lambda r: r.cdf(None), "t must be a number"),
        (lambda r: r.probability(), "either above= or below="),
        (lambda r: r.probability(above=1, below=2), "either above= or below="),
        (lambda r: r.std().interval(95), "level must lie between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(result, call, cause):
    with pytest.raises(ba.InputError, match=cause):
        call(result)


def test_a_tolerance_serves_the_target():
    result = ba.estimate(NORMAL, 1e5, seed=1, target="above=5", tolerance=0.01)
    low, high = result.probability(above=5).interval()
    assert result.tolerance_met
    assert 0.005 < (high - low) / 2 <= 0.01 < np.diff(result.interval())[0] / 2
    assert result.to_dict()["statistics"]["above=5.0"]["interval"] == [low, high]


@pytest.mark.slow
def test_a_study_does_not_stop_on_the_regression_alone():
    result = ba.estimate(NORMAL, 1e5, seed=1, target="quantile=0.99", tolerance=1)
    assert result.tolerance_met
    assert result.quantile(0.99).notes == ()


def test_the_plot_shows_both_cdfs(result):
    alone, ours = ba.plots.distribution(result).lines[:2]
    errors = [np.abs(TRUTH.cdf(one.get_xdata()) - one.get_ydata()).max() for one in (alone, ours)]
    assert errors[1] < 0.03 < errors[0]


@pytest.mark.slow
def test_intervals_cover():
    levels, runs = np.array([0.1, 0.5, 0.9]), 150
    covered, tail = [], []
    for seed in range(runs):
        result = ba.estimate(NORMAL, 100, seed=seed)
        covered.append([covers(result.variance(), 4), covers(result.cvar(0.8), TAIL_MEAN)])
        covered[-1] += [*covers(result.quantile(levels), TRUTH.ppf(levels))]
        far = result.quantile(0.99)
        tail.append(covers(far, TRUTH.ppf(0.99)) or bool(far.notes))
    assert np.mean(covered, axis=0).min() >= least_cover(runs)
    assert np.mean(covered) <= 0.98
    assert np.mean(tail) >= 0.95


@pytest.mark.parametrize(("edge", "is_open"), [(1.25, False), (0.9, True)])
def test_a_tail_that_is_empty_by_chance_does_not_pin_a_quantile_to_the_last_run(edge, is_open):
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    # The highest of 38 runs lies below the 90th percentile in one set of 55.
    below = np.flatnonzero(x < edge)
    first = np.union1d(below[:37], below[x[below].argmax()])
    order = np.append(first, np.delete(np.arange(4000), first))
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        result = ba.analyze({"fine": (x + 0.03 * noise)[order[:38]], "coarse": x[order]})
    assert covers(result.quantile(0.9), stats.norm.ppf(0.9) * np.hypot(1, 0.03))
    assert np.isinf(result.quantile(0.9).interval()[1]) == is_open


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals are skewed")  # the link is a power
def test_a_peak_of_the_density_is_covered():
    results = [ba.estimate(examples.monomial(), 30, seed=seed) for seed in range(100)]
    assert np.mean([covers(result.cdf(0.3**5), 0.3) for result in results]) >= least_cover(100)


def test_the_command_line_and_the_report_give_the_same_figures(result, tmp_path, capsys):
    table = tmp_path / "runs.csv"
    pd.DataFrame(result.runs).to_csv(table, index=False)
    flags = ["--statistic", "std", "--statistic", "above=5"]
    assert main(["analyze", str(table), *flags, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["statistics"]
    assert found["std"]["value"] == pytest.approx(result.std().value)
    assert found["above=5"]["interval"] == pytest.approx(result.probability(above=5).interval())
    assert main(["analyze", str(table), *flags]) == 0
    assert "P(output > 5)" in capsys.readouterr().out
    section = "".join(distribution_section(result._solution))
    assert all(f"quantile at {level}" in section for level in (0.05, 0.5, 0.95))
    assert "standard deviation" in section


def test_a_target_moves_the_runs_but_never_starves_the_trusted_model():
    problem, _ = awkward.kink()
    for seed in (1, 2, 3):
        for_mean, served = (
            ba.estimate(problem, 200, seed=seed, target=target).counts
            for target in ("mean", "quantile=0.1")
        )
        (trusted, *cheap), (own_trusted, *own_cheap) = for_mean.values(), served.values()
        assert own_cheap != cheap and own_trusted >= 0.8 * trusted


def test_a_target_in_a_far_tail_does_not_give_up_the_mean():
    for seed in (1, 2, 3):
        for_mean, served = (
            ba.estimate(examples.monomial(), 100, seed=seed, target=target).stderr
            for target in ("mean", "above=0.999")
        )
        # A quarter of the weight on the mean leaves it at most four times the variance.
        assert served < 2 * for_mean


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(chosen at random|skewed)")  # by chance, among 300 tables
def test_few_rows_leave_the_variance_to_the_normal_model():
    rng, errors = np.random.default_rng(1), []
    for _ in range(300):
        x = rng.normal(size=3000)
        y = x[:20] + 0.4 * rng.normal(size=20)
        slope, intercept = np.polyfit(x[:20], y, 1)
        residuals = y - slope * x[:20] - intercept
        textbook = slope**2 * x.var(ddof=1) + residuals.var(ddof=2)
        errors.append([ba.analyze({"fine": y, "coarse": x}).variance().value, textbook])
    ours, textbook = (np.transpose(errors) - 1.16) ** 2
    excess = ours - textbook
    assert excess.mean() < 3 * excess.std() / len(excess) ** 0.5


def test_many_rows_correct_a_variance_that_the_normal_model_misses():
    x = np.random.default_rng(1).random(40_000)
    table = {"fine": x[:400] ** 5, "coarse": x**3}
    found = ba.analyze(table).variance()
    # A parabola in the cheap output is the best control variate here; the squared line is not.
    squares = (x**5 - 1 / 6) ** 2
    best = np.polyval(np.polyfit(x**3, squares, 2), x**3)
    least = np.sqrt(np.var(squares - best) / 400 + best.var() / len(x))
    assert is_near(found, 1 / 11 - 1 / 36) and found.stderr == pytest.approx(least, rel=0.2)
