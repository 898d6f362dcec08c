"""The posterior of `emulate=True`, against dense textbook formulas and against NUTS."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.posterior import arviz_compat
from bayes_aetc_models import monomial
from benchmarks.flaws import hashed, rough, smooth, smooth_with_noise
from tests.posterior_support import draws, line_draws, medium, problem, rows, table
from tests.presentation.test_report import Page

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")


@pytest.fixture(scope="module")
def plain():
    return ba.estimate(smooth_with_noise(), 5e3, seed=1)


@pytest.fixture(scope="module")
def result(plain):
    return plain.refit(emulate=True)


@pytest.fixture(scope="module")
def exact(result):
    return result.to_arviz("exact")


def textbook(idata):
    """The design with the terms, their prior as further rows, and the response."""
    (line, y), data = rows(idata), idata["constant_data"]
    design = np.hstack([line, data["phi"].to_numpy().T])
    prior = np.diag(np.append(np.zeros(line.shape[1]), 1 / data["scales"].to_numpy()))
    return np.vstack([design, prior]), np.append(y, np.zeros(len(prior))), len(y) - line.shape[1]


def test_the_closed_form_is_the_students_t_of_ridge_regression(exact):
    design, y, dof = textbook(exact)
    centre, (rss,), *_ = np.linalg.lstsq(design, y)
    drawn = np.hstack([line_draws(exact), draws(exact, "terms")])
    white = (drawn - centre) @ np.linalg.qr(design, mode="r").T / draws(exact, "sigma")[:, None]
    assert np.abs(white.mean(axis=0)).max() < 4.5 / len(white) ** 0.5
    assert np.abs(np.cov(white.T) - np.eye(len(centre))).max() < 6.5 / len(white) ** 0.5
    assert stats.kstest(rss / draws(exact, "sigma") ** 2, stats.chi2(dof).cdf).pvalue > 0.001
    assert float(exact["posterior"]["terms"].sel(term="P2(x[2])").mean()) == pytest.approx(
        2**0.5, 0.05
    )


def test_loo_matches_refitting_without_each_row(exact):
    design, y, dof = textbook(exact)
    scores = []
    for row in range(exact["observed_data"].sizes["row"]):
        others = np.delete(design, row, 0)
        centre, (rss,), *_ = np.linalg.lstsq(others, np.delete(y, row))
        lever = design[row] @ np.linalg.solve(others.T @ others, design[row])
        scale = np.sqrt(rss / (dof - 1) * (1 + lever))
        scores.append(stats.t(dof - 1, design[row] @ centre, scale).logpdf(y[row]))
    loo = arviz_compat.az.loo(exact, pointwise=True)
    found = loo.loo_i if arviz_compat.IS_LEGACY else loo.elpd_i
    np.testing.assert_allclose(found, scores, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["no cheap model", "smooth, with twin models"])
def test_nuts_on_the_program_agrees_with_the_closed_form(case, result):
    if case == "no cheap model":
        result = result.refit(subset=[])
    else:
        z = np.random.default_rng(0).uniform(size=(400, 2))
        cheap = np.sin(3 * z[:, 0]) + z[:, 1]
        runs = {"fine": (cheap + np.exp(z.prod(axis=1)))[:30], "a": cheap, "b": 2 * cheap}
        result = ba.analyze(runs, inputs=z, emulate=True).refit(subset=["a", "b"])
    sampled, exact = result.to_arviz(), result.to_arviz("exact")
    assert arviz_compat.divergences(sampled) == 0 and "sample_stats" in sampled
    for name in exact["posterior"].data_vars:
        ours, theirs = draws(sampled, name), draws(exact, name)
        for level in (0.1, 0.5, 0.9):
            shares = np.mean(ours < np.quantile(theirs, level, axis=0), axis=0)
            # A tail quantile has about 1,500 effective draws.
            assert np.abs(shares - level).max() < 4.5 * np.sqrt(level * (1 - level) / 1000), name
    scores = [draws(one, "y", "log_likelihood").sum(axis=1).mean() for one in (sampled, exact)]
    assert scores[0] == pytest.approx(scores[1], abs=0.3)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_the_export_is_that_of_the_estimate_and_wins_the_comparison(plain, result, exact):
    low, high = np.quantile(draws(exact, "mean"), [0.025, 0.975])
    np.testing.assert_allclose([low, high], result.interval(), atol=0.25 * result.stderr)
    line = plain.to_arviz("exact")
    assert np.median(draws(exact, "k2")) < np.median(draws(line, "k2")) / 20
    assert arviz_compat.az.compare({"line": line, "terms": exact}).index[0] == "terms"
    assert "terms" in result.to_arviz("exact", subset=[], draws=10)["posterior"]


def test_diagnose_quotes_what_the_terms_would_gain(plain, result):
    check = plain.diagnose("exact")["input_terms"]
    gain = f"the standard error from {plain.stderr:.2g} to {result.stderr:.2g}"
    assert check.verdict == "note" and f"refit(emulate=True) takes {gain}" in check.advice
    assert check.value == pytest.approx(result.stderr / plain.stderr)
    judged = result.diagnose("exact")
    assert gain in judged["input_terms"].advice and judged.ok
    assert not plain.diagnose("exact").ok


def test_terms_that_gain_nothing_are_not_advised():
    unrelated = problem(lambda z: hashed(z) + 0.3 * hashed(2 * z), hashed, costs=(100, 1))
    for found in (ba.estimate(unrelated, 5e3, seed=1), ba.analyze(table())):
        assert "emulate=True" not in repr(found.diagnose("exact"))


def test_the_checks_see_an_outlier_that_the_terms_hide():
    z = np.random.default_rng(0).standard_normal((400, 3))
    y = smooth(z[:120])
    y[0] += 1
    runs = {"fine": y, "coarse": rough(z)}
    assert ba.analyze(runs, inputs=z, emulate=True).diagnose("exact")["heavy_tails"].value > 20


def test_a_polynomial_leaves_no_noise_to_warn_of():
    found = ba.estimate(monomial(), 100, seed=0, emulate=True)
    assert found.diagnose().ok and "exact" in found.diagnose()["heavy_tails"].advice
    assert np.isfinite(draws(found.to_arviz(), "y", "log_likelihood")).all()


def test_a_vector_output_has_the_posterior_of_each_component():
    def named(z):
        return {"lift": smooth(z), "fixed": 0 * z[:, 0], "drag": medium(z) + 0.1 * hashed(z)}

    found = ba.estimate(problem(named, rough, costs=(100, 1)), 5e3, seed=1, emulate=True)
    whole = found.to_arviz()
    assert list(whole["log_likelihood"]["component"]) == ["lift", "drag"]
    for name in ("lift", "drag"):
        alone = found.to_arviz("exact", component=name)
        for variable in ("mean", "sigma", "intercept"):
            part = whole["posterior"][variable].sel(component=name).to_numpy().ravel()
            assert stats.ks_2samp(part, draws(alone, variable)).pvalue > 1e-4
        assert draws(alone, "mean").std() == pytest.approx(found.stderr[name], rel=0.15)
        assert found.diagnose("exact", component=name)["input_terms"].value < 1


def test_the_summary_and_the_plot_say_which_inputs_matter(plain, result):
    shares = result.emulation.importance
    assert f"inputs x[2] {shares['x[2]']:.0%}, x[0] {shares['x[0]']:.0%}" in " ".join(
        repr(result).split()
    )
    by_input, by_link = ba.plots.importance(result, top=2)
    assert [bar.get_width() for bar in by_input.patches] == pytest.approx([2 / 3, 1 / 3], abs=0.05)
    assert [label.get_text() for label in by_link.get_yticklabels()] == ["fine", "coarse"]
    assert np.ptp(ba.plots.fit(result)[1].collections[0].get_offsets()[:, 1]) < 1
    plt.close("all")
    with pytest.raises(ba.InputError, match="emulate=True"):
        ba.plots.importance(plain)


@pytest.mark.slow
def test_the_report_says_which_inputs_matter(result, tmp_path):
    page = Page(result.report(tmp_path / "page.html"))
    assert "Which inputs matter" in page and "P2(" not in page
    assert any("first-order" in words and "total" in words for words in page.pictures())


@pytest.mark.slow
def test_sound_noise_under_the_terms_prior_is_noted_and_not_warned_of():
    """About one such study in ten fails the test of uniform LOO-PIT, so the chance that none of
    these 90 does is under 1e-4."""
    verdicts = set()
    for seed in range(1, 91):
        result = ba.estimate(smooth_with_noise(), 1e4, seed=seed, emulate=True)
        checks = result.diagnose("exact").checks
        verdicts |= {check.verdict for check in checks if check.name == "loo_pit"}
    assert verdicts == {"ok", "note"}
