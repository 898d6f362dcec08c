"""Ways of making a study, each with every question that can be asked of it afterwards."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.toy import MEAN, coarse, fine, toy

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")

NARROWER = stats.uniform(-0.8, 1.8)
NARROWER_MEAN = (np.e - np.exp(-0.8)) / 1.8
WAYS = {
    "auto in two rounds": {"method": "auto", "rounds": 2},
    "balanced rows in one round": {"sampling": "balanced", "rounds": 1},
    "aetc": {"method": "aetc"},
    "mfmc": {"method": "mfmc"},
    "mc": {"method": "mc"},
    "sobol": {"sampling": "sobol"},
    "a target and a degree": {"target": "quantile=0.9", "degree": 2},
    "skipped failures": {"on_failure": "skip"},
}


def study(way, scale=1.0, **more):
    options = WAYS[way] | more

    def scaled(name, fn):
        rate = 0.05 * ("on_failure" in options)
        return lambda x: np.where((1 + x[:, 2]) / 2 < rate, np.nan, scale * fn(x))

    return ba.estimate(toy(scaled, vectorized=True), 12_000, seed=5, **options)


def holds(found, truth):
    low, high = found.interval(0.999)
    return low <= truth <= high and high - low < 1


@pytest.mark.parametrize("way", WAYS)
def test_every_question_can_be_asked_live_and_from_the_store(way, tmp_path):
    live, other = study(way, store=tmp_path / "s.db"), study(way, 1.1)
    for result in (live, ba.load(tmp_path / "s.db")):
        assert holds(result.derive(lambda y: 2 * y + 1), 2 * MEAN + 1)
        assert holds(ba.difference(other, result), 0.1 * MEAN)
        moved = result.under({0: NARROWER})
        assert holds(moved, NARROWER_MEAN) and holds(moved.derive(np.negative), -NARROWER_MEAN)
        assert holds(ba.difference(other, result).under({0: NARROWER}), 0.1 * NARROWER_MEAN)
        assert holds(moved.quantile(0.5), np.exp(0.1))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["auto in two rounds", "sobol"])
def test_each_answer_has_its_checks_and_its_page(way, tmp_path):
    result = study(way)
    answers = result.derive(np.square), result.under({0: NARROWER})
    for answer in (*answers, ba.difference(study(way, 1.1), result)):
        assert "Checks" in answer.report(tmp_path / "r.html", statistics=["std"]).read_text()
        means = answer.to_arviz("exact")["posterior"]["mean"].to_numpy()
        assert abs(np.median(means) - answer.mean) < answer.stderr + 1e-12


@pytest.mark.slow
def test_a_program_can_be_fitted_to_each_answer():
    result = study("balanced rows in one round", program=ba.programs.spline)
    assert holds(result.under({0: NARROWER}), NARROWER_MEAN)
    assert holds(result.derive(np.negative).refit(program=ba.programs.spline), -MEAN)


def test_a_table_takes_the_questions_that_its_inputs_allow():
    x = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    inputs = pd.DataFrame({"u": x[:, 0], "side": np.where(x[:, 1] > 0, "up", "down")})

    def analysed(scale):
        return ba.analyze(
            {"fine": scale * fine(x[:80]), "coarse": scale * coarse(x)}, inputs=inputs
        )

    result = analysed(1)
    assert holds(result.derive(np.negative), -MEAN)
    assert holds(ba.difference(analysed(1.1), result), 0.1 * MEAN)
    assert holds(result.under({"side": "up"}), MEAN + 0.05)
    with pytest.raises(ba.InputError, match="density of the input 'u' is not known"):
        result.under({"u": NARROWER})
