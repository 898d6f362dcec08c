"""Student-t noise: robust slopes, and still the mean."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import cases, robustness
from tests.posterior_support import draws, line_draws, rows, table


# On the real table a fit can have two modes, and NUTS then gives way to least squares.
@pytest.mark.filterwarnings("ignore:NUTS did not converge")
@pytest.mark.slow
@pytest.mark.parametrize("name", ["skewed", "cof_xe_kr"])
def test_student_t_noise_still_estimates_the_mean(name):
    if name != "skewed" and not cases.is_available(name):
        pytest.skip("The table is not ours to distribute; set BAYES_AETC_DATA.")
    study, truth = robustness.skewed() if name == "skewed" else robustness.selectivity()
    result = robustness.study(study, seed=0, noise="student_t")
    found = robustness.estimates(result)[0]
    assert abs(result.mean - truth) < 4 * result.stderr
    assert result.mean == found["student_t"] != found["least_squares"]
    # Only the slope differs from least squares, whereas Student's intercept would move the answer.
    assert abs(found["student_t"] - found["least_squares"]) < result.stderr
    assert name != "skewed" or found["least_squares"] - found["student_intercept"] > result.stderr


@pytest.mark.slow
def test_student_t_noise_ignores_outliers_in_the_slopes_but_not_in_the_mean():
    runs = table((60, 600, 6000))
    far = np.argmax(runs["medium"][:60])
    runs["fine"][far] += 30
    result = ba.analyze(runs)
    robust, plain = result.to_arviz(noise="student_t"), result.to_arviz("exact")
    assert draws(robust, "coefficients").mean(axis=0) == pytest.approx([-1, 2], abs=0.25)
    assert np.abs(draws(plain, "coefficients").mean(axis=0) - [-1, 2]).max() > 0.5
    assert draws(robust, "mean").mean() == pytest.approx(3 + 30 / 60, abs=0.15)

    design, y = rows(robust)
    nu, sigma = (draws(robust, name)[:, None] for name in ("nu", "sigma"))
    expected = stats.t.logpdf(y, nu, line_draws(robust) @ design.T, sigma)
    np.testing.assert_allclose(draws(robust, "y", "log_likelihood"), expected, atol=1e-6)
    assert draws(robust, "model_mean").mean() == pytest.approx(3, abs=0.15)


@pytest.mark.filterwarnings("ignore:Rows repeat")
@pytest.mark.slow
def test_rows_tied_on_one_line_do_not_pull_sigma_to_zero():
    steps = np.arange(300) % 2.0
    trusted = np.where(np.arange(300) < 30, steps + (np.arange(300) < 2), np.nan)
    idata = ba.analyze({"fine": trusted, "coarse": steps}).to_arviz(noise="student_t")
    assert draws(idata, "sigma").min() > 1e-5
    assert draws(idata, "mean").mean() == pytest.approx(0.5 + 2 / 30, abs=0.01)
