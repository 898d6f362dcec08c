"""`rare_event` as a user calls it, against exact probabilities."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.reliability.search import SearchTuning
from bayes_aetc.study.rare_study import RareStudy
from benchmarks.rare_problems import PROBLEMS, Rare
from tests.cli_support import as_json, printed, refusal
from tests.regression.test_emulation import least_cover

Z = stats.norm()


def plane(z):
    return 0.6 * z[..., 0] + 0.8 * z[..., 1]


def tilted(z):
    return z[..., 0] + z[..., 1] + 0.1 * np.sin(z[..., 0])


def simple(fine=plane, coarse=tilted, costs=(1, 0.01), vectorized=True):
    pairs = zip((fine, coarse), costs, ("fine", "coarse"), strict=True)
    models = [ba.Model(fn, cost, name=name, vectorized=vectorized) for fn, cost, name in pairs]
    return ba.Problem(models, [Z, Z])


def holds(found, truth, level=0.999):
    low, high = found.interval(level)
    return low <= truth <= high


def codes(found):
    return [note.code for note in found.notes]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def found():
    return ba.rare_event(simple(), 80, above=4, seed=1)


def test_it_is_a_statistic_with_the_design_point_and_the_index(found):
    assert isinstance(found, ba.Statistic) and holds(found, Z.sf(4)) and not found.notes
    assert found.stderr < 0.05 * found.value and 76 < found.spent <= 80
    assert found.spent == pytest.approx(found.counts["fine"] + 0.01 * found.counts["coarse"])
    assert found.reliability_index == pytest.approx(4, abs=0.02)
    (region,) = found.regions
    assert list(region.inputs.values()) == pytest.approx([2.4, 3.2], abs=0.15)
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_four_regions_are_told_apart():
    one = PROBLEMS["branches"]
    found = ba.rare_event(one.problem, 150, above=one.threshold, seed=1)
    corners = sorted(tuple(np.sign(list(region.inputs.values()))) for region in found.regions)
    assert corners == [(-1, -1), (-1, 1), (1, -1), (1, 1)] and holds(found, one.probability)


def test_named_inputs_and_outputs_with_a_category_and_a_correlation():
    def model(p, bias=1.0):
        load = p["load"] * np.where(p["site"] == "<coast>", 1.2, 1)
        return {"mass": p["load"], "safety": bias * p["strength"] / load}

    inputs = {"strength": stats.lognorm(0.1, scale=2.5), "load": stats.lognorm(0.2)}
    inputs["site"] = {"inland": 0.8, "<coast>": 0.2}
    ranks = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]])
    models = [ba.Model(model, 1, vectorized=True)]
    models.append(ba.Model(lambda p: model(p, 1.1)["safety"], 0.01, vectorized=True))
    found = ba.rare_event(ba.Problem(models, inputs, ranks), 100, below=1, output="safety", seed=1)
    spread = (0.05 - 0.04 * 2 * np.sin(np.pi * 0.3 / 6)) ** 0.5
    assert holds(found, Z.sf(np.log([2.5, 2.5 / 1.2]) / spread) @ [0.8, 0.2])
    likeliest = found.regions[0].inputs
    assert likeliest["site"] == "<coast>" and model(likeliest)["safety"] == pytest.approx(
        1, abs=0.06
    )
    page = found.report("r.html", title="A <b>").read_text()
    assert "A &lt;b&gt;" in page and "&lt;coast&gt;" in page and "safety is at most 1" in page
    assert ba.plots.rare_event(found)[1].get_yticklabels()[0].get_text() == "strength"
    plt.close("all")


def test_below_includes_its_threshold():
    count = stats.poisson(12)
    models = [ba.Model(lambda x: x[:, 0], cost, vectorized=True) for cost in (1, 0.01)]
    assert holds(ba.rare_event(ba.Problem(models, [count]), 80, below=2, seed=1), count.cdf(2))


@pytest.mark.parametrize(
    ("fine", "threshold"),
    [(lambda z: np.maximum(plane(z) - 2.5, 0), 1.5), (lambda z: np.exp(3 * plane(z)), np.exp(12))],
    ids=["clipped", "long tail"],
)
def test_an_output_that_is_far_from_normal(fine, threshold):
    found = ba.rare_event(simple(fine), 300, above=threshold, seed=1)
    assert holds(found, Z.sf(4)) and found.stderr < 0.2 * found.value


@pytest.mark.slow
def test_an_input_with_a_cdf_and_no_inverse():
    from numpyro.distributions import Gamma

    models = [ba.Model(lambda x: x[:, 0], cost, vectorized=True) for cost in (1, 0.05)]
    found = ba.rare_event(ba.Problem(models, [Gamma(2.0, 1.0)]), 60, above=12, seed=1)
    assert holds(found, stats.gamma(2).sf(12))


@pytest.mark.parametrize("threshold", [1, -2, -9])
def test_a_threshold_that_is_not_rare(threshold):
    found = ba.rare_event(simple(), 60, above=threshold, seed=1)
    assert holds(found, Z.sf(threshold)) and found.stderr < 0.01 and not found.notes
    assert found.interval()[0] < found.interval()[1] <= 1


def test_useless_models_are_dropped_and_the_trusted_one_goes_on_alone():
    found = ba.rare_event(simple(coarse=lambda z: np.sin(1e4 * z[:, 0])), 100, above=3.3, seed=1)
    assert codes(found) == ["model-left-out"] and found.counts["fine"] > 0.85 * 100
    assert holds(found, Z.sf(3.3))
    alone = ba.rare_event(ba.Problem(simple().models[:1], [Z, Z]), 100, above=3.3, seed=1)
    assert holds(alone, Z.sf(3.3)) and alone.stderr < 0.1 * alone.value


@pytest.mark.parametrize(
    "coarse", [lambda z: 7 - 1e6 * tilted(z), lambda z: np.where(z[:, 0] < -2, 1e200, tilted(z))]
)
def test_a_cheap_model_may_have_any_sign_and_scale_or_blow_up(coarse):
    found = ba.rare_event(simple(coarse=coarse), 80, above=4, seed=1)
    assert holds(found, Z.sf(4)) and found.stderr < 0.2 * found.value


@pytest.mark.parametrize(
    ("fine", "bound"), [(lambda z: np.tanh(plane(z) / 4), 1e-9), (lambda z: 0 * z[:, 0], 0.2)]
)
def test_a_threshold_out_of_reach_gives_a_bound(fine, bound):
    with pytest.warns(ba.AETCWarning, match="No trusted run failed"):
        found = ba.rare_event(simple(fine), 300, above=2, seed=1)
    assert found.interval()[0] == 0 < found.interval()[1] < bound and found.spent < 300


def test_a_relative_tolerance_stops_early():
    found = ba.rare_event(simple(), 1e5, above=4, seed=1, rtol=0.2)
    low, high = found.interval()
    assert found.tolerance_met and high - low < 0.4 * found.value and found.spent < 600
    with pytest.warns(ba.AETCWarning, match="relative tolerance"):
        assert ba.rare_event(simple(), 50, above=4, seed=1, rtol=1e-4).tolerance_met is False


def crashing(z):
    if np.any(z[..., 0] > 3.2):
        raise ArithmeticError("diverged")
    return plane(z)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crash_raises_or_else_widens_the_interval_to_both_readings(vectorized):
    with pytest.raises(ba.ModelError, match="diverged") as caught:
        ba.rare_event(simple(crashing, vectorized=vectorized), 200, above=4, seed=1)
    with pytest.warns(ba.AETCWarning, match="both readings"):
        found = caught.value.study.run(on_failure="skip")
    first = np.linspace(-4, 3.2, 10_000)
    passing = np.trapezoid(Z.pdf(first) * Z.sf((4 - 0.6 * first) / 0.8), first)
    assert found.interval()[0] < passing < Z.sf(4) < found.interval()[1] and found.spent <= 200
    assert all(failure.input[0] > 3.2 for failure in found.failures) or vectorized


def test_a_cheap_model_that_crashes_biases_nothing():
    problem = simple(coarse=lambda z: np.where(z[:, 0] > 2.8, np.nan, tilted(z)))
    with pytest.warns(ba.AETCWarning, match="Only cheap runs crashed"):
        assert holds(ba.rare_event(problem, 80, above=4, seed=1, on_failure="skip"), Z.sf(4))


@pytest.mark.parametrize(
    ("inputs", "settings", "cause"),
    [
        (lambda rng, n: rng.normal(size=(n, 2)), {}, "a sampler function has none"),
        (pd.DataFrame({"a": [1.0, 2.0]}), {}, "a table of draws has none"),
        (stats.multivariate_normal([0, 0]), {}, "correlation="),
        ([Z], {"below": 1}, "either above= or below="),
        ([Z], {"above": [1, 2]}, "one finite number"),
        ([Z], {"rtol": -1}, "rtol"),
        ([Z], {"budget": 20}, "needs at least 3"),
        ([Z], {"tolerance": 1}, "tolerance"),
    ],
)
def test_bad_input_is_refused_before_any_run(inputs, settings, cause):
    problem = ba.Problem([ba.Model(pytest.fail, 1)], inputs)
    with pytest.raises(ba.InputError, match=cause):
        ba.rare_event(problem, **{"budget": 300, "above": 4} | settings)


def test_a_misspelt_output_costs_no_run():
    calls = []
    problem = simple(lambda z: calls.append(len(z)) or {"a": plane(z), "b": z[:, 0]})
    for output, cause in [(None, "output='a'"), ("c", "'c'")]:
        with pytest.raises(ba.InputError, match=cause):
            ba.rare_event(problem, 60, above=3, output=output, seed=1, store="s.db")
    found = ba.rare_event(problem, 60, above=3, output="a", store="s.db")
    assert sum(calls) == found.counts["fine"] and holds(found, Z.sf(3))


def test_measured_costs_serve_too():
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        found = ba.rare_event(simple(costs=(1, None)), 60, above=3, seed=1)
    assert holds(found, Z.sf(3)) and found.counts["coarse"] > 1000


def test_executors_give_the_same_bits(found):
    with ThreadPoolExecutor(3) as pool:
        assert ba.rare_event(simple(), 80, above=4, seed=1, executor=pool).value == found.value


@pytest.mark.parametrize("stop", [1, 9, 16, 35])
def test_an_interrupted_study_resumes_with_the_same_bits_and_no_repeated_run(found, stop):
    made, stopped = [], []

    def fragile(z):
        if len(made) >= stop and not stopped:
            stopped.append(True)
            raise KeyboardInterrupt
        made.extend(z[:, 0].tolist())
        return plane(z)

    with pytest.raises(KeyboardInterrupt):
        ba.rare_event(simple(fragile), 80, above=4, seed=1, store="s.db")
    with pytest.raises(ba.InputError, match="not finished"):
        ba.load("s.db")
    resumed = ba.rare_event(simple(fragile), 80, above=4, store="s.db")
    assert resumed.to_dict() == found.to_dict() == ba.load("s.db").to_dict()
    assert len(set(made)) == len(made) == found.counts["fine"]


def test_a_finished_store_keeps_its_answer_can_be_extended_and_takes_no_other_study(found):
    ba.rare_event(simple(), 80, above=4, seed=1, store="s.db")
    before = Path("s.db").read_bytes()
    assert repr(ba.rare_event(simple(), 80, above=4, store="s.db")) == repr(found)
    for call in (
        lambda: ba.rare_event(simple(), 80, above=4.1, store="s.db"),
        lambda: ba.estimate(simple(), 80, store="s.db"),
    ):
        with pytest.raises(ba.InputError, match="another study: it has the rare event"):
            call()
    with pytest.raises(ba.InputError, match="not lowered"):
        ba.rare_event(simple(), 50, above=4, store="s.db")
    assert Path("s.db").read_bytes() == before
    longer = ba.rare_event(simple(), 800, above=4, store="s.db")
    assert longer.stderr < found.stderr and holds(longer, Z.sf(4)) and longer.spent <= 800
    ba.estimate(simple(), 80, store="mean.db")
    with pytest.raises(ba.InputError, match="another study"):
        ba.rare_event(simple(), 80, above=4, store="mean.db")


def test_a_probability_beyond_the_runs_points_here():
    assert "rare_event" in ba.estimate(simple(), 80, seed=1).probability(above=4.5).notes[0]


STUDY = """
budget = 45
seed = 1
{keys}
inputs = [{{ name = "load", distribution = "norm", loc = 10 }}]
models = [
  {{ name = "fine", cost = 1, {fine} }},
  {{ name = "coarse", cost = 0.01, function = "math:fsum" }},
]
"""


def test_the_command_and_the_study_file():
    Path("s.toml").write_text(STUDY.format(keys="", fine='function = "math:fsum"'))
    by_flag = as_json("rare-event", "s.toml", "--above", "12.5")
    assert by_flag["value"] == pytest.approx(Z.sf(2.5), rel=0.1) and Path("s.rare.db").exists()
    assert "above= or below=" in refusal("rare-event", "s.toml")
    Path("s.toml").write_text(STUDY.format(keys="above = 12.5", fine='function = "math:fsum"'))
    assert as_json("run", "s.toml")["value"] == by_flag["value"]
    assert as_json("analyze", "s.toml")["regions"][0]["inputs"]["load"] == pytest.approx(12.5, 0.01)
    assert "reliability index" in printed("report", "s.toml", "--title", "Limit <1>")
    assert all(one in Path("report.html").read_text() for one in ("Limit &lt;1&gt;", ">load<"))
    assert "no other question" in refusal("analyze", "s.db", "--statistic", "std")
    assert "describes a rare event" in refusal("ask", "s.toml")


@pytest.mark.slow
def test_an_external_program_on_workers_survives_a_kill():
    # The program kills the whole study once, on its twentieth run.
    Path("solver.sh").write_text(
        'echo "$1" >> "$HERE/log"\n'
        'if [ "$(wc -l < "$HERE/log")" -eq 20 ]; then kill -9 "$(cat "$HERE/pid")"; fi\necho "$1"\n'
    )
    fine = f'command = ["env", "HERE={Path.cwd()}", "sh", "{Path.cwd()}/solver.sh", "{{load}}"]'
    Path("s.toml").write_text(STUDY.format(keys="above = 12.5", fine=fine))
    study = subprocess.Popen([sys.executable, "-m", "bayes_aetc", "run", "s.toml"])
    Path("pid").write_text(str(study.pid))
    assert study.wait() == -9
    resumed = as_json("run", "s.toml", "--workers", "2")
    assert len(Path("log").read_text().split()) <= resumed["counts"]["fine"] + 5
    assert resumed["value"] == as_json("rare-event", "s.toml", "--store", "whole.db")["value"]


def studies(one: Rare, runs, **tuning):
    for seed in range(runs):
        event = {"above": one.threshold, "below": None, "output": None}
        study = RareStudy(one.problem, 300, event, seed, None, rtol=None)
        study._tuning = SearchTuning(**tuning)
        with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
            yield study.run()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("linear", 0.1), ("oscillator", 0.06), ("noisy", 0.3)])
def test_the_error_and_the_coverage_at_300_trusted_runs(name, most):
    one = PROBLEMS[name]
    every = list(studies(one, 8))
    assert np.mean([(each.value / one.probability - 1) ** 2 for each in every]) < most**2
    assert np.mean([holds(each, one.probability, 0.95) for each in every]) >= least_cover(8)


@pytest.mark.slow
def test_a_ring_of_failures_among_50_inputs_is_followed():
    one = PROBLEMS["bowl, 50 inputs"]
    assert all(abs(each.value / one.probability - 1) < 0.15 for each in studies(one, 2))


@pytest.mark.slow
def test_surveys_find_a_region_that_the_cheap_models_miss():
    one = PROBLEMS["a missed region, 10 inputs"]

    def covered(runs, **tuning):
        return np.mean(
            [holds(each, one.probability, 0.95) for each in studies(one, runs, **tuning)]
        )

    # Surveys find it in about 85% of studies, and the limit is two standard errors below that.
    assert covered(20) >= 0.85 - 2 * (0.85 * 0.15 / 20) ** 0.5
    assert covered(8, doubt=np.inf) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "without"),
    [("branches", {"first_count_share": 1}), ("noisy", {"even_shares": (1, 1)})],
)
def test_a_second_count_and_uneven_picks_each_lower_the_error(name, without):
    usual, other = (
        np.median([each.stderr for each in studies(PROBLEMS[name], 5, **tuning)])
        for tuning in ({}, without)
    )
    assert usual < 0.9 * other


@pytest.mark.slow
def test_the_search_stops_in_time_to_leave_money_for_counting():
    assert all(each.value > 0 for each in studies(PROBLEMS["pass or fail"], 8))
    with pytest.raises(ba.ModelError, match="ran out before any failures could be counted"):
        list(studies(PROBLEMS["pass or fail"], 8, search_share=0.99))


@pytest.mark.slow
def test_a_pass_or_fail_output_meets_its_mismatches_with_the_cheap_model():
    one = PROBLEMS["pass or fail"]
    every = list(studies(one, 12))
    assert np.mean([(each.value / one.probability - 1) ** 2 for each in every]) < 0.1**2
    assert np.mean([holds(each, one.probability, 0.95) for each in every]) >= least_cover(12)
