"""The input terms: their means are zero whatever the distribution, or the estimate is biased."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.problem.inputs import input_space
from bayes_aetc.problem.known_inputs import HeldInputs
from bayes_aetc.regression.polynomials import InputTerms, leading_terms, orthonormal_family

MARGINALS = {
    "uniform": stats.uniform(3, 2),
    "beta": stats.beta(2, 5),
    "arcsine": stats.arcsine(),
    "log-uniform": stats.loguniform(1e-3, 1),
    "normal": stats.norm(1e6, 1e-2),
    "lognormal": stats.lognorm(1.5),
    "cauchy": stats.cauchy(),
}


def terms_on(rows, distributions, most=300):
    inputs = HeldInputs(rows)
    inputs.marginals = input_space(distributions).entries
    coordinates = input_coordinates(inputs)
    even = np.ones(len(distributions))
    return InputTerms(coordinates, leading_terms(coordinates.families, even, 0.15, most), even)


def test_the_recurrence_gives_legendre_and_hermite():
    points = np.linspace(-1, 1, 7)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    legendre = orthonormal_family(nodes, weights / 2)
    assert legendre.degree == 8
    assert_allclose(legendre.values(points, 8)[8], 17**0.5 * special.eval_legendre(8, points))
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    hermite = orthonormal_family(nodes, weights / weights.sum())
    assert hermite.degree == 4
    assert_allclose(hermite.values(points, 4)[4], special.eval_hermitenorm(4, points) / 24**0.5)


@pytest.mark.parametrize("name", MARGINALS)
def test_terms_are_orthonormal_with_mean_zero(name):
    scores, weights = np.polynomial.legendre.leggauss(600)
    scores, weights = 7.5 * scores, 7.5 * weights * stats.norm.pdf(7.5 * scores)
    rows = MARGINALS[name].ppf(stats.norm.cdf(scores))[:, None]
    values = terms_on(rows, [MARGINALS[name]]).at(slice(0, len(rows)))
    assert len(values) >= 4
    assert_allclose(values @ weights, 0, atol=1e-7)
    assert_allclose(values * weights @ values.T, np.eye(len(values)), atol=1e-4)


def test_a_skewed_bounded_input_is_taken_in_its_probability():
    skewed = stats.loguniform(1e-2, 1)
    levels = np.linspace(0.01, 0.99, 9)
    first = terms_on(skewed.ppf(levels)[:, None], [skewed]).at(slice(0, 9))[0]
    assert_allclose(first, 12**0.5 * (levels - 0.5), atol=1e-9)


def test_products_of_discrete_inputs_are_orthonormal():
    distributions = [stats.randint(3, 6), stats.binom(5, 0.3), stats.bernoulli(0.2)]
    rows = np.array(list(product(range(3, 6), range(6), range(2))), dtype=float)
    weights = np.prod([one.pmf(rows[:, at]) for at, one in enumerate(distributions)], axis=0)
    values = terms_on(rows, distributions).at(slice(0, len(rows)))
    assert len(values) > 20
    assert_allclose(values @ weights, 0, atol=1e-12)
    assert_allclose(values * weights @ values.T, np.eye(len(values)), atol=1e-10)


def test_leading_terms_are_the_heaviest_of_all():
    family = orthonormal_family(*(lambda x, w: (x, w / 2))(*np.polynomial.legendre.leggauss(20)))
    relevance, decay = np.array([0.31, 1.0, 0.07]), 0.23

    def weight(degrees):
        return decay ** (sum(degrees) - 1) * relevance[np.array(degrees) > 0].prod()

    every = [one for one in product(range(9), repeat=3) if 0 < sum(one) <= 8]
    chosen = leading_terms([family] * 3, relevance, decay, 40)
    found = {tuple(dict(term).get(at, 0) for at in range(3)) for term in chosen}
    assert len(found) == 40
    assert_allclose(sorted(map(weight, found)), sorted(map(weight, every))[-40:])
