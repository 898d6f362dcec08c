"""Outputs by name keep their names wherever people see them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_aetc as ba
from tests.posterior_support import coarse, draws, fine, problem
from tests.presentation.test_report import Page


def named(z):
    stress = np.ma.masked_array(np.outer(fine(z), [1, 2, 3]), np.tile([0, 1, 0], (len(z), 1)))
    return {"<lift>": 100 + coarse(z) + 9 * z[:, 2], "stress": stress}


@pytest.fixture(scope="module")
def result():
    return ba.estimate(problem(named, coarse), 8e3, seed=1, tolerance={"<lift>": 0.1}, rtol=0.001)


pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")


def test_the_summary_has_a_line_for_each_output(result):
    lines = [" ".join(line.split()) for line in repr(result).splitlines()]
    assert any(line.startswith(f"mean of <lift> {result.mean['<lift>']:.1f}") for line in lines)
    assert "stress[1] masked" in lines and "nan" not in repr(result)
    assert "tolerance {<lift>: 0.1} or relative 0.001, not met" in lines
    assert "&lt;lift&gt;" in result._repr_html_()


def test_arviz_and_the_checks_take_and_give_names(result):
    idata = result.to_arviz("exact", draws=200)
    mean = idata["posterior"]["mean"].mean(["chain", "draw"])
    assert list(mean["component"]) == ["<lift>", "stress[0]", "stress[1]", "stress[2]"]
    expected = [result.mean["<lift>"], *result.mean["stress"]]
    np.testing.assert_allclose(mean, expected, atol=0.2)
    assert list(idata["observed_data"]["component"]) == ["<lift>", "stress[0]", "stress[2]"]
    alone = draws(result.to_arviz("exact", component="stress[2]"), "mean")
    assert alone.mean() == pytest.approx(expected[-1], abs=0.05)
    assert "component 'stress[2]'" in result.diagnose("exact").notes[0]
    for component, cause in [("lift", "Did you mean '<lift>'"), ("stress[1]", "masked")]:
        with pytest.raises(ba.InputError, match=cause):
            result.to_arviz("exact", component=component)


@pytest.mark.slow
def test_plots_and_the_report_name_them(result, tmp_path):
    assert "stress[0] of fine" in ba.plots.posterior(result, component="stress[0]").get_xlabel()
    assert ba.plots.fit(result, "<lift>")[0].get_ylabel() == "<lift> of fine"
    plt.close("all")
    page = Page(result.report(tmp_path / "page.html"))
    assert "The mean of <lift> is" in page and "lift" not in page.tags
    assert any("standard error of stress" in words for words in page.pictures())
