"""`ask` and `tell`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.cli_support import as_json, printed, refusal

STUDY = """\
budget = 3000
seed = 1
inputs = [{ name = "@load", distribution = "uniform", loc = 1 }]
models = [{ name = "=1+1", cost = 50 }, { name = "64", cost = 1 }]
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)


def amend(line):
    Path("s.toml").write_text(f"{line}\n{STUDY}")


def asked():
    """The next runs with their results."""
    printed("ask", "s.toml")
    runs = ba.read_runs("next.csv")
    return runs.assign(output=runs["@load"] ** np.where(runs["model"] == "64", 2, 3))


def tell(runs, **dialect):
    runs.to_csv("done.csv", index=False, **dialect)
    return as_json("tell", "s.toml", "done.csv")


def refused(runs, status=2):
    runs.to_csv("done.csv", index=False)
    return refusal("tell", "s.toml", "done.csv", status=status)


def in_python(fine=lambda x: x[:, 0] ** 3, **options):
    models = [
        ba.Model(fine, 50, name="=1+1", vectorized=True),
        ba.Model(lambda x: x[:, 0] ** 2, 1, name="64", vectorized=True),
    ]
    return ba.estimate(ba.Problem(models, [stats.uniform(1, 1)]), 3000, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["iid", "sobol", "balanced"])
def test_parts_in_any_order_told_twice_give_the_uninterrupted_result(sampling):
    amend(f'sampling = "{sampling}"')
    state, every = {"finished": False}, []
    while not state["finished"]:
        runs = asked().sample(frac=1, random_state=0)
        every.append(runs[: 7 * len(runs) // 8 + 1])
        assert tell(every[-1])["recorded"] == len(every[-1])
        state = tell(pd.concat(every))
        assert (state["recorded"], state["known"]) == (0, sum(map(len, every)))
    expected = in_python(sampling=sampling)
    assert state["counts"] == expected.counts
    assert [state["mean"], state["stderr"]] == pytest.approx([expected.mean, expected.stderr])
    assert as_json("ask", "s.toml")["mean"] == ba.load("s.db").mean == state["mean"]


def test_formulas_are_written_as_text():
    printed("ask", "s.toml", "-o", "todo.csv")
    header, first = Path("todo.csv").read_text().splitlines()[:2]
    assert header == "row,model,'@load,output"
    assert first.startswith("0,'=1+1,1.") and first.endswith(",")


def test_a_spreadsheets_version_is_read():
    runs = asked().round({"@load": 2}).rename(columns={"row": "Row", "output": "Output"})
    runs.loc[0, "Output"] = np.nan
    state = tell(runs.assign(note="ok"), sep=";", decimal=",", encoding="utf-16")
    assert (state["recorded"], state["blank"], state["wanted"]) == (len(runs) - 1, 1, {"=1+1": 1})


def test_a_model_is_found_capitalised_or_with_its_accents_apart():
    Path("s.toml").write_text(STUDY.replace("=1+1", "précis"), encoding="utf-8")
    runs = asked()
    respelt = runs["model"].str.title().str.normalize("NFD")
    assert tell(runs.assign(model=respelt))["recorded"] == len(runs)


def test_results_may_repeat_a_name_that_is_not_read():
    runs = asked().assign(a=1, b=2)
    assert "both named 'output'" in refused(runs.rename(columns={"a": "output"}))
    assert tell(runs.rename(columns={"a": "error", "b": "error"}))["recorded"] == len(runs)


def test_models_whose_names_are_one_number_are_told_apart():
    Path("s.toml").write_text(STUDY.replace("=1+1", "64.0"))
    runs = asked()
    assert tell(runs)["recorded"] == len(runs)


def test_several_files_with_only_ids_and_outputs():
    runs = asked()[["output", "model", "row"]]
    for number, (_, part) in enumerate(runs.groupby("model")):
        part.to_csv(f"part{number}.csv", index=False)
    assert as_json("tell", "s.toml", "part0.csv", "part1.csv")["recorded"] == len(runs)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("output", 99.5, "conflict"),
        ("output", "crashed", "line 2, column 'output': 'crashed' is not a number"),
        ("row", 1, "row 1 has @load"),
        ("row", 5000, "not asked for"),
        ("row", 0.5, "0.5 as its row"),
        ("row", None, "a blank as its row"),
        ("model", "=1+2", "Did you mean '=1+1'"),
        ("model", None, "names no model"),
    ],
)
def test_one_bad_line_records_nothing(column, value, cause):
    runs = asked()
    tell(runs[:1])
    wrong = runs.astype(object)
    wrong.loc[0, column] = value
    assert cause in refused(wrong)
    assert tell(runs)["recorded"] == len(runs) - 1


def test_a_file_that_contradicts_itself_records_nothing():
    runs = asked()
    assert "conflict" in refused(pd.concat([runs, runs[-1:].assign(output=0.5)]))
    assert tell(runs)["recorded"] == len(runs)


def test_a_failed_run_stays_wanted_unless_failures_are_skipped():
    runs = asked().astype({"output": object})
    runs.loc[0, "output"] = "Failed"
    assert "failed on row 0" in refused(runs, status=1)
    assert as_json("ask", "s.toml")["wanted"] == {"=1+1": 1}
    amend('on_failure = "skip"')
    state = tell(runs)
    assert state["recorded"] == 1
    while not state["finished"]:
        state = tell(asked())
    assert [(failure["model"], failure["row"]) for failure in state["failures"]] == [("=1+1", 0)]


def test_vector_outputs_take_a_column_each():
    def widened(runs):
        second = (2 * runs["@load"] ** 2.5).where(runs["model"] != "64")
        return runs.assign(output10=second).rename(columns={"output": "output9"})

    gap = widened(asked())
    gap.loc[1, "output10"] = np.nan
    assert "Row 1 of model '=1+1' lacks output10" in refused(gap)
    while not (state := tell(widened(asked()).iloc[:, ::-1]))["finished"]:
        pass
    expected = in_python(lambda x: np.hstack([x**3, 2 * x**2.5]))
    assert state["mean"] == pytest.approx(expected.mean)


def test_measured_costs_need_seconds():
    Path("s.toml").write_text(STUDY.replace(", cost = 50", ""))
    assert "'seconds'" in refused(asked())
    while not (state := tell(asked().assign(seconds=50.0)))["finished"]:
        pass
    assert state["costs"] == pytest.approx([50, 1])


def test_ask_does_not_overwrite_what_the_study_lacks():
    runs = asked()
    runs[:2].to_csv("next.csv", index=False)
    assert "results of 2 runs that the study lacks" in refusal("ask", "s.toml")
    printed("tell", "s.toml", "next.csv")
    assert len(asked()) == len(runs) - 2
    Path("notes.txt").write_text("Monday")
    assert "--force" in refusal("ask", "s.toml", "-o", "notes.txt")
    printed("ask", "s.toml", "-o", "notes.txt", "--force")
    assert "part of the study" in refusal("ask", "s.toml", "-o", "s.db", "--force")


def test_tell_needs_a_started_study_and_its_columns():
    assert "Start with `bayes-aetc ask`" in refusal("tell", "s.toml", "done.csv")
    assert "row, model and output" in refused(asked().drop(columns="row"))
