"""One round: rows from a proposal, on ever fewer of which each dearer model runs.

With w a row's importance weight, g_k its predicted chance of failure once k models have run, and
P_k the chance that the k-th model was picked to run on it, the mean over the rows of

    w (g_0 + sum over k of [picked for k] (g_k - g_(k-1))/P_k)

is unbiased for the trusted model, whose g is 0 or 1, whatever the other g are.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from bayes_aetc.reliability.margins import RowPredictions
from bayes_aetc.reliability.proposal import Proposal

# Damping starts at these multiples of the median weight, or of the largest, among failing rows.
_HEAVY = np.array([300, 3])

Purpose = Literal["pilot", "climb", "survey", "refine", "count"]


class RoundPlan(NamedTuple):
    """Attributes:
    number: Its place among the rounds, which seeds its rows.
    models, runs: The models, cheapest first and the trusted one last, and the runs of each.
    """

    number: int
    purpose: Purpose
    proposal: Proposal
    rows: int
    models: tuple[int, ...]
    runs: tuple[int, ...]


class Picks(NamedTuple):
    """One decision: the `rows` of a round that its next model runs on, in a random order, with
    the `chances` that they had of being picked."""

    plan: RoundPlan
    model: int
    rows: np.ndarray
    chances: np.ndarray

    def first(self, count: int) -> "Picks":
        """Any first rows are a random part of them, so the budget may cut them short."""
        share = min(count / max(len(self.rows), 1), 1)
        return self._replace(rows=self.rows[:count], chances=share * self.chances[:count])


class RoundEstimate(NamedTuple):
    """The probability and its variance `(3,)`, with crashed trusted runs read as the prediction
    has them, as passes and as failures."""

    values: np.ndarray
    variances: np.ndarray


class Reading(NamedTuple):
    """An unbiased estimate of a probability, and its standard error."""

    value: float
    stderr: float

    def end(self, probability: float) -> float:
        """Fay and Feuer's gamma limit for a weighted count, which allows for its skew."""
        value = max(self.value, 0)
        if not self.stderr:
            return value
        unit = self.stderr**2 / max(value, self.stderr)
        shape = value / unit + (probability > 0.5)
        return float(unit * gammaincinv(shape, probability)) if shape else 0.0


@dataclass(eq=False)
class Round:
    """Attributes:
    margins: `(models, rows)`, NaN where a model has no result.
    done: The picks that have run, one for each of the first models.
    """

    plan: RoundPlan
    seed: int
    done: list[Picks] = field(default_factory=list)

    def rng(self, use: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.plan.number, int.from_bytes(use.encode())])

    @cached_property
    def scores(self) -> np.ndarray:
        return self.plan.proposal.scores(self.plan.rows, self.rng("rows"))

    @cached_property
    def weights(self) -> np.ndarray:
        return self.plan.proposal.weights(self.scores)

    @cached_property
    def margins(self) -> np.ndarray:
        return np.full((len(self.plan.models), self.plan.rows), np.nan)

    @property
    def is_complete(self) -> bool:
        return len(self.done) == len(self.plan.models)

    @property
    def trusted_runs(self) -> int:
        return len(self.done[-1].rows) if self.is_complete else 0

    def add(self, picks: Picks, margins: np.ndarray) -> None:
        """The `margins` of the picks that were run. Adding them again is harmless."""
        at, picks = self.plan.models.index(picks.model), picks.first(len(margins))
        self.margins[at, picks.rows] = margins
        self.done[at : at + 1] = [picks]

    def picked(self, needs: np.ndarray, even_share: float) -> Picks:
        """The next model's rows among the last one's, by systematic sampling. Their chances go
        with the `needs` `(rows,)`, but for a share that is spread evenly."""
        at, rng = len(self.done), self.rng(f"picks {len(self.done)}")
        rows, before = np.arange(self.plan.rows), np.ones(self.plan.rows)
        if self.done:
            rows, before = self.done[-1].rows, self.done[-1].chances
        order = rng.permutation(len(rows))
        rows, before, count = rows[order], before[order], min(self.plan.runs[at], len(rows))
        wanted = needs[rows] / before
        shares = (1 - even_share) * wanted / (wanted.sum() or 1) + even_share / max(len(rows), 1)
        chances = _capped(shares, count)
        marks = np.searchsorted(np.cumsum(chances)[:-1], rng.random() + np.arange(count), "right")
        chosen = rng.permutation(np.unique(marks))
        return Picks(self.plan, self.plan.models[at], rows[chosen], (before * chances)[chosen])

    def chances(self, predictions: RowPredictions, models: int, widening: float = 1) -> np.ndarray:
        """g `(rows,)` once so many models have run. It is damped on rows that weigh far more than
        those predicted to fail, where one overstated spread would swamp the whole probability."""
        forecast = predictions.given(self.margins[:models])
        failing = self.weights[forecast.mean > forecast.limit]
        usual = np.min(_HEAVY * np.quantile(failing, [0.5, 0.99])) if len(failing) else np.inf
        return forecast.chances(widening=widening) * np.minimum(usual / self.weights, 1) ** 3

    def estimate(self, predictions: RowPredictions) -> RoundEstimate:
        """`predictions` must come from earlier rounds alone."""
        known = self.chances(predictions, 0)
        terms = self.weights * known
        for at, (_, _, rows, chances) in enumerate(self.done[:-1], start=1):
            before, known = known, self.chances(predictions, at)
            terms[rows] += (self.weights * (known - before))[rows] / chances
        _, _, rows, chances = self.done[-1]
        margins, known, factors = self.margins[-1, rows], known[rows], self.weights[rows] / chances
        values, variances = [], []
        for crashed in (known, 0, 1):
            errors, whole = np.where(np.isnan(margins), crashed, margins > 0) - known, terms.copy()
            whole[rows] += factors * errors
            # A few mismatches understate their own variance, so the prediction's is a floor.
            unseen = np.sum(factors**2 * (1 - chances) * (known * (1 - known) - errors**2))
            values.append(whole.mean())
            variances.append((whole.var() + max(unseen, 0) / len(whole)) / len(whole))
        return RoundEstimate(np.array(values), np.array(variances))


def _capped(shares: np.ndarray, count: int) -> np.ndarray:
    """Chances in proportion to the `shares`, as far as 1 allows, that add up to `count`."""
    if count >= len(shares):
        return np.ones(len(shares))
    ordered = np.sort(shares)[::-1]
    scales = (count - np.arange(count)) / np.cumsum(ordered[::-1])[::-1][:count]
    return np.minimum(shares * scales[np.argmax(scales * ordered[:count] <= 1)], 1)
