"""Study files with inputs by name, draws, a pilot and decks, under `run`, `ask` and `tell`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.cli import running
from tests.cli_support import as_json, call, printed, refusal

INPUTS = """
inputs = [
    { name = "speed", distribution = "uniform", loc = 1 },
    { name = "ribs", distribution = "randint", low = 3, high = 6 },
    { name = "skin", values = ["steel", "alloy"], probabilities = [0.2, 0.8] },
]
"""
MODELS = """
models = [
    { function = "wing:fine", cost = 20, version = "2" },
    { function = "wing:coarse", cost = 1, config = { gain = 3 } },
]
"""
WING = """
import numpy as np
from wing_parts import density

def fine(p):
    assert np.asarray(p["ribs"]).dtype.kind == "i"
    lift = p["speed"] ** 2 + (p["skin"] == "steel")
    return {"lift": lift, "mass": density() * p["ribs"] + np.sin(9 * p["speed"])}

def coarse(p, gain=3):
    return {"mass": p["ribs"] + p["speed"], "lift": gain * p["speed"]}
"""
NAMED = {
    "speed": stats.uniform(1),
    "ribs": stats.randint(3, 6),
    "skin": {"steel": 0.2, "alloy": 0.8},
}
CORRELATION = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]


@pytest.fixture(autouse=True)
def wing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("wing.py").write_text(WING)
    Path("wing_parts.py").write_text("def density():\n    return 2.0\n")
    yield __import__("wing")
    forget_modules()


def forget_modules():
    for name in ("wing", "wing_parts", "mixed", "soil"):
        sys.modules.pop(name, None)


def study(lines="", inputs=INPUTS, models=MODELS):
    Path("s.toml").write_text(f"budget = 900\nseed = 1\n{lines}\n{inputs}{models}")
    return "s.toml"


def ran(*parts):
    return {key: one for key, one in as_json("run", study(*parts)).items() if key != "store"}


def in_python(wing, inputs=NAMED, correlation=None, **options):
    models = [ba.Model(wing.fine, 20), ba.Model(wing.coarse, 1)]
    return ba.estimate(ba.Problem(models, inputs, correlation), 900, seed=1, **options).to_dict()


def draws(count=200):
    rng = np.random.default_rng(4)
    skins = rng.choice(["steel", "alloy"], count, p=[0.2, 0.8])
    return {"speed": 1 + rng.random(count), "ribs": rng.integers(3, 6, count), "skin": skins}


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ('emulate = true\nsampling = "sobol"', {"emulate": True, "sampling": "sobol"}),
        ("rtol = 0.2", {"rtol": 0.2}),
        ("tolerance = { lift = 0.4 }", {"tolerance": {"lift": 0.4}}),
        ("tolerance = [0.4, 1]", {"tolerance": [0.4, 1]}),
        (f"correlation = {CORRELATION}", {"correlation": CORRELATION}),
    ],
)
def test_each_key_is_the_same_call_in_python(wing, lines, options):
    assert ran(lines) == in_python(wing, **options) != in_python(wing)


@pytest.mark.parametrize("vectorized", ["true", "false"])
def test_a_function_that_reads_by_name_gets_a_dict_beside_one_that_gets_an_array(vectorized):
    Path("mixed.py").write_text(
        "def fine(p):\n    return (p['ribs'] << 1) + p['speed'] ** 2\n"
        "def coarse(x):\n    x = dict(speed=x[0], ribs=x[1])\n    return x['ribs'] + x['speed']\n"
    )
    models = f"""models = [
        {{ function = "mixed:fine", cost = 20, vectorized = {vectorized} }},
        {{ function = "mixed:coarse", cost = 1 }},
    ]"""
    result = ran("", INPUTS.replace('{ name = "skin"', "#"), models)
    assert abs(result["mean"] - (8 + 7 / 3)) < 4 * result["stderr"] < 1


def test_text_is_matched_however_its_accents_and_spaces_were_saved():
    Path("soil.py").write_text("def f(p):\n    return p['x'] + (p['skin'] == 'l\\xe9ger mix')\n")
    models, odd = 'models = [{ function = "soil:f", cost = 9 }]', "le\u0301ger\xa0mix"
    Path("t.csv").write_text(f"x,skin\n0.5,{odd}\n0.75,{odd}\n", encoding="utf-8")
    assert ran('draws = "t.csv"\nstore = "draws.db"', "", models)["mean"] > 1.5

    Path("t.csv").write_text(f"X,Skin,F\n0.5,{odd},1.5\n", encoding="utf-8")
    inputs = """inputs = [
        { name = "x", distribution = "uniform" },
        { name = "skin", values = ["l\\u00e9ger mix"] },
    ]\n"""
    printed("ask", study('pilot = "t.csv"', inputs, models))
    runs = pd.read_csv("next.csv")
    assert runs["row"][0] == 1 and told(runs.assign(skin=odd, output=runs["x"]))["recorded"]


@pytest.mark.parametrize("skins", [["1.1", "1.10"], ["7", "007"], ["1e3", "20240105"]])
def test_a_pilots_categories_that_look_like_numbers_keep_their_spelling(skins):
    lines = [f"1.{at + 1},3,{skins[at % 2]},{at},{at % 3},0.1,0.2\n" for at in range(6)]
    Path("t.csv").write_text("speed,ribs,skin,fine.lift,fine.mass,error,error\n" + "".join(lines))
    ran('pilot = "t.csv"', INPUTS.replace('["steel", "alloy"]', str(skins)))
    assert ba.load("s.db").inputs["skin"][:6].tolist() == skins * 3


def saved_as_posterior(columns, path):
    chains = {name: (("chain", "draw"), one.reshape(2, -1)) for name, one in columns.items()}
    xr.DataTree.from_dict({"posterior": xr.Dataset(chains)}).to_netcdf(path, engine="h5netcdf")


WRITERS = {
    "csv": lambda columns, path: pd.DataFrame(columns).to_csv(path),
    "txt": lambda columns, path: pd.DataFrame(columns).to_csv(
        path, sep=";", decimal=",", index=False
    ),
    "npz": lambda columns, path: np.savez(path, **columns),
    "nc": saved_as_posterior,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_draws_come_from_a_file_in_their_own_types(wing, kind):
    WRITERS[kind](draws(), f"draws.{kind}")
    assert ran(f'draws = "draws.{kind}"', "") == in_python(wing, pd.DataFrame(draws()))


def test_a_pilot_is_a_table_of_inputs_and_outputs(wing):
    inputs = pd.DataFrame(draws(40))
    outputs = {"fine": wing.fine(inputs[:12]), "coarse": wing.coarse(inputs)}
    columns = {f"{model}.{key}": outputs[model][key] for model in outputs for key in outputs[model]}
    pd.DataFrame(columns).join(inputs).assign(note="old").to_csv("pilot.csv", index=False)
    arrays = {m: {key: one.to_numpy() for key, one in its.items()} for m, its in outputs.items()}
    assert ran('pilot = "pilot.csv"') == in_python(wing, pilot=(inputs, arrays))
    assert as_json("ask", "s.toml")["finished"]


@pytest.mark.parametrize(
    ("lines", "inputs", "table", "cause"),
    [
        ('draws = "t.csv"', INPUTS, "a\n1\n", "only one of draws and [[inputs]]"),
        ('draws = "absent.csv"', "", "", "Cannot read"),
        ('draws = "t.csv"', "", "a,b\n1.5,2\n2.5,\n3.5,4\n", "line 3"),
        ('draws = "t.csv"', "", "a\n1.5\nn.b.\n3.5\n", "line 3"),
        ('draws = "t.csv"\nsampling = "sobol"', "", "a\n1\n2\n", "table of draws has none"),
        ('draws = "t.csv"\ncorrelation = [[1]]', "", "a\n1\n2\n", "already fixes"),
        ("by_name = false", INPUTS, "", "by_name = false cannot"),
        ('pilot = "t.csv"', INPUTS, "speed,skin,fine\n1.5,steel,2\n", "the input 'ribs'"),
        ('pilot = "t.csv"', INPUTS, "speed,ribs,skin,y\n1.5,3,steel,2\n", "named for a model"),
        ('pilot = "t.csv"', INPUTS, "speed,ribs,skin,fien,coarse\n1,3,steel,2,2\n", "'fien' is"),
        ('pilot = "t.csv"', INPUTS, "speed,ribs,skin,fine\n1.5,3,wood,2\n", "has 'wood'"),
        ('pilot = "t.csv"', INPUTS, "speed,ribs,skin,fine\n1.5,3.5,steel,2\n", "whole numbers"),
        ('pilot = "t.csv"', INPUTS, "speed,ribs,skin,fine\n1,3,steel,2\n,3,steel,2\n", "line 3"),
    ],
)
def test_unusable_draws_and_pilots_are_refused_before_any_run(lines, inputs, table, cause):
    Path("t.csv").write_text(table)
    assert cause in refusal("run", study(lines, inputs))
    assert not Path("s.db").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"2"', '"3"', "'fine' in version '2', and this call has '3'"),
        ("gain = 3", "gain = 4", "'coarse' has config {'gain': 3}, and this call has {'gain': 4}"),
        ("0.2, 0.8", "0.21, 0.79", "inputs['skin']"),
        ("seed = 1", 'seed = 1\ntarget = "std"', "it has target 'mean'"),
    ],
)
def test_a_changed_file_is_refused_by_name(old, new, cause):
    ran()
    Path("s.toml").write_text(Path("s.toml").read_text().replace(old, new))
    assert cause in refusal("run", "s.toml")


def test_an_edit_to_a_module_that_a_model_imports_is_warned_of():
    assert not ran()["notes"]
    Path("wing_parts.py").write_text("def density():\n    return 2.75\n")
    forget_modules()
    (note,) = ran()["notes"]
    assert "Model 'fine' has changed" in note


@pytest.mark.skipif(sys.platform == "win32", reason="uses sh")
def test_a_command_gets_decks_and_files_and_keeps_its_folders():
    Path("deck.in").write_text("{ribs} {skin}\n")
    Path("mesh.dat").write_text("10")
    Path("solve.sh").write_text("read ribs skin < wing.inp; echo $((ribs * $(cat mesh.dat)))\n")
    models = """[[models]]
        cost = 100
        command = ["sh", "solve.sh"]
        templates = { "wing.inp" = "deck.in" }
        files = ["mesh.dat"]
        keep = "all"
        workdir = "kept"
    """
    mean, rows = ran('method = "mc"', INPUTS, models)["mean"], ba.load("s.db").inputs
    assert mean == pytest.approx(10 * rows["ribs"].mean())
    decks = [path.read_text() for path in Path("kept").rglob("wing.inp")]
    assert sorted(decks) == sorted(f"{row['ribs']} {row['skin']}\n" for row in rows)


def answered(wing):
    printed("ask", "s.toml")
    runs = pd.read_csv("next.csv")
    fine, coarse = wing.fine(runs), wing.coarse(runs)
    for name in fine:
        runs[f"output.{name}"] = fine[name].where(runs["model"] == "fine", coarse[name])
    return runs


def told(runs, *flags):
    runs.to_csv("done.csv", index=False)
    return as_json("tell", "s.toml", "done.csv", *flags)


def test_ask_and_tell_by_name_and_a_result_mended_after_the_end(wing):
    study()
    first = answered(wing)
    first.assign(skin="wood").to_csv("done.csv", index=False)
    assert "has skin = wood" in refusal("tell", "s.toml", "done.csv")
    state = told(first)
    while not state["finished"]:
        state = told(answered(wing))
    right = state["mean"]
    assert right == pytest.approx(in_python(wing)["mean"])

    typo = first[:1].assign(**{"output.lift": 314})
    typo.to_csv("done.csv", index=False)
    assert "--replace" in refusal("tell", "s.toml", "done.csv")
    assert told(typo, "--replace")["mean"]["lift"] > right["lift"] + 1
    state = told(first, "--replace")
    assert (state["recorded"], state["mean"]) == (1, pytest.approx(right))


def test_ask_writes_a_whole_number_as_one():
    printed("ask", study("", 'inputs = [{ distribution = "randint", low = 4, high = 5 }]'))
    assert Path("next.csv").read_text().splitlines()[1] == "0,fine,4,"


def test_ask_warns_before_it_writes_a_million_lines(monkeypatch):
    Path("s.toml").write_text(f'budget = 2e6\nmethod = "mc"\n{INPUTS}\nmodels = [{{ cost = 1 }}]')
    assert "warning" not in call("ask", "s.toml")[2]
    told(pd.read_csv("next.csv").assign(output=lambda runs: runs["speed"]))

    def interrupted(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(running, "write_requests", interrupted)
    status, _, said = call("ask", "s.toml")
    assert status == 130 and "warning: Writing 1,999,9" in said
    Path("s.toml").write_text(Path("s.toml").read_text().replace("2e6", "200"))
    assert as_json("tell", "s.toml", "done.csv")["wanted"]["model0"] < 200
