"""Inputs by name, correlated inputs and tables of draws, in a study and after it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.rows import rows_of

WING = {
    "speed": stats.uniform(1, 1),
    "ribs": stats.randint(3, 6),
    "skin": {"steel": 0.2, "alloy": 0.8},
    "iced": [False, True],
    "gust": stats.norm([0, 1]),
}
WING_MEAN = 7 / 3 + 4 + 0.2 + 0.5 + 1


def lift(p):
    return p["speed"] ** 2 + p["ribs"] + (p["skin"] == "steel") + p["iced"] + p["gust"][..., 1]


def rough(p):
    return 3 * p["speed"] + p["ribs"] + p["gust"][..., 1]


def wing(trusted=lift, **more):
    return ba.Problem([ba.Model(trusted, 10, **more), ba.Model(rough, 1, **more)], WING)


def rows(inputs, correlation=None, sampling="iid"):
    return rows_of(input_space(inputs, correlation), 1, sampling, 2)


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_a_model_gets_each_value_in_its_own_type(sampling):
    def checked(p):
        assert [type(value) for value in p.values()] == [float, int, str, bool, np.ndarray]
        return lift(p)

    result = ba.estimate(wing(checked), 3000, seed=1, sampling=sampling)
    assert abs(result.mean - WING_MEAN) < 4 * result.stderr < 0.3
    with ThreadPoolExecutor(2) as threads:
        together = ba.estimate(
            wing(vectorized=True), 3000, seed=1, sampling=sampling, executor=threads
        )
    assert together.mean == pytest.approx(result.mean, rel=1e-12)
    trusted = result.counts["checked"]
    np.testing.assert_allclose(lift(result.inputs[:trusted]), result.runs["checked"][:trusted])


def test_categories_are_numbered_as_their_distributions_are():
    known = rows(WING)
    assert known.names == ("speed", "ribs", "skin", "iced", "gust[0]", "gust[1]")
    codes = known.numbers(0, 500)[:, 2]
    np.testing.assert_array_equal(codes, known.take(0, 500)["skin"] == "alloy")
    assert known.marginals[2].distribution.pmf([0, 1]) == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize("one", [stats.poisson(3), stats.rv_discrete(values=([1, 5], [0.5, 0.5]))])
def test_discrete_inputs_stay_whole_under_a_correlation(one):
    drawn = rows({"k": one, "u": stats.norm()}, [[1, 0.5], [0.5, 1]]).take(0, 2000)
    assert drawn["k"].dtype == np.int64
    assert abs(drawn["k"].mean() - 3) < 4 * stats.sem(drawn["k"])


@pytest.mark.parametrize("sampling", ["iid", "sobol"])
def test_the_correlation_is_spearmans_and_the_marginals_stay(sampling):
    wanted = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
    inputs = [stats.lognorm(1), stats.Uniform(a=0, b=2), stats.expon()]
    drawn = rows(inputs, wanted, sampling).take(0, 2**17)
    # Pearson's 0.6 taken for Spearman's would be off by 0.018.
    assert np.abs(stats.spearmanr(drawn).statistic - wanted).max() < 4 / 2**8.5
    assert all(
        stats.kstest(x, one.cdf).pvalue > 1e-3 for x, one in zip(drawn.T, inputs, strict=True)
    )


def test_a_labelled_correlation_is_matched_by_name():
    table = pd.DataFrame([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], list("cab"), list("cab"))
    assert rows(dict.fromkeys("abc", stats.norm()), table).correlation[0].tolist() == [1, 0, 0.9]


def draws_as(kind):
    k = np.arange(40.0).reshape(2, 20)
    flat = {"k": k.ravel(), "twice": 2 * k.ravel().astype(np.int8)}
    data = xr.Dataset(
        {"k": (("chain", "draw"), k), "twice": (("draw", "chain"), 2 * k.T.astype(int))}
    )
    if kind == "arviz":
        import arviz

        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(posterior=data)
    series = {name: pd.Series(values) for name, values in flat.items()}
    return {
        "series": lambda: series | {"twice": series["twice"][::-1]},
        "frame": lambda: pd.DataFrame(flat),
        "arrays": lambda: flat,
        "dataset": lambda: data,
        "extracted": lambda: data.stack(sample=("chain", "draw")),
    }.get(kind, lambda: xr.DataTree.from_dict({"posterior": data}))()


@pytest.mark.parametrize(
    "kind",
    [
        "frame",
        "arrays",
        "series",
        "dataset",
        "extracted",
        "tree",
        pytest.param("arviz", marks=pytest.mark.slow),
    ],
)
def test_draws_are_resampled_whole(kind):
    problem = ba.Problem([ba.Model(lambda p: p["twice"] ** 2, 1, vectorized=True)], draws_as(kind))
    result = ba.estimate(problem, 2000, seed=1)
    assert (result.inputs["twice"] == 2 * result.inputs["k"]).all()
    assert abs(result.mean - np.mean((2 * np.arange(40)) ** 2)) < 4 * result.stderr
    assert "these 40 draws" in result.notes[-1]


def test_a_sampler_may_return_columns_by_name():
    problem = ba.Problem([ba.Model(lambda p: p.get("u"), 1)], lambda rng, n: {"u": rng.random(n)})
    result = ba.estimate(problem, 200, seed=1)
    assert result.mean == pytest.approx(result.inputs["u"].mean())


@pytest.mark.parametrize(
    ("inputs", "correlation", "message"),
    [
        ({}, None, "inputs is empty"),
        ({"a": [0, 1]}, None, "bounds, choices or draws"),
        ({"a": {"x": 0.5, "y": 0.4}}, None, "add up to 1"),
        ({"a": ["x", 1]}, None, "all text, all numbers"),
        ({"a": 9.81}, None, r"inputs\['a'\] is 9.81"),
        ({"a": np.zeros(3), "b": np.zeros(4)}, None, "differ in length"),
        (pd.DataFrame({"a": [1, np.nan]}), None, "no value in row 1"),
        (pd.DataFrame({"a": [1, np.inf]}), None, "infinite draw"),
        (pd.DataFrame({"a": [[1], [1, 2]]}), None, "differ in shape"),
        (pd.DataFrame({"a": ["x", None]}), None, "is text, but has"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), None, "name of its own"),
        (pd.DataFrame({"a": []}), None, "is empty"),
        (xr.Dataset({"a": ("time", [1.0])}), None, "need chain and draw"),
        (pd.DataFrame({"a": [1.0]}), [[1]], "already fixes"),
        ([stats.norm()] * 2, [[1]], "2 x 2"),
        ([stats.norm()] * 2, [[1, 0.5], [0, 1]], "symmetric"),
        ([stats.norm()] * 2, [[4, 1], [1, 4]], "1 on its diagonal"),
        ([stats.norm()] * 3, 1.9 * np.eye(3) - 0.9, "contradict"),
        ([stats.dirichlet([1, 1])], np.eye(2), "correlation= needs inputs with inverse CDFs"),
    ],
)
def test_unusable_inputs_are_named(inputs, correlation, message):
    with pytest.raises(ba.InputError, match=message):
        ba.Problem([ba.Model(len, 1)], inputs, correlation)


def test_draws_cannot_go_on_sobol_rows():
    with pytest.raises(ba.InputError, match="table of draws has none"):
        ba.Study(ba.Problem([ba.Model(len, 1)], draws_as("frame")), 100, sampling="sobol")


def test_a_pickled_result_keeps_its_rows_and_drops_the_sampler():
    for problem in (wing(), ba.Problem([ba.Model(np.sum, 1)], lambda rng, n: rng.random((n, 2)))):
        result = ba.estimate(problem, 1000, seed=1)
        copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
        np.testing.assert_array_equal(copy.inputs, result.inputs)
        assert copy.to_dict() == result.to_dict()
