"""Surrogates, reduced models and tables, each built in an empty cache."""

import itertools
import pickle

import numpy as np
import platformdirs
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_aetc.errors import InputError
from bayes_aetc_models import elasticity, surrogates
from bayes_aetc_models.cache import on_disk
from bayes_aetc_models.reduced import reduced_elasticity
from bayes_aetc_models.tables import Table, elasticity_table, surrogate_table

ROWS = np.random.default_rng(10).uniform(-1, 1, (40, 20))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(folder))
    return folder


@pytest.fixture
def errors():
    """Each surrogate's output minus the solver's, on rows that it was not trained on."""
    trusted, *cheap = surrogates().models
    exact = trusted.fn(ROWS[:20, :4])
    return {model.name: model.fn(ROWS[:20, :4]) - exact for model in cheap}


def test_gaussian_processes_improve_with_training_runs(errors):
    for suffix in ("", "_detuned"):
        small, medium, large = (np.abs(errors[f"gp{n}{suffix}"]).mean() for n in (10, 100, 1000))
        assert large < medium < small < 0.113 / 2  # The trusted output's standard deviation.
        assert large < 0.113 / 100


def test_pod_compliance_rises_to_the_solver_from_below(errors):
    """Galerkin's method minimises the energy, so each added mode can only raise f'u."""
    by_rank = [errors[f"pod{rank}"] for rank in (1, 2, 3, 4, 5, 10)]
    assert (np.diff([*by_rank, np.zeros(20)], axis=0) > 0).all()
    assert np.abs(by_rank[-1]).max() < 1e-4


def test_surrogates_pickle_small_and_ignore_their_batch():
    for model in surrogates().models[1:]:
        together = model.fn(ROWS[:, :4])
        assert_array_equal([model.fn(row[None, :4])[0] for row in ROWS], together)
        assert len(pickle.dumps(model)) < 1000


def test_surrogate_table_has_the_papers_costs_and_pod_means():
    table = surrogate_table(2000)
    assert table.costs[:7] == (9233.69, 0.31, 0.31, 2.31, 2.33, 30.79, 31.29)
    assert table.costs[7:] == (0.18, 0.45, 0.68, 0.85, 1.03, 2.02)
    assert table.mean == pytest.approx(9.197, abs=4 * 0.113 / 2000**0.5)
    shortfalls = table.mean - table.outputs[:, 7:].mean(axis=0)
    assert_allclose(shortfalls, [0.008, 0.003, 0.002, 0, 0, 0], atol=0.002)


@pytest.mark.slow
def test_elasticity_table_matches_the_papers_statistics():
    table = elasticity_table()
    outputs = table.outputs
    means = [9.641, 9.197, 8.749, 8.287, 7.782, 7.141, 6.160]
    deviations = np.array([0.127, 0.113, 0.099, 0.086, 0.072, 0.052, 0.027])
    correlations = np.array([1, 0.998, 0.992, 0.976, 0.940, 0.841, -0.146])
    # Four standard errors of the difference of two such tables, plus the paper's rounding.
    noise, rounding = 4 * (2 / 50_000) ** 0.5, 5e-4
    assert (abs(outputs.mean(axis=0) - means) < noise * deviations + rounding).all()
    assert (abs(outputs.std(axis=0) - deviations) < noise * deviations + rounding).all()
    misses = abs(np.corrcoef(outputs.T)[0] - correlations)
    assert (misses < noise * (1 - correlations**2) + rounding).all()
    assert_array_equal(table.problem().models[3].fn([7, 2]), outputs[[7, 2], 3])


def test_table_repeats_a_scalar_for_each_trusted_component():
    field, scalar = np.arange(24.0).reshape(4, 2, 3), np.arange(4.0)
    outputs = Table(("a", "b"), (2, 1), (field, scalar)).outputs
    assert_array_equal(outputs[:, 0], field)
    assert_array_equal(outputs[:, 1], np.ones((4, 2, 3)) * scalar[:, None, None])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"rows": 1}, "2 or more"), ({"rows": 2.5}, "whole"), ({"output": "field"}, "at most")],
)
def test_impossible_table_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        elasticity_table(**options)


@pytest.mark.slow
def test_polynomial_stands_in_for_every_mesh():
    rows = np.vstack([ROWS[:2, :4], np.sign(ROWS[:1, :4])])
    for fast, exact in zip(reduced_elasticity().models, elasticity().models, strict=True):
        assert (fast.name, fast.cost) == (exact.name, exact.cost)
        assert_allclose(fast.fn(rows), exact.fn(rows), rtol=1e-8)


def test_quadrature_gives_the_documented_mean():
    nodes, weights = np.polynomial.legendre.leggauss(6)
    outputs = reduced_elasticity().models[0].fn(list(itertools.product(nodes, repeat=4)))
    mass = np.prod(list(itertools.product(weights / 2, repeat=4)), axis=1)
    assert outputs @ mass == pytest.approx(9.640964, abs=1e-7)


@pytest.mark.parametrize(
    ("domain", "dim", "output", "error"),
    [("square", 20, "compliance", 1e-8), ("L", 4, "field", 1e-8), ("L", 20, "points", 1e-4)],
)
def test_projection_stands_in_for_the_solver(domain, dim, output, error):
    fast, exact = (
        make(domain, dim, output, matched=True).models[3].fn(ROWS[:, :dim])
        for make in (reduced_elasticity, elasticity)
    )
    assert_allclose(fast, exact, rtol=0, atol=error * exact.max())


def test_reduced_model_does_not_extrapolate():
    with pytest.raises(InputError, match="only for inputs within"):
        reduced_elasticity().models[0].fn([[1.5, 0, 0, 0]])


ARRAYS = [np.arange(3000.0), np.eye(2)]


def test_cache_builds_once(cache):
    on_disk("a", 2, lambda: ARRAYS)
    first, second = on_disk("a", 2, lambda: pytest.fail("Built again."))
    assert_array_equal(first, ARRAYS[0])
    assert_array_equal(second, ARRAYS[1])
    assert len(list(cache.iterdir())) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: b"",
        lambda saved: saved[: len(saved) // 2],
        lambda saved: saved[:5000] + b"\xff" + saved[5001:],
        lambda saved: saved.replace(b"(3000,)", b"(1000,)"),
        lambda saved: saved.replace(b"<f8", b"<f4"),
        lambda saved: pickle.dumps({"arr_0": 0, "arr_1": 1}),
    ],
    ids=["empty", "cut short", "value", "shape", "type", "pickle"],
)
def test_damaged_cache_is_rebuilt(cache, damage):
    on_disk("a", 2, lambda: ARRAYS)
    (path,) = cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert_array_equal(on_disk("a", 2, lambda: ARRAYS)[0], ARRAYS[0])
    assert_array_equal(on_disk("a", 2, lambda: pytest.fail("Not mended."))[0], ARRAYS[0])


def test_cache_that_cannot_be_written_costs_only_time(cache):
    cache.write_text("A file is in the folder's place.")
    assert_array_equal(on_disk("a", 2, lambda: ARRAYS)[1], ARRAYS[1])


@pytest.mark.slow
def test_the_fitted_reading_is_near_the_papers_table_and_the_printed_one_is_not():
    """The paper has 1 - correlation of 2e-5 and 0.60 for 100 points, and 2e-4 for 1,000 detuned."""

    def gaps(gp):
        outputs = surrogate_table(4000, gp).outputs
        return 1 - np.corrcoef(outputs.T)[0, [3, 4, 6]]

    assert (np.abs(np.log10(gaps("fitted") / [2e-5, 0.6, 2e-4])) < [1, 0.2, 0.3]).all()
    assert gaps("printed")[1] < 0.01
