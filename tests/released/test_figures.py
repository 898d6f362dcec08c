"""Seeded results and version 1 stores give the figures that commit 86eb9b9 gave.

Two corrections have been made since, and a finished store gets neither. An interval now allows for
the inputs that no trusted run met, so it may be wider. A tolerance now needs 30 trusted runs.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bayes_aetc as ba
from tests.released.corrections import without_allowance
from tests.released.studies import LARGER_BUDGET, SEEDS, STUDIES, UNFINISHED, figures, run

HERE = Path(__file__).parent
STORES = HERE / "stores"
RELEASED = json.loads((HERE / "figures.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")


def assert_released(result, key):
    found, released = figures(result), dict(RELEASED[key])
    for name in ("mean", "interval"):
        assert found.pop(name) == pytest.approx(released.pop(name), rel=1e-9, abs=0)
    assert found == released


def assert_released_or_wider(result, key):
    assert_released(without_allowance(result), key)
    (low, high), (old_low, old_high) = (
        np.reshape(one["interval"], (2, -1)) for one in (figures(result), RELEASED[key])
    )
    assert np.all(low <= old_low + 1e-9) and np.all(old_high <= high + 1e-9)


@pytest.mark.parametrize("name", STUDIES)
def test_seeded_results(name):
    for seed in SEEDS:
        assert_released_or_wider(run(name, seed), f"{name} {seed}")


@pytest.mark.parametrize("name", [*STUDIES, "student_t"])
def test_a_store_loads(name, store):
    assert_released(ba.load(store(name)), f"{name} 1")


@pytest.mark.parametrize("name", STUDIES)
def test_a_store_repeats_and_extends(name, store):
    path = store(name)
    assert_released(run(name, 1, store=path), f"{name} 1")
    extended = run(name, None, LARGER_BUDGET, store=path)
    assert figures(ba.load(path)) == figures(extended)
    if name == "tolerance":
        assert RELEASED["tolerance extended"]["counts"]["fine"] < 30 <= extended.counts["fine"]
    else:
        assert_released_or_wider(extended, f"{name} extended")


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_resumes(name, store):
    path = store(f"{name}_unfinished")
    with pytest.raises(ba.AETCError, match="not finished"):
        ba.load(path)
    assert_released_or_wider(run(name, 2, store=path), f"{name} 2")
    assert_released_or_wider(ba.load(path), f"{name} 2")


@pytest.mark.parametrize("name", ["cascade", "sobol"])
def test_a_store_with_seed_zero_keeps_its_rows(name, store):
    path = store(f"{name}_seed0_unfinished")
    for _ in range(2):
        assert_released_or_wider(run(name, 0, store=path), f"{name} 0")
