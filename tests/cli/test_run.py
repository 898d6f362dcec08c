"""`run` and its study files."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.cli_support import as_json, call, printed, refusal
from tests.simulators.test_umbridge import serving

EXAMPLE = Path(__file__).parents[2] / "examples" / "beam"
STUDY = """\
budget = 3000
seed = 3

[[inputs]]
name = "a"
distribution = "uniform"
scale = 2

[[models]]
cost = 50
function = "powers:fine"

[[models]]
name = "grössere"
cost = 1
function = "powers:power"
config = { exponent = 2 }
vectorized = true
"""
POWERS = """
from pathlib import Path

def fine(x):
    with Path(__file__).with_name("calls.txt").open("a") as calls:
        print(x[0], file=calls)
    return x[0] ** 3

def power(rows, exponent):
    return rows[:, 0] ** exponent

def alpha(t):
    return 2.0**-t
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """In a folder below the current one, so that paths must start from the file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my study").mkdir()
    Path("my study/powers.py").write_text(POWERS)
    Path("my study/s.toml").write_text(STUDY, encoding="utf-8")
    return Path("my study/s.toml")


def edit(study, old, new):
    text = study.read_text(encoding="utf-8")
    assert old in text
    study.write_text(text.replace(old, new, 1), encoding="utf-8")


def in_python(budget=3000, **options):
    models = [
        ba.Model(lambda x: x[0] ** 3, 50, name="fine"),
        ba.Model(lambda rows: rows[:, 0] ** 2, 1, name="grössere", vectorized=True),
    ]
    problem = ba.Problem(models, [stats.uniform(0, 2)])
    return ba.estimate(problem, budget, seed=3, **options).to_dict()


def ran(study, *flags):
    told = as_json("run", study, *flags)
    assert Path(told.pop("store")).is_file()
    return told


def calls():
    return Path("my study/calls.txt").read_text().split()


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("", {}),
        ('sampling = "sobol"', {"sampling": "sobol"}),
        ('sampling = "balanced"', {"sampling": "balanced"}),
        ('method = "bayes"\ndegree = 2\nbatch = 3', {"method": "bayes", "degree": 2, "batch": 3}),
        ("tolerance = 0.9\nmax_size = 1", {"tolerance": 0.9, "max_size": 1}),
        (
            'method = "aetc"\nrecycle = true\nalpha = "powers:alpha"',
            {"method": "aetc", "recycle": True, "alpha": lambda t: 2.0**-t},
        ),
        (
            'method = "mfmc"\ncovariance = [[5.1, 2.6], [2.6, 1.4]]',
            {"method": "mfmc", "covariance": [[5.1, 2.6], [2.6, 1.4]]},
        ),
    ],
)
def test_a_study_file_is_the_same_call_in_python(study, lines, options):
    edit(study, "seed = 3", f"seed = 3\n{lines}")
    assert ran(study) == in_python(**options)


def test_an_earlier_store_serves_as_a_prior(study):
    edit(study, "seed = 3", 'seed = 4\nstore = "old.db"')
    ran(study)
    edit(study, 'seed = 4\nstore = "old.db"', 'seed = 3\nprior = "old.db"')
    assert ran(study) == in_python(prior=ba.load("my study/old.db")) != in_python()


def test_running_again_repeats_no_run_and_a_larger_budget_extends(study):
    edit(study, "seed = 3", 'store = "kept.db"')
    first, before = ran(study), calls()
    assert (ran(study), calls()) == (first, before)
    assert ba.load("my study/kept.db").mean == first["mean"]
    edit(study, "3000", "30000")
    assert ran(study)["counts"]["fine"] == len(calls()) == len(set(calls())) > len(before)
    edit(study, "cost = 50", "cost = 60")
    assert "another study" in refusal("run", study)


@pytest.mark.parametrize(("fault", "status"), [("OSError('a\\nb')", 1), ("KeyboardInterrupt", 130)])
def test_a_stopped_study_says_so_in_one_line_and_resumes(study, fault, status):
    Path("my study/flaky.py").write_text(
        "runs = []\n"
        "def fine(x):\n"
        "    runs.append(x)\n"
        f"    if len(runs) == 3: raise {fault}\n"
        "    return x[0] ** 3\n"
    )
    edit(study, "powers:fine", "flaky:fine")
    code, out, err = call("run", study)
    assert (code, out, err.count("\n")) == (status, "", 1)
    assert "store" in err
    assert ran(study) == in_python()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and a shell")
def test_sigterm_stops_the_study_and_its_program(study):
    program = ["sh", "-c", 'echo $$ > "$0"; kill $PPID; exec sleep 90', str(Path("pid").absolute())]
    edit(study, 'function = "powers:fine"', f"command = {json.dumps(program)}")
    assert call("run", study)[0] == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


def test_a_program_with_a_weighted_vector_output_on_sobol_rows(study):
    edit(study, 'function = "powers:fine"', 'command = ["echo", "{a}", "{a:.1f}e3"]')
    edit(study, "seed = 3", 'seed = 3\nsampling = "sobol"\nweights = [1, 0.001]')
    told = ran(study)
    assert (np.abs(np.subtract(told["mean"], [1, 1000])) < 5 * np.array(told["stderr"])).all()
    assert ba.load("my study/s.db").to_dict() == told


@pytest.mark.slow
def test_workers_find_the_module_and_cannot_spoil_the_json(study):
    # Named like a module that is already loaded, with a neighbour of its own.
    Path("my study/random.py").write_text(
        "import os, powers\nprint('loading')\n"
        "def fine(x):\n    os.write(1, b'solving')\n    return powers.fine(x)\n"
    )
    edit(study, "powers:fine", "random:fine")
    edit(study, "seed = 3", "seed = 3\nworkers = 2")
    command = [sys.executable, "-m", "bayes_aetc", "run", study, "--json", "--progress"]
    done = subprocess.run(command, capture_output=True, check=True)
    assert json.loads(done.stdout)["mean"] == in_python()["mean"]
    assert done.stderr.count(b"loading") > 1
    assert b"solving" in done.stderr and b"% of the budget" in done.stderr


def test_a_dask_scheduler(study):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        edit(study, "seed = 3", f'seed = 3\ndask = "{cluster.scheduler_address}"')
        assert ran(study) == in_python()
        assert cluster.scheduler.n_tasks > 0


def test_a_umbridge_model(study):
    with serving() as url:
        served = f'name = "fine"\numbridge = "{url}"\nmodel = "power"\nconfig = {{ level = 3 }}'
        edit(study, 'function = "powers:fine"', served)
        assert ran(study)["mean"] == pytest.approx(in_python()["mean"], rel=1e-12)
        edit(study, "level = 3", "level = 2")
        assert "model 'fine' has config {'level': 3}" in refusal("run", study)


def test_the_example_finds_the_beams_mean():
    shutil.copytree(EXAMPLE, "beam", ignore=shutil.ignore_patterns("*.db"))

    def flexibility(taper):
        def along(x):
            depth = 0.12 * (1 - (1 - taper) * x)
            return 12 * (2 - 2 * x) ** 2 / (0.05 * depth**3) + 2.6 * 1.2 / (0.05 * depth)

        return 2 * stats.uniform().expect(along)

    softness = stats.lognorm(0.05, scale=1 / 200).mean()
    exact = 5e-3 * softness * stats.uniform(0.3, 0.4).expect(flexibility)
    told = ran("beam/study.toml")
    assert abs(told["mean"] - exact) < 4 * told["stderr"] < 0.05 * exact


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_a_study_file_however_saved(study, encoding, newline):
    study.write_bytes(STUDY.replace("\n", newline).replace("= ", "=\xa0").encode(encoding))
    assert ran(study) == in_python()


def test_repeated_inputs_get_numbered_names(study):
    edit(study, "[[models]]", '[[inputs]]\ndistribution = "poisson"\nmu = 3\n[[models]]')
    edit(study, "scale = 2", "count = 2")
    printed("ask", study)
    assert Path("next.csv").read_text("utf-8-sig").startswith("row,model,a0,a1,x2,output\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("budget", "bugdet", "Did you mean 'budget'"),
        ("budget = 3000", "", "'budget' is missing"),
        ("3000", '"3000"', "budget must be a number"),
        ("3000", "3,000", "line 1, column 11): 'budget = 3,000'"),
        ("3000", "30", "needs at least"),
        ("seed = 3", "seed = true", "seed must be"),
        ("seed = 3", 'method = "casade"', "Did you mean 'cascade'"),
        ("seed = 3", "recycle = true", "cannot honour recycle"),
        ("seed = 3", "workers = 0", "workers must be"),
        ("seed = 3", 'workers = 2\ndask = "tcp://127.0.0.1:1"', "only one of workers and dask"),
        ("seed = 3", 'prior = "old.db"', "old.db does not exist"),
        ("seed = 3", "weights = [0]", "weights must be"),
        ("[[inputs]]", "[inputs]", "double brackets"),
        ("[[inputs]]", "[[input]]", "Did you mean 'inputs'"),
        ("vectorized = true", "workers = 2", "Move it to the top"),
        ("distribution", "distrbution", "Did you mean 'distribution'"),
        ('distribution = "uniform"', "", "'distribution' is missing"),
        ('"uniform"', '"normal"', "Did you mean 'norm'"),
        ('"uniform"', '"beta"', "beta needs a and b"),
        ("scale = 2", "scal = 2", "[[inputs]] 1 (a): Unknown key 'scal'. Did you mean 'scale'"),
        ("scale = 2", "scale = -2", "not defined for"),
        ('name = "a"', 'name = "Row"', "cannot be named"),
        ("cost = 50", "costs = 50", "[[models]] 1: Unknown key 'costs'. Did you mean 'cost'"),
        ("cost = 50", "cost = 0", "positive"),
        ("cost = 50", "timeout = 5", "goes with command or umbridge"),
        ("cost = 50", 'command = ["solver"]', "only one of function and command"),
        ("grössere", "fine", "Two models have the name"),
        ("powers:fine", "powers.fine", "'module:function'"),
        ("powers:fine", "powrs:fine", "It is looked for in"),
        ("powers:fine", "powers:fien", "Did you mean 'fine'"),
        ("exponent", "exponnet", "exponent"),
        ('function = "powers:fine"', "", "bayes-aetc ask"),
        ('function = "powers:fine"', 'command = "solver {a}"', "a list"),
        ('function = "powers:fine"', 'command = ["./absent"]', "neither on the PATH"),
        ('function = "powers:fine"', 'command = ["echo", "{aa}"]', "Did you mean 'a'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_made(study, old, new, cause):
    edit(study, old, new)
    assert cause in refusal("run", study)
    assert not [*study.parent.glob("*.db"), *study.parent.glob("calls.txt")]


def test_a_store_is_not_a_study_file(study):
    ran(study)
    assert "This is a store" in refusal("run", study.with_suffix(".db"))
    assert "Cannot read" in refusal("run", "absent.toml")
