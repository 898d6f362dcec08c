"""One decision from a pilot, running nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from bayes_aetc.errors import InputError, explains_keywords
from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.notes import Note, as_note, doubt, notes_as_json, warn_about
from bayes_aetc.policies.methods import METHODS, check_components, checked_options, enough_budget
from bayes_aetc.policies.step import MARGIN, MAX_ROWS, Rule, Situation
from bayes_aetc.policies.stopping_rule import Decision, Scores
from bayes_aetc.policies.subset_search import narrowing_notes
from bayes_aetc.posterior.conjugate import explained_variance, noise_variance, slope_price
from bayes_aetc.presentation.summary import Summary, subset_text
from bayes_aetc.problem.existing_runs import run_table, table_costs
from bayes_aetc.problem.models import checked_weights, positive_number
from bayes_aetc.problem.options import options_among, whole_number
from bayes_aetc.problem.targets import Tolerance, allowed_half_widths
from bayes_aetc.regression.fit import least_squares
from bayes_aetc.regression.ties import unseen_step
from bayes_aetc.result import Result
from bayes_aetc.study.screening import screened
from bayes_aetc.text.formatting import figure
from bayes_aetc.text.json_values import finite_json

_STUDY_OPTIONS = ("sampling", "on_failure", "batch", "rounds", "covariance", "chains", "draws")
_NOT_PLANNED_FOR = {
    "emulate": "it plans without input terms; give the inputs to analyze afterwards",
    "target": "it plans for the mean, though the runs will give every statistic",
}
# A pilot knows the error far less well than this, so a closer search would only take longer.
_BUDGET_PRECISION = 1.01


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to run next.

    Attributes:
        method: The method whose rule was applied.
        explore: Whether more rows of every model should come before committing to `subset`.
        subset, k1, k2: The best subset as sorted positions, and its terms of the loss.
        n_explore: The pilot's length by today's figures, counting the rows it has.
        counts: Each model's runs once the budget is spent, counting those made.
        additional: The runs among these that are still to make.
        mean: The pilot's plain mean of the trusted model.
        stderr: The error expected at the end: the root of the loss, summed over components.
        cost: What `counts` cost, the pilot included.
        tolerance_met: Whether those runs should meet the tolerance; None unless one was given.
        notes: Whatever qualifies the plan.
    """

    method: str
    explore: bool
    subset: tuple[int, ...]
    k1: float
    k2: float
    n_explore: int
    counts: dict[str, int]
    additional: dict[str, int]
    mean: Any
    stderr: float
    notes: tuple[Note, ...]
    _scores: Scores = field(repr=False)
    cost: float = math.nan
    tolerance_met: bool | None = None

    def ranking(self, top: int = 10) -> list[Decision]:
        """The `top` subsets by loss, best first, each with its t, subset, k1, k2, m and loss."""
        return list(map(self._scores.decision, self._scores.leading(whole_number(top, "top"))))

    def to_dict(self) -> dict[str, Any]:
        """The plan in JSON's types."""
        summary = {name: value for name, value in vars(self).items() if name != "_scores"}
        ranking = [decision._asdict() for decision in self.ranking(5)]
        summary |= {"models": list(self.counts), "ranking": ranking}
        return finite_json(summary | notes_as_json(self.notes))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        advice = (
            f"explore further: bring every model up to {self.n_explore:,} rows, and plan again"
            if self.explore
            else "commit: draw one list of new inputs, and run each model from its top"
        )
        if self.tolerance_met and not any(self.additional.values()):
            advice = "stop: the runs already made meet the tolerance"
        facts = [
            ("next", advice),
            ("subset", subset_text(self.subset, list(self.counts))),
            ("k1, k2", f"{figure(self.k1)}, {figure(self.k2)}"),
            ("expected error", f"{self.stderr:.2g} (standard error once the budget is spent)"),
        ]
        if self.tolerance_met is not None:
            verdict = "should meet" if self.tolerance_met else "will not meet"
            facts.append(("cost", f"{figure(self.cost, 4)} in all, which {verdict} the tolerance"))
        rows = [(name, f"{self.additional[name]:,}", f"{n:,}") for name, n in self.counts.items()]
        title = f"Plan by {self.method} from {self._scores.t:,} pilot rows"
        return Summary(title, facts, [[("model", "more runs", "in all"), *rows]], self.notes)


@explains_keywords(
    **{name: f"plan runs nothing, so it cannot honour {name}=." for name in _STUDY_OPTIONS}
)
def plan(
    outputs: Any,
    costs: Any,
    budget: float | None = None,
    *,
    method: str = "cascade",
    weights: ArrayLike | None = None,
    tolerance: Tolerance | None = None,
    rtol: Tolerance | None = None,
    target: str = "mean",
    emulate: bool | str = False,
    max_size: int | None = None,
    degree: int = 1,
    inference: str | None = None,
    noise: str = "normal",
    prior: Prior | Result | None = None,
    program: Callable[..., Any] | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    alpha: Callable[[int], float] | None = None,
    recycle: bool | None = None,
) -> Plan:
    r"""Apply the stopping rule $m = B/(c_{all} + \sqrt{c_{all} k_1/k_2})$ once, to a pilot.

    Args:
        outputs: The pilot, in any form that `analyze` takes: usually `(t, models)`. Rows that
            lack a model are left out, though their runs are charged.
        costs: One for each model, in order or by name.
        budget: The whole budget, of which the pilot has already spent part. With a tolerance it
            is a cap, and may be left out.
        method: "cascade", "bayes" or "aetc".
        weights: As in `Problem`.
        tolerance, rtol: The plan is then the cheapest whose 95% interval is expected to be that
            narrow; `rtol` is taken of the pilot's mean.
        target, emulate: A plan is for the mean, without input terms, so other values are refused.
        max_size, degree, inference, noise, prior, program, alpha, recycle: As in `estimate`.
        warmup, target_accept: Likewise.
    """
    options = options_among(locals())
    table = run_table(outputs, costs)
    names, ran = table.names, table.ran
    prices, weights = table_costs(costs, names), checked_weights(weights)
    if isinstance(method, str) and method in METHODS and METHODS[method].rule is None:
        able = " or ".join(repr(name) for name, one in METHODS.items() if one.rule is not None)
        raise InputError(f"method={method!r} has no stopping rule; use {able}.")
    checked = checked_options(method, options, names, weights)
    if name := min(_NOT_PLANNED_FOR.keys() & set(checked.changed()), default=None):
        raise InputError(f"plan cannot honour {checked.spelled(name)}: {_NOT_PLANNED_FOR[name]}.")
    rule = METHODS[method].rule
    assert rule is not None
    link_model_of(checked).check_inputs(checked, names, None)
    check_components(checked, weights, table.columns[0].shape[1])
    if budget is None and not checked.has_tolerance:
        raise InputError("plan needs a budget, a tolerance or both.")
    is_capped = budget is not None
    budget = MAX_ROWS * math.fsum(prices) if budget is None else positive_number(budget, "budget")

    joint = ran.all(axis=0)
    t, strays = int(joint.sum()), ran[:, ~joint].sum(axis=1)
    runs = table.runs([np.flatnonzero(joint)] * len(names), checked.degree)
    situation = Situation(runs, prices, budget - float(prices @ strays), checked, names, weights)
    least = _least_budget(situation, rule, t, budget)
    found = (
        _cheapest(situation, rule, least) if checked.has_tolerance else _forecast(situation, rule)
    )
    scores, n_explore, counts = found.scores, found.n_explore, found.counts
    best = scores.decision(scores.best)
    notes = [
        *screened(table, prices),
        *narrowing_notes(situation, t, rule.spare_rows),
        *scores.notes,
    ]
    if strays.any():
        lacking = int((~joint & ran.any(axis=0)).sum())
        notes.append(Note("incomplete-rows", f"{lacking:,} rows lack a model and were left out."))
    constant = runs.is_constant
    if constant:
        text = "The trusted model is constant on these rows, so they say nothing of its error."
        notes.append(Note("constant-output", text))
    elif found.tolerance_met is False:
        limit = f"a budget of {figure(budget, 7)}" if is_capped else f"{MAX_ROWS:,} runs a model"
        notes.append(doubt("tolerance-missed", f"The tolerance is out of reach of {limit}."))
    warn_about(notes)
    mean = runs.outputs[0].mean(axis=0)
    return Plan(
        method=method,
        explore=n_explore > t,
        subset=best.subset,
        k1=best.k1,
        k2=best.k2,
        n_explore=n_explore,
        counts={name: int(n + stray) for name, n, stray in zip(names, counts, strays, strict=True)},
        additional={name: n - t for name, n in zip(names, counts, strict=True)},
        mean=runs.shaped(mean),
        stderr=math.inf if constant else math.sqrt(found.loss),
        notes=tuple(map(as_note, notes)),
        _scores=scores,
        cost=math.fsum(prices * (counts + strays)),
        tolerance_met=found.tolerance_met,
    )


def _least_budget(situation: Situation, rule: Rule, t: int, budget: float) -> float:
    """The least that the situation could be given. Refuses a pilot or `budget` too small."""
    options = situation.options
    least = options.degree + rule.spare_rows
    if t < least:
        raise InputError(
            f"The pilot has {t} rows with every model; method={options.method!r} needs {least}."
        )
    reserve = rule.fresh_rows * min(situation.costs[1:], default=0)
    spent = budget - situation.budget + t * math.fsum(situation.costs)
    if budget <= (spent + reserve) * MARGIN:
        raise InputError(
            f"The budget {budget:g} is too small: it counts the pilot, which cost {spent:g}. "
            f"It needs at least {enough_budget(spent + reserve):.12g}."
        )
    return min((t * math.fsum(situation.costs) + reserve) * (1 + 1e-8), situation.budget)


class _Forecast(NamedTuple):
    """The subsets' standing, the pilot's length, each model's runs in the end, and their loss."""

    scores: Scores
    n_explore: int
    counts: tuple[int, ...]
    loss: float
    tolerance_met: bool | None = None


def _forecast(situation: Situation, rule: Rule) -> _Forecast:
    """How the method would spend the whole budget."""
    scores, rows, counts = rule.forecast(situation)
    return _Forecast(scores, rows, counts, float(scores.loss[scores.best]))


def _cheapest(situation: Situation, rule: Rule, least: float) -> _Forecast:
    """The forecast at the least budget, from `least` up, that meets the tolerance."""
    runs, options = situation.runs, situation.options
    mean = runs.outputs[0].mean(axis=0)
    allowed = allowed_half_widths(options.tolerance, options.rtol, runs, mean)
    if runs.components > 1 and situation.weights is None and options.has_own_tolerances:
        weights = np.divide(1, allowed, out=np.zeros_like(allowed), where=allowed > 0)
        situation = replace(situation, weights=weights if weights.any() else None)

    @cache
    def attempt(budget: float) -> _Forecast:
        found = _forecast(replace(situation, budget=budget), rule)
        variances = _variances(situation, found)
        # The loss knows of priors and programs, but not of components or of the limit on rows.
        is_limited = any(n >= situation.row_limit(j) for j, n in enumerate(found.counts))
        if runs.components == 1 and situation.weights is None and not is_limited:
            variances = np.array([found.loss])
        free = found.counts[0] - 1 - runs.width(found.scores.chain(found.scores.best))
        met = (stdtrit(max(free, 1), 0.975) * np.sqrt(variances) <= allowed).all()
        met &= not runs.is_constant
        return found._replace(loss=float(variances.sum()), tolerance_met=bool(met))

    low, high = least, situation.budget
    if attempt(low).tolerance_met:
        return attempt(low)
    while attempt(high).tolerance_met and high > _BUDGET_PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if attempt(middle).tolerance_met else (middle, high)
    return attempt(high)


def _variances(situation: Situation, found: _Forecast) -> np.ndarray:
    """sum d_j/N_j for each component, with d_j what model j explains beyond the cheaper ones."""
    runs, t = situation.runs, found.scores.t
    chain, rows = list(found.scores.chain(found.scores.best)), slice(0, t)
    fits = [
        least_squares(runs.columns(chain[:size], rows), runs.columns([0], rows))
        for size in range(len(chain) + 1)
    ]
    unseen = situation.tuning.unseen_misses * unseen_step(runs.columns([0], rows))[:, 0] ** 2
    rss = np.array([np.sum(fit.residuals[:, 0] ** 2, axis=-1) + unseen for fit in fits])
    if t <= runs.width(chain) + 3:  # too few rows for the noise's posterior mean
        noise = rss[-1] / max(t - runs.width(chain) - 1, 1)
    else:
        noise = noise_variance(rss[-1], t, runs.width(chain))
    parts = np.vstack([explained_variance(-np.diff(rss, axis=0), t, runs.degree, noise), noise])
    counts = np.array(found.counts)[[*chain, 0]]
    return slope_price(counts, runs.degree * np.arange(len(counts))) / counts @ parts
