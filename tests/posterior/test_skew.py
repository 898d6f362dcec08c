"""The warning about a bend that skews the residuals of a few trusted rows."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from benchmarks import posterior_cover


def bent(trusted_rows, fn=lambda x: np.exp(0.8 * x)):
    x = np.random.default_rng(1).standard_normal(3000)
    return {"fine": np.where(np.arange(3000) < trusted_rows, fn(x), np.nan), "coarse": x}


def bounded(runs):
    return runs | {"coarse": stats.norm.cdf(runs["coarse"])}


def test_four_runs_in_five_are_warned_and_a_straight_line_is_not():
    assert (
        posterior_cover.skew_warnings("exp(0.8 x)", "cascade", range(1000, 1030))["warned"] >= 0.8
    )
    assert posterior_cover.skew_warnings("line", "cascade", range(1000, 1030))["warned"] == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_warning_names_a_refit_that_removes_it(sign):
    with pytest.warns(ba.AETCWarning, match=r"skewed.*25 trusted runs.*refit\(degree=2\)"):
        line = ba.analyze(bent(25, lambda x: sign * x**2 + x))
    check = line.diagnose("exact")["skew"]
    # The residuals are chi-squared with one degree of freedom.
    assert check.verdict == "warn" and check.value == pytest.approx(sign * 8**0.5, rel=0.2)
    assert not any("skewed" in note for note in line.refit(degree=2).notes)


@pytest.mark.parametrize(
    "runs",
    [bent(600), bounded(bent(25, lambda x: stats.norm.cdf(x) ** 2))],
    ids=["many rows", "short tails"],
)
def test_a_bend_that_does_not_harm_the_interval_is_not_warned_of(runs):
    assert not ba.analyze(runs).notes
