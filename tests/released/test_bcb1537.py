"""Seeded results and version 2 stores give the figures that commit bcb1537 gave.

Runs and estimates, their errors, and the notes are tested apart, so that a corrected interval or a
new note cannot hide a change in the runs. Intervals now allow for the inputs that no trusted run
met, except in a finished store. Without that allowance they are the released ones, and with it they
hold the released ones. The note on smoothness is gone.
"""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bayes_aetc as ba
from tests.released.bcb1537 import studies
from tests.released.bcb1537.studies import NUTS_REFITS, NUTS_STUDIES, STORED, UNFINISHED, figures
from tests.released.corrections import with_pooled_importance, without_allowance, without_pointer
from tests.released.studies import LARGER_BUDGET

HERE = Path(__file__).parent / "bcb1537"
STORES = HERE / "stores"
RELEASED = json.loads((HERE / "figures.json").read_text())
PARTS = {
    "estimates": ("runs", "mean", "statistics", "input effects"),
    "errors": ("stderr", "interval", "statistics' errors", "statistics' intervals"),
    "notes": ("notes", "statistics' notes"),
}
# The release itself moves these by about half as much between processors' BLAS kernels.
ROUNDING = {
    ("analyze_inputs", "interval"): 0.005,
    ("emulate_named extended", "statistics' errors"): 3e-4,
}
SMOOTHNESS = "takes the output to be smooth"
slow = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")


def approximately(released, rel=1e-7):
    if isinstance(released, dict):
        return {name: approximately(value, rel) for name, value in released.items()}
    if isinstance(released, list):
        return [approximately(value, rel) for value in released]
    if isinstance(released, float):
        return pytest.approx(released, rel=rel, abs=1e-8, nan_ok=True)
    return released


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """The figures of a case, such as "cascade resumed", which is run once for all its parts."""

    def run(case):
        name, _, how = case.partition(" ")
        if not how:
            return without_allowance(studies.run(name))
        file = f"{name}_unfinished.db" if how == "resumed" else f"{name}.db"
        path = shutil.copy(STORES / file, tmp_path_factory.mktemp("store"))
        if how == "loaded":
            return ba.load(path)
        result = studies.run(name, LARGER_BUDGET if how == "extended" else None, store=path)
        return result if how == "repeated" else without_allowance(result)

    return cache(lambda case: without_pointer(figures(with_pooled_importance(run(case)))))


def released(case):
    """A store gives the figures of its study, unless others were recorded for it."""
    then = RELEASED.get(case) or RELEASED[case.split()[0]]
    if case.endswith("loaded"):
        return then
    return then | {"notes": [note for note in then["notes"] if SMOOTHNESS not in note]}


def exact_cases():
    cases = [
        *studies.STUDIES,
        *studies.ANALYSES,
        *(f"{name} loaded" for name in (*STORED, *NUTS_STUDIES)),
        *(f"{name} resumed" for name in UNFINISHED if name not in NUTS_STUDIES),
        *(f"{name} {how}" for name in STORED for how in ("repeated", "extended")),
    ]
    for case in cases:
        # The statistics of an emulated result take seconds.
        is_slow = "emulate" in case or case.endswith(("repeated", "extended"))
        is_quick = case in ("emulate_cascade", "emulate_named loaded") or not is_slow
        yield pytest.param(case, marks=[] if is_quick else [slow])


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("case", list(exact_cases()))
def test_the_figures_are_the_released_ones(case, part, outcome):
    for name in PARTS[part]:
        expected = approximately(released(case)[name], ROUNDING.get((case, name), 1e-7))
        assert outcome(case)[name] == expected, name


@pytest.mark.parametrize("name", ["cascade", "aetc", "mc", "sobol", "degree", "named", "analyze"])
def test_the_allowance_keeps_the_estimates_and_only_widens_their_intervals(name):
    found, then = figures(studies.run(name)), RELEASED[name]
    for figure in ("runs", "mean", "stderr", "statistics", "statistics' errors"):
        assert found[figure] == approximately(then[figure]), figure
    pairs = [(found["interval"], then["interval"])]
    for statistic in ("std", "cvar"):
        pairs.append(tuple(one["statistics' intervals"][statistic] for one in (found, then)))
    for now, before in pairs:
        (low, high), (old_low, old_high) = np.reshape([now, before], (2, 2, -1))
        assert np.all(low <= old_low + 1e-8) and np.all(old_high <= high + 1e-8)
    assert pairs[1][0] != approximately(pairs[1][1])


@slow
@pytest.mark.parametrize("name", NUTS_STUDIES)
def test_a_finished_store_keeps_the_answer_that_nuts_gave(name, outcome):
    for figure in ("runs", "mean", "stderr", "interval"):
        assert outcome(f"{name} repeated")[figure] == approximately(RELEASED[name][figure])


@slow
@pytest.mark.parametrize(
    "case",
    [
        *NUTS_STUDIES,
        *NUTS_REFITS,
        *(f"{name} resumed" for name in UNFINISHED if name in NUTS_STUDIES),
    ],
)
def test_new_draws_move_the_figures_within_their_monte_carlo_error(case, outcome):
    found, then = outcome(case), released(case)
    # Other draws move a refit only through its posterior means. In a study they can also change
    # a decision, and one more trusted run among n moves the estimate by 1/sqrt(n) of its error.
    leeway = 0.2 if case in NUTS_REFITS else 0.75
    assert found["runs"]["subset"] == then["runs"]["subset"]
    assert found["runs"]["counts"] == pytest.approx(then["runs"]["counts"], rel=leeway / 3)
    assert found["mean"] == pytest.approx(then["mean"], abs=leeway * then["stderr"][0])
    for name, values in then["statistics"].items():
        moved = np.abs(np.subtract(found["statistics"][name], values))
        assert np.all(moved <= leeway * np.array(then["statistics' errors"][name])), name
    assert found["stderr"] == pytest.approx(then["stderr"], rel=leeway / 3)
    assert np.ptp(found["interval"]) == pytest.approx(np.ptp(then["interval"]), rel=leeway / 3)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_has_no_answer(name, store):
    with pytest.raises(ba.AETCError, match="not finished"):
        ba.load(store(f"{name}_unfinished"))


@pytest.mark.parametrize("name", studies.PLANS)
def test_plans(name):
    assert studies.planned(name) == approximately(RELEASED[f"plan {name}"])
