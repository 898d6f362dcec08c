"""An id, index or input is left out, refused or remarked on: never silently a model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_aetc.errors import InputError
from bayes_aetc.io.columns import select_models
from bayes_aetc.io.tables.reading import read_runs

DATA = Path(__file__).parents[3] / "shared" / "data"
N = 40
RNG = np.random.default_rng(0)
U, V = RNG.uniform(-1, 1, (2, N))
FINE = U + V
MODELS = {"fine": FINE, "coarse": FINE + 0.1 * RNG.normal(size=N)}
STRANGERS = {
    "driver": U,
    "unrelated": RNG.normal(size=N),
    "temperature": 300 + U,
    "modulus": 2e11 * (1 + FINE / 10 + V / 5),
    "ticket": RNG.permutation(N) * 7 + 100,
    "serial": np.arange(N) * 10,
    "fixed": np.full(N, 0.5),
}


def table(**first):
    return pd.DataFrame({**first, **MODELS})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("id", STRANGERS["ticket"]),
        ("sampleID", STRANGERS["ticket"]),
        ("Run #", STRANGERS["serial"]),
        ("seed", STRANGERS["ticket"]),
        ("Unnamed: 0", STRANGERS["ticket"]),
        ("k", np.arange(N)),
        ("k", RNG.permutation(N) + 1),
        ("x1", U),
        ("input_load", U),
        ("wall time", V + 2),
        ("solver", ["direct"] * N),
    ],
)
def test_evident_non_models_are_left_out_and_listed(name, values):
    selection = select_models(table(**{name: values}))
    pd.testing.assert_frame_equal(selection.outputs, table())
    assert selection.notes == ()
    assert str(selection).startswith(f"Models: fine (trusted), coarse\nLeft out: {name} ")


def test_columns_left_out_for_one_reason_are_listed_together():
    selection = select_models(table(x1=V, x2=V), models=["fine", "coarse"])
    assert str(selection).endswith("Left out: each of x1, x2 was not asked for")


@pytest.mark.parametrize("name", STRANGERS)
def test_an_input_in_front_never_becomes_the_trusted_model(name):
    frame = table(**{name: STRANGERS[name]})
    with pytest.raises(InputError, match=f"'{name}' may be an input or an id.*--models"):
        select_models(frame)
    assert list(select_models(frame, models=["fine", "coarse"]).outputs) == ["fine", "coarse"]


@pytest.mark.parametrize("rows", [2, 5, N])
@pytest.mark.parametrize("name", STRANGERS)
def test_an_input_anywhere_is_at_least_remarked_on(name, rows):
    for frame in (table(**{name: STRANGERS[name]}), table().assign(**{name: STRANGERS[name]})):
        try:
            said = " ".join(select_models(frame.head(rows)).notes)
        except InputError as error:
            said = str(error)
        assert name in said


def test_models_named_like_inputs_are_neither_dropped_nor_taken_silently():
    frame = pd.DataFrame({"Y": FINE, "X1": MODELS["coarse"], "X2": 1.1 * MODELS["coarse"]})
    with pytest.raises(InputError, match="'X1' is named like an input, but its values"):
        select_models(frame)
    selection = select_models(frame, costs=[100, 10, 1])
    assert list(selection.outputs) == ["Y", "X1", "X2"]
    assert len(selection.notes) == 2


def test_a_name_may_repeat_only_among_columns_not_asked_for():
    frame = table(a=U, b=V).rename(columns={"b": "a"})
    pd.testing.assert_frame_equal(select_models(frame, models=list(MODELS)).outputs, table())
    with pytest.raises(InputError, match="Two columns are named 'a'"):
        select_models(frame, models=["a", "fine"])


def test_trusted_comes_first_and_costs_follow_their_columns():
    frame = table(id=np.arange(N))[["id", "coarse", "fine"]]
    for options in (
        {"trusted": "fine", "costs": [1, 100]},
        {"trusted": "fine", "costs": {"fine": 100, "coarse": 1}},
        {"models": ["fine", "coarse"], "costs": [100, 1]},
        {"trusted": "fine", "models": ["coarse"], "costs": [100, 1]},
    ):
        selection = select_models(frame, **options)
        pd.testing.assert_frame_equal(selection.outputs, table())
        assert selection.costs == (100, 1)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (table(), {"trusted": "fien"}, "Did you mean 'fine'"),
        (table(), {"models": ["fine", "fine"]}, "listed twice"),
        (table(), {"costs": [3, 2, 1]}, "3 costs for 2 model columns"),
        (table(), {"costs": [1, 0]}, "cost of 'coarse' must be a positive"),
        (table(), {"costs": {"coarse": 1}}, "'fine' looks like the trusted model but has no cost"),
        (table(), {"trusted": "coarse", "costs": [100, 1]}, "cheaper than another"),
        (table(exact=np.nan), {}, "trusted model's column 'exact' is empty"),
        (table(exact=["1.5"] * (N - 1) + ["oops"]), {}, "Run 40, column 'exact': 'oops'"),
        (table(**{"%eval_id": np.arange(N)}), {}, "Dakota table does not mark"),
        (pd.DataFrame({"x1": U, "x2": V}), {}, "No column holds a model"),
        (pd.DataFrame(np.ones((3, 100))), {}, "Each run must be a row"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(InputError, match=message):
        select_models(frame, **options)


@pytest.mark.parametrize("name", ["spring_mass.csv", "benzene.csv", "cof_xe_kr.csv"])
def test_real_ensembles_are_taken_whole(name):
    if not (DATA / name).exists():
        pytest.skip("the real runs are not here")
    frame = read_runs(DATA / name)
    pd.testing.assert_frame_equal(select_models(frame).outputs, frame)
