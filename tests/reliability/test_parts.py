"""The parts of the rare-event search, against textbook formulas and exact probabilities."""

import numpy as np
import pytest
from scipy import stats

from bayes_aetc.regression.kernels import KERNELS
from bayes_aetc.regression.kriging import kriging, placed
from bayes_aetc.reliability.margins import Forecast
from bayes_aetc.reliability.multiphase import Reading, Round, RoundPlan
from bayes_aetc.reliability.proposal import Proposal, proposal_for

SHIFTED = Proposal(np.array([[3.0, 0], [0, 0]]), np.array([0.9, 0.1]))


def test_kriging_solves_the_textbook_equations():
    rng = np.random.default_rng(0)
    points, x = rng.normal(size=(40, 3)), np.c_[np.ones(40), rng.normal(size=40)]
    y = x @ [1, 2] + np.sin(points[:, 0]) + 0.1 * rng.normal(size=40)
    fit = kriging(points[:30], x[:30], y[:30])
    k = KERNELS[0].between(placed(points[30:], fit.shape), fit.points)
    system = np.block([[fit.covariance, x[:30]], [x[:30].T, np.zeros((2, 2))]])
    sides = np.c_[k, x[30:]]
    weights = np.linalg.solve(system, sides.T).T
    effects, variances = fit.at(points[30:], x[30:])
    assert x[30:] @ fit.slopes + effects == pytest.approx(weights[:, :30] @ y[:30])
    assert variances == pytest.approx(fit.scale * (fit.covariance[0, 0] - (weights * sides).sum(1)))


def test_the_weights_are_the_ratio_of_the_densities():
    scores = SHIFTED.scores(2**12, np.random.default_rng(0))
    own, moved = (stats.multivariate_normal(one).pdf(scores) for one in SHIFTED.centres[::-1])
    weights = SHIFTED.weights(scores)
    assert weights == pytest.approx(own / (0.9 * moved + 0.1 * own))
    assert np.mean(weights * (scores[:, 0] > 3)) == pytest.approx(stats.norm.sf(3), rel=0.02)


def test_a_proposal_finds_a_small_region_among_many_inputs():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(400, 30))
    scores[:, 0] = np.where(np.arange(400) < 20, -4, 4)
    found = proposal_for(scores, np.ones(400), rng)
    assert np.sort(found.centres[:, 0]).round().tolist() == [-4, 0, 4]


class Wrong:
    """Predictions that put the failures in the wrong place, and are sure of it."""

    def __init__(self, scores):
        self.scores = scores

    def given(self, margins):
        mean = margins[0] if len(margins) else self.scores[:, 1]
        return Forecast(np.nan_to_num(mean), np.full(len(mean), 0.1), 0.0)


@pytest.mark.slow
def test_a_round_is_unbiased_under_wrong_predictions_and_short_runs():
    def estimate(seed):
        one = Round(RoundPlan(0, "count", SHIFTED, 256, (1, 0), (128, 40)), seed)
        for offset, made in ((2.4, 128), (3, 30)):
            picks = one.picked(one.weights * np.exp(one.scores[:, 1]), 0.5)
            one.add(picks, one.scores[picks.rows[:made], 0] - offset)
        values, _ = one.estimate(Wrong(one.scores - [0, 3]))
        return values[0]

    values = np.array(list(map(estimate, range(1500)))) / stats.norm.sf(3)
    assert abs(values.mean() - 1) < 4 * stats.sem(values) < 0.8


@pytest.mark.parametrize("count", [1, 4, 100])
def test_the_interval_of_equal_weights_is_poissons(count):
    reading = Reading(1e-6 * count, 1e-6 * count**0.5)
    assert stats.poisson(1e6 * reading.end(0.025)).sf(count - 1) == pytest.approx(0.025)
    assert stats.poisson(1e6 * reading.end(0.975)).cdf(count) == pytest.approx(0.025)
