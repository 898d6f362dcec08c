"""Every form of a table of runs gives the plain array's answer, or says why not."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy import stats

import bayes_aetc as ba

X = np.random.default_rng(0).uniform(-1, 1, (300, 2))
Y, Z = np.exp(X[:, 0]) + 0.1 * X[:, 1], 1 + X[:, 0] + X[:, 0] ** 2 / 2
UNRUN = np.arange(300) >= 30
GAPPED = np.where(UNRUN, np.nan, Y)
FRAME = pd.DataFrame({"fine": GAPPED, "coarse": Z}, index=[f"job{i}" for i in range(300)])
MEAN = ba.analyze(FRAME.to_numpy()).mean
UNITS = pint.UnitRegistry()

FORMS = {
    "sorted Series": {"fine": FRAME["fine"], "coarse": FRAME["coarse"].sort_values()},
    "short Series": {"fine": FRAME["fine"].dropna()[::-1], "coarse": FRAME["coarse"]},
    "xarray": {
        "fine": xr.DataArray(FRAME["fine"].dropna()),
        "coarse": xr.DataArray(FRAME["coarse"][::-1]),
    },
    "Series beside an array": {"fine": GAPPED, "coarse": FRAME["coarse"]},
    "unrelated indexes": {"fine": pd.Series(GAPPED), "coarse": FRAME["coarse"]},
    "short array": {"fine": Y[:30], "coarse": Z},
    "None": {"fine": [*Y[:30], *[None] * 270], "coarse": list(Z)},
    "pandas' NA": FRAME.astype("Float64"),
    "NA in a list": {"fine": [*Y[:30], *[pd.NA] * 270], "coarse": Z},
    "masked array": {"fine": np.ma.array(Y, mask=UNRUN), "coarse": Z},
    "masked rows in a list": list(np.ma.array(np.c_[Y, Z], mask=np.c_[UNRUN, 0 * UNRUN])),
    "masked items": {"fine": list(np.ma.array(Y, mask=UNRUN)), "coarse": Z},
    "quantities": {"fine": GAPPED * UNITS.m, "coarse": Z * UNITS.s},
    "varying units": {
        "fine": [(y * UNITS.m).to("mm" if i % 2 else "m") for i, y in enumerate(Y[:30])],
        "coarse": Z,
    },
    "list of dicts": [{"fine": y, "coarse": z} for y, z in zip(Y[:30], Z, strict=False)]
    + [{"coarse": z} for z in Z[30:]],
    "records": FRAME.to_records(index=False),
    "a model called name": FRAME.rename(columns={"coarse": "name"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_mean_and_plan(form):
    assert ba.analyze(FORMS[form]).mean == pytest.approx(MEAN)
    expected = ba.plan(FRAME, [100, 1], 1e4).k2
    assert ba.plan(FORMS[form], [100, 1], 1e4).k2 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ([Y, Z], "2 rows of 300 models.*transpose"),
        ([Y[:30], Z], "transpose"),
        (pd.DataFrame([Y, Z]), "transpose"),
        ({"a": FRAME["fine"].dropna(), "b": Z}, "'b' has none"),
        ({"a": pd.Series(Y[:3], [0, 0, 1]), "b": pd.Series(Z)}, "'a' has one that repeats"),
        ({"a": [1 * UNITS.m, 2 * UNITS.s]}, "Cannot convert"),
        ({"a": [[1, 2], [1, 2, 3]]}, "row 1 has shape"),
        ({"a": X, "b": np.ones((300, 3))}, r"must have shape \(2,\)"),
        ({"a": {"lift": Y, "drag": Z}, "b": X}, "share a name"),
        ({"a": {"lift": Y, "drag": Z[:9]}}, "differ in length"),
        (FRAME.to_dict(), "'fine' holds a single number under 'job0'"),
        (FRAME.replace(Z[4], np.inf), "infinite in row job4"),
    ],
)
def test_refusals(outputs, message):
    with pytest.raises(ba.InputError, match=message):
        ba.analyze(outputs)


def test_equally_long_series_with_other_labels_are_questioned():
    with pytest.warns(ba.AETCWarning, match="their indexes differ"):
        ba.analyze({"a": pd.Series(Y), "b": pd.Series(Z, index=range(1, 301))})


def test_outputs_are_matched_by_name_in_any_form():
    lift, drag = MEAN, ba.analyze({"fine": Y[:30] ** 2, "coarse": Z**2}).mean
    cheap = {"drag": Z**2, "extra": X[:, 1], "lift": Z}
    for fine in (
        {"lift": Y[:30], "drag": Y[:30] ** 2},
        pd.DataFrame({"lift": GAPPED, "drag": GAPPED**2}),
        [{"lift": y, "drag": y**2} for y in Y[:30]] + [None] * 5,
    ):
        result = ba.analyze({"fine": fine, "coarse": cheap})
        assert result.mean == pytest.approx({"lift": lift, "drag": drag})
    lacking = ba.analyze({"fine": fine, "coarse": {"lift": Z}})
    assert lacking.mean == pytest.approx({"lift": lift, "drag": np.mean(Y[:30] ** 2)})


def test_series_as_rows_are_matched_by_label():
    rows = [pd.Series({"a": a, "b": b}).sort_values() for a, b in X[:40]]
    order = ["ab".index(label) for label in rows[0].index]
    np.testing.assert_allclose(ba.analyze({"fine": rows}).mean, X[:40, order].mean(axis=0))


def test_a_component_that_is_always_masked_leaves_the_others():
    field = np.ma.array(np.c_[Y, Y, Y][:30], mask=np.tile([0, 1, 0], (30, 1)))
    np.testing.assert_allclose(ba.analyze({"fine": field, "coarse": Z}).mean, [MEAN, np.nan, MEAN])


def test_a_results_runs_and_inputs_give_it_again():
    models = [
        ba.Model(
            lambda p: {"lift": np.exp(p["v"]), "drag": p["v"] ** 2 + p["n"] / 9}, 50, name="a"
        ),
        ba.Model(lambda p: {"drag": p["v"], "lift": p["v"]}, 1, name="b"),
    ]
    inputs = {"v": stats.uniform(), "n": stats.randint(1, 4)}
    result = ba.estimate(ba.Problem(models, inputs), 4000, seed=1)
    assert ba.analyze(result.runs).mean == pytest.approx(result.mean)
    emulated = ba.analyze(result.runs, inputs=result.inputs)
    np.testing.assert_array_equal(emulated.inputs, result.inputs)
    assert emulated.stderr["drag"] < result.stderr["drag"]


def test_inputs_follow_their_runs_and_rows_without_runs_serve_too():
    more = np.random.default_rng(1).uniform(-1, 1, (5000, 2))
    inputs = pd.DataFrame(np.vstack([X, more]), columns=["a", "b"]).rename("job{}".format)
    result = ba.analyze(FRAME.sample(frac=1, random_state=0), inputs=inputs[::-1])
    np.testing.assert_allclose(result.runs["coarse"], np.polyval([0.5, 1, 1], result.inputs["a"]))
    assert abs(result.mean - np.sinh(1)) < 4 * result.stderr < 2 * ba.analyze(FRAME).stderr
    padded = np.vstack([np.full((5000, 2), np.nan), FRAME])
    assert ba.analyze(padded, inputs=np.vstack([more, X])).stderr == pytest.approx(
        result.stderr, 0.1
    )
    assert ba.analyze(FRAME, inputs=inputs, emulate=False).mean == pytest.approx(MEAN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emulate": True}, "needs the input rows"),
        ({"inputs": X[:30]}, "30 rows and the table 300"),
        ({"inputs": pd.DataFrame(X)}, "lack rows job0"),
        ({"inputs": {"a": np.where(X[:, 0] == X[2, 0], np.nan, 1)}}, "'a' is blank .* row job2"),
    ],
)
def test_bad_inputs(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.analyze(FRAME, **options)


def test_inputs_are_matched_by_label_with_numbered_series_and_with_each_other():
    inputs, outputs = pd.DataFrame(X, columns=["a", "b"]), {"fine": Y[:30], "coarse": Z}
    expected = ba.analyze(outputs, inputs=inputs).inputs
    numbered = {name: pd.Series(column) for name, column in outputs.items()}
    np.testing.assert_array_equal(ba.analyze(numbered, inputs=inputs[::-1]).inputs, expected)
    apart = {"a": inputs["a"], "b": inputs["b"][::-1]}
    np.testing.assert_array_equal(ba.analyze(outputs, inputs=apart).inputs, expected)


def gauges(values, step=1, labels=("up", "down"), **attrs):
    return xr.DataArray(values, {"gauge": list(labels)}, attrs=attrs)[::step]


PAIRS, CHEAP_PAIRS = np.c_[Y, 50 + X[:, 1] ** 2][:30], np.c_[Z, X[:, 1] ** 2 + X[:, 0] / 9]
LABELLED = {
    "Series": lambda row, step: gauges(row, step).to_series(),
    "xarray": gauges,
    "xarray with a unit": lambda row, step: gauges(row * UNITS.m, step),
    "columns of a frame": lambda row, step: gauges(row, step).to_series().to_frame().T,
    "nested": lambda row, step: [gauges(row, step)],
    "transposed": lambda row, step: gauges(row).expand_dims("t").transpose(*["t", "gauge"][::step]),
}


def series_of(rows):
    # Given a list, pandas 2.2 turns each row into an array, and pint warns of the lost unit.
    return pd.Series(np.fromiter(rows, dtype=object))


@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.parametrize("holder", [list, series_of])
def test_labels_are_matched_between_rows_and_between_models(form, holder):
    expected = ba.analyze({"fine": PAIRS, "coarse": CHEAP_PAIRS})
    fine = [LABELLED[form](row, -1 if at % 3 else 1) for at, row in enumerate(PAIRS)]
    coarse = [LABELLED[form](row, 1 if at % 2 else -1) for at, row in enumerate(CHEAP_PAIRS)]
    result = ba.analyze({"fine": holder([*fine, None]), "coarse": holder(coarse)})
    np.testing.assert_array_equal(result.mean.ravel(), expected.mean)
    np.testing.assert_array_equal(result.stderr.ravel(), expected.stderr)


def test_whole_xarrays_are_matched_by_dimension_and_label():
    fine, coarse = (
        xr.DataArray(one, {"gauge": ["up", "down"]}, ["run", "gauge"])
        for one in (PAIRS, CHEAP_PAIRS)
    )
    result = ba.analyze({"fine": fine, "coarse": coarse[:, ::-1].T})
    expected = ba.analyze({"fine": PAIRS, "coarse": CHEAP_PAIRS})
    np.testing.assert_allclose(result.stderr, expected.stderr)


def test_rows_with_other_labels_or_units_do_not_pass_in_silence():
    rows = [gauges(row, labels=(0, at + 1)) for at, row in enumerate(PAIRS)]
    with pytest.warns(ba.AETCWarning, match="'fine' has other labels from row to row"):
        np.testing.assert_allclose(ba.analyze({"fine": rows}).mean, PAIRS.mean(axis=0))
    with pytest.raises(ba.InputError, match="rows have different labels"):
        ba.analyze({"fine": [row.to_series() for row in rows]})
    with pytest.raises(ba.InputError, match="two units, m and mm"):
        ba.analyze({"fine": [gauges(PAIRS[0], units="m"), gauges(PAIRS[1], units="mm")]})


def test_input_rows_are_matched_by_label():
    rows = [gauges(row, -1 if at % 2 else 1).to_series() for at, row in enumerate(X)]
    np.testing.assert_array_equal(ba.analyze(FRAME.to_numpy(), inputs=rows).inputs, X)


def test_no_output_or_input_hides_another_of_its_name():
    twice = pd.DataFrame(X, FRAME.index, ["a", "a"])
    for outputs, inputs in [({"fine": twice}, None), (FRAME, twice), (twice, None)]:
        with pytest.raises(ba.InputError, match="Two columns have the name 'a'"):
            ba.analyze(outputs, inputs=inputs)
