"""The floors under the trusted runs."""

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba


def cut_at(edge, cost, name):
    return ba.Model(
        lambda x: (x[:, 0] > edge) * np.exp(-2 * x[:, 0]), cost, name=name, vectorized=True
    )


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
def test_an_exact_fit_of_tied_outputs_is_tested_on_half_the_budget():
    # The models differ on 2% of the inputs, so a third of the studies never see them differ.
    problem = ba.Problem([cut_at(0.05, 100, "fine"), cut_at(0, 4, "coarse")], [stats.norm()])
    results = [ba.estimate(problem, 10_000, seed=seed) for seed in range(1, 13)]
    exact = [one for one in results if "exact-fit" in [note.code for note in one.notes]]
    assert exact
    assert min(one.counts["fine"] for one in exact) == 5000 // 104
