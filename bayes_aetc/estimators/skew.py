"""Whether a bend in the trusted link skews its residuals too much for the interval.

A Student interval on N rows of skewness s loses cover in proportion to s^2/N. The runs that miss
are those whose rows show no skew, so the rows' own skewness cannot tell. But they do show the bend,
and the many cheap runs show how skewed the residuals of that bend are.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from bayes_aetc.estimators.chain import Link, cheaper_models, link_rows
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.notes import Note, doubt
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.subsets import is_exact_fit

# At this s^2/N a 95% interval covers about 93%.
STRAIN = 0.03
# The chance that a straight link seems to bend.
_BEND_LEVEL = 0.002
_CHEAP_ROWS = 2048
# Rows this many leave too few cheap ones in the sample, and need no warning.
_ENOUGH_ROWS = 1000


class Skew(NamedTuple):
    """The residuals' `skewness`, and s^2/N for the whole estimate, which cheap links dilute."""

    skewness: float
    strain: float
    rows: int


def bend_skew(runs: Runs, links: Sequence[Link], estimate: Estimate) -> Skew | None:
    """For a scalar output; None unless one more power of some cheap output is clearly needed."""
    chain, rows = cheaper_models(links), link_rows(runs, links)
    count, free = row_count(rows), row_count(rows) - runs.width(chain) - 2
    if not chain or free < 1 or count > _ENOUGH_ROWS:
        return None
    higher = replace(runs, degree=runs.degree + 1)
    is_next = np.arange(higher.width(chain)) % higher.degree == runs.degree
    # The next powers are regressed beside y, which leaves what each could add to the line.
    terms = higher.columns([*chain, 0], rows)
    is_response = np.append(is_next, True)
    sizes = terms[0, is_response].var(axis=1) * count
    fit = least_squares(terms[:, ~is_response], terms[:, is_response])
    squares = np.sum(fit.residuals[0] ** 2, axis=1)
    is_left = np.array([not is_exact_fit(*pair) for pair in zip(squares, sizes, strict=True)])
    if not (is_left[-1] and is_left[:-1].any()):
        return None
    units = fit.residuals[0] / np.sqrt(np.where(is_left, squares, np.inf))[:, None]
    correlations = units[:-1] @ units[-1]
    best = int(np.argmax(np.abs(correlations)))
    unexplained = max(1 - correlations[best] ** 2, 0)
    if len(chain) * betainc(free / 2, 0.5, unexplained) > _BEND_LEVEL:
        return None

    beyond = higher.columns(chain, runs.succeeded(chain, 0, min(links[-2].stop, _CHEAP_ROWS)))[0]
    bend = beyond[is_next][best] - fit.slopes[0, best] @ beyond[~is_next]
    bend = (bend - bend.mean()) * correlations[best] / squares[best] ** 0.5
    variance = np.mean(bend**2) + unexplained / free
    skewness = float(np.mean(bend**3) / variance**1.5)
    own = variance * squares[-1] / count
    share = own / (own + estimate.variances[:-1].sum())
    return Skew(skewness, float(skewness**2 * share**3 / count), count)


def skew_notes(runs: Runs, links: Sequence[Link], estimate: Estimate) -> tuple[Note, ...]:
    found = bend_skew(runs, links, estimate) if runs.components == 1 else None
    if found is None or found.strain <= STRAIN:
        return ()
    return (
        doubt(
            "skewed-residuals",
            "The residuals are skewed, because the link to the cheap models bends, and on "
            f"{found.rows} trusted runs the interval is then too narrow. Fit the bend with "
            f"refit(degree={runs.degree + 1}) or refit(program=bayes_aetc.programs.spline), or "
            "make more trusted runs.",
        ),
    )
