"""The rounds of a rare-event study so far, with what is fitted to them and estimated from them."""

from collections.abc import Sequence

import numpy as np

from bayes_aetc.reliability.margins import Forecast, MarginChain, RowPredictions
from bayes_aetc.reliability.multiphase import Round, RoundEstimate, RoundPlan

# No link is fitted to more runs than these.
_TEACHING_RUNS = 240


class History:
    """A round's predictions rest on earlier rounds alone, which keeps its estimate unbiased."""

    def __init__(self, model_count: int, dimension: int, seed: int) -> None:
        self.model_count, self.dimension, self.seed = model_count, dimension, seed
        self.rounds: list[Round] = []
        self._chains: dict[tuple[int, tuple[int, ...]], MarginChain] = {}
        self._latest: tuple[Round, RowPredictions] | None = None
        self._estimates: dict[Round, RoundEstimate] = {}

    def round_of(self, plan: RoundPlan) -> Round:
        if plan.number == len(self.rounds):
            self.rounds.append(Round(plan, self.seed))
        return self.rounds[plan.number]

    @property
    def counted(self) -> list[Round]:
        """The rounds that enter the estimate."""
        return [one for one in self.rounds if one.plan.purpose == "count" and one.trusted_runs]

    @property
    def has_failure(self) -> bool:
        return any((one.margins[-1] > 0).any() for one in self.rounds)

    def estimates(self) -> list[RoundEstimate]:
        for one in self.counted:
            if one not in self._estimates:
                self._estimates[one] = one.estimate(self.predictions(one))
        return [self._estimates[one] for one in self.counted]

    def pooled(self) -> RoundEstimate:
        """A round weighs by its trusted runs, times those that its predictions learnt from."""
        runs = np.array([one.trusted_runs for one in self.rounds])
        learnt = np.minimum(np.cumsum(runs) - runs, _TEACHING_RUNS)
        weights = (runs * learnt)[[one.plan.number for one in self.counted]]
        weights, (values, variances) = weights / weights.sum(), np.swapaxes(self.estimates(), 0, 1)
        return RoundEstimate(weights @ values, weights**2 @ variances)

    def predictions(self, one: Round) -> RowPredictions:
        if self._latest is None or self._latest[0] is not one:
            self._latest = one, self.chain(one.plan.number, one.plan.models).on(one.scores)
        return self._latest[1]

    def hindsight(self, one: Round, models: tuple[int, ...], most: int | None = None) -> Forecast:
        """A round's first rows as predicted with its own runs too. The trusted margins stay
        predictions, so that the few rows which have one do not stand out."""
        margins = one.margins[[one.plan.models.index(model) for model in models[:-1]], :most]
        return self.chain(one.plan.number + 1, models).on(one.scores[:most]).given(margins)

    def chain(self, count: int, models: tuple[int, ...]) -> MarginChain:
        """Fitted to so many rounds."""
        if (count, models) not in self._chains:
            self._chains[count, models] = MarginChain(*self.runs(count, models))
        return self._chains[count, models]

    def runs(self, count: int, models: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The scores `(n, d)` and margins `(models, n)` of rows that the first rounds ran on."""
        scores, margins = [], []
        for one in self.rounds[:count]:
            rows = np.unique(np.concatenate([picks.rows[:_TEACHING_RUNS] for picks in one.done]))
            rows = one.rng("teaching").permutation(rows)
            scores.append(one.scores[rows])
            margins.append(one.margins[[one.plan.models.index(j) for j in models]][:, rows])
        return np.vstack(scores), np.hstack(margins)
