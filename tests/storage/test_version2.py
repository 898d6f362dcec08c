"""What format version 2 keeps, and the way there from version 1."""

import json
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.link_models import least_squares
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.storage import version2
from bayes_aetc.storage.database import Database
from bayes_aetc.storage.distributions import described_space, rebuilt_space
from tests.released import studies
from tests.storage.test_store import ROOT, execute, posix
from tests.toy import coarse, fine, sampler, toy


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture
def old_store(store):
    return Path(shutil.copy(ROOT / "tests" / "released" / "stores" / "cascade.db", store))


def test_load_leaves_a_version_1_file_as_it_is(old_store):
    before = old_store.read_bytes()
    assert ba.load(old_store).inputs is None
    assert old_store.read_bytes() == before


def test_migration_keeps_every_record_and_adds_the_inputs(old_store):
    tables = {
        name: execute(old_store, f"SELECT * FROM {name}") for name in ("study", "steps", "runs")
    }
    result = studies.run("cascade", None, store=old_store)
    assert execute(old_store, "PRAGMA user_version") == [(2,)]
    for name, records in tables.items():
        assert execute(old_store, f"SELECT * FROM {name}")[: len(records)] == records
    np.testing.assert_array_equal(ba.load(old_store).inputs, result.inputs)


@pytest.mark.parametrize("option", [{"emulate": True}, {"target": "std"}], ids=str)
def test_an_option_that_version_1_lacked_is_compared(old_store, option):
    before = old_store.read_bytes()
    with pytest.raises(ba.InputError, match=f"it has {next(iter(option))}"):
        studies.run("cascade", 1, store=old_store, **option)
    assert old_store.read_bytes() == before


KILLED_MIGRATION = """
import os, signal, sys
from bayes_aetc.storage.store import Store
from tests.released import studies

save = Store.save_inputs

def killed(self, rows, stop):
    self._db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file
    save(self, rows, 50_000)
    os.kill(os.getpid(), signal.SIGKILL)

Store.save_inputs = killed
studies.run("cascade", 1, store=sys.argv[1])
"""


@posix
def test_a_killed_migration_leaves_a_whole_version_1_file(old_store):
    before, mean = old_store.read_bytes(), ba.load(old_store).mean
    subprocess.run([sys.executable, "-c", KILLED_MIGRATION, old_store], cwd=ROOT)
    assert old_store.read_bytes() != before
    assert ba.load(old_store).mean == mean
    assert old_store.read_bytes() == before
    assert studies.run("cascade", 1, store=old_store).mean == mean


def test_a_block_above_sqlites_limit_is_split(store, monkeypatch):
    connect = Database._connect

    def limited(*args, **keywords):
        db = connect(*args, **keywords)
        db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 5000)
        return db

    monkeypatch.setattr(Database, "_connect", staticmethod(limited))
    problem = ba.Problem([ba.Model(lambda x: x * np.arange(1, 2000), 1)], stats.norm())
    result = ba.estimate(problem, 10, method="mc", seed=1, store=store)
    np.testing.assert_array_equal(ba.load(store).runs["model"], result.runs["model"])
    execute(store, "DELETE FROM parts WHERE id = 2")
    with pytest.raises(ba.InputError, match="damaged"):
        ba.load(store)


def test_load_gives_the_stored_answer_under_a_later_estimator(store, monkeypatch):
    result, estimate = ba.estimate(toy(), 2000, seed=1, store=store), least_squares.chain_estimate
    monkeypatch.setattr(
        least_squares, "chain_estimate", lambda *args: estimate(*args)._replace(mean=np.zeros(1))
    )
    assert ba.load(store).to_dict() == result.to_dict()


def test_named_and_masked_outputs_and_their_tolerances_come_back(store):
    def both(x):
        return {"lift": fine(x), "field": np.ma.array([coarse(x), 9.0], mask=[False, True])}

    problem = ba.Problem([ba.Model(both, 10), ba.Model(coarse, 1)], sampler)
    options = {"tolerance": {"lift": 0.2, "field": [0.2, 1]}, "rtol": 0.01}
    result = ba.estimate(problem, 1e5, seed=1, store=store, **options)
    assert np.isnan(result.mean["field"][1]) and result.tolerance_met
    assert ba.load(store).to_dict() == result.to_dict()
    assert ba.load(store).refit(degree=2).to_dict() == result.refit(degree=2).to_dict()


def columns(fn):
    return lambda p: fn(np.stack([p["a"], p["b"] + (p["soil"] == "clay")], axis=-1))


NAMED = {"a": stats.uniform(-1, 2), "b": stats.norm(), "soil": ["sand", "clay"]}
DRAWS = pd.DataFrame(sampler(np.random.default_rng(0), 500)[:, :2], columns=["a", "b"])
INPUTS = {
    "distributions": ([stats.uniform(-1, 2), stats.Normal(mu=1, sigma=2)], None),
    "correlated": ([stats.uniform(-1, 2), stats.gamma(3)], [[1, 0.5], [0.5, 1]]),
    "sampler": (sampler, None),
    "named": (NAMED, None),
    "draws": (DRAWS.assign(soil=["sand", "clay"] * 250), None),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_an_emulated_study_loads_as_it_ran(store, kind):
    wrap = columns if kind in ("named", "draws") else lambda fn: fn
    models = [ba.Model(wrap(fn), cost, vectorized=True) for fn, cost in ((fine, 20), (coarse, 1))]
    result = ba.estimate(ba.Problem(models, *INPUTS[kind]), 1500, seed=0, emulate=True, store=store)
    loaded = ba.load(store)
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_array_equal(loaded.inputs, result.inputs)
    assert loaded.refit(emulate=True).mean == pytest.approx(result.mean, rel=1e-12)
    assert loaded.refit(emulate=False).mean != result.mean


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_rows_past_the_kept_size_are_drawn_again(store, sampling, monkeypatch):
    monkeypatch.setattr(version2, "KEPT_INPUT_BYTES", 4000)
    result = ba.estimate(toy(vectorized=True), 9000, seed=0, sampling=sampling, store=store)
    kept = [json.loads(text)["rows"] for (text,) in execute(store, "SELECT json FROM inputs")]
    assert kept[:3] == ["npy", "npy", None]
    np.testing.assert_array_equal(ba.load(store).inputs, result.inputs)


def test_a_samplers_rows_end_at_the_kept_size(store, monkeypatch):
    monkeypatch.setattr(version2, "KEPT_INPUT_BYTES", 4000)
    result = ba.estimate(toy(inputs=sampler, vectorized=True), 9000, seed=0, store=store)
    np.testing.assert_array_equal(ba.load(store).inputs, result.inputs[:128])


def assert_rebuilt(inputs):
    space = input_space(inputs)
    rebuilt = rebuilt_space(json.loads(json.dumps(described_space(space))))
    drawn = [one.draw(np.random.default_rng(1), 8) for one in (space, rebuilt)]
    np.testing.assert_allclose(*drawn, rtol=1e-12)


def test_scipys_distributions_are_rebuilt_from_their_parameters():
    assert_rebuilt(
        [
            *(
                stats.norm,
                stats.Normal(),
                stats.truncnorm(-1, np.inf, scale=2),
                stats.poisson(2, 1),
            ),
            stats.multivariate_normal([0, 1], [[2, 1], [1, 2]]),
            stats.multivariate_t([0, 1], df=4),
            *(stats.dirichlet([1, 2]), stats.multinomial(3, [0.5, 0.5])),
            *(stats.rv_discrete(values=([1, 4], [0.3, 0.7])), stats.beta([1, 2], b=3)),
        ]
    )


@pytest.mark.slow
def test_numpyros_distributions_are_rebuilt_from_their_parameters():
    import numpyro.distributions as dist

    assert_rebuilt([dist.Normal(0.1, 2.0), dist.Uniform(np.zeros(2), 3.0)])


def test_a_stored_name_can_call_nothing_but_a_distribution():
    facts = described_space(input_space(stats.norm()))
    facts["distributions"] = [{"library": "scipy", "name": "describe", "parameters": {"a": [1, 2]}}]
    assert rebuilt_space(facts) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_programs_estimate_outlives_the_program(store):
    problem = ba.Problem([ba.Model(fine, 50), ba.Model(coarse, 1)], sampler)
    result = ba.estimate(problem, 1500, seed=1, program=ba.programs.linear, store=store)
    loaded = ba.load(store)
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_array_equal(
        *(one._solution.model.prediction.values for one in (loaded, result))
    )


def kept_problem(calls):
    def trusted(p):
        calls.append(p["a"])
        lift = np.nan if p["a"] > 0.8 else p["a"] * p["a"] + p["a"] + (p["soil"] == "clay")
        return {"lift": lift, "field": np.array([9, p["ribs"]]) * p["a"]}

    def cheap(p):
        calls.append(p["a"])
        return p["a"]

    inputs = {"a": stats.uniform(-1, 2), "ribs": stats.randint(3, 6), "soil": ["sand", "clay"]}
    models = [ba.Model(trusted, 10, version="mesh 2"), ba.Model(cheap, 1)]
    return ba.Problem(models, inputs, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])


KEPT_PILOT = {"a": [0.25, -0.5], "ribs": [4, 3], "soil": ["clay", "sand"]}, {"cheap": [0.25, -0.5]}


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_version_2_store_loads_and_extends(store):
    """The file is estimate(kept_problem, 600, seed=0, pilot=KEPT_PILOT, on_failure="skip"), with
    the cheap model's row 3 replaced by 0.125. Never remake it: users have stores like it."""
    shutil.copy(ROOT / "tests" / "fixtures" / "store_v2.db", store)
    loaded, calls = ba.load(store), []
    assert execute(store, "PRAGMA user_version") == [(2,)]
    assert (loaded.seed, loaded.spent, loaded.counts) == (0, 599, {"trusted": 28, "cheap": 321})
    assert (loaded.mean["lift"], loaded.stderr["lift"]) == (0.8978597774259136, 0.12052886964177568)
    assert loaded.mean["field"] == pytest.approx([0.32718229, 0.24231367])
    assert [(one.row, one.input["soil"]) for one in loaded.failures] == [(11, "clay"), (12, "clay")]
    assert loaded.refit(degree=1).mean["lift"] == pytest.approx(loaded.mean["lift"], rel=1e-9)
    rows, cheap = loaded.inputs, loaded.runs["cheap"]
    assert rows[:2].tolist() == [(0.25, 4, "clay"), (-0.5, 3, "sand")]
    np.testing.assert_array_equal(cheap, np.where(np.arange(len(rows)) == 3, 0.125, rows["a"]))

    same = {"store": store, "pilot": KEPT_PILOT, "on_failure": "skip"}
    extended = ba.estimate(kept_problem(calls), 2000, **same)
    assert len(calls) == sum(extended.counts.values()) - sum(loaded.counts.values()) > 0
    np.testing.assert_allclose(extended.inputs["a"][: len(rows)], rows["a"], atol=1e-12)
