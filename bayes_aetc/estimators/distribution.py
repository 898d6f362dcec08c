"""One component's variance, CDF, quantiles and CVaR, each with its error and its support."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr

from bayes_aetc.estimators.estimate import widened
from bayes_aetc.estimators.expectation import Expectation, Expected, expectation
from bayes_aetc.estimators.extrapolation import ENOUGH_RUNS, tail_shifts
from bayes_aetc.estimators.interval_estimate import Figure, Support
from bayes_aetc.estimators.linked_runs import MOST_ROWS
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.estimators.quadrature import condensed, thinned
from bayes_aetc.estimators.unmet_categories import category_shifts
from bayes_aetc.regression.ties import ATOM_RUNS

# Few rows lie near a threshold, so each difference is smoothed over about this many.
_NEIGHBOURS = 8
# If the lowest or highest value has this share of the runs, it is taken for the end of the range.
_END_SHARE = 0.1
# With fewer rows than these beyond a threshold, the runs say too little of what lies there.
TAIL_ROWS = 5
# One tail in 40 is emptier than 95% limits allow, so a sharp regression yields only to these.
_REFUTING_LEVEL = 0.99
_KNOTS = 1024
_ONE_SIGMA = 0.6827
_TAIL_SAMPLE = 2**14


class Unmet(NamedTuple):
    """What is known of the inputs that no trusted run met.

    Attributes:
        extrapolates: Whether to allow for another relation beyond the trusted runs' range.
        share: That of the largest unmet category.
        stderr: The part of the mean's standard error that lies in the tails.
        limits: The least and the most that the output can be.
    """

    extrapolates: bool
    share: float
    stderr: float
    limits: tuple[float, float]


class Distribution:
    """The CDF is linear between knots, and a knot's value is clipped to those of the knots that
    a binary search meets before it. So it never falls, and one question costs a dozen knots.

    Without `unmet`, the intervals hold the sampling error alone, which is what plans go by.
    """

    def __init__(
        self,
        predictive: Predictive,
        mean: float,
        stderr: float,
        scrambled: bool = False,
        unmet: Unmet | None = None,
    ) -> None:
        self._predictive, self._scrambled = condensed(predictive, scrambled), scrambled
        self._whole, self._widest = predictive, predictive.values[0]
        self._mean, self._stderr, self._unmet = mean, stderr, unmet
        self._support = predictive.support
        self._limits = predictive.support if unmet is None else unmet.limits
        order = np.argsort(predictive.values[-1])
        self.trusted, ratios = predictive.values[-1][order], predictive.scaled_ratios(len(order))
        # How many trusted runs count, and how many of those lie below each place among them.
        spreads = np.mean(ratios**2), np.mean(predictive.scaled_ratios(len(self._widest)) ** 2)
        self._runs_below = np.append(0, np.cumsum(ratios[order])) / max(spreads)
        self._runs = float(self._runs_below[-1])
        self._found: dict[int, tuple[Expectation, Support]] = {}

    def alone(self) -> "Distribution":
        """What the trusted runs give without the cheap ones."""
        values = self._alone.sample(0)
        stderr = values.std() / self._runs**0.5
        return Distribution(self._alone, float(values.mean()), float(stderr), self._scrambled)

    def variance(self) -> Figure:
        """E (Y - mean)^2 + stderr^2, with an interval that is nearly symmetric in its logarithm."""
        mean, stderr = self._mean, self._stderr
        square = partial(_square, mean)
        found = expectation(self._predictive, square, self._scrambled, corrected=True)
        if self.trusted[0] == self.trusted[-1]:
            return Figure(0.0, math.inf, lambda _: (0.0, math.inf), found.by_row, Support.NONE)
        least, most = self._limits
        if (least, most) == (0, 1) and np.isin(self.trusted, (0, 1)).all():
            return self._two_valued_variance()._replace(by_row=found.by_row)
        if found.value <= 0:
            found = expectation(self._alone, square, False)._replace(by_row=found.by_row)
        if len(self.atoms):
            found = found.widened(self._gap * 2 * self.trusted.std() / self._runs)
        found = found._replace(value=found.value + stderr**2)
        bounds = partial(_log_bounds if self._unmet is None else _variance_bounds, found)
        figure = Figure(found.value, found.stderr, bounds, found.by_row)
        return self._allowing(figure, square).within(0, (most - least) ** 2 / 4)

    def std(self) -> Figure:
        variance = self.variance()
        value, roots = variance.value**0.5, variance.with_ends(lambda a, b: (a**0.5, b**0.5))
        error = variance.stderr / (2 * value) if value else math.inf
        return roots._replace(value=value, stderr=error)

    def cdf(self, t: float) -> Figure:
        """P(Y <= t)."""
        knots = self._knots
        if math.isinf(t) or self._is_outside(t):
            sure = float(t >= self._support[1])
            return Figure(sure, 0.0, lambda _: (sure, sure), np.zeros(len(self._predictive.values)))
        right = int(np.clip(np.searchsorted(knots, t), 1, len(knots) - 1))
        share = float(np.clip((t - knots[right - 1]) / (knots[right] - knots[right - 1]), 0, 1))
        (low, _), (high, _) = self._at(right - 1), self._at(right)
        found, support = self._at(right - (share < 0.5))
        value = min(low.value + share * (high.value - low.value), high.value)
        found = found._replace(value=value)
        bounds = partial(self._probability_bounds, t, found, support)
        return Figure(value, found.stderr, bounds, found.by_row, support)

    def above(self, t: float) -> Figure:
        """P(Y > t)."""
        below = self.cdf(t)
        return below.with_ends(lambda low, high: (1 - high, 1 - low))._replace(
            value=1 - below.value
        )

    def quantile(self, q: float) -> Figure:
        """The least t with P(Y <= t) >= q. Its interval inverts the CDF's."""
        value = self._crossing(q, lambda at: self._at(at)[0].value)
        value = float(np.clip(value, self._knots[1], self._knots[-2]))
        there = self.cdf(value)
        # A level past the last trusted run is no better known for landing on that run.
        runs_beyond = min(q, 1 - q) * self._runs
        is_last = not self.trusted[0] < value < self.trusted[-1]
        support = there.support
        if is_last and runs_beyond < 1:
            is_far = min(q, 1 - q) * self._predictive.model_rows < TAIL_ROWS
            support = max(support, Support.NONE if is_far else Support.REGRESSION)
        bounds = partial(self._quantile_bounds, q, value, support)
        low, high = bounds(_ONE_SIGMA)
        stderr = (high - low) / 2 if math.isfinite(high - low) else value - low
        stderr = stderr if support < Support.NONE else math.inf
        return Figure(value, stderr, bounds, there.by_row, support).within(*self._limits)

    def cvar(self, level: float) -> Figure:
        """t + E max(Y - t, 0)/(1 - level) at the quantile t, whose own error drops out."""
        quantile = self.quantile(level)
        t, tail = quantile.value, 1 - level
        excess = partial(_excess, t, tail)
        found = self._smoothed(excess, t)
        found = found.widened(found.shift / (1 + np.count_nonzero(self.trusted > t)))
        found = found._replace(value=max(found.value, 0))
        bounds = partial(_cvar_bounds, found, quantile)
        stderr = found.stderr if quantile.support < 2 and found.value else quantile.stderr
        figure = Figure(t + found.value, stderr, bounds, found.by_row, quantile.support)
        return self._allowing(figure, excess).within(*self._limits)

    def _is_outside(self, t: float) -> bool:
        """Whether the likelihood's support settles P(Y <= t)."""
        least, most = self._support
        if t != least:
            return not least < t < most
        # A count can lie at its lowest value, whether or not a run did.
        return t not in self._steps and bool(np.any(self.trusted % 1))

    def _two_valued_variance(self) -> Figure:
        """p (1 - p), for an output of zeros and ones."""
        zero = self.cdf(0.0)
        p = zero.value if 0 < zero.value < 1 else float(np.mean(self.trusted == 0))

        def bounds(level: float) -> tuple[float, float]:
            ends = [*zero.bounds(level), p]
            variances = [end * (1 - end) for end in ends]
            return min(variances), 0.25 if min(ends) <= 0.5 <= max(ends) else max(variances)

        stderr = math.hypot((1 - 2 * p) * zero.stderr, 2**0.5 * zero.stderr**2)
        return Figure(p * (1 - p), stderr, bounds, zero.by_row)

    def _allowing(self, figure: Figure, expected: Expected) -> Figure:
        """`figure`, the mean of `expected`, with room in its interval for the unmet inputs."""
        unmet, (*levels, trusted) = self._unmet, self._predictive.values
        if unmet is None:
            return figure

        def function(values: np.ndarray) -> np.ndarray:
            return expected(values, 0)

        whole = self._whole
        shifts = category_shifts(function, whole.sample(0, _TAIL_SAMPLE), unmet.share)
        if unmet.extrapolates and len(trusted) <= ENOUGH_RUNS:
            for at, level in enumerate(levels):
                cheap, seen = whole.sample(at, _TAIL_SAMPLE)[None], level[None, : len(trusted)]
                residuals = trusted - levels[-1][None, : len(trusted)]
                found = tail_shifts(function, cheap, seen, residuals, trusted.std(keepdims=True))
                shifts = np.maximum(shifts, found[:, 0])
        # An error of the mean that lies in the tails counts by the function's slope out there.
        moved = function(self.trusted[[0, -1]] + 2 * unmet.stderr * np.array([-1, 1]))
        shifts = np.hypot(shifts, np.max(moved - function(self.trusted[[0, -1]])))

        def bounds(level: float) -> tuple[float, float]:
            low, high = figure.bounds(level)
            halves = np.array([figure.value - low, high - figure.value])
            down, up = widened(halves, shifts, level).tolist()
            return figure.value - down, figure.value + up

        return figure._replace(bounds=bounds) if shifts.any() else figure

    @cached_property
    def atoms(self) -> np.ndarray:
        """The values that have a probability of their own."""
        values, runs = np.unique(self.trusted, return_counts=True)
        is_count = len(values) < len(self.trusted) and (values == values.round()).all()
        if is_count and (span := values[-1] - values[0]) < _KNOTS:
            return np.arange(values[0] - 2 * span - 1, values[-1] + 2 * span + 2)
        return values[runs >= max(ATOM_RUNS, len(self.trusted) / 100)]

    @cached_property
    def _alone(self) -> Predictive:
        values, ratios = self._whole.values[-1], self._whole.ratios
        ratios = None if ratios is None else ratios[: len(values)]
        return Predictive([values], [0.0], len(values), ratios=ratios)

    @cached_property
    def _sample(self) -> Predictive:
        """For the CDF, which is summed at many knots. A scrambling's error needs all its rows."""
        return self._predictive if self._scrambled else thinned(self._predictive)

    @cached_property
    def _gap(self) -> float:
        return float(np.ptp(self.trusted) / max(len(np.unique(self.trusted)) - 1, 1))

    @cached_property
    def _steps(self) -> np.ndarray:
        """Where the CDF may jump."""
        return np.union1d(self.trusted, self.atoms)

    @cached_property
    def _knots(self) -> np.ndarray:
        values, variances = self._predictive.values, self._predictive.variances
        levels = np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2
        inner = self.trusted
        if len(values) > 1:
            # np.quantile selects each level in turn, which is far slower than one sort.
            places = np.arange(len(self._widest), dtype=float)
            inner = np.interp(levels * places[-1], places, np.sort(self._widest))
        low, high = min(inner[0], self.trusted[0]), max(inner[-1], self.trusted[-1])
        reach = 6 * variances[0] ** 0.5
        even = np.linspace(low - reach, high + reach, _KNOTS // 4)
        if (drawn := self._predictive.drawn) is not None:
            places = (levels * (drawn.size - 1)).astype(int)
            ends = np.array(self._support)
            even = np.r_[even, np.sort(drawn, axis=None)[places], ends[np.isfinite(ends)]]
        knots = np.concatenate([inner, even, self._steps, np.nextafter(self._steps, -np.inf)])
        margin = np.ptp(knots) + np.abs(knots).max() * 1e-9 + 1e-300
        return np.unique([*knots, knots.min() - margin, knots.max() + margin])

    def _at(self, knot: int) -> tuple[Expectation, Support]:
        low, high, least, most = 0, len(self._knots) - 1, 0.0, 1.0
        while True:
            middle = (low + high) // 2
            if middle not in self._found:
                found, support = self._below(float(self._knots[middle]))
                value = float(np.clip(found.value, least, most))
                self._found[middle] = found._replace(value=value), support
            if middle == knot:
                return self._found[middle]
            if middle < knot:
                low, least = middle + 1, self._found[middle][0].value
            else:
                high, most = middle - 1, self._found[middle][0].value

    def _below(self, t: float) -> tuple[Expectation, Support]:
        trusted, steps = self.trusted, self._steps
        if self._is_outside(t):
            sure, none = float(t >= self._support[1]), np.zeros(len(self._predictive.values))
            return Expectation(sure, none, none + np.inf, none, 0), Support.RUNS
        below = self._runs_below[np.searchsorted(trusted, t, side="right")]
        beyond, last = min(below, self._runs - below), int(np.searchsorted(steps, t, "right")) - 1
        is_flat = last >= 0 and steps[last] in self.atoms
        if is_flat:
            # Predictions scatter around an atom, so they are cut halfway to the next value.
            t = steps[last]
            cut = (t + steps[last + 1]) / 2 if last + 1 < len(steps) else t + self._gap / 2
            found = expectation(self._sample, partial(_at_most, cut), self._scrambled)
            if len(self._predictive.values) > 1:
                found = found.widened(0.5 / self._runs)  # a miss that no row has shown
        else:
            found = self._smoothed(partial(_at_most, t), t)
        if len(self._predictive.values) == 1 and not self._scrambled:
            found = found._replace(dofs=np.full_like(found.dofs, np.inf))  # binomial
        found = self._leaning_on_the_likelihood(found)
        if beyond:
            return found, Support.RUNS
        end = trusted[-1] if below else trusted[0]
        is_end = np.count_nonzero(trusted == end) >= max(ATOM_RUNS, _END_SHARE * len(trusted))
        rows = min(found.value, 1 - found.value) * self._predictive.model_rows
        least, most = self._binomial_bounds(t, 0.95)
        is_sharp = 2 * found.widened(found.shift).half_width(0.95) < most - least
        low, high = self._binomial_bounds(t, _REFUTING_LEVEL) if is_sharp else (least, most)
        is_refuted = self._unmet is not None and not low <= found.value <= high
        if is_end:
            found = found._replace(value=float(below > 0), withheld=0)
        elif is_refuted:
            found = found._replace(value=float(np.clip(found.value, least, most)), withheld=0)
        if is_end or is_refuted or rows < TAIL_ROWS or abs(t - end) > np.ptp(trusted):
            return found.widened(1 / self._runs), Support.NONE
        return found.widened(found.shift), Support.REGRESSION

    def _leaning_on_the_likelihood(self, found: Expectation) -> Expectation:
        """Where only a run or two are expected beyond, their correction is mostly noise. So the
        value takes only part of it, unless the runs contradict the likelihood's shape."""
        tails = [min(p, 1 - p) for p in (found.value, found.value - found.correction)]
        taken = max(*tails, 0) * self._runs / TAIL_ROWS
        if taken >= 1 or not self._has_sound_likelihood:
            return found
        withheld = (1 - taken) * found.correction
        return found._replace(value=found.value - withheld, withheld=withheld)

    @cached_property
    def _has_sound_likelihood(self) -> bool:
        if (drawn := self._predictive.drawn) is None:
            return False
        from bayes_aetc.posterior.pit import SHAPE_LEVEL, rank_pit, worst_flaw

        *_, centres, y = (level[:MOST_ROWS] for level in self._predictive.values)
        rng = np.random.default_rng(len(y))
        pit = rank_pit(y, drawn[: len(y)], rng)
        return worst_flaw(pit, centres[: len(y)], rng)[0] >= SHAPE_LEVEL

    def _smoothed(self, expected: Expected, t: float) -> Expectation:
        # Smoothing across an atom, or an end of the support, would bias the sum.
        widest = np.abs(np.append(self.atoms, self._support) - t).min() / 3
        bandwidths = [0.0]
        for level in self._sample.values[1:]:
            nearest = min(_NEIGHBOURS, len(level)) - 1
            # A width that grew with the distance beyond the rows would invent a tail.
            inside = np.clip(t, level.min(), level.max())
            distance = np.partition(np.abs(level - inside), nearest)[nearest]
            bandwidths.append(float(min(distance / 2, widest)))
        return expectation(self._sample, expected, self._scrambled, bandwidths)

    def _probability_bounds(
        self, t: float, found: Expectation, support: Support, level: float
    ) -> tuple[float, float]:
        """The cheap models may narrow what the trusted runs alone bound, but never widen it."""
        if self._is_outside(t):
            return found.value, found.value
        corrected = found._replace(value=float(np.clip(found.value + found.withheld, 0, 1)))
        low, high = self._wilson_bounds(corrected, support, level)
        low, high = min(low, found.value), max(high, found.value)
        if self._unmet is None or len(self._predictive.values) == 1:
            return low, high
        least, most = self._binomial_bounds(t, level)
        is_narrower = support < Support.NONE and high - low <= most - least
        if is_narrower or least <= low <= high <= most:
            return low, high
        if least < found.value < most:
            return max(low, least), min(high, most)
        return min(least, found.value), max(most, found.value)

    def _binomial_bounds(self, t: float, level: float) -> tuple[float, float]:
        """Clopper and Pearson's interval of P(Y <= t), from the trusted runs alone."""
        below = self._runs_below[np.searchsorted(self.trusted, t, side="right")]
        above, tail = self._runs - below, (1 - level) / 2
        low = float(betaincinv(below, above + 1, tail)) if below else 0.0
        return low, 1 - float(betaincinv(above, below + 1, tail)) if above else 1.0

    def _wilson_bounds(
        self, found: Expectation, support: Support, level: float
    ) -> tuple[float, float]:
        """Wilson's interval, for the number of plain runs that would give this variance."""
        p, half, runs = found.value, found.half_width(level), self._runs
        if support is Support.NONE:
            unseen = max(1 - ((1 - level) / 2) ** (1 / runs), 2 * min(p, 1 - p))
            return (0.0, min(unseen, 1.0)) if p < 0.5 else (max(1 - unseen, 0.0), 1.0)
        variance = max(found.stderr**2, 1e-300)
        ratio = half**2 / variance / max(p * (1 - p) / variance, runs - 1)
        centre, spread = p + ratio / 2, math.sqrt(ratio * p * (1 - p) + ratio**2 / 4)
        low, high = (centre - spread) / (1 + ratio), (centre + spread) / (1 + ratio)
        if variance * (runs - 1) > 1.01 * p * (1 - p):
            low, high = min(low, p - half), max(high, p + half)
        return min(max(low, 0.0), p), max(min(high, 1.0), p)

    def _quantile_bounds(
        self, q: float, value: float, support: Support, level: float
    ) -> tuple[float, float]:
        def bound(side: int, at: int) -> float:
            return self._probability_bounds(self._knots[at], *self._at(at), level)[side]

        start = int(np.searchsorted(self._knots, value))
        low = self._crossing(q, partial(bound, 1), start)
        high = self._crossing(q, partial(bound, 0), start)
        if support is Support.NONE:
            if len(self._predictive.values) > 1:
                least, most = self.alone().quantile(q).bounds(level)
                low, high = min(low, least), max(high, most)
            low, high = (low, math.inf) if q > 0.5 else (-math.inf, high)
        return min(low, value), max(high, value)

    def _crossing(self, q: float, curve: Callable[[int], float], near: int | None = None) -> float:
        """Where `curve`, given by knot, first reaches q; infinite if no knot brackets that."""
        knots, low, high = self._knots, 0, len(self._knots)
        if near is not None:
            # The bounds are not monotone in the far tails, so they are followed from the estimate.
            low = high = near
            step = 4
            while low > 0 and curve(low) >= q:
                low, high, step = max(low - step, 0), low, 2 * step
            while high < len(knots) and curve(high) < q:
                low, high, step = high, min(high + step, len(knots)), 2 * step
        right = bisect_left(range(len(knots)), True, low, high, key=lambda at: curve(at) >= q)
        if right in (0, len(knots)):
            return math.inf if right else -math.inf
        if np.nextafter(knots[right - 1], np.inf) == knots[right]:
            return float(knots[right])
        return float(np.interp(q, [curve(right - 1), curve(right)], knots[right - 1 : right + 1]))


def _square(mean: float, values: np.ndarray, variance: float) -> np.ndarray:
    return (values - mean) ** 2 + variance


def _at_most(cut: float, values: np.ndarray, variance: float) -> np.ndarray:
    below, sd = 1.0 * (values <= cut), variance**0.5
    near = np.abs(values - cut) < 9 * sd  # further out, the normal CDF is a step to within 1e-19
    below[near] = ndtr((cut - values[near]) / sd)
    return below


def _excess(t: float, tail: float, values: np.ndarray, variance: float) -> np.ndarray:
    if not variance:
        return np.maximum(values - t, 0) / tail
    scores = (values - t) / variance**0.5
    density = np.exp(-(np.clip(scores, -40, 40) ** 2) / 2) / math.sqrt(2 * math.pi)
    return variance**0.5 * (scores * ndtr(scores) + density) / tail


def _log_bounds(found: Expectation, level: float) -> tuple[float, float]:
    factor = math.exp(min(found.half_width(level) / found.value, 700))
    return found.value / factor, found.value * factor


def _variance_bounds(found: Expectation, level: float) -> tuple[float, float]:
    """Rows that miss a tail understate the error with the value, so the upper end is taken as for
    an error in proportion to the true value: 1/(1 - r) is exp(r + r^2/2 + ..)."""
    low, high = _log_bounds(found, level)
    return low, high * math.exp(min(found.half_width(level) / found.value, 1) ** 2 / 2)


def _cvar_bounds(excess: Expectation, quantile: Figure, level: float) -> tuple[float, float]:
    low, high = quantile.bounds(level)
    if quantile.support is Support.NONE or not excess.value:
        return low, math.inf
    half, value = excess.half_width(level), quantile.value + excess.value
    # A tail's mean is more often underestimated, so the upper bound is taken in the logarithm.
    stretch = min(quantile.value + _log_bounds(excess, level)[1], value + 3 * half)
    return min(max(value - half, low), value), max(stretch, high)
