"""Outputs by name, and outputs that come with labels, units, masks or too few values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.execution.outcome import picked
from bayes_aetc.execution.outputs import read_outputs
from tests.toy import MEAN, coarse, fine, sampler

SEED = 1


def run(trusted, cheap=coarse, vectorized=False, **options):
    models = [
        ba.Model(fn, cost, name=name, vectorized=vectorized)
        for fn, cost, name in [(trusted, 100, "fine"), (cheap, 5, "coarse")]
    ]
    return ba.estimate(ba.Problem(models, sampler), 6000, seed=SEED, **options)


def skipping(*models, **options):
    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        return run(*models, on_failure="skip", **options)


def pair(x):
    return np.stack([fine(x), 5 + x[..., 1]], axis=-1)


def cheap_pair(x):
    return np.stack([coarse(x), x[..., 1] + 0.1 * x[..., 2]], axis=-1)


def named(fn, shuffle=lambda x: False):
    def by_name(x):
        items = list(zip(["lift", "mass"], fn(x).T, strict=True))
        return dict(items[::-1] if shuffle(x) else items)

    return by_name


@pytest.fixture(scope="module")
def plain():
    return run(pair, cheap_pair)


@pytest.fixture(scope="module")
def first_input():
    study = ba.Study(ba.Problem([ba.Model(fine, 1)], sampler), 100, seed=SEED)
    return study.ask()[0].inputs[0, 2]


@pytest.mark.parametrize(
    "cheap",
    [
        named(cheap_pair, lambda x: True),
        named(cheap_pair, lambda x: x[2] > 0),
        lambda x: {"spare": [1, 2, 3]} | named(cheap_pair)(x),
        lambda x: pd.Series(named(cheap_pair, lambda x: True)(x)),
        cheap_pair,
    ],
)
def test_names_are_matched_within_and_between_models(cheap, plain, first_input):
    result = run(named(pair, lambda x: x[2] > first_input), cheap)
    assert list(result.mean.items()) == list(zip(["lift", "mass"], plain.mean, strict=True))


def test_the_order_of_names_is_the_first_rows_whichever_run_arrives_first(first_input):
    study = ba.Study(ba.Problem([ba.Model(fine, 1)], sampler), 6, method="mc", seed=SEED)
    fn, (request,) = named(pair, lambda x: x[2] != first_input), study.ask()
    for at in reversed(range(6)):
        study.tell(request[at : at + 1], [fn(request.inputs[at])])
    assert list(study.result().mean) == ["lift", "mass"]
    assert list(study.result().mean.values()) == pytest.approx(pair(request.inputs).mean(axis=0))


@pytest.mark.parametrize(
    "form",
    [
        lambda columns: columns,
        lambda columns: pd.DataFrame(columns).to_dict("records"),
        lambda columns: pd.DataFrame(columns).to_records(index=False),
        lambda columns: xr.Dataset({name: ("row", one) for name, one in columns.items()}),
    ],
)
def test_a_vectorised_model_gives_its_names_in_any_form(form, plain):
    result = run(lambda x: form(named(pair)(x)), named(cheap_pair), vectorized=True)
    assert list(result.mean.values()) == plain.mean.tolist()


def test_a_cheap_model_may_lack_a_name_or_give_one_number_for_a_field():
    def trusted(x):
        return {"mass": 5 + x[1], "stress": fine(x) * np.ones((2, 3))}

    result = run(trusted, lambda x: {"stress": coarse(x)})
    assert result.mean["stress"].shape == (2, 3)
    assert np.all(abs(result.mean["stress"] - MEAN) < 4 * result.stderr["stress"])
    masses = result.runs["fine"]["mass"]
    assert result.mean["mass"] == pytest.approx(np.nanmean(masses))
    assert np.all(result.stderr["stress"] < result.stderr["mass"])


@pytest.mark.parametrize(
    ("trusted", "cheap", "message"),
    [
        (named(pair), lambda x: {"Lift": 1, "Mass": 2}, "Lift, Mass, and the trusted model the"),
        (pair, named(pair), "must return a scalar, or share a name"),
        (named(pair), lambda x: {"lift": x}, r"shape \(3,\) under 'lift'"),
        (lambda x: {"y": 1.0, "state": "ok"}, coarse, "real numbers of one shape under 'state'"),
        (lambda x: {"y": x[0]} if x[0] > 0 else x[0], coarse, "a dict in some runs"),
        (lambda x: np.ones((2, 3) if x[0] > 0 else (3, 2)), coarse, "two shapes"),
    ],
)
@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_outputs_that_cannot_be_matched_are_refused(trusted, cheap, message, on_failure):
    with pytest.raises(InputError, match=message):
        run(trusted, cheap, on_failure=on_failure)


def test_a_cheap_model_of_another_length_is_refused_in_the_pilot_under_skip():
    with pytest.raises(InputError, match="trusted model's shape") as caught:
        run(lambda x: x, cheap_pair, on_failure="skip")
    assert caught.value.study.ask()[0].stop < 10


@pytest.mark.parametrize(
    "labelled",
    [
        lambda y, step: pd.Series(y, ["a", "b"]).iloc[::step],
        lambda y, step: pd.Series(y).iloc[::step],
        lambda y, step: pd.DataFrame([y], columns=["a", "b"]).iloc[:, ::step],
        lambda y, step: [pd.Series(y, ["a", "b"]).iloc[::step]],
        lambda y, step: xr.DataArray(y, {"depth": [0.1, 0.2]})[::step],
    ],
)
def test_labels_in_varying_order_are_matched_and_the_order_is_given(labelled, plain, first_input):
    with pytest.warns(ba.AETCWarning, match="'fine' gave its labels in varying order"):
        result = run(
            lambda x: labelled(pair(x), -1 if x[2] > first_input else 1),
            lambda x: labelled(cheap_pair(x), -1),
        )
    assert result.mean.ravel().tolist() == plain.mean.tolist()
    assert any("components are in the order" in note for note in result.notes)


def test_a_transposed_field_is_turned_back():
    field = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], dims=["x", "y"])
    assert read_outputs([([field, field.T], 2)], "m").values.tolist() == [field.values.tolist()] * 2


def test_steady_labels_give_an_array_and_no_note(plain):
    result = run(lambda x: pd.DataFrame([pair(x)], index=[x[2]]), lambda x: [cheap_pair(x)])
    assert result.mean.tolist() == [plain.mean.tolist()]
    assert [note.code for note in result.notes] == [note.code for note in plain.notes]


def test_labels_that_change_are_warned_of():
    with pytest.warns(ba.AETCWarning, match="labelled its components differently"):
        run(lambda x: pd.Series(pair(x), [0, x[2]]))


def test_a_vectorised_model_that_sorts_its_rows_is_refused():
    with pytest.raises(InputError, match="'coarse' returned its rows in another order"):
        run(fine, lambda x: pd.Series(coarse(x)).sort_values(), vectorized=True)


@pytest.mark.parametrize("wrap", [lambda q: q, lambda q: [q, q], lambda q: {"sag": q}])
def test_a_unit_is_reported_and_two_are_refused(wrap):
    quantity = pytest.importorskip("pint").Quantity
    assert "in millimeter" in " ".join(run(lambda x: wrap(quantity(fine(x), "mm"))).notes)
    with pytest.raises(InputError, match="in two units, meter and millimeter"):
        run(lambda x: wrap(quantity(fine(x), "m" if x[2] > 0 else "mm")))


LACKS = {
    "returned None": (pair, lambda x: None),
    "returned an empty output": (pair, lambda x: []),
    "cut short, of shape (1,)": (pair, lambda x: pair(x)[:1]),
    "cut short, of shape ()": (pair, fine),
    "cut short, of shape (2, 1)": (lambda x: np.c_[pair(x), pair(x)], lambda x: np.c_[pair(x)]),
    "left out 'mass'": (named(pair), lambda x: {"lift": 1.0}),
    "returned NaN": (named(pair), lambda x: {"lift": 1.0, "mass": None}),
    "masked components": (pair, lambda x: [1.0, np.ma.masked]),
    "masked its whole": (fine, lambda x: np.ma.masked),
}


@pytest.mark.parametrize("cause", LACKS)
@pytest.mark.parametrize("first_lacks", [False, True])
def test_a_run_that_lacks_something_has_failed_like_one_that_gave_nan(
    cause, first_lacks, first_input
):
    whole, part = LACKS[cause]

    def fails(x):
        return first_lacks if x[2] == first_input else x[2] > 0.7

    result = skipping(lambda x: part(x) if fails(x) else whole(x))
    twin = skipping(lambda x: np.nan if fails(x) else whole(x))
    np.testing.assert_equal(result.mean, twin.mean)
    assert [one.row for one in result.failures] == [one.row for one in twin.failures]
    assert all(cause in one.error for one in result.failures) and result.spent == twin.spent
    with pytest.raises(ModelError, match=f"failed on row {twin.failures[0].row},"):
        run(lambda x: part(x) if fails(x) else whole(x))


def test_a_first_run_cut_short_is_made_again_once_the_model_is_mended(plain, first_input):
    broken = [True]
    with pytest.raises(ModelError, match="row 0") as caught:
        run(lambda x: pair(x)[: 2 - (broken[0] and x[2] == first_input)], cheap_pair)
    broken[0] = False
    assert caught.value.study.run().to_dict() == plain.to_dict()


def test_short_runs_give_one_result_on_threads_and_from_the_store(first_input, tmp_path):
    models = [
        lambda x, fn=fn: np.tile(fn(x), 2)[: 3 if x[2] == first_input or x[2] > 0.7 else 4]
        for fn in (pair, cheap_pair)
    ]
    serial = skipping(*models, store=tmp_path / "s.db").to_dict()
    with ThreadPoolExecutor(3) as pool:
        assert skipping(*models, executor=pool).to_dict() == serial
    assert ba.load(tmp_path / "s.db").to_dict() == serial


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_names_masks_units_and_labels_come_back_from_a_store(tmp_path):
    def trusted(x):
        line = xr.DataArray(pair(x), {"at": ["a", "b"]}, attrs={"units": "mm"})
        return {"line": line[:: 1 if x[2] > 0 else -1], "dry": np.ma.masked, "y": fine(x)}

    first = run(trusted, store=tmp_path / "s.db")
    np.testing.assert_equal(ba.load(tmp_path / "s.db").mean, first.mean)
    assert ba.load(tmp_path / "s.db").notes == first.notes
    assert np.isnan(first.mean["dry"]) and "line in mm" in " ".join(first.notes)


def test_one_late_longer_run_does_not_void_the_rest():
    calls = iter(range(10**6))
    result = skipping(lambda x: np.append(pair(x), [1] * (next(calls) == 20)))
    assert [one.row for one in result.failures] == [20] and result.mean.shape == (2,)


@pytest.mark.parametrize(
    ("masked", "vectorized"),
    [
        (lambda y: np.ma.masked_invalid(y), False),
        (lambda y: np.ma.masked_invalid(y), True),
        (lambda y: list(np.ma.masked_equal(np.nan_to_num(y, nan=-999), -999)), False),
        (lambda y: list(np.ma.masked_equal(np.nan_to_num(y, nan=-999), -999)), True),
    ],
)
def test_a_component_that_is_always_masked_has_no_estimate(masked, vectorized, plain):
    models = [
        lambda x, fn=fn: masked(np.insert(fn(x), 1, np.nan, axis=-1)) for fn in (pair, cheap_pair)
    ]
    result = run(*models, vectorized=vectorized)
    assert np.isnan([result.mean[1], result.stderr[1]]).all()
    assert result.mean[[0, 2]] == pytest.approx(plain.mean)
    assert "1 of 3 components were masked" in " ".join(result.notes)


def test_told_batches_are_joined_and_picked_by_position():
    batches = [({"a": [1, 2], "b": [3, 4]}, 2), ([None, {"b": 6, "a": 5}], 2), ({"a": 7}, 1)]
    outcome = picked(read_outputs(batches, "m"), np.array([3, 2, 0, 4]), 1, 10)
    np.testing.assert_equal(outcome.values, [[5, 6], [np.nan] * 2, [1, 3], [np.nan] * 2])
    assert outcome.labels == (("a", ()), ("b", ())) and list(outcome.errors) == [11, 13]
