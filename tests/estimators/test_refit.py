"""The same runs under another model, against fits made from scratch."""

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.estimators.prior import CONFLICT
from tests.posterior_support import GOOD_PRIOR, SLOPES, coarse, panel, problem, table

STUDIES = [
    *({"method": method} for method in ("cascade", "bayes", "aetc", "mfmc", "mc")),
    {"sampling": "sobol"},
    {"prior": GOOD_PRIOR},
    {"degree": 2},
]


def figures(result):
    return pytest.approx((result.mean, *result.interval()), rel=1e-9)


@pytest.mark.parametrize("options", STUDIES, ids=lambda options: str(*options.values()))
def test_what_is_not_named_carries_over(options):
    result = ba.estimate(problem(), 1e4, seed=0, **options)
    assert result.refit().to_dict() == result.to_dict()
    again = result.refit(subset=result.subset)
    if result.method == "mfmc":
        assert again.method == "cascade" and "runs of 'mfmc'" in again.notes[0]
        result = ba.analyze(result.runs)
    assert figures(again) == (result.mean, *result.interval())


def test_a_degree_and_a_subset_are_those_of_a_fresh_analysis():
    runs = table()
    result = ba.analyze(runs)
    fresh = ba.analyze({name: runs[name] for name in ("fine", "medium")}, degree=2)
    changed = result.refit(degree=2).refit(subset=["medium"])
    assert figures(changed) == (fresh.mean, *fresh.interval()) and changed.counts == result.counts
    assert figures(changed.refit(degree=None, subset=None)) == (result.mean, *result.interval())
    assert result.refit(subset=[]).mean == pytest.approx(np.nanmean(runs["fine"]))


def test_a_prior_comes_and_goes_with_its_notes(tmp_path):
    informed = ba.estimate(problem(), 1e4, seed=0, prior=GOOD_PRIOR, store=tmp_path / "s.db")
    plain = ba.load(tmp_path / "s.db").refit(prior=None)
    assert plain.mean == pytest.approx(ba.analyze(informed.runs).mean) != informed.mean
    assert figures(plain.refit(prior=GOOD_PRIOR)) == (informed.mean, *informed.interval())
    with pytest.warns(ba.AETCWarning, match="prior conflicts"):
        wrong = plain.refit(prior=ba.Prior(SLOPES, intercept=(4.0, 0.03), sigma=0.2))
    assert CONFLICT not in wrong.refit(prior=None).notes


def test_asking_for_a_model_drops_the_one_that_cannot_go_with_it():
    informed = ba.estimate(problem(), 1e4, seed=0, prior=GOOD_PRIOR)
    emulated = informed.refit(emulate=True)
    assert emulated.mean == informed.refit(prior=None).refit(emulate=True).mean
    assert figures(emulated.refit(prior=GOOD_PRIOR)) == (informed.mean, *informed.interval())


def test_a_model_without_runs_of_its_own_is_left_out_by_name():
    result = ba.analyze(table((20, 20, 400))).refit(subset=["medium", "coarse"])
    assert result.subset == (2,) and any("'medium' was left out" in n for n in result.notes)


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        ({}, {"degre": 2}, "Did you mean 'degree'"),
        ({}, {"degree": 0}, "degree must be"),
        ({}, {"degree": 40}, "need 82 trusted runs"),
        ({}, {"subset": "coarse"}, "subset must list"),
        ({}, {"subset": ["fine"]}, "Unknown cheap model"),
        ({}, {"emulate": True, "noise": "student_t"}, "cannot go with noise"),
        ({"sampling": "sobol"}, {"prior": GOOD_PRIOR}, "sobol' cannot go with prior="),
        ({"problem": problem(panel, coarse)}, {"noise": "student_t"}, "needs a scalar output"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(study, options, cause):
    result = ba.estimate(**{"problem": problem(), "budget": 5e3, "seed": 0} | study)
    with pytest.raises(ba.InputError, match=cause):
        result.refit(**options)


def test_runs_that_are_not_nested_say_what_a_refit_leaves_out():
    runs = table((30, 600, 600))
    runs["coarse"][:10] = runs["medium"][300:] = np.nan
    pooled = ba.analyze(runs)
    assert pooled.refit().mean == pooled.mean
    assert any("only the nested part" in note for note in pooled.refit(degree=2).notes)


@pytest.mark.parametrize("scattered", [False, True])
def test_a_refit_brings_back_a_model_that_a_table_left_out(scattered):
    """Seven trusted rows carry three models at most, so two of the five are left out at first."""
    rng = np.random.default_rng(5)
    x = rng.standard_normal((300, 6))
    table = {"fine": np.where(np.arange(300) < 7, x[:, 0] + 0.1 * x[:, 5], np.nan)}
    for j in range(1, 6):
        ran = rng.random(300) < 0.7 if scattered else np.arange(300) < 300 - 20 * j
        table[f"m{j}"] = np.where(ran | (np.arange(300) < 7), x[:, 0] + 0.2 * j * x[:, j], np.nan)
    result = ba.analyze(table, inputs=x, emulate=False)
    left_out = [name for j, name in enumerate(table) if j and j not in result.subset]
    assert len(left_out) >= 2
    for name in left_out:
        again, alone = (
            result.refit(subset=[name]),
            ba.analyze({k: table[k] for k in ("fine", name)}),
        )
        assert (again.mean, again.stderr) == pytest.approx((alone.mean, alone.stderr))
        assert not any(name in note for note in again.notes if note.code != "unmet-range")
        # The rows are in a new order, and their inputs follow.
        np.testing.assert_allclose(again.runs["fine"][:7], again.inputs[:7] @ [1, 0, 0, 0, 0, 0.1])
        j, ran = int(name[1]), ~np.isnan(again.runs[name])
        expected = again.inputs[:, 0] + 0.2 * j * again.inputs[:, j]
        np.testing.assert_allclose(again.runs[name][ran], expected[ran])
        assert again.refit(subset=result.subset).subset == result.subset
