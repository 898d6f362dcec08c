"""`derive`, `difference` and `under`, against means that can be worked out by hand."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import questions
from benchmarks.everyday_problems import PROBLEMS
from tests.regression.test_emulation import least_cover

INPUTS = {"a": stats.norm(2, 0.5), "b": stats.uniform(), "kind": {"soft": 0.7, "hard": 0.3}}


def outputs(p, curve, gain=1.0):
    hard = p["kind"] == "hard"
    return {"u": gain * p["a"] + curve * p["a"] ** 2 + 0.5 * hard, "v": p["a"] - 4 * curve * p["b"]}


def design(gain=1.0, inputs=INPUTS, correlation=None, cheap="coarse"):
    models = [
        ba.Model(lambda p: outputs(p, 0.1, gain), 100, name="fine", vectorized=True),
        ba.Model(lambda p: outputs(p, 0.05, gain), 1, name=cheap, vectorized=True),
    ]
    return ba.Problem(models, inputs, correlation)


def mean_of_u(centre=2.0, spread=0.5, hard=0.3, gain=1.0):
    return gain * centre + 0.1 * (centre**2 + spread**2) + 0.5 * hard


def holds(result, truth):
    low, high = result.interval(0.999)
    return low <= truth <= high


def codes(found):
    return {note.code for note in found.notes}


@pytest.fixture(scope="module", params=["cascade", "auto", "loaded"])
def result(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("questions") / "s.db"
    method = "auto" if request.param == "auto" else "cascade"
    made = ba.estimate(design(), 6000, seed=3, method=method, store=store)
    return ba.load(store) if request.param == "loaded" else made


@pytest.fixture(scope="module")
def plain():
    return ba.estimate(design(), 6000, seed=3)


def test_a_derived_output_has_its_mean_and_beats_the_trusted_runs_alone(result):
    found = result.derive(lambda y: y["u"] - 2 * y["v"])
    assert holds(found, mean_of_u() - 2 * 1.8)
    trusted = found.runs["fine"][: found.counts["fine"]]
    assert found.stderr < 0.5 * trusted.std() / len(trusted) ** 0.5
    assert found.counts == result.counts and found.spent == result.spent


def test_deriving_the_same_outputs_changes_nothing(plain):
    again = plain.derive(lambda y: y)
    assert again.mean == pytest.approx(plain.mean) and again.stderr == pytest.approx(plain.stderr)


def test_a_derived_result_is_a_whole_result(plain):
    found = plain.derive(lambda y: {"over": y["v"] > 1.8, "v": y["v"]})
    assert holds(found["over"], 0.5) and holds(found["v"].quantile(0.5), 1.8)
    assert holds(found.refit(emulate=True)["v"], 1.8)
    assert pickle.loads(pickle.dumps(found)).mean == found.mean


@pytest.mark.parametrize("fault", ["nan", "raises"])
def test_a_cheap_model_on_which_the_function_fails_is_left_out(plain, fault):
    floor = np.nanmin(plain.runs["fine"]["u"]) - 1e-9

    def root(y):
        if fault == "raises" and y["u"].min() < floor:
            raise ValueError("out of range")
        return np.sqrt(y["u"] - floor)

    found = plain.derive(root)
    assert found.subset == () and "model-left-out" in codes(found)
    assert found.mean == pytest.approx(np.nanmean(np.sqrt(plain.runs["fine"]["u"] - floor)))


@pytest.mark.parametrize(
    ("fn", "cause"),
    [
        (lambda y: max(y["u"], y["v"]), "ValueError"),
        (lambda y: y["w"], "KeyError"),
        (lambda y: y["u"].mean(), "shape"),
        (lambda y: y["u"] / y["u"].max() + y["u"].mean(), "other rows"),
        (lambda y: np.log(y["u"] - 2.5), "NaN"),
        ("u + v", "function"),
    ],
)
def test_a_function_that_does_not_go_row_by_row_is_refused(plain, fn, cause):
    with pytest.raises(ba.InputError, match=cause):
        plain.derive(fn)


def test_paired_designs_differ_by_far_less_than_their_errors(result):
    other = ba.estimate(design(1.02), 6000, seed=3, method=result.method)
    gap = ba.difference(other, result)["u"]
    assert gap.mean == pytest.approx(0.04, abs=4 * gap.stderr + 1e-9)
    assert gap.stderr < 0.1 * ba.estimate(design(), 6000, seed=3).stderr["u"]


@pytest.mark.slow
def test_a_difference_allows_for_a_limit_that_no_run_met():
    """Beyond the cap both designs give the same, however exactly they fit below it."""
    one = PROBLEMS["clipped"]
    designs = one.problem, questions.other_design(one)
    asked = questions.of_an_everyday_problem(*designs, None)["difference, mean"]
    pairs = ([ba.estimate(design, 3000, seed=seed) for design in designs] for seed in range(40))
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        covered = [questions.scored(asked, *pair)[0] for pair in pairs]
    assert np.mean(covered) >= least_cover(40)


def test_the_designs_may_have_other_counts_and_models(plain):
    alone = ba.estimate(design(1.1, cheap="rough"), 12_000, seed=3, method="mc")
    gap = ba.difference(alone, plain)["u"]
    assert holds(gap, 0.2) and "unpaired-runs" in codes(gap)
    assert ba.difference(plain, alone)["u"].mean == pytest.approx(-gap.mean)


@pytest.mark.parametrize(
    "other",
    [
        {"seed": 4},
        {"sampling": "balanced"},
        {"inputs": INPUTS | {"kind": {"soft": 0.699, "hard": 0.301}}},
    ],
    ids=["seed", "sampling", "a share that few rows show"],
)
def test_designs_on_other_rows_are_refused(other):
    settings = {"seed": 3, "inputs": INPUTS} | other
    first = ba.estimate(design(), 30_000, seed=3)
    second = ba.estimate(design(inputs=settings.pop("inputs")), 30_000, **settings)
    with pytest.raises(ba.InputError, match="same inputs, seed= and sampling="):
        ba.difference(second, first)


@pytest.mark.parametrize(
    ("change", "truth"),
    [
        ({"a": stats.norm(2.2, 0.4)}, mean_of_u(2.2, 0.4)),
        ({"kind": {"soft": 0.4, "hard": 0.6}}, mean_of_u(hard=0.6)),
        ({"kind": "hard", "a": stats.norm(1.9, 0.5)}, mean_of_u(1.9, hard=1)),
    ],
)
def test_other_distributions_move_the_mean_to_its_new_value(result, change, truth):
    found = result.under(change)["u"]
    assert holds(found, truth) and not holds(found, mean_of_u())


def test_the_same_distribution_changes_next_to_nothing(plain):
    again = plain.under({"a": stats.norm(2, 0.5)})["u"]
    assert again.mean == pytest.approx(plain["u"].mean, abs=0.3 * plain["u"].stderr)


def test_statistics_and_refits_keep_the_new_distribution(plain):
    found = plain.under({"a": stats.norm(2.2, 0.4)})
    assert holds(found["v"].std(), np.hypot(0.4, 0.4 / 12**0.5))
    assert holds(found["v"].quantile(0.5), 2.0) and holds(found.refit(emulate=True)["v"], 2.0)
    assert "a ~ norm(loc=2.2, scale=0.4)" in repr(found)


def test_a_correlated_input_keeps_its_rank_correlation():
    def product(rows, scale=1.0):
        return scale * rows[:, 0] * rows[:, 1] + (1 - scale) * rows[:, 0]

    models = [ba.Model(product, 20, vectorized=True)]
    models.append(ba.Model(lambda rows: product(rows, 0.9), 1, vectorized=True))
    problem = ba.Problem(models, [stats.norm()] * 2, [[1, 0.6], [0.6, 1]])
    found = ba.estimate(problem, 30_000, seed=1).under({0: stats.norm(0.2, 0.8)})
    assert holds(found, 0.8 * 2 * np.sin(np.pi * 0.6 / 6)) and found.stderr < 0.02


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"b": stats.uniform(0, 2)}, "50% of the new distribution of 'b'"),
        ({"a": stats.norm(3.5, 0.3)}, "'a'"),
        ({"kind": {"glass": 1.0}}, "No run has 'kind' = 'glass'"),
        ({"c": stats.norm()}, "input 'c'"),
        ({"a": 2.5}, "use predict"),
    ],
)
def test_a_change_that_the_runs_cannot_answer_is_refused(plain, change, cause):
    with pytest.raises(ba.InputError, match=cause):
        plain.under(change)


def test_a_small_unreached_part_is_named_in_a_warning(plain):
    with pytest.warns(ba.AETCWarning, match="'b'"):
        found = plain.under({"b": stats.uniform(0, 1.05)})
    assert "inputs-unreached" in codes(found) & codes(found.quantile(0.5))
    assert holds(found["v"], 2 - 0.4 * 0.525)
