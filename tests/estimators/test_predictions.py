"""`predict`, against the trusted model on rows that it never ran."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_aetc as ba
from benchmarks.emulator_problems import INDEXED
from tests.regression.test_emulation import UNIFORM, coarse, fine, problem_of, smooth

ROWS = np.random.default_rng(0).random((400, 3))
NEW = {"u": [0.2, 0.9], "v": [0.5, 0.1], "kind": ["c", "a"]}


def coverage(predicted, truth):
    low, high = predicted.interval()
    return np.mean((low <= truth) & (truth <= high))


@pytest.fixture(scope="module")
def result():
    return ba.estimate(smooth(), 40, seed=1)


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    store = tmp_path_factory.mktemp("predictions") / "study.db"
    ba.estimate(INDEXED["category"].problem, 4000, seed=1, sampling="balanced", store=store)
    return ba.load(store)


def test_a_smooth_output_is_predicted_closely_and_without_a_note(result):
    predicted, truth = result.predict(ROWS), fine(ROWS)
    assert np.std(predicted.value - truth) < 0.03 * truth.std() and not predicted.notes
    assert coverage(predicted, truth) > 0.92 and np.median(predicted.stderr) < 0.03 * truth.std()
    assert not result.predict([[0, 0, 0], [1, 1, 1]]).notes


def test_one_bare_row_gives_a_number(result):
    one = result.predict(ROWS[3])
    assert isinstance(one.value, float) and one.value == pytest.approx(
        result.predict(ROWS).value[3]
    )
    assert result.predict(ROWS[3:4]).value.shape == (1,) and "row 0" in repr(one)


def test_a_loaded_result_takes_every_form(named):
    truth = INDEXED["category"].functions[0]({name: np.array(one) for name, one in NEW.items()})
    frame = pd.DataFrame(NEW)
    for given in (NEW, frame[["kind", "v", "u"]], frame.to_records(index=False), frame.to_numpy()):
        assert_allclose(named.predict(given).value, truth, atol=0.01)
    for given in (frame.iloc[0], frame.iloc[0].to_dict(), [0.2, 0.5, "c"]):
        assert named.predict(given).value == pytest.approx(truth[0], abs=0.01)
    assert named.predict(NEW | {"kind": "c"}).value[0] == pytest.approx(truth[0], abs=0.01)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"u": [0.2], "v": [0.5], "kinds": ["a"]}, "Unknown input 'kinds'. Did you mean 'kind'"),
        ({"u": [0.2], "kind": ["a"]}, "The input 'v' is missing"),
        (NEW | {"kind": ["a", "d"]}, "'kind' has no value 'd'"),
        (NEW | {"u": [0.2, np.nan]}, r"\['u'\] has no value in row 1"),
        (NEW | {"u": [0.2, np.inf]}, "'u' must hold finite numbers"),
        (NEW | {"u": ["low", "high"]}, "'u' must hold finite numbers"),
        (NEW | {"u": [0.2, 0.3, 0.4]}, "differ in length"),
        (np.zeros((4, 2)), r"a column for each of \['u', 'v', 'kind'\]; got shape \(4, 2\)"),
        ([], "a column for each"),
        (None, "a column for each"),
        ({}, "is empty"),
    ],
)
def test_a_wrong_input_is_named(named, given, said):
    with pytest.raises(ba.InputError, match=said):
        named.predict(given)


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_array_inputs_fixed_inputs_and_named_outputs():
    def model(scale):
        return lambda p: {"sum": scale * p["theta"].sum(axis=1), "tiny": 1e-200 * p["theta"][:, 0]}

    inputs = {"theta": stats.norm([0, 0], 1), "span": 3.0}
    found = ba.estimate(problem_of([model(1), model(2)], inputs), 20, seed=1)
    for given in (
        {"theta": [[1, 0.5]]},
        pd.DataFrame({"theta[1]": [0.5], "theta[0]": 1, "span": 3}),
    ):
        value = found.predict(given).value
        assert_allclose([value["sum"], 1e200 * value["tiny"]], [[1.5], [1]], rtol=1e-4)
    assert found.predict({"theta": [1, 0.5]}).value["sum"] == pytest.approx(1.5, rel=1e-4)


def test_outside_the_range_it_warns_and_widens(result):
    outside = np.array([[0.5, 0.5, 0.5], [0.5, 3, 0.5]])
    with pytest.warns(ba.AETCWarning, match="1 of 2 rows lie outside .* 'x.1.' is 3"):
        predicted = result.predict(outside)
    assert predicted.notes[0].code == "outside-inputs" and coverage(predicted, fine(outside)) == 1


def test_a_clip_and_a_category_that_no_trusted_run_met_are_allowed_for():
    rng = np.random.default_rng(0)
    u, kind = rng.random(500), np.where(np.arange(500) < 450, "usual", "rare")
    u[:20] *= 0.7
    inputs, cheap = {"u": u, "kind": kind}, u
    with pytest.warns(ba.AETCWarning):
        found = ba.analyze({"fine": u[:20], "coarse": cheap}, inputs=inputs, emulate=False)
    predicted = found.predict({"u": [1, 0.3, 0.3], "kind": ["usual", "rare", "usual"]})
    assert coverage(predicted, [0.75, 0.6, 0.3]) == 1 and np.ptp(predicted.interval(), 0)[2] < 1e-3
    assert "unmet-category" in [note.code for note in predicted.notes]


def test_the_interval_is_wider_at_a_kink():
    x = np.random.default_rng(0).random((200, 1))
    found = ba.analyze({"y": np.abs(x[:, 0] - 0.3)}, inputs=x, emulate=False)
    at_kink, far = found.predict([0.3, 0.8]).stderr
    assert at_kink > 2 * far


def test_it_needs_input_rows_and_an_output_that_varied():
    runs = {"fine": fine(ROWS[:30]), "coarse": coarse(ROWS)}
    with pytest.raises(ba.InputError, match="inputs="):
        ba.analyze(runs).predict(ROWS)
    with pytest.warns(ba.AETCWarning):
        constant = ba.estimate(problem_of([lambda x: 0 * x[:, 0]], [UNIFORM]), 20, seed=1)
    with pytest.raises(ba.InputError, match="never varied"):
        constant.predict([0.5])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
@pytest.mark.parametrize("name", ["ishigami", "lognormal", "contact", "yielding", "noisy"])
def test_the_intervals_cover(name):
    one, found = INDEXED[name], []
    for seed in range(10):
        predicted = ba.estimate(one.problem, 3000, method="auto", seed=seed).predict(
            one.rows(ROWS[:, : len(one.inputs)])
        )
        found.append(coverage(predicted, one.at(ROWS[:, : len(one.inputs)])))
    assert np.mean(found) > 0.92
