"""The trusted margin of a row, as predicted from its inputs and whichever models have run on it.

A margin is an output less the threshold, signed so that failure is positive. Each model is kriged
on the cheaper ones and the inputs, and a model that has not run is replaced by its prediction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from bayes_aetc.regression.kriging import Kriging, kriging

# A link is fitted to its latest rows, which lie where it is needed, and to some earlier ones.
_CHEAP_ROWS, _TRUSTED_ROWS = (100, 40), (180, 60)
# Beyond so many interquartile ranges, as from a solver that blew up, margins count by their logs,
# and a cheap link is fitted without them.
_REACH = 10
# Outputs count as tied if this share of them lie at one end.
_TIED_SHARE = 0.3
# Logarithms must halve the residuals, since they spoil an exact line.
_CLEAR_WIN = np.log(2)


class Forecast(NamedTuple):
    """The mean and the standard deviation of each row's margin; a margin over `limit` fails."""

    mean: np.ndarray
    spread: np.ndarray
    limit: float

    def chances(self, level: float | None = None, widening: float = 1) -> np.ndarray:
        """That each row lies above the `level`, by default that it fails."""
        gaps = self.mean - (self.limit if level is None else level)
        with np.errstate(over="ignore"):
            return ndtr(gaps / (widening * self.spread + 1e-300))


class _Scale(NamedTuple):
    """Margins as kriging takes them: by their logarithms over a `floor`, if that is finite, and
    in interquartile ranges."""

    floor: float
    centre: float = 0.0
    unit: float = 1.0
    reach: float = np.inf

    def __call__(self, margins: np.ndarray) -> np.ndarray:
        if np.isfinite(self.floor):
            margins = np.log(np.maximum(margins - self.floor, 1e-3 * np.exp(self.centre)))
        values = (margins - self.centre) / self.unit
        if np.isinf(self.reach):
            return values
        beyond = np.log(np.maximum(np.abs(values) / self.reach, 1))
        return values.clip(-self.reach, self.reach) + np.sign(values) * self.reach * beyond


class _Link(NamedTuple):
    fit: Kriging
    scaled: _Scale


class MarginChain:
    """Fitted to `scores` `(n, d)` and `margins` `(links, n)`, the trusted link last. A margin is
    NaN where its model has no result, and the rows are in the order in which they were run."""

    def __init__(self, scores: np.ndarray, margins: np.ndarray) -> None:
        self._links: list[_Link] = []
        trusted, is_placed = _untied(margins)
        x = np.ones((len(scores), 1))
        for at, own in enumerate([*margins[:-1], trusted], start=1):
            usable, is_cheap = np.flatnonzero(~np.isnan(own + x.sum(axis=1))), at < len(margins)
            rows = _thinned(usable, *(_CHEAP_ROWS if is_cheap else _TRUSTED_ROWS))
            scale = _scale_for(own[rows], (x if at > 1 else np.hstack([x, scores]))[rows])
            y = scale(own)
            if is_cheap and len(tame := rows[np.abs(y[rows]) <= scale.reach]) > at + 2:
                rows = tame
            fitted = y[rows] if at > 1 else _smeared(y[rows])
            self._links.append(_Link(kriging(scores[rows], x[rows], fitted), scale))
            x = np.column_stack([x, y])
        self._limit = float(scale(_cut(np.vstack([margins[:-1], trusted]))))
        if not is_placed:
            self._limit = -np.inf if np.nanmin(margins[-1]) > 0 else np.inf

    def on(self, scores: np.ndarray) -> "RowPredictions":
        x, effects, variances = np.ones((len(scores), 1)), [], []
        for link in self._links:
            effect, variance = link.fit.at(scores, x)
            effects.append(effect)
            variances.append(variance)
            x = np.column_stack([x, x @ link.fit.slopes + effect])
        return RowPredictions(self._links, effects, variances, self._limit)


class RowPredictions(NamedTuple):
    """What the inputs of some rows add to each link, and each link's variance there."""

    links: Sequence[_Link]
    effects: Sequence[np.ndarray]
    variances: Sequence[np.ndarray]
    limit: float

    def given(self, margins: np.ndarray) -> Forecast:
        """From the `margins` `(cheap links or fewer, n)` of the cheapest, NaN if not known."""
        x, unknown = np.ones((len(self.effects[0]), 1)), []
        for at, link in enumerate(self.links):
            seen = link.scaled(margins[at]) if at < len(margins) else np.full(len(x), np.nan)
            unknown.append(np.isnan(seen))
            predicted = x @ link.fit.slopes + self.effects[at]
            x = np.column_stack([x, np.where(unknown[-1], predicted, seen)])
        return Forecast(x[:, -1], np.sqrt(np.sum(self.parts() * unknown, axis=0)), self.limit)

    def parts(self) -> np.ndarray:
        """The variance `(links, n)` that running each model takes off the margin."""
        gradients = np.eye(len(self.links))[-1]
        for at in reversed(range(len(self.links))):
            gradients[:at] += gradients[at] * self.links[at].fit.slopes[1:]
        return gradients[:, None] ** 2 * self.variances


def _cut(margins: np.ndarray) -> np.ndarray:
    """The margin from which rows fail. Runs that lie on the threshold, as counts do, must be
    clearly on their side of it, so it then moves half way to the nearest on the other side."""
    cuts = []
    for own in margins:
        passing, failing = own[own <= 0], own[own > 0]
        if len(passing) and len(failing) and np.any(np.abs(own) <= 1e-300):
            cuts.append((passing.max() + failing.min()) / 2)
    return np.array(min(cuts, key=abs, default=0.0))


def _smeared(values: np.ndarray) -> np.ndarray:
    """Steps, as of a count, with noise of their size. Kriging would swing to pass through them."""
    if not 2 < len(distinct := np.unique(values)) < len(values) / 2:
        return values
    noise = np.random.default_rng(0).random(len(values)) - 0.5
    return values + np.median(np.diff(distinct)) * noise


def _scale_for(margins: np.ndarray, regressors: np.ndarray) -> _Scale:
    """By Box and Cox's criterion. Logarithms suit an output with a long tail."""

    def misfit(values: np.ndarray) -> float:
        left = values - regressors @ np.linalg.lstsq(regressors, values)[0]
        return float(np.log(np.abs(left).mean() + 1e-300))

    floor, lowest, gap = -np.inf, margins.min(), np.quantile(margins, 0.1) - margins.min()
    if gap > 0 and len(margins) > regressors.shape[1] + 3:
        best = misfit(margins) - _CLEAR_WIN
        for one in lowest - gap * np.array([0.1, 1, 10]):
            logs = np.log(margins - one)
            best, floor = min((best, floor), (misfit(logs) + logs.mean(), one))
    values = np.log(margins - floor) if np.isfinite(floor) else margins
    low, centre, high = np.quantile(values, [0.25, 0.5, 0.75])
    if high > low:
        return _Scale(floor, centre, high - low, _REACH)
    return _Scale(floor, centre, np.ptp(values) or 1)


def is_tied(margins: np.ndarray) -> bool:
    """Whether many runs lie at an end, as of a pass-or-fail output or a clipped one."""
    seen = margins[~np.isnan(margins)]
    ends = max(np.sum(seen == seen.min()), np.sum(seen == seen.max()))
    return bool(ends > max(_TIED_SHARE * len(seen), 2))


def _untied(margins: np.ndarray) -> tuple[np.ndarray, bool]:
    """The trusted margins to fit, and whether they tell where the threshold lies.

    Those at a floor do not say how near failure is, and are left out if enough others remain.
    Otherwise each is drawn about the distance of a cheap model's from the cut that best tells
    failures from passes, with the trusted sign.
    """
    trusted = margins[-1]
    is_floored = trusted == np.nanmin(trusted)
    others = trusted[~is_floored & ~np.isnan(margins).any(axis=0)]
    if is_floored.sum() > 2 and len(np.unique(others)) > len(margins) + 5:
        return np.where(is_floored, np.nan, trusted), True
    if not is_tied(trusted):
        return trusted, True
    signs = np.where(np.isnan(trusted), np.nan, np.where(trusted > 0, 1, -1))
    has_both = bool(np.nanmax(signs) > np.nanmin(signs))
    if not (leaders := [one for one in margins[:-1] if not is_tied(one)]):
        return trusted, has_both
    cheap = leaders[-1] + 0 * signs
    if has_both:
        order = np.argsort(cheap)[: np.count_nonzero(~np.isnan(cheap))]
        at = np.abs(np.cumsum(signs[order] - signs[order].mean())[:-1]).argmax()
        cheap = _latent(cheap - cheap[order[at : at + 2]].mean(), signs)
    return cheap, has_both


def _latent(gaps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Draws of the margins behind a probit of the `signs` on the `gaps` (Albert and Chib).

    Signs that the cut separates fit any small noise, so the largest that fits about as well is
    taken. With none, the trusted runs would crowd at the cut and miss the mismatches further out.
    """
    noises = np.nanstd(gaps) * np.geomspace(1e-3, 3, 40)
    fits = np.nansum(log_ndtr(signs * gaps / noises[:, None]), axis=1)
    noise = noises[fits > fits.max() - 0.1].max()
    logs = log_ndtr(signs * gaps / noise) - np.random.default_rng(0).exponential(size=len(gaps))
    return gaps - noise * signs * ndtri_exp(logs)


def _thinned(rows: np.ndarray, latest: int, earlier: int) -> np.ndarray:
    if len(rows) <= latest + earlier:
        return rows
    before = np.linspace(0, len(rows) - latest - 1, earlier).astype(int)
    return np.append(rows[before], rows[-latest:])
