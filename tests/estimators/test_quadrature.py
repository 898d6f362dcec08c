"""The quadrature that stands in for very many cheap rows, against the sums over the rows."""

import numpy as np
import pytest
from scipy.special import ndtr

from bayes_aetc.estimators.expectation import expectation
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.estimators.quadrature import condensed, thinned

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


@pytest.mark.parametrize("counts", [(400_000, 380_000, 800), (1_200_000, 800_000, 400_000, 800)])
def test_a_sample_of_the_middle_links_gives_the_same_value_and_error(counts):
    rng = np.random.default_rng(4)
    levels = [rng.lognormal(size=counts[0])]
    for count in counts[1:]:
        levels.append(levels[-1][:count] + 0.05 * rng.normal(size=count))
    whole = Predictive(levels, list(0.05**2 * np.arange(len(counts))[::-1]), counts[0])
    short = thinned(condensed(whole, False))
    assert len(short.values[0]) < counts[0] / 5
    for name, function in FUNCTIONS.items():
        exact, found = (expectation(one, function, False) for one in (whole, short))
        assert found.value == pytest.approx(exact.value, abs=0.1 * exact.stderr), name
        assert found.half_width(0.95) == pytest.approx(exact.half_width(0.95), rel=0.05), name
