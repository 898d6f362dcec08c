"""The quadrature that stands in for very many cheap rows, against the sums over the rows."""

import numpy as np
import pytest
from scipy.special import ndtr

from bayes_aetc.estimators.expectation import condensed, expectation
from bayes_aetc.estimators.predictive import Predictive

FUNCTIONS = {
    "square": lambda values, variance: values**2 + variance,
    "smooth step": lambda values, variance: ndtr((values - 2) / (variance + 0.01) ** 0.5),
    "step": lambda values, _: 1.0 * (values > 1.1),
}


@pytest.mark.parametrize("scrambled", [False, True])
@pytest.mark.parametrize("rounded", [False, True])
def test_condensed_rows_give_the_same_value_and_error(scrambled, rounded):
    rng = np.random.default_rng(3)
    cheap = rng.lognormal(size=400_000)
    cheap = cheap.round() if rounded else cheap
    whole = Predictive([cheap, cheap[:800] + 1e-3 * rng.normal(size=800)], [1e-6, 0], len(cheap))
    short = condensed(whole, scrambled)
    assert len(short.values[0]) < len(cheap) / (2 if scrambled else 15)
    for name, function in FUNCTIONS.items():
        exact, found = (expectation(one, function, scrambled) for one in (whole, short))
        assert found.value == pytest.approx(exact.value, abs=0.1 * exact.stderr), name
        assert found.half_width(0.95) == pytest.approx(exact.half_width(0.95), rel=0.05), name
