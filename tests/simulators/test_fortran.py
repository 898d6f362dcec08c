"""A compiled Fortran solver, with its own ways of reading and printing numbers."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba

pytestmark = pytest.mark.skipif(shutil.which("gfortran") is None, reason="needs gfortran")

# The iterates approach load * ribs from below, and with one rib the last is NaN. The first
# argument is the format that prints them.
SOURCE = """
program solver
  implicit none
  character(80) :: style
  double precision :: load
  integer :: ribs, step
  call get_command_argument(1, style)
  open (10, file='deck')
  read (10, '(F30.3)') load
  read (10, '(I5)') ribs
  do step = 1, 2
    print *, 'iterating'
    print style, load * ribs * step / 2 + 0 * sqrt(dble(ribs - step))
  end do
end program
"""


@pytest.fixture(scope="module")
def solver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fortran")
    (folder / "solver.f90").write_text(SOURCE)
    (folder / "deck.in").write_text("{load}\n{ribs}\n")
    subprocess.run(["gfortran", "solver.f90", "-o", "solver"], cwd=folder, check=True)
    given = {"templates": {"deck": "deck.in"}, "folder": folder}
    return lambda style, pattern=None, names=None: ba.Command(
        ["./solver", style], pattern=pattern, names=names, **given
    )


@pytest.mark.parametrize("load", [200.0, 1e-5, 1e22, 0.1 + 0.2, 2e-120])
@pytest.mark.parametrize("style", ["D24.16", "ES24.16", "G24.16", "G0"])
@pytest.mark.parametrize("pattern", [None, r"^ *([\d.]+)"])
def test_a_number_goes_in_and_comes_out_whole(load, style, pattern, solver):
    result = solver(f"({style})", pattern)({"load": load, "ribs": 3})
    assert result == pytest.approx(3 * load, rel=1e-14, abs=0)


def test_a_study_gives_a_whole_real_its_point_and_an_integer_none(solver):
    inputs = [stats.uniform(2.0**52, 100), stats.randint(3, 4)]  # every such float is whole
    command = solver("(ES24.16)", names=["load", "ribs"])
    result = ba.estimate(ba.Problem([ba.Model(command, 1)], inputs), 4, method="mc", seed=1)
    assert result.mean == pytest.approx(3 * 2.0**52)


def test_an_exponent_after_no_decimals(solver):
    assert solver("(ES8.0)")({"load": 1e-110, "ribs": 3}) == 3e-110


@pytest.mark.parametrize(
    ("style", "pattern"),
    [
        ("(F6.2)", None),
        ("(F6.2)", r"^ *([\d.]+)$"),
        ("(' stress =', F6.2, ' MPa')", r"stress = *([-+.\dE]+)"),
        ("(' stress', F6.2)", r"stress\s*(\d+\.\d+)"),
    ],
)
def test_an_overflowed_last_iterate_fails_the_run(style, pattern, solver):
    command = solver(style, pattern)
    assert command({"load": 300.0, "ribs": 3}) == 900
    with pytest.raises(ba.ModelError, match="its last result overflowed its format"):
        command({"load": 400.0, "ribs": 3})


@pytest.mark.parametrize(
    ("style", "pattern"),
    [("(F9.2)", None), ("(G0)", r"^([\d.]+)"), ("(' stress', ES12.4)", r"stress +([-+.\dE]+)")],
)
def test_a_last_iterate_of_nan_fails_the_run(style, pattern, solver):
    with pytest.raises(ba.ModelError, match="finite number"):
        solver(style, pattern)({"load": 300.0, "ribs": 1})


def test_a_study_never_averages_an_earlier_iterate(solver):
    inputs = {"load": stats.uniform(200, 200), "ribs": stats.randint(3, 4)}
    problem = ba.Problem([ba.Model(solver("(F6.2)"), 1)], inputs)
    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        result = ba.estimate(problem, 30, method="mc", seed=1, on_failure="skip")
    stress = 3 * result.inputs["load"]
    expected = np.where(stress < 1000, stress, np.nan)
    np.testing.assert_allclose(result.runs["solver"], expected, atol=0.005)
