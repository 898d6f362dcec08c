"""An emulator is fitted on one BLAS thread, and the user's own setting comes back."""

from threadpoolctl import threadpool_info, threadpool_limits

import bayes_aetc as ba
from bayes_aetc.estimators import emulation
from bayes_aetc_models import ishigami


def threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_a_fit_uses_one_thread_and_leaves_the_setting_as_it_was(monkeypatch):
    seen, design = set(), emulation.Design

    def watched(*arguments):
        seen.update(threads())
        return design(*arguments)

    monkeypatch.setattr(emulation, "Design", watched)
    result = ba.estimate(ishigami(), 50, seed=1)
    with threadpool_limits(2, user_api="blas"):
        result.refit(emulate=True)
        assert (seen, threads()) == ({1}, {2})
