"""Each plot shows the result's own figures, on the caller's axes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc import plots
from tests.posterior_support import coarse, medium, panel, problem, rows, table


@pytest.fixture(autouse=True)
def canvas():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results():
    return [ba.estimate(problem(), 5e3, method=method, seed=0) for method in ("aetc", "bayes")]


def test_history_sets_the_methods_side_by_side_with_bands(results):
    for axis, name in zip(plots.history(*results), ("k1", "k2", "m"), strict=True):
        for line, result in zip(axis.lines, results, strict=False):
            points = [[decision.t, getattr(decision, name)] for decision in result.history]
            assert line.get_label() == result.method and line.get_xydata().tolist() == points
        last, band = results[1].history[-1], axis.collections[1].get_paths()[0].vertices
        edges = band[band[:, 0] == last.t, 1]
        assert edges.min() < getattr(last, name) < edges.max()


def test_ranking_puts_the_chosen_subset_on_top_near_its_loss(results):
    axis = plots.ranking(results[1], top=3)
    labels = [label.get_text() for label in axis.get_yticklabels()]
    assert len(labels) == 3 and labels[-1] == "medium, coarse"
    (chosen,) = (line for line in axis.lines if line.get_label() == "chosen")
    assert chosen.get_xdata()[0] == pytest.approx(results[1].history[-1].loss, rel=0.2)


def test_the_bars_add_up_to_the_spend(results):
    pilot, later = (
        [bar.get_width() for bar in bars] for bars in plots.budget(results[0]).containers
    )
    assert pilot == [results[0].n_explore * cost for cost in (100, 5, 1)]
    assert sum(pilot + later) == results[0].spent


def test_fit_shows_least_squares_residuals(results):
    design, y = rows(results[1].to_arviz("exact", draws=4))
    predicted = design @ np.linalg.lstsq(design, y)[0]
    for axis, values in zip(plots.fit(results[1]), (y, y - predicted), strict=True):
        points = np.column_stack([predicted, values])
        np.testing.assert_allclose(axis.collections[0].get_offsets(), points, atol=1e-9)
        assert axis.lines[-1].get_xdata()[0] == pytest.approx(results[1].mean)


def test_posterior_is_a_density_above_the_interval(results):
    axis = plots.posterior(*results)
    for curve, line, result in zip(axis.lines[::2], axis.lines[1::2], results, strict=True):
        grid, density = curve.get_data()
        assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.01)
        assert np.count_nonzero(np.diff(np.diff(density[density > density.max() / 20]) > 0)) == 1
        assert grid[0] < result.interval()[0] < result.interval()[1] < grid[-1]
        assert line.get_xdata()[::2] == pytest.approx(result.interval())


@pytest.mark.parametrize("plot", [plots.history, plots.posterior])
def test_lines_that_coincide_differ_in_label_and_dashes(plot, results):
    same = results[1]
    axis = np.ravel(plot(same, same, same.refit(degree=2)))[0]
    lines = [line for line in axis.lines if not line.get_label().startswith("_")]
    assert [line.get_label() for line in lines] == ["bayes (1)", "bayes (2)", "bayes, degree=2"]
    assert len({line.get_linestyle() for line in lines}) == 3


@pytest.mark.parametrize("name", sorted({*plots.__all__} - {"rare_event"}))
def test_a_plot_draws_a_vector_output_with_odd_names_on_the_given_axes(name):
    odd = problem(panel, medium, coarse, names=(r"$\oops$", "_a", "<b>"))
    figure, axes = plt.subplots(1, {"history": 3, "fit": 2, "importance": 2}.get(name, 1))
    result = ba.estimate(odd, 3e3, seed=0, emulate=name == "importance")
    drawn = getattr(plots, name)(result, ax=axes)
    figure.canvas.draw()
    assert list(np.ravel(drawn)) == figure.axes and plt.get_fignums() == [figure.number]
    assert all(axis.has_data() for axis in figure.axes)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (plots.history, "made decisions"),
        (plots.ranking, "needs the models' costs"),
        (lambda result: plots.budget(result.to_dict()), "takes a Result"),
        (lambda result: plots.fit(result, ax=plt.gca()), "2 Matplotlib Axes"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(draw, cause):
    with pytest.raises(ba.AETCError, match=cause):
        draw(ba.analyze(table()))
