"""A model's own posterior of a statistic, against the textbook's for a normal line."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.cli import main
from bayes_aetc.estimators.model_based import Bootstrap
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.posterior.pit import randomised_pit, worst_flaw
from benchmarks.likelihoods import OUTPUTS, Output
from tests.posterior_support import GOOD_PRIOR, draws, panel, problem, table

# ArviZ itself uses parts of xarray that are being retired.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def line():
    return OUTPUTS["normal"].table(0)


def codes(figure):
    return [note.code for note in figure.notes]


def textbook_draws(result, count=20_000):
    """The mean and the deviation of a normal output, under the reference prior."""
    rng, (y, x) = np.random.default_rng(1), result.runs.values()
    y = y[~np.isnan(y)]
    line, covariance = np.polyfit(x[: len(y)], y, 1, cov="unscaled")
    rss = np.sum((y - np.polyval(line, x[: len(y)])) ** 2)
    sigma = np.sqrt(rss / rng.chisquare(len(y) - 2, count))
    slope, level = (line + sigma[:, None] * rng.multivariate_normal([0, 0], covariance, count)).T
    centre = rng.normal(x.mean(), x.std() / len(x) ** 0.5, count)
    return level + slope * centre, np.hypot(slope * x.std(), sigma)


def test_the_lines_posterior_is_the_textbooks(line):
    output = stats.norm(*textbook_draws(line))
    tail_mean = output.mean() + output.std() * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    for found, expected in [
        (line.quantile(0.9, model_based=True), output.ppf(0.9)),
        (line.probability(above=1, model_based=True), output.sf(1)),
        (line.std(model_based=True), output.std()),
        (line.cvar(0.9, model_based=True), tail_mean),
    ]:
        # The 8,000 cheap runs are normal only to within their own sampling error.
        assert found.value == pytest.approx(np.median(expected), abs=0.3 * expected.std())
        assert found.stderr == pytest.approx(expected.std(), rel=0.15)
        assert found.interval() == pytest.approx(np.quantile(found.draws, [0.025, 0.975]))
        assert not found.notes
    assert line.std().draws is None


def test_draws_come_first_and_a_cdf_never_falls(line):
    found = line.cdf([[-1, 0], [0.001, 1]], model_based=True)
    assert found.draws.shape == (1000, 2, 2) and np.all(np.diff(found.draws.reshape(-1, 4)) >= 0)


def test_a_tail_that_no_draw_reaches_gets_no_tight_interval(line):
    far, high = (
        line.probability(above=9, model_based=True),
        line.quantile(0.999999, model_based=True),
    )
    assert codes(far) == codes(high) == ["beyond-the-runs"]
    assert far.value == 0 and 1e-4 < far.interval()[1] < 1e-2 and high.interval()[1] == np.inf


def test_a_line_through_a_lognormal_output_is_contradicted():
    found = OUTPUTS["lognormal"].table(0).quantile(0.01, model_based=True)
    assert found.value < 0 and codes(found) == ["model-contradicted"]


def test_each_component_has_its_own_posterior():
    result = ba.estimate(problem(panel, panel, costs=(100, 1)), 3000, seed=1, method="mc")
    found = result.refit(draws=50).std(model_based=True)
    assert found.draws.shape == (200, 2, 2) and found.value[1, 0] == 0
    assert found.value[0, 0] == pytest.approx(found.value[1, 1], abs=found.stderr[0, 0] / 2)


def test_statistics_join_the_prior_and_the_posterior():
    result = ba.analyze(table((20, 20_000, 20_000))).refit(prior=GOOD_PRIOR, draws=100)
    idata = result.to_arviz("exact", statistics={"high": "quantile=0.9", "centre": "mean"})
    assert draws(idata, "high").std() < draws(idata, "high", "prior").std()
    assert np.corrcoef(draws(idata, "centre"), draws(idata, "mean"))[0, 1] > 0.4
    assert draws(idata, "centre").std() == pytest.approx(draws(idata, "mean").std(), rel=0.25)
    with pytest.raises(ba.InputError, match="already have a 'sigma'"):
        result.to_arviz("exact", draws=4, statistics={"sigma": "std"})


def test_the_command_line_gives_the_same_posterior(line, tmp_path, capsys):
    pd.DataFrame(line.runs).to_csv(tmp_path / "runs.csv", index=False)
    flags = ["--statistic", "std", "--model-based", "--draws", "50", "--json"]
    assert main(["analyze", str(tmp_path / "runs.csv"), *flags]) == 0
    found = json.loads(capsys.readouterr().out)["statistics"]["std"]
    assert found["value"] == pytest.approx(line.refit(draws=50).std(model_based=True).value)


@pytest.mark.parametrize("rows", [(400, 400), (20_000, 400), (200_000, 20_000)])
def test_the_bootstrap_varies_as_the_cheap_runs_do(rows):
    rng = np.random.default_rng(0)
    coarse = rng.normal(size=rows[0])
    medium = coarse[: rows[1]] + 0.3 * rng.normal(size=rows[1])
    links = Predictive([coarse, medium, medium[:9]], [], rows[0], ids=np.arange(rows[0]))
    bootstrap = Bootstrap(links)
    means = [bootstrap.weights(rng) @ medium[bootstrap.ids] for _ in range(400)]
    error = np.sqrt(1 / rows[0] + 0.09 / rows[1])
    expected = coarse.mean() + np.mean(medium - coarse[: rows[1]])
    assert np.std(means) == pytest.approx(error, rel=0.2)
    # What is left within 25 strata gives the difference a deviation of 0.4 of that error.
    assert np.mean(means) == pytest.approx(expected, abs=error)


def test_the_pit_of_a_count_is_uniform():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.1, 2, 500)
    predicted, observed = rng.poisson(rates, (400, 500)), rng.poisson(rates)
    pit = randomised_pit(observed, predicted, np.zeros(predicted.shape), rng)
    assert stats.kstest(pit, "uniform").pvalue > 0.01
    assert stats.kstest(np.mean(predicted <= observed, axis=0), "uniform").pvalue < 1e-9


def test_the_test_of_shape_has_its_level_and_names_the_flaw():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=60)
    p_values = [worst_flaw(rng.random(60), centres, rng)[0] for _ in range(100)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    widening = stats.norm.cdf(0.8 * rng.normal(size=60) * np.exp(0.6 * centres))
    p_value, flaw = worst_flaw(widening, centres, rng)
    assert p_value < 0.03 and flaw in ("the way their spread changes", "the weight of their tails")


@pytest.mark.slow
def test_student_noise_has_its_own_tails():
    output = Output(lambda x: stats.t(3, x, 0.5), {})
    table, truth = output.table(0, trusted_rows=400), output.quantile(0.9)
    robust = table.refit(noise="student_t", draws=100).quantile(0.9, model_based=True)
    assert abs(robust.value - truth) < 3 * robust.stderr and not robust.notes
    assert "model-contradicted" in codes(table.quantile(0.9, model_based=True))
