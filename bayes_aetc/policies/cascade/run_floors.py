"""Floors under the runs of each link, whatever its few rows claim."""

from collections.abc import Sequence

from bayes_aetc.estimators.chain import Link, exactly_fitted_rows
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.regression.subsets import is_exact_fit


def guarded_counts(
    situation: Situation, scored: Scores, chain: Sequence[int], counts: Sequence[int]
) -> tuple[int, ...]:
    """`counts` raised to the fewest rows on which a link is believed, as far as the budget goes.

    A few rows can hide a tail, a kink or an extrapolation, and then understate their own link.
    """
    tuning = situation.tuning
    bought = situation.budget / situation.cost_of([0, *chain])
    terms = max(situation.runs.width(chain) + 1, tuning.least_terms)
    wanted = min(
        max(tuning.rows_per_term * terms, tuning.least_trusted_share * bought),
        tuning.floor_share * bought,
    )
    if fits_exactly(scored) or _ties_fit_exactly(situation, chain, int(wanted)):
        wanted = max(wanted, min(tuning.exact_fit_share * bought, tuning.enough_rows))
    floors = [(int(wanted), [*chain, 0])]
    for size in range(len(chain), 0, -1):
        rows = tuning.cheap_link_share * situation.budget / situation.cost_of(chain[:size])
        floors.append((int(min(rows, tuning.enough_rows)), list(chain[:size])))
    for rows, models in floors:
        if any(counts[model] < rows for model in models):
            affordable = min(rows, situation.most_rows(models, counts))
            counts = situation.raised(models, affordable, counts)
    return tuple(counts)


def fits_exactly(scored: Scores) -> bool:
    """Whether the leading chain leaves no residual."""
    assert scored.parts is not None
    parts = scored.parts[:, scored.best]
    return is_exact_fit(parts[-1], parts.sum())


def _ties_fit_exactly(situation: Situation, chain: Sequence[int], least_rows: int) -> bool:
    """The scores add an unseen miss to an output with ties, so they never show its exact fit.

    A few tied rows are often only two points, so the fit must last to the usual floor.
    """
    runs, rows = situation.runs, situation.counts[0]
    needed = max(least_rows, runs.width(chain) + SPARE_ROWS)
    if not needed <= rows < situation.tuning.enough_rows:
        return False
    links = [Link(tuple(chain), 0, rows), Link((0,), 0, rows)]
    return exactly_fitted_rows(runs, links) >= needed
