"""Programs as people write them: any likelihood, no `mu`, masks, flat priors, loops and edits."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import sample
from numpyro.contrib.control_flow import scan
from scipy import special, stats

import bayes_aetc as ba
from bayes_aetc.posterior.arviz_compat import az, group_names
from bayes_aetc.posterior.contract import bound, terms_at, trial_rows
from benchmarks import likelihoods
from benchmarks.likelihoods import OUTPUTS, log_line
from benchmarks.posterior_cover import pair
from tests.posterior_support import draws, problem

pytestmark = pytest.mark.filterwarnings(
    # ArviZ itself uses parts of xarray that are being retired.
    "ignore::FutureWarning",
    "ignore::DeprecationWarning",
    # The line that each refit starts from bends on most of these outputs.
    "ignore:The residuals are skewed",
)
slow = pytest.mark.slow
POSITIVE = stats.lognorm(np.hypot(0.8, 0.4))
LOGNORMAL = pair(lambda z: np.exp(0.8 * z[:, 0] + 0.4 * z[:, 1]))


def table(output, trusted=80, seed=0):
    x, e = np.random.default_rng(seed).normal(size=(2, 4000))
    return ba.analyze({"fine": output(x, e)[:trusted], "coarse": x})


def line(x):
    return sample("a", dist.Normal(0, 3)) + sample("b", dist.Normal(0, 3)) * x[:, 0]


def observing(likelihood):
    def program(x, y=None):
        sample("y", likelihood(numpyro.deterministic("mu", line(x))), obs=y)

    return program


EXP = dist.transforms.ExpTransform()


@pytest.mark.parametrize(
    ("likelihood", "mean"),
    [
        (lambda m: dist.LogNormal(m, 0.5), lambda m: np.exp(m + 0.125)),
        (
            lambda m: dist.TransformedDistribution(dist.Normal(m, 0.5), EXP),
            lambda m: np.exp(m + 0.125),
        ),
        (lambda m: dist.Bernoulli(logits=m).mask(m > 0).to_event(1), special.expit),
        (lambda m: dist.Cauchy(m, 1), lambda m: m),
    ],
    ids=["lognormal", "transformed", "masked", "no mean"],
)
def test_the_expected_output_is_the_likelihoods_mean(likelihood, mean):
    x, y = trial_rows(1)
    with jax.enable_x64(True):
        at = jax.jit(lambda point: terms_at(bound(observing(likelihood), 1), point, x, y))
        np.testing.assert_allclose(at(np.array([0.3, -0.8])).mu, mean(0.3 - 0.8 * x[:, 0]))


def enumerated(x, y=None):
    centre = line(x)
    with numpyro.plate("rows", len(x)):
        which = sample("which", dist.Bernoulli(0.5), infer={"enumerate": "parallel"})
        sample("y", dist.Normal(centre + which, 1), obs=y)


def imputing(x, y=None):
    sample("y", dist.Normal(line(x), 1), obs=y, obs_mask=x[:, 0] > 0.5)


def of_fixed_length(x, y=None):
    sample("y", dist.Normal(line(x), 1).mask(np.ones(60, bool)), obs=y)


@pytest.mark.parametrize(
    ("program", "way_round"),
    [
        (enumerated, "discrete site 'which'.*MixtureSameFamily"),
        (imputing, r"obs_mask=.*\.mask\("),
        (of_fixed_length, "take masks and sizes from its arguments"),
    ],
)
def test_a_refusal_gives_the_way_round(program, way_round):
    with pytest.raises(ba.InputError, match=way_round):
        ba.Study(problem(), 1e4, program=program)


WIDTH, KNOTS = 3.0, np.array([0.0, 1.0])


def edited(x, y=None):
    slope = sample("b", dist.Normal(0, WIDTH))
    sample(
        "y",
        dist.Normal(slope * x[:, 0] + 0 * jnp.sum(KNOTS), sample("s", dist.HalfNormal(3))),
        obs=y,
    )


@pytest.mark.parametrize(("name", "value"), [("WIDTH", 3.000001), ("KNOTS", np.array([0.0, 1.1]))])
def test_an_edited_global_makes_another_edition(name, value, monkeypatch):
    before = bound(edited, 1)
    assert bound(edited, 1) == before
    monkeypatch.setitem(globals(), name, value)
    assert bound(edited, 1) != before


@slow
def test_an_edit_is_seen_by_a_refit_and_named_by_an_older_result(monkeypatch):
    runs = table(lambda x, e: 2 * x + 0.1 * e)
    older = runs.refit(program=edited)
    assert draws(older.to_arviz(), "b").mean() == pytest.approx(2, abs=0.05)
    monkeypatch.setitem(globals(), "WIDTH", 0.01)
    assert draws(runs.to_arviz(program=edited), "b").mean() < 0.1
    with pytest.warns(ba.AETCWarning, match="has been edited"):
        older.to_arviz()


@slow
def test_an_edit_of_a_standardised_program_is_seen(monkeypatch):
    def program(x, y, scale):
        slopes = sample("coefficients", dist.Normal(0, WIDTH).expand([x.shape[1]]))
        centre = sample("intercept", dist.Normal()) + x @ slopes
        sample("y", dist.Normal(centre, sample("sigma", dist.HalfNormal(3))), obs=y)

    runs = table(lambda x, e: 2 * x + e)
    before = draws(runs.to_arviz(program=program), "coefficients").mean()
    monkeypatch.setitem(globals(), "WIDTH", 0.1)
    assert draws(runs.to_arviz(program=program), "coefficients").mean() < before - 0.2


@pytest.fixture(scope="module")
def positive():
    return OUTPUTS["lognormal"].table(0).refit(program=log_line)


@slow
def test_no_figure_leaves_the_likelihoods_support(positive):
    low = positive.quantile([0.001, 0.01])
    assert np.all(low.value > 0) and np.all(low.interval()[0] >= 0)
    assert low.value[1] == pytest.approx(POSITIVE.ppf(0.01), rel=0.6)
    assert (
        positive.cdf([-1, 0]).value.tolist()
        == positive.cdf([-1, 0]).interval()[1].tolist()
        == [0, 0]
    )
    assert pickle.loads(pickle.dumps(positive)).quantile(0.01).value == low.value[1]


@slow
def test_the_programs_statistics_go_through_arviz(positive):
    idata = positive.to_arviz(statistics={"q99": "quantile=0.99", "risk": "above=5"})
    own = positive.quantile(0.99, model_based=True)
    assert np.median(draws(idata, "q99")) == pytest.approx(own.value, abs=0.2 * own.stderr)
    assert abs(own.value - POSITIVE.ppf(0.99)) < 3 * own.stderr and az.rhat(idata)["q99"] < 1.01
    # Given the parameters, the output is lognormal, since the cheap one is normal.
    a, b, s = (draws(idata, name, "prior") for name in "abs")
    exact = stats.norm.sf(np.log(5), a, np.hypot(b, s))
    np.testing.assert_allclose(draws(idata, "risk", "prior"), exact, atol=0.05)
    assert "model_mean" in idata["prior"]


@slow
def test_a_store_keeps_the_likelihoods_figures_and_a_target_uses_them(tmp_path):
    study = {"seed": 1, "program": log_line, "target": "quantile=0.1", "draws": 300}
    mine = ba.estimate(LOGNORMAL, 4000, **study, store=tmp_path / "s.db")
    loaded = ba.load(tmp_path / "s.db")
    assert loaded.to_dict() == mine.to_dict() and loaded.cdf(0).interval() == (0, 0)
    assert mine.counts != ba.estimate(LOGNORMAL, 4000, **study | {"target": None}).counts
    with pytest.raises(ba.InputError, match="keeps no code"):
        loaded.std(model_based=True)
    with pytest.raises(ba.InputError, match="keeps no code"):
        loaded.refit(draws=500)
    assert (
        loaded.refit(program=log_line).std(model_based=True).value
        == mine.std(model_based=True).value
    )
    with pytest.raises(ba.InputError, match=r"refit\(draws=...\) needs no runs"):
        ba.estimate(LOGNORMAL, 4000, **study | {"draws": 400}, store=tmp_path / "s.db")


@slow
def test_the_samplers_settings_reach_nuts(positive):
    careful = positive.refit(chains=2, draws=1200, warmup=150, target_accept=0.99)
    usual, found = (one.to_arviz()["sample_stats"] for one in (positive, careful))
    assert dict(found.sizes) == {"chain": 2, "draw": 1200} and careful.mean != positive.mean
    assert found["step_size"].mean() < 0.8 * usual["step_size"].mean()
    assert (
        careful.refit(chains=None, draws=None, warmup=None, target_accept=None).mean
        == positive.mean
    )


@slow
def test_a_prior_from_a_program_says_that_it_is_a_line(positive):
    with pytest.warns(ba.AETCWarning, match="drops the program"):
        ba.Prior.from_result(positive)
    ba.Prior.from_result(positive.refit(program=None))


@slow
def test_a_quick_part_of_the_benchmark():
    """Its limits are the targets, less two standard errors."""
    found = dict(likelihoods.rows("growing noise", range(1, 16)))
    for level in likelihoods.LEVELS:
        own, corrected = (found[f"right, {kind}, {level}"] for kind in ("model-based", "default"))
        assert own["finite"] == 1 and own["coverage"] >= 0.9 - 2 * (0.09 / 15) ** 0.5
        assert found[f"wrong, default, {level}"]["coverage"] >= 0.92 - 2 * (0.074 / 15) ** 0.5
        assert own["noted"] <= 0.2 < found[f"wrong, model-based, {level}"]["noted"]
        assert max(own["rmse"], corrected["rmse"]) < found[f"line, default, {level}"]["rmse"]


def logistic(x, y=None):
    sample("y", dist.Bernoulli(logits=line(x)), obs=y)


@slow
def test_right_models_of_a_pass_or_fail_output_pass_the_pit_check():
    def fails(x, e):
        return 1.0 * (stats.norm.cdf(e) < special.expit(-2 + 2 * x))

    fits = [table(fails, seed=seed).refit(program=logistic, draws=500) for seed in range(12)]
    p_values = [fit.diagnose()["loo_pit"].value for fit in fits]
    assert (
        min(p_values) > 0.008
        and stats.kstest(p_values, "uniform", alternative="greater").pvalue > 0.01
    )
    assert fits[0].interval()[0] >= 0 and fits[0].std(model_based=True).interval()[1] <= 0.5


@slow
def test_counts():
    def poisson(x, y=None):
        sample("y", dist.Poisson(jnp.exp(line(x))), obs=y)

    runs = table(lambda x, e: stats.poisson.ppf(stats.norm.cdf(e), np.exp(0.5 + 0.7 * x)))
    mine, rates = (
        runs.refit(program=poisson),
        np.exp(0.5 + 0.7 * stats.norm.ppf(np.arange(0.5, 1e4) / 1e4)),
    )
    assert abs(mine.mean - rates.mean()) < 3 * mine.stderr and mine.diagnose().ok
    for model_based in (False, True):
        none = mine.probability(below=0, model_based=model_based)
        assert abs(none.value - np.exp(-rates).mean()) < 3 * none.stderr < 0.15
        assert mine.quantile(0.5, model_based=model_based).value in (1, 2)


@slow
def test_a_mixture_that_is_summed_out():
    def mixture(x, y=None):
        shifts = jnp.array([0, sample("jump", dist.LogNormal(1, 1))])
        share, noise = sample("share", dist.Beta(2, 6)), sample("s", dist.HalfNormal(1))
        parts = dist.Normal(line(x)[:, None] + shifts, noise)
        sample(
            "y",
            dist.MixtureSameFamily(dist.Categorical(jnp.array([1 - share, share])), parts),
            obs=y,
        )

    mine = table(lambda x, e: x + 4 * (e > 0.8416) + 0.2 * np.sin(40 * e)).refit(program=mixture)
    tail = mine.probability(above=2, model_based=True)
    assert abs(mine.mean - 0.8) < 3 * mine.stderr and abs(tail.value - 0.2148) < 3 * tail.stderr


@slow
def test_a_latent_inside_scan_has_the_posterior_of_its_unrolled_twin():
    def walk(x, y=None):
        _, b = scan(
            lambda last, _: (sample("b", dist.LogNormal(last, 1)),) * 2, 0.0, None, length=2
        )
        sample("y", dist.Normal(b[0] + b[1] * x[:, 0], 2), obs=y)

    def unrolled(x, y=None):
        first = sample("first", dist.LogNormal(0.0, 1))
        sample(
            "y", dist.Normal(first + sample("second", dist.LogNormal(first, 1)) * x[:, 0], 2), obs=y
        )

    runs = table(lambda x, e: 0.5 + x + 2 * e, trusted=20)
    looped, plain = (runs.to_arviz(program=one) for one in (walk, unrolled))
    for ours, name in zip(draws(looped, "b").T, ("first", "second"), strict=True):
        assert stats.ks_2samp(ours[::5], draws(plain, name)[::5]).pvalue > 1e-3
    assert draws(looped, "b", "prior").shape == (4000, 2)


@slow
def test_masked_rows_and_a_flat_prior():
    def masked(x, y=None):
        level = sample("level", dist.Normal().mask(False))
        with numpyro.handlers.mask(mask=x[:, 0] < 1):
            sample("y", dist.Normal(level + x[:, 0], 0.1), obs=y)

    runs = table(lambda x, e: 50 + x + 0.1 * e + 3 * (x >= 1))
    mine, seen = runs.refit(program=masked), np.flatnonzero(runs.runs["coarse"][:80] < 1)
    idata = mine.to_arviz()
    assert draws(idata, "level").mean() == pytest.approx(50, abs=0.05)
    assert not {"prior", "log_prior"} & set(group_names(idata))
    assert idata["log_likelihood"]["row"].to_numpy().tolist() == seen.tolist()
    assert mine.diagnose()["loo_pit"].verdict == "ok"
    # The masked runs still correct the mean.
    assert abs(mine.mean - 50 - 3 * stats.norm.sf(1)) < 3 * mine.stderr
