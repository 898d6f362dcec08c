"""Users' own `program(x, y=None)`. Each costs seconds to compile, so the tests share a few."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.posterior import nuts
from bayes_aetc.posterior.arviz_compat import IS_LEGACY, az, group_names, summary
from bayes_aetc.posterior.contract import Terms, bound, is_standardised
from bayes_aetc.posterior.density import density_of
from bayes_aetc.problem.compiling import lightly_compiled
from bayes_aetc_models.reduced import reduced_elasticity
from benchmarks.posterior_cover import pair, uniform
from tests.posterior_support import draws, problem, table

# ArviZ itself uses parts of xarray that are being retired.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
slow = pytest.mark.slow
# The trusted output is a parabola of the cheap one, which lies far from zero.
PARABOLA = pair(
    lambda z: 1 + z[:, 0] ** 2 + 0.02 * z[:, 1], uniform, lambda z: 300 + 5 * z[:, 0], 0.1
)
MEAN = 4 / 3


def parabola(x, y=None):
    z = jax.nn.standardize(x[:, 0])
    terms = numpyro.sample("terms", dist.Normal(0, 3).expand([3]))
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    mu = numpyro.deterministic("mu", terms[0] + terms[1] * z + terms[2] * z**2)
    numpyro.deterministic("rows", jnp.float64(len(x)))
    with numpyro.plate("row", len(x)):
        numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


@pytest.fixture(scope="module")
def line():
    return ba.analyze(runs(), [100, 0.1])


def runs(trusted_rows=40, rows=20_000):
    z = uniform(np.random.default_rng(0), rows)
    y, x = (model.fn(z) for model in PARABOLA.models)
    return {"fine": np.where(np.arange(rows) < trusted_rows, y, np.nan), "coarse": x}


@pytest.mark.slow
def test_a_program_that_standardises_its_rows_gives_the_closed_form_of_its_model(line):
    mine, closed = line.refit(program=parabola), line.refit(degree=2)
    assert mine.mean == pytest.approx(closed.mean, abs=0.1 * closed.stderr)
    assert mine.stderr == pytest.approx(closed.stderr, rel=0.1) and mine.stderr < line.stderr / 10
    assert "program=parabola" in repr(mine) and mine.refit(program=None).mean == line.mean


def test_the_export_is_one_model_on_the_real_rows(line):
    mine = line.refit(program=parabola)
    idata = mine.to_arviz()
    x, y = (
        idata[group][name].to_numpy().ravel()
        for group, name in [("constant_data", "x"), ("observed_data", "y")]
    )
    assert np.array_equal(x, runs()["coarse"][:40]) and set(draws(idata, "rows")) == {40}
    terms, sigma = draws(idata, "terms"), draws(idata, "sigma")[:, None]
    mu = terms @ stats.zscore(x) ** np.arange(3)[:, None]
    np.testing.assert_allclose(draws(idata, "mu"), mu, atol=1e-4)
    expected = stats.norm.logpdf(y, draws(idata, "mu"), sigma)
    np.testing.assert_allclose(draws(idata, "y", "log_likelihood"), expected, atol=1e-9)
    np.testing.assert_allclose(draws(idata, "terms", "log_prior"), stats.norm.logpdf(terms, 0, 3))
    assert stats.kstest(draws(idata, "sigma", "prior"), "halfnorm").pvalue > 1e-4
    assert "prior_predictive" in group_names(idata)

    mean = draws(idata, "mean")
    assert mean.mean() == pytest.approx(mine.mean, abs=0.1 * mine.stderr)
    assert mean.std() == pytest.approx(mine.stderr, rel=0.15)
    # The cheap runs cost 0.1, and explain the variance 4/45 of a uniform's square.
    assert draws(idata, "k1").mean() == pytest.approx(0.1 * 4 / 45, rel=0.1)
    assert list(az.compare({"line": line.to_arviz("exact"), "mine": idata}).index) == [
        "mine",
        "line",
    ]
    sensitivity = (
        az.psens(idata, var_names=["sigma"]) if IS_LEGACY else az.psense(idata, var_names=["sigma"])
    )
    assert 0 <= float(sensitivity if IS_LEGACY else sensitivity["sigma"]) < 0.05


@slow
@pytest.mark.filterwarnings("ignore:The residuals are skewed")  # those of the line, on a parabola
def test_left_out_predictions_are_those_of_refits(line):
    few = ba.analyze(runs(9)).refit(program=parabola)
    x, y = runs()["coarse"][:9] - 300, runs()["fine"][:9]
    expected = [np.polyval(np.polyfit(np.delete(x, i), np.delete(y, i), 2), x[i]) for i in range(9)]
    found = few._solution.model.prediction.left_out
    assert np.std(found - expected) < 0.25 * np.std(y - expected)


@slow
def test_the_checks_judge_the_program_that_was_fitted(line):
    assert line.refit(program=parabola).diagnose().ok
    skewed = runs()
    skewed["fine"] += 0.002 * (skewed["coarse"] - 300) ** 3
    check = ba.analyze(skewed).refit(program=parabola).diagnose()["curvature"]
    assert check.verdict == "warn" and "refit(degree=3, program=None) takes" in check.advice


@slow
@pytest.mark.parametrize("method", ["bayes", "cascade"])
def test_a_program_drives_a_study_on_one_compiled_sampler(method, line, tmp_path):
    line.refit(program=parabola)
    compiled, study = (
        lightly_compiled(nuts._chain, 0, 1, 2)._cache_size(),
        {"method": method, "seed": 1},
    )
    mine = ba.estimate(PARABOLA, 5e3, **study, program=parabola, store=tmp_path / "s.db")
    plain = ba.estimate(PARABOLA, 5e3, **study)
    assert lightly_compiled(nuts._chain, 0, 1, 2)._cache_size() == compiled
    assert mine.history[-1].k2 == pytest.approx(0.02**2 / 3, rel=1.5)
    assert mine.stderr < plain.stderr / 5 and abs(mine.mean - MEAN) < 4 * mine.stderr
    loaded = ba.load(tmp_path / "s.db")
    assert loaded.interval() == mine.interval() == loaded.refit(degree=None).interval()
    assert loaded.refit(program=parabola).interval() == mine.interval()
    with pytest.raises(ba.InputError, match="keeps no code"):
        loaded.refit(subset=[])
    assert "a program" in loaded.report(tmp_path / "r.html").read_text()


def stubborn(x, y=None):
    """Wrong in level and slope, written with NumPy, and undefined on a few cheap runs."""
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    mu = numpyro.deterministic(
        "mu", 7 + 0.1 * np.sqrt(np.abs(x[:, 0])) + np.where(x[:, 0] > 304.999, np.nan, 0)
    )
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


@slow
def test_a_wrong_program_costs_precision_and_is_found_out(line):
    with pytest.warns(ba.AETCWarning, match="not finite on"):
        wrong = line.refit(program=stubborn)
    assert abs(wrong.mean - np.nanmean(runs()["fine"])) < 0.01 and wrong.stderr > 0.03
    assert {"curvature", "model_mean"} <= {check.name for check in wrong.diagnose().warnings}


def counted(x, y=None):
    """Its likelihood is tempered by a sum over the rows, which padding would change."""
    level = numpyro.sample("level", dist.Normal(0, len(x) ** 0.5))
    mu = numpyro.deterministic("mu", level + x[:, 0] - x[:, 0].max())
    numpyro.factor("again", dist.Normal(mu, 1).log_prob(y).sum())
    numpyro.sample("y", dist.Normal(mu, 1), obs=y)


def test_padding_is_used_only_where_it_cannot_be_seen():
    x, y = np.arange(7.0)[:, None], np.arange(7.0) ** 2
    with jax.enable_x64(True):
        density, hidden = (density_of(bound(program, 1), x, y) for program in (counted, parabola))
        terms = Terms(*density.fitted(np.array([[0.5]])))
    likelihood = stats.norm.logpdf(y, x[:, 0] - 5.5).sum()
    assert terms.log_prior[0] == pytest.approx(stats.norm.logpdf(0.5, 0, 7**0.5) + likelihood)
    assert len(density.real) == 7 < len(hidden.real)


@slow
def test_a_plain_regression_converges_on_the_meshes_in_their_own_units():
    models = reduced_elasticity().models
    z = np.random.default_rng(0).uniform(-1, 1, (300, 4))
    columns = {model.name: model.fn(z) for model in (models[0], *models[-5:])}
    columns[models[0].name][13:] = np.nan
    closed = ba.analyze(columns)
    sampled = closed.refit(program=ba.programs.linear)
    idata, exact = sampled.to_arviz(), closed.to_arviz("exact")
    assert summary(idata, ["coefficients", "sigma", "mean"])["r_hat"].max() < 1.01
    assert sampled.mean == pytest.approx(closed.mean, abs=0.1 * closed.stderr)
    for name in idata["posterior"]["regressor"].to_numpy():
        ours, theirs = (
            one["posterior"]["coefficients"].sel(regressor=name).to_numpy().ravel()
            for one in (idata, exact)
        )
        assert stats.ks_2samp(ours[::5], theirs).pvalue > 1e-4


def hierarchical(x, y=None):
    """Its joint mode lies where `spread` and all weights are zero."""
    bumps = jnp.exp(-(((x - jnp.linspace(295, 305, 8)) / 2) ** 2))
    spread = numpyro.sample("spread", dist.HalfNormal(3))
    weights = numpyro.sample("weights", dist.Normal(0, spread).expand([8]))
    mu = numpyro.deterministic("mu", bumps @ weights)
    numpyro.sample("y", dist.Normal(mu, numpyro.sample("sigma", dist.HalfNormal(1))), obs=y)


@slow
@pytest.mark.parametrize(
    ("program", "factor"), [("spline", 1.5), (hierarchical, 3)], ids=["spline", "hierarchical"]
)
def test_a_flexible_program_comes_near_the_best_degree(program, factor, line):
    flexible = line.refit(program=getattr(ba.programs, str(program), program))
    assert flexible.stderr < factor * line.refit(degree=2).stderr and not flexible.notes
    assert abs(flexible.mean - MEAN) < 4 * flexible.stderr


@slow
@pytest.mark.parametrize("name", ["student_t", "horseshoe"])
def test_a_built_in_line_finds_the_slopes_in_any_units(name):
    columns = table((40, 200, 2000))
    columns["fine"][0] += 20 * (name == "student_t")
    columns = {
        key: 1e6 + 1e4 * one if key == "fine" else 1e-3 * one for key, one in columns.items()
    }
    idata = ba.analyze(columns).to_arviz(program=getattr(ba.programs, name))
    assert draws(idata, "coefficients").mean(axis=0) / 1e7 == pytest.approx([2, -1], abs=0.25)
    assert {"prior", "log_prior"} <= set(group_names(idata))


def test_the_two_contracts_are_told_apart():
    def released(x, y, scale=1.0):
        for name in ("intercept", "coefficients", "sigma", "mu"):
            numpyro.sample(name, dist.Normal())

    def with_a_setting(x, y=None, scale=2.0):
        parabola(x, y)

    assert is_standardised(released) and is_standardised(lambda x, y, s: None)
    assert not (is_standardised(with_a_setting) or is_standardised(lambda x, y: None))


def written(mu=lambda a, x, y: a + x[:, 0], observed=lambda y: y, shape=lambda x: ()):
    def program(x, y=None):
        a = numpyro.sample("a", dist.Normal().expand(shape(x)))
        mean = numpyro.deterministic("mu", mu(a, x, y))
        numpyro.sample("y", dist.Normal(mean, 1), obs=observed(y))

    return program


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (lambda x, y=None: None, "must have a site 'y'"),
        (written(mu=lambda a, x, y: a + x[:, 5]), "failed on trial rows.*IndexError"),
        (written(mu=lambda a, x, y: a + x[:, :1]), r"it has \(23, 23\)"),
        (written(observed=lambda y: None), "no obs=y"),
        (written(observed=jnp.log), "observe y itself"),
        (written(shape=lambda x: (len(x),)), "a parameter for each row"),
        (written(mu=lambda a, x, y: a + y), "depends on its y or on other rows"),
        (written(mu=lambda a, x, y: a + jnp.cumsum(x[:, 0])), "depends on its y or on other rows"),
    ],
)
def test_a_program_that_cannot_predict_is_refused_before_any_run(program, cause):
    with pytest.raises(ba.InputError, match=cause):
        ba.Study(problem(), 1e4, program=program)


def positive(x, y=None):
    mu = numpyro.deterministic("mu", numpyro.sample("a", dist.Normal()) + 0 * x[:, 0])
    numpyro.sample("y", dist.LogNormal(mu, 1), obs=y)


@slow
def test_runs_that_a_program_cannot_fit_still_give_an_answer():
    negative = pair(lambda z: z[:, 0] + 0.1 * z[:, 1] - 9)
    with pytest.warns(ba.AETCWarning, match="Least squares stood in.*no finite density"):
        result = ba.estimate(negative, 700, method="bayes", seed=1, program=positive)
    assert result.mean == ba.estimate(negative, 700, method="bayes", seed=1).mean
    with pytest.raises(ba.InputError, match="no finite density"):
        result.refit(program=positive)
