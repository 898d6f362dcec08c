"""The analytic ensembles against their formulas, and tables replayed as problems."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import cos, pi, sin, sqrt
from numpy.testing import assert_allclose, assert_array_equal

from bayes_aetc.errors import InputError
from bayes_aetc_models import from_table, ishigami, monomial, tunable

FORMULAS = {
    monomial: lambda x: [x**5, x**4, x**3, x**2, x],
    tunable: lambda x, y: [
        sqrt(11) * y**5,
        sqrt(7) * (cos(1) * x**3 + sin(1) * y**3),
        1.5 * x + sqrt(3) / 2 * y,
    ],
    ishigami: lambda a, b, c: [
        sin(a) + 5 * sin(b) ** 2 + 0.1 * c**4 * sin(a),
        sin(a) + 4.75 * sin(b) ** 2 + 0.1 * c**4 * sin(a),
        sin(a) + 3 * sin(b) ** 2 + 0.9 * c**2 * sin(a),
    ],
}


@pytest.mark.parametrize(
    ("make", "mean", "costs"),
    [
        (monomial, 1 / 6, (1, 0.1, 0.01, 1e-3, 1e-4)),
        (tunable, 0, (1, 0.1, 0.01)),
        (ishigami, 2.5, (1, 0.05, 0.001)),
    ],
)
def test_ensemble_has_its_formulas_costs_and_mean(make, mean, costs):
    problem = pickle.loads(pickle.dumps(make()))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    rows = np.array(list(itertools.product(*(d.ppf((nodes + 1) / 2) for d in problem.inputs))))
    mass = np.prod(list(itertools.product(weights / 2, repeat=rows.shape[1])), axis=1)
    outputs = [model.fn(rows) for model in problem.models]
    assert_allclose(outputs, FORMULAS[make](*rows.T), atol=1e-12)
    assert outputs[0] @ mass == pytest.approx(mean, abs=1e-12)
    assert problem.costs == costs


def test_ishigami_inputs_span_a_full_period():
    assert_allclose([d.support() for d in ishigami().inputs], [(-pi, pi)] * 3)


@pytest.mark.parametrize("rows", [[0.1, 0.2], [[0.1]], [["a", "b"]]])
def test_malformed_rows_are_refused(rows):
    with pytest.raises(InputError, match="takes rows"):
        tunable().models[0].fn(rows)


@pytest.mark.parametrize("shape", [(5, 2), (5, 2, 3)])
def test_table_is_resampled_evenly_by_whole_rows(shape):
    table = np.random.default_rng(0).normal(size=shape)
    problem = pickle.loads(pickle.dumps(from_table(table, [10, 1])))
    drawn = problem.inputs(np.random.default_rng(1), 5000)
    assert_array_equal(np.stack([m.fn(drawn) for m in problem.models], axis=1), table[drawn])
    assert_allclose(np.bincount(drawn), [1000] * 5, atol=4 * sqrt(5000 * 0.2 * 0.8))


@pytest.mark.parametrize(
    "costs", [[9, 1], {"coarse": 1, "fine": 9}, pd.Series({"coarse": 1, "fine": 9})]
)
def test_frame_names_the_models_and_costs_follow_the_names(costs):
    problem = from_table(pd.DataFrame({"fine": [1.0, 2.0], "coarse": [3, 4]}), costs)
    assert (problem.names, problem.costs) == (("fine", "coarse"), (9, 1))


@pytest.mark.parametrize(
    ("outputs", "costs", "cause"),
    [
        ([[1, 2], [3, np.nan]], [2, 1], "'model1' is missing or infinite in row 1"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 2), [2, 1], "'model1' is missing .* row 0"),
        (pd.DataFrame({"a": [1, 2], "b": ["3", "x"]}), [2, 1], "'b' must hold a number"),
        (pd.DataFrame({"a": [1, 2], "b": pd.array([3, None])}), [2, 1], "Column 'b'"),
        ([[1j, 2], [3, 4]], [2, 1], "real numbers"),
        ([[1, 2], [3]], [2, 1], "equal length"),
        ([1, 2, 3], [1], "shape"),
        ([[1, 2], [3, 4]], [2], "a number for each"),
        ([[1, 2], [3, 4]], [2, None], "a number for each"),
        ([[1, 2], [3, 4]], [2, 0], "'model1' must be a positive"),
        ([[1, 2], [3, 4]], {"model0": 2}, "no entry for 'model1'"),
    ],
)
def test_bad_table_names_the_cause(outputs, costs, cause):
    with pytest.raises(InputError, match=cause):
        from_table(outputs, costs)
