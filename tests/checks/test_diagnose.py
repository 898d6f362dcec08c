"""Each check fires on a problem built to break it, and seldom on a sound one.

The sampler's checks are in tests/posterior, and so are the prior's.
"""

import json

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import alarms, flaws
from tests.posterior_support import coarse, fine, medium, panel, problem, table


def warned(result):
    return {check.name for check in result.diagnose("exact").warnings}


@pytest.mark.parametrize(
    ("flaw", "checks"),
    [
        ("curved", {"curvature"}),
        ("uneven", {"uneven_variance"}),
        ("heavy", {"heavy_tails", "loo_pit"}),
    ],
)
def test_a_flaw_in_the_noise_is_named(flaw, checks):
    trusted = flaws.problem(flaw).models[0].fn
    assert warned(ba.analyze(table((500, 1000, 2000), trusted))) >= checks


def test_the_advice_on_a_bend_mends_it():
    straight = ba.estimate(flaws.problem("curved"), 3e4, seed=0)
    diagnosis = straight.diagnose("exact")
    assert "degree=2" in diagnosis["curvature"].advice and "bend first" in diagnosis.notes[0]
    bent = ba.estimate(flaws.problem("curved"), 3e4, seed=0, degree=2)
    assert "curvature" not in warned(bent) and bent.stderr < straight.stderr


def test_one_outlier_raises_pareto_k():
    runs = table((30, 80, 400))
    assert "pareto_k" not in warned(ba.analyze(runs))
    runs["fine"][0] += 10
    assert "pareto_k" in warned(ba.analyze(runs))


@pytest.mark.filterwarnings("ignore:.*chosen at random")
def test_noise_where_the_line_is_read_raises_the_jackknife():
    z = np.random.default_rng(0).standard_normal((2000, 2))
    z[200:, 0] += 2
    y = z[:, 0] + z[:, 1] * np.where(z[:, 0] > 1, 1, 0.05)
    y[200:] = np.nan
    assert "jackknife" in warned(ba.analyze({"fine": y, "coarse": z[:, 0]}))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.filterwarnings("ignore:.*chosen at random")
def test_cheap_means_outside_the_pilot_are_caught(hidden):
    runs = table()
    if hidden:
        # Each mean stays in its own model's range, but the two no longer go together.
        runs["medium"] = runs["coarse"] + 0.01 * runs["medium"] + 0.5 * (np.arange(400) >= 20)
    else:
        runs["coarse"][20:] += 6
    assert "extrapolation" in warned(ba.analyze(runs))


def test_a_poor_subset_is_caught():
    result = ba.estimate(problem(), 3e4, method="aetc", seed=0, max_size=1)
    assert result.diagnose("exact")["subset"].verdict == "ok"
    runs = table((200, 200, 2000))
    check = ba.analyze(runs, [100, 5, 1]).diagnose("exact")["subset"]
    assert check.verdict == "warn" and "medium" in check.advice


def test_stopping_too_soon_is_caught_and_too_late_is_noted():
    early, late = (
        ba.analyze(table(counts), [100, 5, 1]).diagnose("exact")["stopping"]
        for counts in [(15, 5000, 20_000), (300, 310, 320)]
    )
    assert (early.verdict, late.verdict) == ("warn", "note")


@pytest.mark.slow
def test_a_sound_problem_raises_at_most_one_false_alarm_in_ten():
    found = alarms.alarms("sound", "cascade", 6e3, "exact", range(40))
    assert stats.binomtest(round(40 * found["any"]), 40, 0.1, "greater").pvalue > 0.05


@pytest.mark.slow
def test_a_long_run_judges_loo_pit_by_the_strict_level():
    """Its first rows alone are tested, so their p-value is uniform: one in ten is below 0.1."""
    for seed in range(100):
        y = np.random.default_rng(seed).standard_normal(50_000)
        if 0.03 < stats.cramervonmises(stats.zscore(y)[:2048], "norm").pvalue < 0.07:
            break
    check = ba.analyze({"fine": y}).diagnose("exact", draws=250)["loo_pit"]
    assert check.value < 0.1 and check.verdict == "ok"


def test_a_constant_output_is_the_one_warning():
    with pytest.warns(ba.AETCWarning, match="same output"):
        result = ba.estimate(problem(lambda z: 0 * fine(z), coarse), 2e3, seed=0)
    assert warned(result) == {"variation"}


def test_a_vector_output_is_checked_at_its_least_certain_component():
    def bent(z):
        return panel(z) + np.multiply.outer(z[:, 0] ** 2, [[0, 0], [0, 3]])

    result = ba.estimate(problem(bent, medium, coarse), 2e4, seed=0)
    diagnosis = result.diagnose("exact")
    assert "component (1, 1)" in diagnosis.notes[0] and diagnosis["curvature"].verdict == "warn"
    assert result.diagnose("exact", component=(0, 0))["curvature"].verdict == "ok"


def test_on_sobol_rows_checks_of_independent_rows_are_skipped():
    diagnosis = ba.estimate(problem(), 1e4, seed=0, sampling="sobol").diagnose("exact")
    assert {check.name for check in diagnosis if check.verdict != "skipped"} == {
        "input_terms",
        "curvature",
        "extrapolation",
    }
    assert "scramblings" in diagnosis.notes[0]


@pytest.mark.parametrize(("method", "budget"), [("aetc", 330), ("mc", 210), ("mfmc", 3e3)])
def test_every_method_and_the_smallest_budget_get_a_full_report(method, budget):
    diagnosis = ba.estimate(problem(), budget, method=method, seed=1).diagnose("exact")
    saved = json.loads(json.dumps(diagnosis.to_dict(), allow_nan=False))
    assert len(saved["checks"]) == len(diagnosis) == 16
    assert all(check.advice.endswith(".") and check.name in repr(diagnosis) for check in diagnosis)


def test_names_stay_text_and_a_misspelt_check_is_suggested():
    runs = dict(zip(["fine", "<script>", "coarse"], table((200, 200, 2000)).values(), strict=True))
    diagnosis = ba.analyze(runs, [100, 5, 1]).diagnose("exact")
    assert "&lt;script&gt;" in diagnosis._repr_html_() and not diagnosis.ok
    with pytest.raises(KeyError, match="curvature"):
        diagnosis["curvture"]


def test_a_reason_for_skipping_several_checks_is_printed_once():
    diagnosis = ba.analyze(table((200, 200, 2000))).diagnose("exact")
    reason = diagnosis["r_hat"].advice
    assert diagnosis["ess"].advice == diagnosis["divergences"].advice == reason
    assert " ".join(repr(diagnosis).split()).count(reason) == 1
    assert diagnosis._repr_html_().count(reason) == 1


def test_advice_quotes_the_refit_that_it_tried():
    straight = ba.estimate(flaws.problem("curved"), 3e4, seed=1)
    gain = f"from {straight.stderr:.2g} to {straight.refit(degree=2).stderr:.2g}."
    assert straight.diagnose("exact")["curvature"].advice.endswith(
        f"(degree=2) takes the standard error {gain}"
    )


def test_a_refit_that_gains_nothing_is_not_advised():
    runs = table((200, 210, 220), flaws.problem("curved").models[0].fn)
    advice = ba.analyze(runs).diagnose("exact")["curvature"].advice
    assert "refit(" not in advice and "error is in the cheap models' means" in advice


def test_too_few_rows_to_tell_give_a_note():
    few, many = (ba.analyze(table((n, 200, 400))).diagnose("exact") for n in (9, 100))
    for name in ("curvature", "uneven_variance", "heavy_tails", "skew", "loo_pit"):
        assert (few[name].verdict, many[name].verdict) == ("note", "ok")


@pytest.mark.filterwarnings("ignore:.*chosen at random")
def test_a_gross_jackknife_ratio_warns_even_where_chance_could_give_it():
    x = np.append([0, 0.1, -0.1, 0.05, -0.05, 0.02, 5], np.linspace(0, 6, 100))
    y = np.append(x[:7] + 0.01 * np.array([1, 1, -1, -1, 1, -1, 0]), np.full(100, np.nan))
    check = ba.analyze({"fine": y, "coarse": x}).diagnose("exact")["jackknife"]
    assert check.value > 10 and check.verdict == "warn"


@pytest.mark.slow
def test_one_chain_is_told_what_r_hat_needs():
    check = ba.analyze(table()).diagnose(chains=1)["r_hat"]
    assert check.verdict == "note" and check.value < 1.01 and "chains=4" in check.advice
