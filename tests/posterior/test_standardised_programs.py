"""Users' own `program(x, y, scale)`. Each costs seconds to compile."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.link_models.least_squares import UNCONVERGED
from bayes_aetc.posterior.arviz_compat import az, group_names, pareto_k
from tests.posterior_support import coarse, draws, fine, line_draws, panel, problem, rows, table

PRIOR_SD = 0.1


def shrinkage(x, y, scale):
    intercept = numpyro.sample("intercept", dist.Normal(0, 1))
    slopes = numpyro.sample("coefficients", dist.Laplace(0, PRIOR_SD).expand([x.shape[1]]))
    sigma = numpyro.sample("sigma", dist.LogNormal(jnp.log(scale), 1))
    numpyro.deterministic("noise/share", sigma**2)
    numpyro.sample("y", dist.Normal(intercept + x @ slopes, sigma), obs=y)


def weak(z):
    return 0.7 * z[:, 0] + z[:, 2]


@pytest.mark.slow
def test_a_shrinkage_program_has_the_posterior_that_quadrature_gives():
    runs = table((15, 15, 200), weak)
    idata = ba.analyze({name: runs[name] for name in ("fine", "coarse")}).to_arviz(
        program=shrinkage
    )
    design, raw = rows(idata)
    x, y = stats.zscore(design[:, 1]), stats.zscore(raw)
    scale = np.sqrt(np.sum((y - x * (x @ y) / 15) ** 2) / 13)
    height, slope, sigma = np.ix_(
        *(np.linspace(*ends, 90) for ends in [(-2, 2), (-1, 2), (0.2, 4)])
    )
    misfit = y @ y - 2 * slope * (x @ y) + 15 * (slope**2 + height**2)
    density = np.exp(-misfit / 2 / sigma**2) / sigma**15 * stats.norm.pdf(height)
    density *= stats.laplace.pdf(slope, 0, PRIOR_SD) * stats.lognorm.pdf(sigma, 1, scale=scale)
    expected = np.sum(density * slope) / density.sum()

    unit = raw.std() / design[:, 1].std()
    found = draws(idata, "coefficients")[:, 0] / unit
    error, least_squares = az.mcse(found.reshape(4, -1)), x @ y / 15
    assert abs(found.mean() - expected) < 4 * error < (least_squares - expected) / 3
    prior = draws(idata, "coefficients", "prior")[:, 0] / unit
    assert stats.kstest(prior, stats.laplace(0, PRIOR_SD).cdf).pvalue > 1e-4
    assert draws(idata, "noise.share") == pytest.approx(draws(idata, "sigma") ** 2 / raw.var())
    line, noise = line_draws(idata) @ design.T, draws(idata, "sigma")[:, None]
    likelihood = stats.norm.logpdf(raw, line, noise)
    np.testing.assert_allclose(draws(idata, "y", "log_likelihood"), likelihood, atol=1e-9)
    # This prior fights the rows on purpose, so ArviZ itself would warn of a high k.
    assert np.isfinite(pareto_k(idata)).all()
    stated = stats.laplace.logpdf(found, 0, PRIOR_SD)
    np.testing.assert_allclose(draws(idata, "coefficients", "log_prior")[:, 0], stated, atol=1e-9)


@pytest.mark.slow
def test_a_program_drives_the_rule_and_is_asked_for_again_after_loading(tmp_path):
    study = {"problem": problem(fine, coarse, costs=(100, 1)), "budget": 520, "seed": 0}
    plain = ba.estimate(**study, method="bayes")
    shrunk = ba.estimate(**study, method="bayes", program=shrinkage, store=tmp_path / "s.db")
    assert shrunk.history[0].k1 < plain.history[0].k1 * 0.9
    assert abs(shrunk.mean - 3) < 5 * shrunk.stderr
    loaded = ba.load(tmp_path / "s.db")
    assert loaded.mean == shrunk.mean
    with pytest.raises(ba.AETCError, match="Pass program= again"):
        loaded.to_arviz()
    assert "keeps no code" in loaded.diagnose("exact").notes[0]


def broken(x, y, scale):
    """Many separate modes, and a cliff."""
    shrinkage(x, y, scale)
    extra = numpyro.sample("extra", dist.Normal(0, 1).expand([7]))
    numpyro.factor("modes", -jnp.sum((jnp.abs(extra[1:]) - 0.5) ** 2) / (2 * 0.03**2))
    numpyro.factor("cliff", jnp.where(jnp.abs(extra[0]) > 1, -1e6, 0))


@pytest.fixture
def no_longer_run(monkeypatch):
    """It could not mend `broken`, and takes ten times as long."""
    monkeypatch.setattr("bayes_aetc.posterior.nuts.RETRIES", ())


@pytest.mark.slow
def test_the_closed_form_stands_in_for_an_unconverged_fit(no_longer_run):
    pilot = np.column_stack(list(table((8, 8, 8)).values()))[:, [0, 2]]
    plain = ba.plan(pilot, [100, 1], 1e4)
    with pytest.warns(ba.AETCWarning, match="NUTS did not converge"):
        plan = ba.plan(pilot, [100, 1], 1e4, program=broken)
    assert UNCONVERGED in plan.notes
    assert (plan.k1, plan.k2) == pytest.approx((plain.k1, plain.k2))


@pytest.mark.slow
def test_a_study_warns_of_an_unconverged_fit(no_longer_run):
    with pytest.warns(ba.AETCWarning, match="NUTS did not converge"):
        ba.estimate(problem(fine, coarse, costs=(100, 1)), 510, seed=0, program=broken)


def test_the_samplers_checks_fire_on_a_broken_program(no_longer_run):
    result = ba.analyze(table((20, 20, 100)))
    warned = {check.name for check in result.diagnose(program=broken).warnings}
    assert warned >= {"r_hat", "ess", "divergences"}
    with pytest.warns(ba.AETCWarning, match="did not converge"):
        assert "prior" not in group_names(result.to_arviz(program=broken, draws=100))


def without(name):
    return numpyro.handlers.block(shrinkage, hide=[name])


def discrete(x, y, scale):
    numpyro.sample("switch", dist.Bernoulli(0.5))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"program": lambda x, y, scale: x.foo},
            r"program\(x, y, scale\) failed .* AttributeError",
        ),
        ({"program": lambda x, y, scale: None}, "site 'intercept'"),
        ({"program": without("y")}, "site 'y'"),
        ({"program": discrete}, "discrete site 'switch'"),
        ({"program": shrinkage, "inference": "exact"}, "no closed form"),
        ({"program": shrinkage, "noise": "student_t"}, "cannot go with"),
        ({"noise": "cauchy"}, "Unknown noise"),
        ({"noise": "student_t", "sampling": "sobol"}, "independent rows"),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused_before_any_run(options, cause):
    with pytest.raises(ba.AETCError, match=cause):
        ba.Study(problem(), 1e4, **options)


def test_a_vector_output_is_refused_by_name():
    with pytest.raises(ba.AETCError, match="noise='student_t' needs a scalar output"):
        ba.estimate(problem(panel, coarse), 1e4, noise="student_t")
