"""`auto`, `--emulate gp`, `--sensitivity` and `--predict`, in commands and in the report."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_aetc as ba
from tests.cli_support import as_json, printed, refusal
from tests.presentation.test_report import Page

STUDY = """
budget = 2000
seed = 1
method = "auto"
inputs = [{ name = "load", distribution = "uniform" }, { name = "span", distribution = "uniform" }]
models = [{ cost = 100, function = "math:fsum" }, { cost = 1, function = "numpy:max" }]
"""
ODD = "<b>$span"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"load": rng.random(150), ODD: rng.random(150)})
    table["steel"] = rng.choice(["cast", "mild"], 150)
    table["fine"] = (np.sin(14 * table["load"]) + 0.5 * (table["steel"] == "mild"))[:70]
    table.to_csv("runs.csv", index=False)
    return table


def test_a_study_file_runs_auto_and_its_inputs_keep_their_names():
    Path("s.toml").write_text(STUDY)
    Path("new.csv").write_text("id,span,lod\n1,0.5,0.25\n")
    assert "no column for the input 'load'" in refusal("run", "s.toml", "--predict", "new.csv")
    assert not Path("s.db").exists()
    Path("new.csv").write_text("id,span,load\n1,0.5,0.25\n2,0.1,0.3\n")
    found = as_json("run", "s.toml", "--predict", "new.csv", "--sensitivity")
    assert found["method"] == "auto" and found["mean"] == pytest.approx(1, abs=1e-4)
    assert found["predictions"]["value"] == pytest.approx([0.75, 0.4], abs=1e-3)
    assert found["sensitivity"]["first"]["span"]["value"] == pytest.approx(0.5, abs=0.01)
    Path("s.toml").write_text(STUDY + "emulate = 1")
    assert "true or false, or a name" in refusal("run", "s.toml")


def test_a_table_takes_gaussian_processes_and_predicts_categories(runs):
    flags = "--inputs", f"load,{ODD},steel"
    inputs = runs.drop(columns="fine")
    wanted = ba.analyze(runs[["fine"]], inputs=inputs, emulate="gp").mean
    assert as_json("analyze", "--emulate", "gp", "runs.csv", *flags)["mean"] == pytest.approx(
        wanted
    )
    assert "emulate='gp'" in printed("analyze", "runs.csv", "--emulate=gp", *flags)
    assert "emulate=True" in printed("analyze", "--emulate", "runs.csv", *flags)
    inputs[inputs["steel"] == "cast"][-20:].to_csv("new.csv", index=False)
    last = printed("analyze", "runs.csv", *flags, "--predict", "new.csv").splitlines()[-1].split()
    truth = np.sin(14 * pd.read_csv("new.csv")["load"].iloc[-1])
    assert last[:2] == ["row", "19"] and float(last[2]) == pytest.approx(truth, abs=0.05)
    assert "input rows" in refusal("analyze", "runs.csv", "--models", "fine", "--sensitivity")


@pytest.mark.slow
def test_the_plot_and_the_report_show_the_indices(runs):
    result = ba.analyze(runs[["fine"]], inputs=runs.drop(columns="fine"), emulate=False)
    found, axis = result.sensitivity(), ba.plots.sensitivity(result, top=2)
    values = [one[name].value for one in (found.first, found.total) for name in ("load", "steel")]
    assert [bar.get_width() for bar in axis.patches] == values
    plt.close("all")
    page = Page(result.report("page.html"))
    assert ODD in page.texts and "b" not in page.tags and f"{values[0]:.3f}" in page.texts
    assert any("first-order" in words and ODD in words for words in page.pictures())
