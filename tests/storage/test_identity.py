"""A store tells its own study from any other, and lets harmless changes through."""

import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.storage import version2
from bayes_aetc.storage.model_identity import model_identity
from tests.storage.test_store import execute
from tests.toy import outputs_of, sampler, toy


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.db"


def plain_study(inputs, store, budget=500, fn=lambda x: np.arange(len(x)), **model):
    problem = ba.Problem([ba.Model(fn, 1, name="fine", vectorized=True, **model)], inputs)
    return ba.estimate(problem, budget, seed=1, store=store)


def shifted(by):
    """`sampler`, with one value in its block of 256 rows moved."""

    def moved(rng, n):
        rows = sampler(rng, n)
        rows[5, 1] += by * (n == 256)
        return rows

    return moved


@pytest.mark.parametrize("kept_bytes", [10**6, 0])
def test_one_changed_value_is_seen_and_rounding_is_not(store, kept_bytes, monkeypatch):
    monkeypatch.setattr(version2, "KEPT_INPUT_BYTES", kept_bytes)
    first = plain_study(sampler, store)
    assert plain_study(lambda rng, n: sampler(rng, n) + 3e-14, store).mean == first.mean
    with pytest.raises(ba.InputError, match="inputs differ, in rows 256 to 511"):
        plain_study(shifted(1e-6), store)


def test_changed_text_and_objects_are_seen(tmp_path):
    kinds = [lambda word: [word], lambda word: [{"soil": word, "k": 0.5}]]
    for at, kind in enumerate(kinds):
        store, fn = tmp_path / f"{at}.db", lambda x: np.arange(len(x))

        def words(last, kind=kind):
            return lambda rng, n: [kind(f"{rng.integers(9)}{last * (n > 64)}")[0] for _ in range(n)]

        first = plain_study(words("a"), store, fn=fn)
        assert ba.load(store).inputs.tolist() == first.inputs.tolist()
        with pytest.raises(ba.InputError, match="rows 128 to 255"):
            plain_study(words("b"), store, fn=fn)


def test_a_parameter_is_compared_even_if_no_row_shows_it(store):
    def columns(p):
        return p["u"]

    plain_study({"u": stats.norm(), "hit": stats.bernoulli(1e-9)}, store, fn=columns)
    plain_study({"u": stats.norm(0, scale=1.0), "hit": stats.bernoulli(p=1e-9)}, store, fn=columns)
    with pytest.raises(ba.InputError, match=r"inputs\['hit'\] is bernoulli.*1e-09.*3e-09"):
        plain_study({"u": stats.norm(), "hit": stats.bernoulli(3e-9)}, store, fn=columns)
    with pytest.raises(ba.InputError, match="keys"):
        plain_study({"u": stats.norm(), "miss": stats.bernoulli(1e-9)}, store, fn=columns)


def test_a_draw_that_was_never_used_is_compared(store):
    def columns(p):
        return p["k"]

    table = pd.DataFrame({"k": np.arange(50_000.0)})
    assert 7 not in plain_study(table, store, fn=columns).inputs["k"]
    with pytest.raises(ba.InputError, match="another table of draws"):
        plain_study(table.replace(7.0, 8.0), store, fn=columns)


def test_another_version_is_refused_by_name(store):
    plain_study(sampler, store, version="mesh 2")
    with pytest.raises(ba.InputError, match="'fine' in version 'mesh 2', and this call has None"):
        plain_study(sampler, store)


def test_a_changed_command_is_refused_once_it_has_made_runs(store):
    def run(*command):
        problem = ba.Problem([ba.Model(ba.Command(command), 1, name="fine")], stats.norm())
        return ba.estimate(problem, 6, seed=1, store=store)

    with pytest.raises(ba.ModelError):
        run("false", "{0}")
    run("echo", "{0}")
    with pytest.raises(ba.InputError, match="model 'fine' has command"):
        run("echo", "{0:.1f}")


def defined(text):
    scope = {"__name__": __name__}
    exec(text, scope)
    return scope["f"]


def fingerprint(text):
    return model_identity(ba.Model(defined(text)))["sources"]


CODE = """
K = 2
def g(x):
    return x + 1
class Solver:
    def __init__(self, level):
        self.level, self.calls = level, 0
    def __call__(self, x):
        self.calls += 1
        return x / self.level
solve, log = Solver(3), []
def f(x, damping=0.5):
    log.append(x)
    return K * g(x[:, 0]) * damping + solve(x[:, 1])
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [("K = 2", "K = 3"), ("x + 1", "x - 1"), ("0.5", "0.6"), ("(3)", "(4)"), ("x /", "x *")],
)
def test_an_edit_to_what_a_function_reaches_is_seen(old, new):
    assert fingerprint(CODE) != fingerprint(CODE.replace(old, new))


SETTINGS = """
import dataclasses, functools, numpy
@dataclasses.dataclass
class Mesh:
    cells: int
TABLE, MESH, WEIGHTS = {"stiffness": [1, 2]}, Mesh(16), numpy.linspace(0, 9)
def solve(x, config):
    total = numpy.zeros(2)
    total[0] += x * TABLE["stiffness"][1] / MESH.cells
    return total.sum() + WEIGHTS.sum() * config["level"]
f = functools.partial(solve, config={"level": 4})
"""


@pytest.mark.parametrize(
    ("old", "new"), [("1, 2]", "1, 3]"), ("(16)", "(32)"), ("0, 9", "0, 8"), (": 4", ": 5")]
)
def test_an_edit_to_the_data_that_a_function_reads_is_seen(old, new):
    assert fingerprint(SETTINGS) == fingerprint(SETTINGS + "f(1)")
    assert fingerprint(SETTINGS) != fingerprint(SETTINGS.replace(old, new))


@pytest.mark.parametrize(
    "change",
    [
        "log.append(x)",
        "log[0] += 1",
        "log[:] = [x]",
        "note(log)",
        "counts[...] = x",
        "bump(counts)",
        "state.calls = x",
        "state.seen.append(x)",
        "alias = log; alias.append(x)",
        "for each in [log]: each.append(x)",
        "(log\n        .append(x))",
    ],
)
def test_data_that_a_function_changes_is_no_edit(change):
    text = f"""
import numpy, types
log, counts, state = [0], numpy.zeros(1), types.SimpleNamespace(calls=0, seen=[])
def note(book):
    book.extend([1])
def bump(array):
    array += 1
def f(x):
    {change}
"""
    assert fingerprint(text) == fingerprint(text + "f(1)")


def test_comments_layout_and_state_are_no_edit():
    commented = CODE.replace("    log.app", '    """Doc."""\n\n    # why\n    log.app')
    used = CODE + "import numpy\nf(numpy.ones((1, 2)))"
    assert fingerprint(CODE) == fingerprint(commented) == fingerprint(used)
    one, other = (model_identity(ba.Model(functools.partial(round, ndigits=n))) for n in (1, 2))
    assert one != other


def test_an_edit_is_warned_of_for_as_long_as_runs_are_mixed(store):
    old, new = defined(CODE), defined(CODE.replace("K = 2", "K = 3"))
    plain_study(sampler, store, fn=old)
    with pytest.warns(ba.AETCWarning, match="Model 'fine' has changed"):
        plain_study(sampler, store, fn=new)
    assert not plain_study(sampler, store, fn=old).notes
    for fn in (new, old):
        with pytest.warns(ba.AETCWarning, match="its function differs"):
            plain_study(sampler, store, 600, fn=fn)
    assert "has changed" in ba.load(store).notes[0]


def test_tell_takes_a_copy_of_its_own_request_and_no_other_studys():
    mine, other = (ba.Study(toy(), 3000, seed=seed) for seed in (1, 2))
    request, stray = pickle.loads(pickle.dumps(mine.ask()[0])), other.ask()[0]
    with pytest.raises(ba.InputError, match="another study"):
        mine.tell(stray, outputs_of(stray))
    mine.tell(request, outputs_of(request))
    assert all(one.model for one in mine.ask())


def test_inputs_far_ahead_are_recorded_only_with_their_runs(store):
    def recorded():
        return json.loads(execute(store, "SELECT json FROM inputs")[-1][0])["stop"]

    problem = ba.Problem([ba.Model(np.sum, 1)], stats.uniform())
    with ba.Study(problem, 1e7, method="mc", seed=1, store=store) as study:
        study.tell(request := study.ask()[0], request.inputs[:, 0])
        requests = study.ask()
        assert requests[-1].stop == 10**7 and recorded() < 10**6
        request = next(one for one in requests if one.start > 10**6)
        study.tell(request[:1], [0.5])
        assert recorded() == request.stop
