"""Programs that name `inputs`, and the prior's predictions before any trusted run."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import deterministic, sample
from scipy import stats

import bayes_aetc as ba
from tests.posterior_support import draws

slow = pytest.mark.slow
# Not in alphabetical order, which is that of a table's categories.
ALLOYS = {"steel": 0.0, "brass": 1.0, "tin": -0.4}
INPUTS = {"load": stats.uniform(), "heat": stats.norm(), "alloy": list(ALLOYS)}


def fine(p):
    shift = sum(value * (p["alloy"] == name) for name, value in ALLOYS.items())
    return p["load"] + 0.5 * p["heat"] + shift + 0.03 * np.sin(60 * p["load"] + p["heat"])


def coarse(p):
    return p["load"]


def never(p):
    raise AssertionError("this model ran")


def problem(trusted=fine, cheap=coarse):
    models = [
        ba.Model(trusted, 100, name="fine", vectorized=True),
        ba.Model(cheap, 0.5, name="coarse", vectorized=True),
    ]
    return ba.Problem(models, INPUTS)


def by_alloy(x, y=None, *, inputs):
    shifts = sample("shifts", dist.Normal().expand([3]))
    slopes = sample("slopes", dist.Normal().expand([2]))
    mu = shifts[inputs["alloy"]] + slopes @ jnp.stack([x[:, 0], inputs["heat"]])
    sample("y", dist.Normal(mu, sample("sigma", dist.HalfNormal(0.2))), obs=y)


@slow
def test_a_program_gets_the_inputs_in_a_study_after_load_and_from_a_table(tmp_path):
    mine = ba.estimate(
        problem(), 3000, seed=1, program=by_alloy, store=tmp_path / "s.db", method="bayes"
    )
    assert abs(mine.mean - 0.7) < 4 * mine.stderr < 0.06 and mine.counts["fine"] >= 10
    idata, loaded = mine.to_arviz(), ba.load(tmp_path / "s.db")
    assert draws(idata, "shifts").mean(axis=0) == pytest.approx(list(ALLOYS.values()), abs=0.1)
    assert draws(idata, "mean").std() == pytest.approx(mine.stderr, rel=0.4)
    assert loaded.refit(program=by_alloy).mean == loaded.refit(degree=None).mean == mine.mean
    table = ba.analyze(mine.runs, inputs=pd.DataFrame(mine.inputs)).refit(program=by_alloy)
    assert draws(table.to_arviz(), "shifts").mean(axis=0) == pytest.approx([1, 0, -0.4], abs=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda runs: ba.analyze(runs).refit(program=by_alloy),
        lambda runs: ba.plan(runs, [100, 1], 1e4, program=by_alloy),
    ],
)
def test_a_program_that_needs_inputs_is_refused_without_them(call):
    x, e = np.random.default_rng(0).normal(size=(2, 200))
    with pytest.raises(ba.InputError, match=r"takes inputs.*analyze\(inputs="):
        call({"fine": (x + e)[:20], "coarse": x})


def test_a_mistyped_input_is_refused_before_any_run():
    def mistyped(x, y=None, *, inputs):
        sample("y", dist.Normal(sample("a", dist.Normal()) * inputs["haet"]), obs=y)

    with pytest.raises(ba.InputError, match="KeyError: 'haet'"):
        ba.estimate(problem(never, never), 3000, program=mistyped)


@slow
@pytest.mark.parametrize("sampling", ["iid", "balanced"])
def test_kennedy_ohagan_learns_what_the_cheap_model_lacks(sampling):
    models = [
        ba.Model(lambda u: u[0] * (2 + u[1]) + np.cos(4 * u[1]), 100),
        ba.Model(lambda u: u[0], 0.2),
    ]
    line = ba.estimate(ba.Problem(models, [stats.uniform()] * 2), 5000, seed=2, sampling=sampling)
    mine = line.refit(program=ba.programs.kennedy_ohagan)
    assert abs(mine.mean - 1.25 - np.sin(4) / 4) < 4 * mine.stderr < line.stderr and not mine.notes


def stated(x, y=None, *, inputs):
    deterministic("saw_y", jnp.asarray(y is not None))
    level = sample("a", dist.Normal(0, 0.5)) + x[:, 0] + (inputs["alloy"] == 1)
    sample("y", dist.LogNormal(level, 0.3), obs=y)


@slow
def test_the_prior_predictive_runs_only_the_cheap_model():
    idata = ba.prior_predictive(stated, problem(never), seed=1, statistics=["quantile=0.5"])
    first = ba.estimate(problem(), 20_100, seed=1, method="mc").inputs[:200]
    np.testing.assert_array_equal(idata["constant_data"]["x"][0], first["load"])
    a, levels = draws(idata, "a", "prior"), first["load"] + (first["alloy"] == "brass")
    scores = (np.log(draws(idata, "y", "prior_predictive")) - a[:, None] - levels) / 0.3
    assert (
        stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
        and not draws(idata, "saw_y", "prior").any()
    )
    np.testing.assert_allclose(
        draws(idata, "model_mean", "prior"), np.exp(a + 0.045) * np.exp(levels).mean()
    )
    assert np.corrcoef(np.log(draws(idata, "quantile=0.5", "prior")), a)[0, 1] > 0.98


def test_an_improper_prior_is_refused_before_any_run():
    with pytest.raises(ba.InputError, match="prior cannot be drawn from"):
        ba.prior_predictive(ba.programs.linear, problem(never, never))
