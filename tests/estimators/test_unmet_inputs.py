"""Intervals allow for the inputs that no trusted run met, and stay within what is possible."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import everyday
from benchmarks.everyday_problems import BASIC, PROBLEMS

RNG = np.random.default_rng(11)
A, B = RNG.normal(size=(2, 3000))
# The first 25 rows hold no clay, and no `a` above 1.2.
KIND = np.append(["sand"] * 25, RNG.choice(["sand", "clay"], 2975, p=[0.9, 0.1]))
A[:25] = stats.norm.ppf(np.linspace(0.03, 0.86, 25))


def codes(figure):
    return [note.code for note in figure.notes]


def quietly(call, *args, **options):
    """For outputs whose bends and gaps earn warnings that other tests check."""
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        return call(*args, **options)


def holds(figure, truth):
    low, high = figure.interval()
    return low <= truth <= high


def test_an_unmet_category_is_named_with_its_share_and_allowed_for():
    y = A + 0.05 * B + 1.3 * (KIND == "clay")
    inputs = pd.DataFrame({"a": A, "kind": KIND})
    with pytest.warns(
        ba.AETCWarning, match=rf"'kind' = 'clay' \({100 * np.mean(KIND == 'clay'):.2g}%"
    ):
        result = ba.analyze({"fine": y[:25], "coarse": A}, inputs=inputs, emulate=False)
    assert holds(result, y.mean()) and abs(result.mean - y.mean()) > 4 * result.stderr
    assert holds(result.std(), y.std()) and "unmet-category" in codes(result.std())


def test_a_category_of_no_weight_is_not_named():
    kind = np.where(np.arange(3000) == 2000, "clay", "sand")
    inputs = pd.DataFrame({"a": A, "kind": kind})
    result = ba.analyze({"fine": (A + B / 5)[:25], "coarse": A}, inputs=inputs, emulate=False)
    assert "unmet-category" not in codes(result)


@pytest.mark.parametrize("noise", [0, 0.003, 0.05])
def test_an_output_that_clips_beyond_the_trusted_runs(noise):
    y = np.minimum(A + noise * B, 1.35)
    result = ba.analyze({"fine": y[:25], "coarse": A})
    assert holds(result, y.mean()) and holds(result.std(), y.std())
    assert holds(result.cvar(0.9), np.sort(y)[-300:].mean())
    (note,) = (note for note in result.notes if note.code == "unmet-range")
    assert f"above {A[:25].max():.4g} on {np.mean(A[:2048] > A[:25].max()):.0%}" in note


@pytest.mark.slow
def test_a_study_that_stops_on_a_lucky_handful_of_runs_is_covered():
    case = BASIC["currin"]
    results = [quietly(ba.estimate, case.problem, 3000, seed=seed) for seed in range(1, 201)]
    covered = [holds(one, case.truth["mean"]) for one in results if one.counts["fine"] < 10]
    assert len(covered) > 25
    assert np.mean(covered) > 0.92 - 2 * (0.92 * 0.08 / len(covered)) ** 0.5


def test_a_close_fit_of_bounded_inputs_keeps_its_interval():
    for result in everyday.studies("smooth", 3000, "emulate", range(1, 9)):
        estimate = result._solution.estimate
        assert estimate.half_width(0.95) < 1.2 * estimate._replace(allowance=None).half_width(0.95)


def test_a_share_and_its_spread_stay_within_what_is_possible():
    for seed in range(12):
        x, e = np.random.default_rng(seed).normal(size=(2, 3000))
        fails = 1.0 * (x + 0.3 * e > (1.8 if seed % 2 else 0))
        fails[0] = 1
        result = quietly(ba.analyze, {"fails": fails[:40], "margin": x})
        assert 0 <= result.interval()[0] <= result.mean <= result.interval()[1] <= 1
        assert result.std().interval()[1] <= 0.5 and result.cvar(0.9).interval()[1] <= 1


def test_a_cheap_model_never_widens_what_the_trusted_runs_bound():
    result = quietly(ba.analyze, {"fine": np.exp(A + B / 2)[25:85], "coarse": A[25:]})
    # No run of 60 lies there, and this is Clopper and Pearson's limit.
    assert result.cdf(0).interval()[1] <= 1 - 0.025 ** (1 / 60) + 1e-12


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc", "mc", "mfmc"])
def test_a_tolerance_needs_thirty_trusted_runs_and_every_real_category(method):
    for seed in range(1, 13):
        problem = BASIC["category"].problem
        result = quietly(ba.estimate, problem, 1e5, tolerance=0.3, method=method, seed=seed)
        assert result.tolerance_met and result.counts["fine"] >= 30
        assert "c" in result.inputs["kind"][: result.counts["fine"]]


def test_a_budget_for_fewer_runs_misses_the_tolerance_and_says_why():
    with pytest.warns(ba.AETCWarning, match="narrow enough, but it counts only on 30 trusted"):
        result = ba.estimate(BASIC["smooth"].problem, 2500, tolerance=0.5, seed=1)
    assert result.tolerance_met is False


@pytest.mark.slow
@pytest.mark.parametrize("option", everyday.OPTIONS)
def test_few_studies_miss_without_a_note(option):
    """The quick part of the benchmark. Its limits are the targets plus two standard errors."""
    found = {name: everyday.measured(name, 3000, option, range(1, 41)) for name in BASIC}
    for statistic in PROBLEMS["smooth"].truth:
        silent = [one[statistic]["silent"] for one in found.values()]
        assert np.mean(silent) <= 0.05 + 2 * (0.05 * 0.95 / 240) ** 0.5
        assert max(silent) <= 0.08 + 2 * (0.08 * 0.92 / 40) ** 0.5
    assert max(found["smooth"][one]["noted"] for one in ("mean", "std")) <= 0.1 + 2 * 0.3 / 40**0.5


def test_a_handful_of_continuous_rows_holds_no_categories():
    table = {"fine": (A + B)[30:33], "coarse": A[30:35]}
    result = ba.analyze(table, inputs=np.c_[A, B][30:35], emulate=False)
    assert "unmet-category" not in codes(result)
