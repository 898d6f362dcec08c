"""The decisions of `rare_event`. Each is a pure function of the `History` and the `Funds`.

1. A pilot runs every model on the inputs' own distribution.
2. The search climbs by cross-entropy levels, until a tenth of a round's rows are predicted to fail.
3. Surveys look as far out in other directions, for as long as failures seem possible there.
4. One more round refines the proposal, and the rest count failures. Only those enter the estimate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import ModelError
from bayes_aetc.regression.blas_threads import one_blas_thread
from bayes_aetc.reliability.history import History
from bayes_aetc.reliability.margins import Forecast
from bayes_aetc.reliability.multiphase import Picks, Purpose, Reading, Round, RoundPlan
from bayes_aetc.reliability.proposal import Proposal, fitted_mixture, proposal_for
from bayes_aetc.reliability.run_counts import counting_runs, searching_runs, useful_models

#: A pilot has so many more rows than there are models, and a fit needs the spare ones.
PILOT_ROWS, _SPARE_ROWS = 8, 4
#: The fewest trusted runs that a round is worth.
LEAST_RUNS = 4
# The share of a round's rows above its level.
_ELITE = 0.1
# A searching round gets this share of the budget, up to the price of so many trusted runs.
_LEVEL_SHARE, _LEVEL_RUNS = 0.05, 40
# Floats cannot place an input much further out than a level of this probability.
_LEAST_PROBABILITY = 1e-13
# A round's rows that are enough to judge it by.
JUDGED_ROWS = 2**13


@dataclass(frozen=True)
class SearchTuning:
    """Every seeded result depends on these. A test or a benchmark may vary them."""

    #: A survey gets this many times a searching round's money; 0 leaves surveys out.
    survey_factor: float = 1.5
    #: Surveys go on while errors of three times the predicted size would put this many times the
    #: found probability elsewhere.
    doubt: float = 3
    #: Counting starts once this share of the budget is spent, wherever the search stands.
    search_share: float = 0.55
    #: The first counting round gets this part of what is left, and teaches the second.
    first_count_share: float = 0.35
    #: Picks allow for errors this much larger than predicted.
    widening: float = 1.5
    #: The share of the picks that is even: of the counted trusted runs, and of all others.
    even_shares: tuple[float, float] = (0.15, 0.35)
    #: Above this probability, the inputs' own distribution is the better proposal.
    common: float = 0.2


class Funds(NamedTuple):
    """The money, and the relative half-width at which to stop spending it."""

    budget: float
    spent: float
    costs: np.ndarray
    rtol: float | None

    @property
    def left(self) -> float:
        """A hair less, so that rounding cannot pass the budget."""
        return (self.budget - self.spent) * (1 - 1e-9)


@one_blas_thread()
def next_picks(history: History, funds: Funds, tuning: SearchTuning) -> Picks | None:
    """The next runs, or None when the study is finished."""
    if not history.rounds or history.rounds[-1].is_complete:
        if (plan := _next_plan(history, funds, tuning)) is None:
            return None
        history.round_of(plan)
    current = history.rounds[-1]
    picks = current.picked(*_needs(history, current, tuning))
    # Failed calls and a lowered budget can leave less than the plan assumed.
    cost = funds.costs[picks.model]
    return picks.first(max(int(funds.left / cost), 0)) if cost else picks


def _relative_width(history: History) -> float:
    """The 95% half-width over the estimate."""
    values, variances = history.pooled()
    reading = Reading(values[0], variances[0] ** 0.5)
    half = (reading.end(0.975) - reading.end(0.025)) / 2
    return float(half / values[0]) if values[0] > 0 else math.inf


def doubt_after(survey: Round, forecast: Forecast) -> float:
    """The probability that may lie away from the regions found, over theirs."""
    elsewhere = survey.plan.proposal.is_elsewhere(survey.scores)
    found = survey.weights @ (~elsewhere * forecast.chances())
    return float(survey.weights @ (elsewhere * forecast.chances(widening=3)) / (found + 1e-300))


def _next_plan(history: History, funds: Funds, tuning: SearchTuning) -> RoundPlan | None:
    number, models = len(history.rounds), (*range(1, history.model_count), 0)
    if number:
        models = history.rounds[-1].plan.models
        models = useful_models(models, history.runs(number, models)[1], funds.costs)
    if rows := _pilot_rows(history, models, funds):
        own = Proposal.of_inputs(history.dimension)
        return RoundPlan(number, "pilot", own, rows, models, (rows,) * len(models))
    if history.counted and _is_done(history, funds):
        return None
    purpose, proposal = _next_purpose(history, models, funds, tuning)
    costs, least = funds.costs[[*models]], LEAST_RUNS * funds.costs[0]
    if purpose == "count":
        money = min(max(_counting_money(history, funds, tuning), least), funds.left)
        spreads = _spreads(history, models, proposal)
        rows, runs = counting_runs(money, costs, spreads, history.dimension)
    else:
        money = max(min(_LEVEL_SHARE * funds.budget, _LEVEL_RUNS * funds.costs[0]), least)
        money *= tuning.survey_factor if purpose == "survey" else 1
        rows, runs = searching_runs(min(money, funds.left), costs, history.dimension)
    if not runs[-1]:
        raise ModelError("The budget ran out before any failures could be counted. Raise it.")
    return RoundPlan(number, purpose, proposal, rows, models, runs)


def _pilot_rows(history: History, models: tuple[int, ...], funds: Funds) -> int:
    """Two rows come first, which measure the costs and show a slip before much is spent."""
    if not history.rounds:
        return 2
    if history.rounds[-1].plan.purpose != "pilot":
        return 0
    margins = history.runs(len(history.rounds), models)[1]
    usable = int(np.count_nonzero(~np.isnan(margins).any(axis=0)))
    if usable >= len(models) + _SPARE_ROWS:
        return 0
    rows = len(models) + PILOT_ROWS - usable
    if rows * funds.costs[[*models]].sum() > funds.left:
        raise ModelError(
            f"The budget cannot pay for the pilot, of whose {margins.shape[1]} rows {usable} "
            "succeeded on every model. Raise it, or mend the failures."
        )
    return rows


def _next_purpose(
    history: History, models: tuple[int, ...], funds: Funds, tuning: SearchTuning
) -> tuple[Purpose, Proposal]:
    last, own = history.rounds[-1], Proposal.of_inputs(history.dimension)
    may_search = not history.counted and funds.spent < tuning.search_share * funds.budget
    if last.plan.purpose == "pilot":
        return "climb" if may_search else "count", own
    forecast, rng = history.hindsight(last, models, JUDGED_ROWS), last.rng("proposal")
    scores, masses = last.scores[:JUDGED_ROWS], _masses(last, forecast)
    has_arrived = _level(forecast) == forecast.limit
    if masses.sum() < _LEAST_PROBABILITY:
        return "count", last.plan.proposal
    if masses.sum() > tuning.common and has_arrived:
        return "count", own
    if may_search and last.plan.purpose == "survey" and doubt_after(last, forecast) > tuning.doubt:
        elsewhere = last.plan.proposal.is_elsewhere(scores)
        leading = elsewhere & (forecast.mean >= _level(forecast, elsewhere))
        leads = fitted_mixture(scores, 1.0 * leading, rng).centres
        known = proposal_for(scores, masses * ~elsewhere + 1e-300, rng)
        return "survey", known.scouting(leads, rng)
    proposal, no_leads = proposal_for(scores, masses, rng), own.centres[:0]
    if not may_search:
        return "count", proposal
    if not has_arrived:
        # Where no model's output has varied yet, only rows further out can give a lead.
        return "climb", proposal if np.ptp(forecast.mean) else proposal.scouting(no_leads, rng)
    if tuning.survey_factor and all(one.plan.purpose != "survey" for one in history.rounds):
        return "survey", proposal.scouting(no_leads, rng)
    return "count" if last.plan.purpose == "refine" else "refine", proposal


def _masses(one: Round, forecast: Forecast) -> np.ndarray:
    """Each row's part of the probability above the round's level. Below the threshold they follow
    the predicted means alone, since rows that are merely uncertain would hold the climb back."""
    level, count = _level(forecast), len(forecast.mean)
    above = forecast.chances() if level == forecast.limit else forecast.mean >= level
    says, spread = np.ones(one.plan.rows), forecast.spread + 1e-300
    if len(one.done) > 1 and (ran := one.done[-2].rows[one.done[-2].rows < count]).size:
        # Rows on which the best cheap model ran get up to half the say, as far as they know more.
        share = max(1 - np.median(spread[ran]) / np.median(spread), 0) / 2
        says *= 1 - share
        says[one.done[-2].rows] += share / one.done[-2].chances
    return (one.weights * says)[:count] * above / count


def _level(forecast: Forecast, rows: slice | np.ndarray = slice(None)) -> float:
    return min(float(np.quantile(forecast.mean[rows], 1 - _ELITE)), forecast.limit)


def _is_done(history: History, funds: Funds) -> bool:
    if funds.left < LEAST_RUNS * funds.costs[0]:
        return True
    if not history.has_failure:
        last = history.rounds[-1]
        forecast = history.hindsight(last, last.plan.models, JUDGED_ROWS)
        return bool(_masses(last, forecast).sum() < _LEAST_PROBABILITY)
    return funds.rtol is not None and _relative_width(history) <= funds.rtol


def _counting_money(history: History, funds: Funds, tuning: SearchTuning) -> float:
    if not history.counted:
        most = math.inf if funds.rtol is None else 2 * _LEVEL_RUNS * funds.costs[0]
        return min(tuning.first_count_share * funds.left, most)
    if funds.rtol is None:
        return funds.left
    spent = sum(funds.costs[[*one.plan.models]] @ one.plan.runs for one in history.counted)
    return float(spent * np.clip((_relative_width(history) / funds.rtol) ** 2 - 1, 0.5, 3))


def _spreads(history: History, models: tuple[int, ...], proposal: Proposal) -> np.ndarray:
    """The margin's standard deviation `(models,)` on typical rows, before each model runs."""
    scores = proposal.scores(256, history.rounds[-1].rng("trial"))
    parts = np.median(history.chain(len(history.rounds), models).on(scores).parts(), axis=1)
    return np.sqrt(np.cumsum(parts[::-1])[::-1])


def _needs(history: History, current: Round, tuning: SearchTuning) -> tuple[np.ndarray, float]:
    """How much each row needs the next model, and the share of the picks to spread evenly."""
    purpose, known = current.plan.purpose, len(current.done)
    if purpose == "pilot":
        return np.ones(current.plan.rows), 1
    if purpose == "count":
        chances = current.chances(history.predictions(current), known, tuning.widening)
        is_cheap = known < len(current.plan.models) - 1
        return current.weights * np.sqrt(chances * (1 - chances)), tuning.even_shares[is_cheap]
    forecast = history.predictions(current).given(current.margins[:known])
    rows = np.ones(current.plan.rows, bool)
    if purpose == "survey":
        rows = current.plan.proposal.is_elsewhere(current.scores)
        rows |= not rows.any()
    return rows * forecast.chances(_level(forecast, rows), tuning.widening), tuning.even_shares[1]
