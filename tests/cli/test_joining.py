"""Tables in other shapes give the answer of the wide one; stores and tables can be refitted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.cli_support import as_json, call, printed, refusal

A, B = np.random.default_rng(0).uniform(-1, 1, (2, 200))
WIDE = pd.DataFrame({"id": range(200), "a": A, "b": B, "fine": np.exp(A) + 0.1 * B})
WIDE = WIDE.assign(fine=WIDE["fine"][:30], coarse=1 + A + A**2 / 2)
LONG = WIDE.melt(["id", "a", "b"], var_name="level").dropna().sample(frac=1, random_state=0)
RESULT = ba.analyze(WIDE[["fine", "coarse"]])
MEAN = pytest.approx(RESULT.mean)
BY_LEVEL = ("--model-column", "level")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(frame, name="runs.csv", **options):
    frame.to_csv(name, index=False, **options)
    return name


def own(level, *columns):
    return LONG[LONG["level"] == level][[*columns, "value"]]


@pytest.mark.parametrize(
    "flags",
    [
        "--key id --value value",
        "--key a,b --trusted fine",
        "--key a --key b --costs coarse=1,fine=100",
        "--key id,a,b --models fine,coarse",
    ],
)
def test_a_long_table(flags):
    told = as_json("analyze", saved(LONG), *BY_LEVEL, *flags.split())
    assert (told["mean"], told["models"]) == (MEAN, ["fine", "coarse"])


def test_a_long_table_in_several_files_and_with_repeats():
    files = saved(LONG[:120], "one.csv"), saved(LONG[100:], "two.csv", sep=";", decimal=",")
    told = as_json("analyze", *files, *BY_LEVEL, "--key", "a,b")
    assert told["mean"] == MEAN and "20 lines repeat" in told["columns"]["notes"][0]


def test_a_level_or_a_column_typed_in_capitals_is_the_same():
    typed = LONG.assign(level=LONG["level"].mask(LONG["id"] == 3, LONG["level"].str.title()))
    flags = *BY_LEVEL, "--key", "id,a,b"
    assert as_json("analyze", saved(typed.rename(columns=str.upper)), *flags)["mean"] == MEAN
    two = LONG.assign(level=LONG["level"].map({"fine": "M", "coarse": "m"}))
    assert as_json("analyze", saved(two), *flags)["counts"] == {"M": 30, "m": 200}


def test_discrete_inputs_as_keys_count_each_time_they_come():
    ribs = np.random.default_rng(1).binomial(5, 0.3, 200)
    wide = pd.DataFrame({"ribs": ribs}).assign(fine=pd.Series(ribs[:30] ** 1.5), coarse=ribs)
    long = wide.melt("ribs", var_name="level").dropna()
    told = as_json("analyze", saved(long), *BY_LEVEL, "--key", "ribs")
    assert told["mean"] == pytest.approx(ba.analyze(wide[["fine", "coarse"]]).mean)


def test_one_file_for_each_model():
    fine = saved(own("fine", "id").assign(id=lambda t: t["id"].map("{:03}".format)), "fine.csv")
    coarse = saved(own("coarse", "id").rename(columns={"value": "drag"}), "coarse.tsv", sep="\t")
    told = as_json("analyze", fine, coarse, "--key", "id", "--costs", "100,1")
    assert (told["mean"], told["counts"]) == (MEAN, {"fine": 30, "coarse": 200})
    assert as_json("analyze", coarse, fine, "--key", "id", "--trusted", "fine")["mean"] == MEAN
    assert "has more runs" in printed("analyze", coarse, fine, "--key", "id")
    assert "--key" in refusal("analyze", fine, coarse)
    assert as_json("plan", fine, coarse, "--key", "id", "--costs", "100,1", "--rtol", 0.01)["cost"]


def test_inputs_as_keys_may_be_printed_to_fewer_digits():
    for level in ("fine", "coarse"):
        Path(level).mkdir()
    rounded = own("fine", "a", "b").round({"a": 6, "b": 6})
    files = saved(rounded, "fine/out.csv"), saved(own("coarse", "a", "b"), "coarse/out.csv")
    told = as_json("analyze", *files, "--key", "a,b", "--inputs", "a,b", "--no-emulate")
    assert (told["mean"], told["models"]) == (MEAN, ["fine", "coarse"])


def test_bare_columns_are_matched_by_position():
    np.savetxt("fine.txt", WIDE["fine"][:30])
    np.save("coarse.npy", WIDE["coarse"])
    assert as_json("analyze", "fine.txt", "coarse.npy")["mean"] == MEAN
    np.save("fine.npy", WIDE["fine"][:30])
    assert as_json("analyze", "fine.npy", "coarse.npy")["mean"] == MEAN


def test_a_column_may_be_called_line():
    table = saved(LONG.rename(columns={"id": "line"}))
    assert as_json("analyze", table, *BY_LEVEL, "--key", "line,a,b")["mean"] == MEAN
    table = saved(LONG.rename(columns={"level": "line"}))
    assert "--model-column line" in printed("analyze", table, "--models", "value")


def test_an_arrays_name_stands_for_its_columns():
    x = np.c_[A, B]
    expected = pytest.approx(ba.analyze(WIDE[["fine", "coarse"]], inputs=x).mean)
    np.savez("fine.npz", x=x[29::-1], y=WIDE["fine"][29::-1])
    np.savez("coarse.npz", x=x, y=WIDE["coarse"])
    told = as_json("analyze", "fine.npz", "coarse.npz", "--key", "x", "--inputs", "x")
    np.savez("both.npz", x=x, fine=WIDE["fine"], coarse=WIDE["coarse"])
    assert told["mean"] == expected == as_json("analyze", "both.npz", "--inputs", "x")["mean"]


@pytest.mark.parametrize("flags", ["--trusted 1.0", "--costs 1.0=9,1e-1=1", "--models 1.0,0.10"])
def test_a_level_that_is_a_number_may_be_typed_as_in_the_file(flags):
    table = saved(LONG.assign(level=LONG["level"].map({"fine": 1.0, "coarse": 0.1})))
    assert as_json("analyze", table, *BY_LEVEL, "--key", "id,a,b", *flags.split())["mean"] == MEAN


def test_a_dakota_table_with_several_levels():
    table = LONG.assign(mesh=LONG["level"].map({"fine": 64, "coarse": 8}), interface="NO_ID")
    table = table.assign(**{"%eval_id": range(1, 231)})
    saved(table[["%eval_id", "interface", "a", "b", "mesh", "value"]], "d.dat", sep=" ")
    advice = "--key a,b --model-column mesh --value value"
    assert advice in printed("analyze", "d.dat", "--models", "value")
    assert "--model-column mesh" in refusal("analyze", "d.dat")
    told = as_json("analyze", "d.dat", *advice.split())
    assert (told["mean"], told["models"]) == (MEAN, ["64", "8"])


@pytest.mark.parametrize("name", ["level", "solver", "h"])
@pytest.mark.parametrize("levels", [("fine", "coarse"), (0.01, 0.1), (1, 0)])
@pytest.mark.parametrize("flags", [(), ("--models", "value")])
def test_levels_are_never_pooled_in_silence(name, levels, flags):
    column = LONG["level"].map(dict(zip(("fine", "coarse"), levels, strict=True)))
    table = LONG[["id"]].assign(**{name: column, "value": LONG["value"]})
    assert f"--model-column {name}" in call("analyze", saved(table), *flags, "--json")[2]


def test_a_level_is_seen_where_its_inputs_pass_for_models():
    table = LONG.assign(b=LONG["a"] + LONG["b"]).rename(columns={"level": "code"})
    table = table.drop(columns="id").replace({"fine": "LES", "coarse": "RANS"})
    advice = "--key a,b --model-column code --value value"
    assert advice in call("analyze", saved(table), "--json")[2]


@pytest.mark.parametrize(("name", "levels"), [("kind", ("HF", "LF")), ("is_hf", (True, False))])
def test_a_level_is_seen_where_no_input_is_shared(name, levels):
    table = pd.DataFrame({name: np.repeat(levels, [30, 170]), "drag": WIDE["coarse"]})
    assert f"--model-column {name}" in call("analyze", saved(table), "--json")[2]


def test_a_discrete_input_is_no_level():
    table = WIDE.assign(ribs=np.random.default_rng(2).integers(3, size=200), soil=["a", "b"] * 100)
    assert "Warning" not in printed("analyze", saved(table), "--models", "fine,coarse")
    sweeps = {"p": [5] * 12 + [4, 6, 7], "q": [*range(12), 5, 5, 5], "y": A[:15]}
    assert "level" not in printed("analyze", saved(pd.DataFrame(sweeps)), "--models", "y")


def test_several_values_are_outputs_by_name():
    flags = saved(LONG.assign(twice=2 * LONG["value"])), *BY_LEVEL, "--key", "id"
    told = as_json("analyze", *flags, "--value", "value,twice")
    assert told["mean"] == pytest.approx({"value": RESULT.mean, "twice": 2 * RESULT.mean})
    assert "twice" in printed("analyze", *flags, "--value", "value,twice").split("Mean of")[1]


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        (LONG, "--key id", "with --value"),
        (LONG, "", "with --key"),
        (LONG, "--key id,a,b --trusted fin", "Unknown model 'fin'"),
        (LONG, "--key id,a,b --inputs c", "Unknown column 'c'"),
        (LONG, "--key di", "Unknown column 'di'"),
        (LONG.assign(id=LONG["id"] // 2), "--key id --value value", "two outputs for one key"),
        (LONG.assign(id=LONG["id"].mask(LONG["id"] == 50)), "--key id --value value", "is blank"),
        (LONG[LONG["id"] < 30], "--key id --value value", "with --trusted"),
    ],
)
def test_refusals(table, flags, cause):
    assert cause in refusal("analyze", saved(table), *BY_LEVEL, *flags.split())


def test_an_id_of_the_run_joins_nothing_and_says_so():
    flags = *BY_LEVEL, "--key", "id", "--value", "value"
    assert "No two models share" in printed("analyze", saved(LONG.assign(id=range(230))), *flags)


def test_the_top_of_a_sorted_table_is_not_mistaken_for_an_input():
    table = WIDE.assign(fine=np.exp(A) + 0.1 * B).sort_values("coarse")[["fine", "coarse"]]
    table.iloc[15:, 0] = np.nan
    assert "at random" in printed("analyze", saved(table))


def test_warnings_name_the_files_lines():
    table = WIDE[["id", "fine", "coarse"]].copy()
    table.loc[[3, 9], "fine"] = -999
    Path("runs.csv").write_text("Title\n\n" + table.to_csv(index=False))
    assert "'fine' is -999 in lines 7 and 13" in printed("analyze", "runs.csv")
    twice = WIDE[["id", "fine", "coarse"]].round(1).iloc[[*range(200), 5]]
    assert "repeat an earlier id, first line 202" in printed("analyze", saved(twice))


@pytest.mark.parametrize("words", [("False", "True"), ("FALSCH", "WAHR"), ("no", "yes")])
@pytest.mark.parametrize("columns", [["fine", "coarse"], ["id", "fine", "coarse"]])
def test_true_and_false_are_outcomes(words, columns):
    events = (WIDE[["fine", "coarse"]] > 1.2).astype(float).mask(WIDE.isna())
    table = events.apply(lambda one: one.map(dict(enumerate(words)))).assign(id=WIDE["id"])
    expected = pytest.approx(ba.analyze(events).mean)
    assert as_json("analyze", saved(table[columns]))["mean"] == expected
    assert ba.analyze(ba.read_runs("runs.csv")[["fine", "coarse"]]).mean == expected


def test_a_flag_beside_the_models_is_not_one():
    table = WIDE.assign(converged=np.where(WIDE["fine"].isna(), "", "True"))
    assert as_json("analyze", saved(table[["converged", "fine", "coarse"]]))["mean"] == MEAN


def test_npz_and_parquet():
    np.savez("a.npz", x=np.c_[A, B], fine=WIDE["fine"][:30], coarse=WIDE["coarse"], seed=1)
    assert as_json("analyze", "a.npz")["mean"] == MEAN
    np.savez("b.npz", fine=np.c_[A, B], coarse=A)
    assert "'fine' has several columns" in refusal("analyze", "b.npz")
    np.savez("c.npz", fine=np.array([{}], object))
    assert "pickled" in refusal("analyze", "c.npz")
    LONG.astype({"level": "category"}).set_index("id").to_parquet("d.parquet")
    assert as_json("analyze", "d.parquet", *BY_LEVEL, "--key", "id,a,b")["mean"] == MEAN
    Path("e.parquet").write_bytes(Path("d.parquet").read_bytes()[:200])
    assert "not a readable Parquet" in refusal("analyze", "e.parquet")


def test_inputs_turn_emulate_on():
    expected = ba.analyze(WIDE[["fine", "coarse"]], inputs=WIDE[["a", "b"]])
    assert as_json("analyze", saved(WIDE), "--inputs", "a,b")["notes"] == list(expected.notes)
    assert as_json("analyze", "runs.csv", "--inputs", "a,b")["mean"] == expected.mean != RESULT.mean
    joined = as_json("analyze", saved(LONG, "l.csv"), *BY_LEVEL, "--key", "id", "--inputs", "A,B")
    assert joined["mean"] == pytest.approx(expected.mean)
    assert "--inputs" in refusal("analyze", "runs.csv", "--models", "fine,coarse", "--emulate")


def test_a_store_is_refitted():
    models = [ba.Model(lambda x: np.exp(x[0]), 50, name="a"), ba.Model(lambda x: x[0], 1, name="b")]
    result = ba.estimate(ba.Problem(models, [stats.uniform()]), 2000, seed=1, store="s.db")
    assert as_json("analyze", "s.db") == result.to_dict()
    for flags, options in [
        ("--degree 2", {"degree": 2}),
        ("--subset none", {"subset": []}),
        ("--subset 1 --degree 3", {"subset": ["b"], "degree": 3}),
    ]:
        assert as_json("analyze", "s.db", *flags.split()) == result.refit(**options).to_dict()
    assert "is a store" in refusal("analyze", "s.db", "--key", "id")
    assert "Did you mean 'spline'" in refusal("analyze", "s.db", "--program", "splines")


SPELT_IDS = {
    "versions": [f"{i // 25 + 1}.{i % 25 + 1}" for i in range(200)],
    "hashes": [f"{10 ** (i % 2) * (i // 2 + 1)}e{3 - i % 2}" for i in range(200)],
    "padded": [f"{'0' * (i % 2)}{i // 2}" for i in range(200)],
    "long": [str(10**19 + i) for i in range(200)],
}


@pytest.mark.parametrize("ids", SPELT_IDS)
@pytest.mark.parametrize("name", ["id", "ticket"])
def test_ids_that_are_one_number_keep_their_spelling(name, ids):
    wide = WIDE[["fine", "coarse"]].assign(**{name: SPELT_IDS[ids]})
    files = [
        saved(wide[[name, model]].dropna()[::-1], f"{model}.csv") for model in wide.columns[:2]
    ]
    assert as_json("analyze", *files, "--key", name)["mean"] == MEAN
    long = saved(wide.melt(name, var_name="level").dropna())
    assert as_json("analyze", long, *BY_LEVEL, "--key", name)["mean"] == MEAN
    assert "Warning" not in printed("analyze", saved(wide), "--key", name)


@pytest.mark.parametrize("name", ["id", "ticket"])
def test_an_id_keeps_its_spelling_in_a_file_that_lacks_its_twin(name):
    wide = WIDE.assign(**{name: [f"{i % 100}.1{'0' * (i < 100)}" for i in range(200)]})
    files = [saved(wide[[name, model]].dropna(), f"{model}.csv") for model in ("fine", "coarse")]
    assert as_json("analyze", *files, "--key", name)["mean"] == MEAN


def test_neighbouring_ids_are_not_one_id_rounded():
    wide = WIDE.assign(id=np.arange(200) * 100 + 0.1)
    fine = saved(wide[["id", "fine"]].dropna().assign(id=lambda t: t["id"] + 0.1), "fine.csv")
    coarse = saved(wide[["id", "coarse"]], "coarse.csv")
    assert "No two models share" in printed("analyze", fine, coarse, "--key", "id")


def test_numbers_in_two_formats_are_still_one_key_or_level():
    lines = LONG.assign(level=LONG["level"].map({"fine": 0.5, "coarse": 2}), id=LONG["id"] / 4)
    lines = lines.rename(columns={"id": "load"})[["load", "level", "value"]]
    padded = lines[100:].to_csv(index=False, header=False, float_format="%.17f")
    Path("runs.csv").write_text(lines[:100].to_csv(index=False) + padded)
    told = as_json("analyze", "runs.csv", *BY_LEVEL, "--key", "load")
    assert (told["mean"], told["counts"]) == (MEAN, {"0.5": 30, "2": 200})


def test_levels_that_are_one_number_are_two_models():
    table = saved(LONG.assign(level=LONG["level"].map({"fine": "1.10", "coarse": "1.1"})))
    told = as_json("analyze", table, *BY_LEVEL, "--key", "id,a,b", "--trusted", "1.10")
    assert (told["mean"], told["counts"]) == (MEAN, {"1.10": 30, "1.1": 200})


def side_by_side(name, first, second):
    columns = [pd.Series(first, name=name), WIDE["fine"], pd.Series(second, name=name)]
    return saved(pd.concat([*columns, WIDE["coarse"]], axis=1))


@pytest.mark.parametrize(
    ("name", "first", "second", "flags"),
    [
        ("error", A, B, "--models fine,coarse"),
        ("error", B, A, "--costs fine=9,coarse=1"),
        ("wall time", B, A, ""),
        ("id", list("abc"), [*"abcd"], ""),
    ],
)
def test_a_name_may_repeat_among_columns_that_are_not_read(name, first, second, flags):
    assert as_json("analyze", side_by_side(name, first, second), *flags.split())["mean"] == MEAN


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("error", ""),
        ("error", "--models fine,ERROR"),
        ("error", "--models fine,coarse --inputs error"),
        ("x1", "--models fine,coarse"),  # the two models ran on other inputs
    ],
)
def test_a_repeated_name_that_matters_is_refused(name, flags):
    said = refusal("analyze", side_by_side(name, A, B), *flags.split())
    assert f"columns 1 and 3 are both named {name!r}" in said


def test_a_long_table_may_repeat_a_name():
    table = saved(LONG.rename(columns={"a": "error", "b": "error"}))
    assert as_json("analyze", table, *BY_LEVEL, "--key", "id", "--value", "value")["mean"] == MEAN


def test_lists_are_left_out_unless_they_may_be_the_trusted_outputs():
    table = WIDE[["id", "fine", "coarse"]].assign(history=str([0.5, 1.25] * 30))
    assert as_json("analyze", saved(table))["mean"] == MEAN
    table = saved(table[["id", "history", "fine", "coarse"]])
    assert "'history' holds lists" in refusal("analyze", table)
    assert as_json("analyze", table, "--models", "fine,coarse")["mean"] == MEAN


def test_two_files_formats_do_not_tell_runs_apart():
    lines = pd.DataFrame({"ribs": [1.0, 2.0] * 2, "level": ["fine"] * 2 + ["coarse"] * 2})
    files = saved(lines.assign(y=A[:4])), saved(lines.assign(y=B[:4]), "b.csv", float_format="%f")
    assert "two outputs for one key" in refusal("analyze", *files, *BY_LEVEL, "--key", "ribs")
