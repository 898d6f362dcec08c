"""The HTML report, from Python and from the command line."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.errors import InputError
from benchmarks.mount import mount
from tests.cli_support import as_json, printed, refusal

NAMES = ("<script>alert(1)</script>", '" onerror="$\\bad{$ 精密 &amp;')


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)

    def __contains__(self, text):
        return any(text in one for one in self.texts)

    def pictures(self):
        """The words in each one."""
        sources = [value for key, value in self.attributes if key == "src"]
        assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
        drawn = [ElementTree.fromstring(base64.b64decode(s.partition(",")[2])) for s in sources]
        return ["".join(svg.itertext()) for svg in drawn]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def estimated(fine, names=("fine", "coarse"), **options):
    models = [
        ba.Model(fine, 50, name=names[0], vectorized=True),
        ba.Model(lambda x: x[:, 0] ** 4, 1, name=names[1], vectorized=True),
    ]
    return ba.estimate(ba.Problem(models, [stats.uniform()]), 3000, seed=0, **options)


def test_a_stores_page_is_whole_and_names_stay_text():
    def fine(x):
        return np.where(np.arange(len(x)) == 1, np.nan, x[:, 0] ** 5)

    with pytest.warns(ba.AETCWarning, match="skipped"):
        result = estimated(fine, NAMES, method="bayes", store="runs.sqlite", on_failure="skip")
    figures = plt.get_fignums()
    told = as_json("report", "runs.sqlite", "-o", "out.html")
    assert (told["mean"], told["report"]) == (result.mean, "out.html")
    assert plt.get_fignums() == figures

    page = Page("out.html")
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert {key for key, _ in page.attributes} <= {
        *("lang", "charset", "name", "content", "http-equiv", "class", "src", "alt")
    }
    value, ends = page.texts[page.texts.index(f"The mean of {NAMES[0]} is ") + 1 :][:2]
    figures = [float(one) for one in (value, *re.findall(r"\d+\.\d+", ends))]
    assert figures == pytest.approx([result.mean, *result.interval()], abs=result.stderr / 5)
    assert f"Mean of {NAMES[0]} by bayes" in page and f"1: {NAMES[1]}" in page.texts
    assert f"{result.counts[NAMES[1]]:,}" in page.texts
    assert f"failed on row {result.failures[0].row}" in page
    assert all(check.advice in page.texts for check in result.diagnose("exact"))
    assert any("warned" in text and "curvature" in text for text in page.texts)
    budget, _, fit, posterior, pit, history, ranking = page.pictures()
    assert "LOO-PIT" in pit and NAMES[1] in ranking
    slope = result.to_arviz("exact")["posterior"]["coefficients"]
    listed = page.texts[page.texts.index(f"coefficients[{NAMES[1]}]") + 1]
    assert float(listed) == pytest.approx(float(slope.mean()), abs=float(slope.std()) / 4)
    assert NAMES[0] in posterior and NAMES[0] in fit and NAMES[1] in budget
    assert "k2" in history and "chosen" in ranking


def test_the_page_opens_with_what_was_asked_and_ends_with_the_checks():
    with pytest.warns(ba.AETCWarning, match="Component 'force'"):
        result = ba.estimate(mount(), 3000, seed=1)
    asked = {"travel": ["above=9"], "force": ["quantile=0.92", "cvar=0.9"], "heat": "std"}
    page = Page(result.report("r.html", title=NAMES[0], statistics=asked))
    order = [
        NAMES[0],
        "The probability that travel exceeds 9 is ",
        "The 92nd percentile of force is ",
        "The mean of force above its 90th percentile (CVaR) is ",
        "The standard deviation of heat is ",
        "The mean of travel is ",
        "norm(loc=12, scale=0.6)",
        "soft (70%), hard (30%)",
        "seed",
        "Which inputs matter",
        "Checks",
    ]
    places = [page.texts.index(text) for text in order]
    assert places == sorted(places) and "script" not in page.tags
    chance = result.probability(above={"travel": 9})
    assert float(page.texts[places[1] + 1]) == pytest.approx(chance.value["travel"], abs=0.005)


def test_the_least_certain_output_does_not_depend_on_its_unit():
    def outputs(x, rough):
        return {"newtons": 1e6 * (x[:, 0] + 0.01 * rough * x[:, 1]), "mm": x[:, int(rough)]}

    models = [ba.Model(lambda x, r=r: outputs(x, r), 1 + 49 * r, vectorized=True) for r in (1, 0)]
    with pytest.warns(ba.AETCWarning, match="Component 'newtons'"):
        result = ba.estimate(ba.Problem(models, [stats.norm()] * 2), 3000, seed=1)
    assert "component 'mm'" in result.diagnose("exact").notes[0]


@pytest.mark.slow
def test_a_sampled_model_gets_its_chains_checked():
    page = Page(estimated(lambda x: x[:, 0] ** 5).refit(noise="student_t").report("r.html"))
    assert "largest R-hat" in page and any("rank among all" in one for one in page.pictures())


def test_a_tables_page_names_its_columns():
    x = np.random.default_rng(0).uniform(size=90)
    lines = [f"{i},{v**5 if i < 20 else ''},{v**4}" for i, v in enumerate(x)]
    Path("runs.csv").write_text("\n".join(["id,fine,coarse", *lines]))
    assert printed("report", "runs.csv").startswith(printed("analyze", "runs.csv"))
    page = Page("report.html")
    assert "Models: fine (trusted), coarse" in page and "No stopping rule" in page
    assert "holds the runs" in refusal("report", "runs.csv", "-o", "./runs.csv")


def test_a_field_is_drawn():
    result = estimated(lambda x: (x ** np.linspace(3, 6, 15)).reshape(-1, 3, 5), sampling="sobol")
    page = Page(result.report("field.html"))
    listed = page.texts[page.texts.index("1, 2") + 1]
    assert float(listed) == pytest.approx(result.mean[1, 2], abs=result.stderr[1, 2])
    assert any("second index" in words for words in page.pictures())


def test_a_constant_output_gets_a_page_that_says_so():
    with pytest.warns(ba.AETCWarning, match="same output"):
        result = estimated(lambda x: 0 * x[:, 0], method="mc")
    page = Page(result.report("flat.html"))
    assert "from -∞ to ∞" in page and "same output" in page and "no posterior" in page


def test_no_runs_are_overwritten_and_bad_paths_are_named():
    result = estimated(lambda x: x[:, 0] ** 5, store="s.db")
    for path, cause in [("s.db", "left as it is"), (".", "a folder"), ("no/r.html", "its folder")]:
        with pytest.raises(InputError, match=cause):
            result.report(path)
    assert ba.load("s.db").mean == result.mean
    assert "--costs is for a table" in refusal("report", "s.db", "--costs", "1,2")
    assert "does not exist" in refusal("report", "absent.db")


def test_an_unfinished_study_has_no_report():
    Path("s.toml").write_text(
        'budget = 500\ninputs = [{ distribution = "norm" }]\nmodels = [{ cost = 9 }, { cost = 1 }]'
    )
    printed("ask", "s.toml")
    assert "not finished" in refusal("report", "s.toml")
