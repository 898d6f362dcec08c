"""A link model or a method that is added as the docs say works everywhere, or is refused."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.estimators.link_models import LINK_MODELS
from bayes_aetc.policies.methods import METHODS
from tests.test_docs import blocks
from tests.toy import toy

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
# The output below is exp(Normal(0, 1.01)).
TRUTH = stats.lognorm(1.01**0.5)

# The line, with which the added model is compared, bends on this output.
pytestmark = pytest.mark.filterwarnings("ignore:The residuals are skewed")


@pytest.fixture(scope="module")
def added():
    models, names = list(LINK_MODELS), {}
    for kind, code, _ in blocks(PAGE):
        exec(code if kind == "python" else "", names)
    yield names["result"]
    LINK_MODELS[:] = models
    del METHODS["halves"]


def lognormal(shift=0):
    fine = ba.Model(lambda x: np.exp(x[:, 0] + 0.1 * x[:, 1]) + shift, 100, vectorized=True)
    return ba.Problem([fine, ba.Model(lambda x: x[:, 0], 1, vectorized=True)], [stats.norm()] * 2)


def test_the_added_model_gives_the_mean_and_quantiles(added):
    line, quantile = added.refit(noise=None), added.quantile(0.9)
    assert abs(added.mean - TRUTH.mean()) < 3 * added.stderr
    assert added.stderr < line.stderr
    assert abs(quantile.value - TRUTH.ppf(0.9)) < 3 * quantile.stderr


def test_the_added_model_is_exported_and_checked(added):
    posterior = added.to_arviz("exact")["posterior"]
    assert abs(posterior["coefficients"].mean() - 1) < 3 * posterior["coefficients"].std()
    assert abs(posterior["mean"].mean() - added.mean) < added.stderr / 4
    assert added.diagnose("exact")["curvature"].verdict == "ok"
    assert added.refit(noise=None).diagnose("exact")["curvature"].verdict == "warn"


@pytest.mark.parametrize("method", ["cascade", "bayes"])
def test_the_added_model_steers_a_study_and_is_stored(added, method, tmp_path):
    store = tmp_path / "study.db"
    result = ba.estimate(lognormal(), 6000, method=method, noise="lognormal", seed=1, store=store)
    assert abs(result.mean - TRUTH.mean()) < 3 * result.stderr
    loaded = ba.load(store)
    assert (loaded.mean, loaded.std().value) == (result.mean, result.std().value)


def test_runs_that_the_added_model_cannot_fit_still_give_an_answer(added):
    with pytest.warns(ba.AETCWarning) as caught:
        result = ba.estimate(lognormal(-100), 3000, noise="lognormal", seed=1)
    assert any("needs positive outputs" in str(one.message) for one in caught)
    assert abs(result.mean + 100 - TRUTH.mean()) < 4 * result.stderr


def test_plan_refuses_an_added_method_without_a_rule(added):
    pilot = np.random.default_rng(0).normal(size=(20, 2))
    with pytest.raises(ba.InputError, match="'halves' has no stopping rule"):
        ba.plan(pilot, [10, 1], 1000, method="halves")


@pytest.mark.parametrize("ask", [ba.Result.to_arviz, ba.Result.diagnose])
def test_another_noise_is_refused_on_sobol_rows(ask):
    with pytest.raises(ba.InputError, match="sampling='sobol' cannot go with noise="):
        ask(ba.estimate(toy(), 4000, sampling="sobol", seed=0), noise="student_t")


def test_gain_counts_input_terms_without_a_cheap_model():
    result = ba.estimate(lognormal(), 20_000, method="mc", emulate=True, seed=0)
    plain = result.refit(emulate=False)
    assert plain.gain == 1 and result.gain > 50
    # The terms also estimate the variance of one run, which 200 rows know to about a factor of 2.
    assert 1 / 3 < result.gain / (plain.stderr / result.stderr) ** 2 < 3
