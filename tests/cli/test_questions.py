"""Further questions, and studies in a queue, from the command line and from study files."""

from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.cli_support import as_json, call, printed, refusal

MODELS = """
def fine(p, gain=1.0):
    return {"sag": gain * p["load"] + 0.02 * p["load"] ** 2, "heat": p["load"] * p["wear"]}

def coarse(p, gain=1.0):
    return {"sag": gain * p["load"], "heat": p["load"] * p["wear"] ** 2}

def usage(y):
    return y["sag"] / 14 + y["heat"] / 20
"""
STUDY = """
budget = 4000
seed = 1
inputs = [
  {{ name = "load", distribution = "norm", loc = 10 }},
  {{ name = "wear", {wear} }},
]
models = [
  {{ name = "fine", cost = 100, {fine} }},
  {{ name = "coarse", cost = 1, function = "mount_models:coarse", config = {{ gain = {gain} }} }},
]
{more}
"""
CATEGORIES, UNIFORM = "values = [1, 2], probabilities = [0.7, 0.3]", 'distribution = "uniform"'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mount_models.py").write_text(MODELS)


def study(name="a", gain=1.0, wear=CATEGORIES, more="", queued=False):
    fine = f'function = "mount_models:fine", config = {{ gain = {gain} }}'
    text = STUDY.format(gain=gain, wear=wear, more=more, fine='version = "1"' if queued else fine)
    Path(f"{name}.toml").write_text(text)
    return f"{name}.toml"


def test_the_flags_give_what_python_gives():
    printed("run", study())
    printed("run", study("b", 1.05))
    a, b = ba.load("a.db"), ba.load("b.db")

    def usage(y):
        return y["sag"] / 14 + y["heat"] / 20

    derived = as_json("analyze", "a.db", "--derive", "mount_models:usage")
    assert derived["mean"] == a.derive(usage).mean
    gap = as_json("analyze", "b.toml", "--difference", "a.toml", "--derive", "mount_models:usage")
    assert gap["mean"] == ba.difference(b.derive(usage), a.derive(usage)).mean
    changes = ["--under", "load=norm(10.3, scale=0.9)", "--under", "wear=1:0.5,2:0.5"]
    expected = a.under({"load": stats.norm(10.3, 0.9), "wear": {1: 0.5, 2: 0.5}})
    assert as_json("analyze", "a.db", *changes)["mean"] == expected.mean
    found = as_json("analyze", "a.db", "--statistic", "sag:above=13")["statistics"]
    assert found["sag:above=13"]["value"] == a.probability(above={"sag": 13}).value


def test_a_study_file_asks_its_questions_of_every_command():
    more = """title = "Mount <B>"
derive = "mount_models:usage"
statistics = ["above=1.25"]
under = { load = "norm(10.2, 1)" }
"""
    path = study(wear=UNIFORM, more=more)
    ran = as_json("run", path)
    assert ran["mean"] == pytest.approx((10.2 + 0.02 * 105.04) / 14 + 5.1 / 20, abs=0.02)
    assert as_json("report", path)["statistics"] == ran["statistics"] != {}
    page = Path("report.html").read_text()
    assert all(text in page for text in ("Mount &lt;B&gt;", "exceeds 1.25", "load ~ norm(loc=10.2"))
    assert list(as_json("analyze", path, "--statistic", "std")["statistics"]) == ["std"]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('under = { load = "nrom(1, 2)" }', "Did you mean 'norm'"),
        ('under = { load = "norm(exit())" }', "as in norm(11, 1)"),
        ('under = { load = "norm(1, 2, 3)" }', "takes loc, scale"),
        ('statistics = ["median"]', "statistic 'median'"),
        ('derive = "mount_models:use"', "function of mount_models"),
    ],
)
def test_a_faulty_question_is_refused_before_any_run(more, cause):
    assert cause in refusal("run", study(more=more)) and not Path("a.db").exists()


def test_a_queue_gets_two_rounds_of_trusted_runs_alone_and_an_early_answer():
    path = study(more="rounds = 2", queued=True)

    def answered(skipping):
        assert list(as_json("ask", path, "--run-functions", "--force")["wanted"]) == ["fine"]
        table = pd.read_csv("next.csv").drop(columns="output")
        table["output.sag"] = table["load"] + 0.02 * table["load"] ** 2
        table["output.heat"] = table["load"] * table["wear"]
        table[skipping:].to_csv("done.csv", index=False)
        return table["row"][0], as_json("tell", path, "done.csv")

    answered(0)
    stuck, state = answered(1)
    assert state["wanted"] == {"fine": 1} and "--partial" in refusal("analyze", path)
    assert "Slow runs may differ" in printed("analyze", path, "--partial")
    assert call("report", path, "--partial")[0] == 0
    assert "Slow runs may differ" in Path("report.html").read_text()
    assert "not waiting for 'fine:0'" in refusal("tell", path, "--give-up", "fine:0")
    done = as_json("tell", path, "--give-up", f"fine:{stuck}")
    assert done["finished"] and done["given_up"] == 1 and done["failures"][0]["row"] == stuck
    assert abs(done["mean"]["sag"] - 12.02) < 5 * done["stderr"]["sag"]
