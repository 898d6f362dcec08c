"""`result[name]` is a whole result of one output, from the same runs."""

import json

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.cli import main


def fine(x):
    sag = np.exp(x[:, 0]) + 0.1 * x[:, 1]
    return {"sag": sag, "stress": np.column_stack([x[:, 0] + x[:, 1] / 9, 1e-170 * sag])}


def medium(x):
    return {"sag": 1 + x[:, 0] + x[:, 0] ** 2 / 2}


def coarse(x):
    return {"sag": x[:, 0], "stress": np.column_stack([x[:, 0], x[:, 0]])}


PROBLEM = ba.Problem(
    [ba.Model(fn, cost, vectorized=True) for fn, cost in [(fine, 100), (medium, 4), (coarse, 1)]],
    [stats.uniform(-1, 2)] * 2,
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("outputs") / "study.db"
    ba.estimate(PROBLEM, 30_000, seed=1, store=path, tolerance={"sag": 0.03})
    return path


@pytest.fixture(scope="module")
def whole(store):
    return ba.load(store)


def test_an_output_keeps_its_figures(whole):
    sag = whole["sag"]
    assert (sag.mean, sag.stderr) == (whole.mean["sag"], whole.stderr["sag"])
    assert sag.interval() == pytest.approx([end["sag"] for end in whole.interval()])
    assert sag.quantile(0.5).value == pytest.approx(whole.quantile(0.5).value["sag"])
    assert (
        sag.counts == whole.counts and sag.gain > 1 and repr(sag).startswith("Mean of sag of fine")
    )
    np.testing.assert_array_equal(sag.runs["coarse"], whole.runs["coarse"]["sag"])


def test_an_output_is_refitted_as_a_table_of_it_would_be(whole):
    table = ba.analyze(whole["sag"].runs, degree=2)
    assert whole["sag"].refit(degree=2).mean == pytest.approx(table.mean)


def test_an_array_output_and_its_components(whole):
    stress = whole["stress"]
    assert stress.mean == pytest.approx(whole.mean["stress"], rel=1e-9, abs=0)
    for one in (whole["stress[1]"], whole[2], whole[-1], stress[1]):
        assert one.mean == pytest.approx(whole.mean["stress"][1], rel=1e-9, abs=0)
    spread = stress[1].std()
    assert spread.value == pytest.approx(whole.std().value["stress"][1], abs=spread.stderr / 5)


def test_a_model_that_lacks_the_output_is_no_regressor_of_it(whole):
    assert whole.subset == (1, 2) and whole["stress[0]"].subset == (2,)


@pytest.mark.parametrize("key", ["sagg", 3, 1.5, slice(2)], ids=str)
def test_an_unknown_output_is_refused(whole, key):
    with pytest.raises(ba.InputError, match="component"):
        whole[key]


def test_a_result_is_no_sequence(whole):
    with pytest.raises(TypeError):
        list(whole)


def test_a_table_keeps_its_pooled_estimate():
    x = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    runs = {
        "fine": np.c_[fine(x)["sag"], x[:, 0]],
        "medium": np.c_[np.exp(x[:, 0]), x.sum(1)],
        "coarse": x.copy(),
    }
    runs["fine"][40:] = runs["medium"][160:] = runs["coarse"][:40] = np.nan
    table = ba.analyze(runs)
    assert table[0].mean == table.mean[0] and "multilevel-blue" in [n.code for n in table[0].notes]
    np.testing.assert_array_equal(table[0].runs["coarse"], table.runs["coarse"][:, 0])


def test_an_emulated_output_keeps_its_terms(whole):
    emulated = whole.refit(emulate=True)
    assert emulated["sag"].mean == emulated.mean["sag"] and emulated["sag"].emulation is not None
    assert emulated["sag"].diagnose("exact")["curvature"].verdict != "skipped"


def test_the_command_line_takes_one_output(store, whole, capsys):
    assert main(["analyze", str(store), "--component", "sag", "--degree", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == whole["sag"].refit(degree=2).mean


@pytest.mark.slow
def test_an_output_takes_a_program_and_a_report(whole, tmp_path):
    mine = whole["sag"].refit(program=ba.programs.linear)
    assert abs(mine.mean - np.sinh(1)) < 4 * mine.stderr
    assert "sag of fine" in mine.report(tmp_path / "sag.html").read_text()
