"""The summary's lines for a target, and for runs that were made before the study."""

import numpy as np
import pytest

import bayes_aetc as ba
from tests.posterior_support import coarse, fine, medium, problem


def lines(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_a_target_is_shown_with_its_notes_and_its_tolerance():
    result = ba.estimate(problem(), 5e3, seed=0, target="quantile=0.999", tolerance=50)
    found = result.quantile(0.999)
    (row,) = (line for line in lines(result) if line.startswith("quantile at 0.999"))
    assert abs(float(row.split()[3]) - found.value) < found.stderr / 5
    assert found.notes and all(note in repr(result) for note in found.notes)
    assert any(line.startswith("tolerance 50 for the target") for line in lines(result))
    assert "quantile at 0.999" in result._repr_html_()


def test_the_shares_of_the_spend_count_runs_already_made():
    z = np.random.default_rng(5).standard_normal((30, 3))
    pilot = z, {"fine": fine(z), "medium": medium(z), "coarse": coarse(z)}
    text = lines(ba.estimate(problem(), 2e3, seed=0, pilot=pilot))
    shares = [float(line.split()[-1][:-1]) for line in text if line.endswith("%")]
    assert len(shares) == 3 and abs(sum(shares) - 100) < 0.2
    assert any(line.endswith("and 3,180 for runs already made") for line in text)
