"""The example that drives a real solver through its own input decks."""

import itertools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(shutil.which("ngspice") is None, reason="needs ngspice"),
]
EXAMPLE = Path(__file__).parents[2] / "examples" / "amplifier"


def swing(**values):
    """ngspice, run without the library."""
    deck = (EXAMPLE / "transient.cir.in").read_text().format(supply="{supply}", **values)
    done = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, check=True)
    return next(float(line.split()[2]) for line in done.stdout.splitlines() if line[:5] == "swing")


def quadrature():
    normal = zip(*np.polynomial.hermite_e.hermegauss(3), strict=True)
    uniform = list(zip(*np.polynomial.legendre.leggauss(3), strict=True))
    values, weights = [], []
    for (z, a), (u, b), (v, c) in itertools.product(normal, uniform, uniform):
        values.append(swing(beta=150 * np.exp(z / 4), top=68e3 + 3400 * u, load=3900 + 390 * v))
        weights.append(a * b * c)
    return np.average(values, weights=weights)


def test_the_amplifier_study_agrees_with_quadrature(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.db"))
    command = [sys.executable, "-m", "bayes_aetc", "run", folder / "study.toml", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert abs(result["mean"] - quadrature()) < 4 * result["stderr"] < 0.25
    assert result["counts"]["small_signal"] > result["counts"]["transient"]
    assert not any((folder / "kept_runs").iterdir())
