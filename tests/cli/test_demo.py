"""`demo`, on a smaller budget than its default."""

from bayes_aetc.cli.demonstration import demo
from bayes_aetc.cli.parser import build_parser

TRUE_MEAN = 9.640964


def test_four_methods_find_the_mean_and_nuts_converges():
    text, data = demo(build_parser().parse_args(["demo", "--budget", "1e5"]))
    assert list(data["methods"]) == ["auto", "aetc", "bayes", "cascade"]
    for result in data["methods"].values():
        assert abs(result["mean"] - TRUE_MEAN) < 4 * result["stderr"]
        assert result["gain"] > 10 and result["spent"] <= 1e5
        assert f"{result['counts']['mesh2']:,}" in text
    emulated, cascade = data["emulate"], data["methods"]["cascade"]
    assert abs(emulated["mean"] - TRUE_MEAN) < 4 * emulated["stderr"] < cascade["stderr"]
    assert emulated["counts"] == cascade["counts"]
    assert data["methods"]["auto"]["stderr"] < cascade["stderr"] / 4 and "first-order" in text
    summary = data["posterior"]["summary"]
    assert max(row["r_hat"] for row in summary.values()) < 1.01
    assert abs(summary["mean"]["mean"] - TRUE_MEAN) < 4 * summary["mean"]["sd"]
    assert text.endswith(", 0 divergences.")
