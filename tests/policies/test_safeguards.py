"""Each of the cascade's guards against the harm that it prevents.

Every test bounds the harm as shipped, and shows that the bound breaks with the guard off.
Most dangers are runs of luck, so those tests make the first rows unlucky, where a benchmark
waits for it. A `luck` function sets input 1, which decides a trap's jump or tail, on those rows.
"""

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.policies.tuning import Tuning
from benchmarks.safeguards import GUARDS, problem_case, tuned_study
from benchmarks.spending import errors_by_cause


def switched_off(guard):
    return Tuning(**{guard: GUARDS[guard][0]})


def first_jump(row):
    return lambda rows, z: np.select([rows < row, rows == row], [0, 9], z)


def no_far_tail(rows, z):
    """The first 200 rows stay under 2.5 standard deviations, as they do in 29% of studies."""
    return np.where((rows < 200) & (z > 2.5), -z, z)


def results(trap, budget, tuning, runs, luck=None):
    problem = problem_case(trap).problem
    for seed in range(runs):
        study = tuned_study(problem, budget, seed, tuning)
        while requests := study.ask():
            for request in requests:
                inputs = request.inputs.copy()
                if luck:
                    inputs[:, 1] = luck(np.asarray(request.rows), inputs[:, 1])
                study.tell(request, problem.models[request.model].fn(inputs))
        yield study.result()


def expected_error(trap, budget, *arguments):
    """The error over the limit that the run counts lead to, given the true covariance."""
    found = problem_case(trap)
    best = ba.oracle(found.table, found.problem.costs, budget)
    studies = results(trap, budget, *arguments)
    return np.mean([errors_by_cause(found, budget, best, result)[-1] for result in studies])


def misses(trap, *arguments):
    """How many studies are wrong by more than five of their standard errors."""
    truth = problem_case(trap).truth
    return sum(abs(one.mean - truth) > 5 * one.stderr for one in results(trap, *arguments))


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
@pytest.mark.parametrize(
    ("guard", "trap", "budget", "luck", "runs"),
    [
        ("rows_per_term", "jump", 420, first_jump(30), 3),
        ("least_terms", "jump", 420, first_jump(30), 3),
        ("least_trusted_share", "rarer jump", 2500, first_jump(70), 3),
        ("exact_fit_share", "jump, no noise", 420, first_jump(60), 3),
        ("cheap_link_share", "cheap jump", 200, first_jump(300), 3),
        ("tail_rows", "jump, some noise", 120, first_jump(15), 16),
    ],
)
def test_a_guard_prevents_a_tight_interval_around_a_wrong_number(guard, trap, budget, luck, runs):
    shipped, off = (
        misses(trap, budget, tuning, runs, luck) for tuning in (Tuning(), switched_off(guard))
    )
    assert shipped <= runs / 8
    assert off >= runs / 4


@pytest.mark.filterwarnings("ignore::bayes_aetc.AETCWarning")
@pytest.mark.parametrize(
    ("guard", "trap", "budget", "luck", "runs", "bound"),
    [
        ("first_pilot_share", "many useless", 80, None, 6, 2.5),
        ("outsiders_share", "many useless", 80, None, 6, 2.5),
        ("carried_share", "small jump", 420, first_jump(20), 10, 1.32),
        ("surprise", "jump, dear middle", 400, first_jump(32), 6, 2.4),
        ("stages", "jump", 420, first_jump(30), 3, 2),
        ("trusted_growth", "jump, cheap middle", 420, first_jump(10), 4, 1.7),
        ("short_rows_per_term", "short link", 30, None, 16, 1.33),
        ("unsettled_share", "jump, much noise", 400, first_jump(120), 3, 1.8),
        ("floor_share", "short link", 60, None, 3, 2),
        ("enough_rows", "exact copy", 10_000, None, 1, 1.4),
        ("doubt", "skewed residual", 400, no_far_tail, 30, 1.27),
        ("extrapolation", "saturation", 150, None, 20, 3),
    ],
)
@pytest.mark.slow
def test_a_guard_keeps_the_error_near_the_limit(guard, trap, budget, luck, runs, bound):
    shipped, off = (
        expected_error(trap, budget, tuning, runs, luck)
        for tuning in (Tuning(), switched_off(guard))
    )
    assert shipped < bound < off


def test_a_short_first_pilot_grows_while_a_longer_chain_pays():
    never_grows = Tuning(longest_pilot_share=0)
    shipped, off = (expected_error("ladder", 16, tuning, 3) for tuning in (Tuning(), never_grows))
    assert shipped < 3 < off
