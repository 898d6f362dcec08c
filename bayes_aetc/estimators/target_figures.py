"""The statistic that a `Target` names, from finished runs and their fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_aetc.estimators.allowance import extrapolates
from bayes_aetc.estimators.distribution import Distribution, Unmet
from bayes_aetc.estimators.extrapolation import REAL_SHARE
from bayes_aetc.estimators.interval_estimate import Figure, Support
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.estimators.unmet_categories import largest_share
from bayes_aetc.problem.targets import Target, allowed_half_widths, component_targets, excess
from bayes_aetc.regression.runs import row_count
from bayes_aetc.regression.ties import unseen_share

#: Fewer trusted runs too often miss a whole part of the output for a study to stop on them.
TOLERANCE_RUNS = 30


def distributions(model: LinkModel) -> Iterator[Distribution]:
    """One for each component."""
    estimate = model.estimate
    figures = estimate.mean.tolist(), estimate.stderr.tolist(), _unmet(model)
    for one, mean, stderr, unmet in zip(model.row_predictives(), *figures, strict=True):
        yield Distribution(one, mean, stderr, model.is_scrambled, unmet)


def _unmet(model: LinkModel) -> Sequence[Unmet | None]:
    """A statistic allows for the unmet inputs if the mean does."""
    if (limits := model.estimate.limits) is None:
        return [None] * model.data.runs.components
    share, pairs = largest_share(model.data), zip(model.tail_stderr, limits.T.tolist(), strict=True)
    return [Unmet(extrapolates(model), share, stderr, tuple(ends)) for stderr, ends in pairs]


def target_figure(distribution: Distribution, target: Target, unit: float) -> Figure:
    """The target and its figure are in the user's terms, and the `distribution` in `unit`."""
    if target.at is None:
        if target.kind == "std":
            return distribution.std().times(unit)
        return distribution.variance().times(unit).times(unit)
    if target.kind in ("above", "below"):
        probability = distribution.above if target.kind == "above" else distribution.cdf
        return probability(target.at / unit)
    of_tail = distribution.quantile if target.kind == "quantile" else distribution.cvar
    return of_tail(target.at).times(unit)


def meets_tolerance(model: LinkModel) -> bool:
    """For a model with its allowance."""
    is_checked = row_count(model.data.rows) >= TOLERANCE_RUNS
    return is_checked and largest_share(model.data) < REAL_SHARE and tolerance_excess(model) <= 1


def tolerance_excess(model: LinkModel) -> float:
    """The target's widest 95% half-width as a multiple of its tolerance; 1 if that is met."""
    runs, options = model.data.runs, model.data.options
    values, halves = runs.unit() * [model.estimate.mean, model.estimate.half_width(0.95)]
    if options.target != "mean":
        targets, units = component_targets(options.target, runs), runs.unit().tolist()
        for at, one in enumerate(distributions(model)):
            if at not in targets:
                halves[at] = 0
            elif targets[at].kind != "mean":
                values[at], halves[at] = _value_and_half_width(targets[at], one, units[at])
        # As for the mean, a field's fixed boundary must not keep a study going.
        constant = runs.constant_components()
        halves = np.where(constant & ~constant.all(), 0, halves)
    return excess(halves, allowed_half_widths(options.tolerance, options.rtol, runs, values))


def _value_and_half_width(
    target: Target, distribution: Distribution, unit: float
) -> tuple[float, float]:
    figure = target_figure(distribution, target, unit)
    low, high = figure.bounds(0.95)
    if figure.support is not Support.REGRESSION:
        return figure.value, (high - low) / 2
    # A study does not stop on the word of the regression alone.
    is_probability = target.kind in ("above", "below")
    unchecked = unseen_share(len(distribution.trusted)) if is_probability else np.inf
    return figure.value, max(high - low, unchecked) / 2
