"""`plan` and `analyze`, and what holds for every command."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_aetc as ba
from tests.cli_support import as_json, call, printed, refusal

MODELS = ["fine", "medium", "coarse"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).uniform(size=400)
    table = pd.DataFrame({"id": range(400), "fine": x**5, "medium": x**4, "coarse": x**3})
    table.head(20).to_csv("pilot.csv", index=False)
    table.loc[30:, "fine"] = table.loc[120:, "medium"] = np.nan
    table.to_csv("runs.csv", index=False)
    return table


@pytest.mark.parametrize("method", ["cascade", "bayes", "aetc"])
@pytest.mark.parametrize("costs", ["100,10,1", "coarse=1, fine=1e2, medium=10"])
def test_plan_is_the_librarys(table, method, costs):
    told = as_json("plan", "pilot.csv", "--costs", costs, "--budget", "2e4", "--method", method)
    assert told.pop("columns")["used"] == MODELS
    assert told == ba.plan(table[MODELS].head(20), [100, 10, 1], 2e4, method=method).to_dict()


def test_plan_honours_max_size():
    flags = ("plan", "pilot.csv", "--costs", "100,10,1", "--budget", 2e4)
    assert len(as_json(*flags)["subset"]) == 2
    assert len(as_json(*flags, "--max-size", 1)["subset"]) == 1


def test_analyze_is_the_librarys_and_names_its_columns(table):
    expected = ba.analyze(table[MODELS], [100, 10, 1], degree=2)
    flags = ("analyze", "runs.csv", "--costs", "100,10,1", "--degree", 2)
    told = as_json(*flags)
    assert list(told.pop("columns")["left_out"]) == ["id"]
    assert told == expected.to_dict()
    assert abs(told["mean"] - 1 / 6) < 4 * told["stderr"]
    text = printed(*flags)
    assert text.startswith("Models: fine (trusted), medium, coarse\nLeft out: id")
    assert repr(expected) in text


def test_any_order_and_dialect_gives_the_same_estimate(table):
    expected = pytest.approx(as_json("analyze", "runs.csv")["mean"], rel=1e-12)
    mixed = table.sample(frac=1, random_state=0)[["coarse", "id", "fine", "medium"]]
    mixed.rename(columns={"fine": "точная"}).to_csv(
        "ru.csv", sep=";", decimal=",", index=False, encoding="cp1251"
    )
    assert "encoding" in refusal("analyze", "ru.csv")
    flags = ("analyze", "ru.csv", "--encoding", "cp1251")
    assert as_json(*flags, "--trusted", "точная")["mean"] == expected
    assert as_json(*flags, "--models", "точная,coarse,medium")["mean"] == expected
    with pd.ExcelWriter("book.xlsx") as book:
        table.head(9).to_excel(book, sheet_name="old", index=False)
        table.to_excel(book, sheet_name="new", index=False)
    assert "sheet" in refusal("analyze", "book.xlsx")
    assert as_json("analyze", "book.xlsx", "--sheet", "new")["mean"] == expected


def test_an_unclear_decimal_mark_asks_for_the_flag():
    Path("tabs.txt").write_text("fine\tcoarse\n1,250\t1,300\n1,750\t1,900\n")
    assert "--decimal ','" in refusal("analyze", "tabs.txt")
    assert as_json("analyze", "tabs.txt", "--decimal", ",")["mean"] == 1.5


def test_names_may_hold_commas_and_equals_signs(table):
    table.rename(columns={"fine": "h=1, p=2"}).to_csv("odd.csv", index=False)
    told = as_json("analyze", "odd.csv", "--costs", '"h=1, p=2=100",coarse=1')
    assert (told["models"], told["costs"]) == (["h=1, p=2", "coarse"], [100, 1])


def test_a_cheap_first_column_is_questioned(table):
    table[["coarse", "fine"]].to_csv("swapped.csv", index=False)
    flags = ("analyze", "swapped.csv", "--costs", "fine=100,coarse=1")
    assert "'fine' costs more" in as_json(*flags)["columns"]["notes"][0]
    assert not as_json(*flags, "--trusted", "fine")["columns"]["notes"]
    table.loc[:119, ["medium", "fine"]].to_csv("swapped.csv", index=False)
    assert "'fine' has far fewer runs" in printed("analyze", "swapped.csv", "--costs", "1,1")


def test_an_infinite_cell_and_an_empty_column_are_named(table):
    pilot = table.head(20)
    pilot.assign(medium=np.nan).to_csv("gap.csv", index=False)
    assert "'medium' is empty" in refusal("plan", "gap.csv", "--costs", "9,3,1", "--budget", 1e4)
    pilot.assign(medium=pilot["medium"].mask(pilot["id"] == 3, np.inf)).to_csv("inf.csv")
    assert "inf.csv: line 5, column 'medium': the value is inf" in refusal("analyze", "inf.csv")
    assert as_json("analyze", "inf.csv", "--models", "fine,coarse")["counts"]["fine"] == 20


def test_runs_that_are_not_nested_are_reported(table):
    table.loc[100:109, "coarse"] = np.nan
    table.to_csv("gaps.csv", index=False)
    text = printed("analyze", "gaps.csv")
    assert "left out: 10 of the 120 runs of 'medium'" in text and "uses every run" in text


def test_a_doubt_is_printed_once_and_json_stays_json():
    Path("flat.csv").write_text("fine\n" + "2.5\n" * 9)
    status, out, err = call("analyze", "flat.csv")
    assert (status, err, out.count("same output")) == (0, "", 1)
    assert "same output" in call("analyze", "flat.csv", "--json")[2]
    assert as_json("analyze", "flat.csv")["stderr"] is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("analyse runs.csv", "invalid choice"),
        ("analyze absent.csv", "Cannot read absent.csv"),
        ("analyze .", "Cannot read ."),
        ("analyze runs.csv --trusted fien", "Did you mean 'fine'"),
        ("analyze runs.csv --costs 100,10", "2 costs for 3 model columns"),
        ("analyze runs.csv --costs 100,,1", "empty entry"),
        ("analyze runs.csv --costs 100,ten,1", "'ten' is not a number"),
        ("analyze runs.csv --costs 100,0,1", "positive"),
        ("analyze runs.csv --costs fine=100,10,1", "every cost or none"),
        ("analyze runs.csv --costs fine=100,fine=1", "two costs"),
        ("analyze runs.csv --degree 0", "degree must be"),
        ("plan pilot.csv --budget 1e4", "--costs"),
        ("plan pilot.csv --costs 100,10,1 --budget 10,000", "not a number"),
        ("plan pilot.csv --costs 100,10,1 --budget nan", "positive"),
        ("plan pilot.csv --costs 100,10,1 --budget 100", "needs at least"),
        ("plan pilot.csv --costs 100,10,1 --budget 1e4 --method bays", "Did you mean 'bayes'"),
    ],
)
def test_bad_input_gets_one_line(line, cause):
    assert cause in refusal(*line.split())


def test_traceback_lets_the_error_through():
    with pytest.raises(ba.AETCError, match="Cannot read"):
        call("analyze", "absent.csv", "--traceback")


@pytest.mark.parametrize("command", ["plan", "analyze", "run", "ask", "tell", "report", "demo"])
def test_help_has_an_example(command):
    assert f"example:\n  bayes-aetc {command} " in printed(command, "--help")


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_aetc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded and "usage: bayes-aetc" in done.stdout
    assert not loaded & {"jax", "arviz", "matplotlib", "pandas"}


def test_a_name_that_the_terminal_lacks_is_escaped(table):
    table.rename(columns={"fine": "精密"}).to_csv("zh.csv", index=False)
    command = [sys.executable, "-m", "bayes_aetc", "analyze", "zh.csv"]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"\\u7cbe" in subprocess.run(command, capture_output=True, env=env, check=True).stdout
