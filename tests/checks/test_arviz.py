"""What `to_arviz` returns, handed to whichever ArviZ is installed."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.posterior.arviz_compat import IS_LEGACY, az, group_names
from tests.posterior_support import (
    GOOD_PRIOR,
    coarse,
    draws,
    fine,
    line_draws,
    medium,
    panel,
    problem,
    rows,
    table,
)

# ArviZ itself uses parts of xarray and Matplotlib that are being retired.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
ROW_GROUPS = {"log_likelihood", "posterior_predictive", "observed_data", "constant_data"}


@pytest.fixture(scope="module")
def result():
    return ba.estimate(problem(), 3e4, seed=0, prior=GOOD_PRIOR)


@pytest.fixture(scope="module")
def idata(result):
    return result.to_arviz()


def test_groups_and_labels(result, idata):
    priors = {"prior", "prior_predictive", "log_prior"}
    assert set(group_names(idata)) == {"posterior", "sample_stats", *ROW_GROUPS, *priors}
    assert set(group_names(ba.analyze(table()).to_arviz("exact"))) == {"posterior", *ROW_GROUPS}
    assert idata["log_likelihood"]["y"].sizes == {
        "chain": 4,
        "draw": 1000,
        "row": result.counts["fine"],
    }
    slopes = ["coefficients[coarse]", "coefficients[medium]"]
    assert list(az.summary(idata).index) == [*slopes, "intercept", "sigma", "k1", "k2", "mean"]


def test_the_likelihood_and_predictions_belong_to_the_draws(idata):
    design, y = rows(idata)
    line, sigma = line_draws(idata) @ design.T, draws(idata, "sigma")[:, None]
    np.testing.assert_allclose(
        draws(idata, "y", "log_likelihood"), stats.norm.logpdf(y, line, sigma), atol=1e-9
    )
    errors = (draws(idata, "y", "posterior_predictive") - line) / sigma
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-4


def test_loo_matches_refitting_without_each_row():
    idata = ba.analyze(table((60, 80, 400))).to_arviz("exact")
    design, y = rows(idata)
    expected = 0
    for left_out in range(60):
        x, kept = np.delete(design, left_out, axis=0), np.delete(y, left_out)
        best, (rss,), *_ = np.linalg.lstsq(x, kept)
        at = design[left_out]
        scale = np.sqrt(rss / 56 * (1 + at @ np.linalg.solve(x.T @ x, at)))
        expected += stats.t.logpdf(y[left_out], 56, at @ best, scale)
    loo = az.loo(idata)
    assert (loo.elpd_loo if IS_LEGACY else loo.elpd) == pytest.approx(expected, abs=0.3)


def test_compare_ranks_subsets():
    result = ba.analyze(table((60, 80, 400)))
    subsets = {"none": [], "coarse": ["coarse"], "both": [1, "coarse"]}
    fits = {label: result.to_arviz("exact", subset=subset) for label, subset in subsets.items()}
    assert list(az.compare(fits).index) == ["both", "coarse", "none"]


@pytest.mark.parametrize("plot", ["trace", "predictive", "forest"])
def test_arviz_draws_it_as_it_comes(idata, plot):
    plt.switch_backend("Agg")
    if plot == "trace":
        az.plot_trace(idata)
    elif plot == "forest":
        az.plot_forest(idata)
    elif IS_LEGACY:
        az.plot_ppc(idata, num_pp_samples=10)
    else:
        az.plot_ppc_dist(idata, num_samples=10)
    assert sum(len(axis.lines) + len(axis.collections) for axis in plt.gcf().axes) > 10
    plt.close("all")


def test_it_round_trips_through_netcdf(idata, tmp_path):
    idata.to_netcdf(str(tmp_path / "posterior.nc"))
    loaded = az.from_netcdf(str(tmp_path / "posterior.nc"))
    assert set(group_names(loaded)) == set(group_names(idata))
    for group in group_names(idata):
        assert loaded[group].attrs == idata[group].attrs
        for name in idata[group].data_vars:
            xr.testing.assert_equal(loaded[group][name], idata[group][name])


@pytest.mark.parametrize(
    "cheap", [medium, lambda z: panel(z * [1, 1, 0])], ids=["scalar", "matched"]
)
def test_a_vector_output_has_a_component_dimension(cheap):
    result = ba.estimate(problem(panel, cheap, coarse), 3e4, seed=0)
    idata = result.to_arviz()
    assert idata["posterior"]["coefficients"].dims == ("chain", "draw", "component", "regressor")
    assert idata["posterior"]["k2"].dims == ("chain", "draw")
    mean = draws(idata, "mean")
    assert np.all(np.abs(mean.mean(axis=0) - result.mean.ravel()) <= 4 * stats.sem(mean))
    assert mean.std(axis=0) == pytest.approx(result.stderr.ravel(), rel=0.1)
    # Components 0 and 3 are f and 1 - f, so their errors must cancel.
    assert np.corrcoef(mean[:, 0], mean[:, 3])[0, 1] < -0.99
    alone = draws(result.to_arviz("exact", component=(0, 1)), "mean")
    assert stats.ks_2samp(alone, mean[:, 1]).pvalue > 1e-4


def test_a_large_field_stays_small():
    def field(z):
        return np.outer(fine(z), np.linspace(1, 2, 2601)).reshape(-1, 51, 51)

    idata = ba.estimate(problem(field, medium, coarse), 5e3, seed=0).to_arviz()
    assert idata["posterior"].sizes["component"] == 2601
    arrays = [idata[group][name] for group in group_names(idata) for name in idata[group].data_vars]
    assert sum(array.nbytes for array in arrays) < 100e6


def test_on_sobol_rows_the_mean_rests_on_the_scramblings():
    result = ba.estimate(problem(), 1e4, seed=0, sampling="sobol")
    idata = result.to_arviz("exact")
    errors = (draws(idata, "mean") - result.mean) / result.stderr
    assert stats.kstest(errors, stats.t(7).cdf).pvalue > 1e-4
    assert "scramblings" in idata["posterior"].attrs["mean"]
    assert result.stderr < 0.5 * draws(idata, "sigma").mean() / result.counts["fine"] ** 0.5


def test_failed_rows_are_left_out_by_their_ids():
    def failing(z):
        return np.where(z[:, 1] > 1, np.nan, fine(z))

    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        result = ba.estimate(problem(failing, medium, coarse), 5e3, seed=0, on_failure="skip")
    kept = set(result.to_arviz("exact")["observed_data"]["row"].to_numpy())
    assert kept == set(range(result.counts["fine"])) - {one.row for one in result.failures}


def test_a_perfect_fit_has_a_finite_posterior():
    result = ba.estimate(problem(fine, fine, coarse), 5e3, seed=0)
    assert draws(result.to_arviz(), "mean").std() == pytest.approx(result.stderr, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"draw": 10}, "Did you mean 'draws'"),
        ({"chains": 0}, "chains must be"),
        ({"subset": "coarse"}, "subset must list"),
        ({"subset": ["fine"]}, "Unknown cheap model 'fine'"),
        ({"component": 3}, "component must index"),
        ({"sampler": "exact", "noise": "student_t"}, "no closed form"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(ba.AETCError, match=cause):
        ba.analyze(table()).to_arviz(**settings)


@pytest.mark.slow
def test_sampling_shows_its_chains_where_someone_is_watching(monkeypatch, capsys):
    result = ba.analyze({"fine": np.sin(np.arange(20.0)), "coarse": np.sin(np.arange(99.0) + 0.1)})
    result.to_arviz()
    assert not capsys.readouterr().err
    monkeypatch.setattr("bayes_aetc.text.progress._is_watched", lambda: True)
    result.to_arviz()
    assert "running NUTS' chains: 0 of 4" in capsys.readouterr().err


@pytest.mark.slow
def test_a_program_shows_its_chains_and_its_refits(monkeypatch, capsys):
    coarse = np.append(2 * np.pi, np.sin(np.arange(99.0)))
    result = ba.analyze({"fine": coarse[:20] + np.cos(np.arange(20.0)) / 9, "coarse": coarse})
    monkeypatch.setattr("bayes_aetc.text.progress._is_watched", lambda: True)
    result.refit(program=ba.programs.linear)
    shown = capsys.readouterr().err
    assert "running NUTS' chains: 0 of 4" in shown and "without swaying rows: 0 of" in shown
