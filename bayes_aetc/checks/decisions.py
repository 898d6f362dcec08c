"""How sure the choice of subset and of stopping was, from posterior draws of k1 and k2."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.checks.diagnosis import Check, judged, skipped
from bayes_aetc.estimators.link_models.protocol import Posterior
from bayes_aetc.estimators.prior import earlier_rows, pseudo_rows
from bayes_aetc.policies.allocation import pooled_ratios
from bayes_aetc.policies.methods import method_of
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import best_exploration
from bayes_aetc.posterior.conflict import weighed
from bayes_aetc.posterior.conjugate import SPARE_ROWS, exact_draws
from bayes_aetc.posterior.covariance import explained_parts, k2_draws
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.runs import row_count
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import models_that_ran

_RIVALS = 5
_VALUES = 500_000
# A choice was poor if it multiplied the expected error by this.
_REGRET = 1.5
_LIKELY = 0.5
# Keeps posterior draws apart from the streams that the same seed gives to inputs and decisions.
_STREAM = 0xA21


class Standing(NamedTuple):
    """Posterior draws `(draws,)` of the rule's figures for one subset.

    Attributes:
        loss: With the best number of trusted rows, but no fewer than a flat method has paid for.
        share: The best share of the budget for the trusted rows.
        spent_share: The share that they got, a prior's rows included.
    """

    subset: tuple[int, ...]
    k1: np.ndarray
    k2: np.ndarray
    m: np.ndarray
    loss: np.ndarray
    share: np.ndarray
    spent_share: float


def generator(solution: Solution, seed: int | None = None) -> np.random.Generator:
    return np.random.default_rng([_STREAM, (solution.data.seed or 0) if seed is None else seed])


def k1_draws(
    solution: Solution, chain: Sequence[int], parts: np.ndarray, k2: np.ndarray
) -> np.ndarray:
    """c(S) sum d_j `(draws,)`; for a cascade (sum c_j sqrt(q_j))^2."""
    assert solution.costs is not None
    costs = solution.costs[[*chain, 0], None] * np.ones_like(k2)
    if _runs_equally(solution):
        return costs[:-1].sum(axis=0) * parts.sum(axis=0)
    ratios = pooled_ratios(np.vstack([parts, k2]), costs)
    return np.sum(costs[:-1] * np.sqrt(ratios[:-1]), axis=0) ** 2


def _runs_equally(solution: Solution) -> bool:
    rule = method_of(solution.options).rule
    return rule is not None and rule.runs_equally


def standing(
    solution: Solution,
    subset: Sequence[int],
    rows: slice | np.ndarray,
    rng: np.random.Generator,
    stop: int | None = None,
) -> Standing:
    """From the closed form on `rows`, and Sigma's posterior on the cheap runs before `stop`.

    Needs costs and more rows than regressors.
    """
    runs, costs, weights = solution.runs, solution.costs, solution.data.weights
    assert costs is not None
    chain = sorted(subset, key=lambda model: (costs[model], -runs.counts[model]))
    pseudo = pseudo_rows(solution.options.prior, runs, chain, solution.names)
    posterior, agreement = weighed(runs.columns(chain, rows), runs.columns([0], rows), pseudo)
    draws = exact_draws(posterior, int(np.clip(_VALUES // runs.components, 100, 1000)), rng)
    k2 = k2_draws(posterior, draws, weights)
    parts = explained_parts(runs, chain, posterior.whitener.mT @ draws.loadings, weights, rng, stop)
    free_rows = 0.0 if agreement is None or posterior.pseudo is None else agreement.rows
    return _standing(solution, chain, k1_draws(solution, chain, parts, k2), k2, free_rows)


def _standing(
    solution: Solution, chain: Sequence[int], k1: np.ndarray, k2: np.ndarray, free_rows: float = 0
) -> Standing:
    runs, costs = solution.runs, solution.costs
    assert costs is not None
    row_cost = costs.sum() if _runs_equally(solution) else costs[0]
    spent = float(costs @ runs.counts)
    earlier = earlier_rows(solution.options.prior, solution.names)[list(chain)]
    budget = spent + row_cost * free_rows + costs[list(chain)] @ earlier
    share = best_exploration(k1, k2, budget, row_cost) * row_cost / budget
    spent_share = row_cost * (runs.counts[0] + free_rows) / budget
    paid = np.maximum(share, spent_share) if _runs_equally(solution) else share
    loss = (k1 / np.maximum(1 - paid, 1e-12) + row_cost * k2 / np.maximum(paid, 1e-300)) / budget
    m = best_exploration(k1, k2, (solution.budget or spent) + costs.sum() * free_rows, costs.sum())
    return Standing(tuple(sorted(chain)), k1, k2, m - free_rows, loss, share, spent_share)


def standings(solution: Solution, top: int, rng: np.random.Generator) -> list[Standing]:
    """The chosen subset, then up to `top` - 1 rivals among the models that ran on every trusted
    row. Each subset is drawn from its own posterior, independently of the others."""
    runs, options, costs = solution.runs, solution.options, solution.costs
    rule = method_of(options).rule
    assert costs is not None and rule is not None
    chosen = tuple(sorted(solution.data.chain))
    found = [standing(solution, chosen, solution.data.rows, rng)]
    t = runs.counts[0]
    present = [model for model in models_that_ran(solution) if runs.counts[model] >= t]
    rows = runs.succeeded([0, *present], 0, t)
    if not present or row_count(rows) < runs.degree + SPARE_ROWS:
        return found
    joint = replace(runs, outputs=tuple(output[:t] for output in runs.outputs))
    plain = Options(options.method, max_size=options.max_size, degree=options.degree)
    budget = float(costs @ runs.counts)
    scores = rule.posterior_scores(
        Situation(joint, costs, budget, plain, solution.names, solution.data.weights)
    )
    rivals = [tuple(sorted(scores.chain(index))) for index in scores.leading(top)]
    others = [rival for rival in rivals if rival != chosen][: top - 1]
    return found + [standing(solution, rival, rows, rng) for rival in others]


def why_no_rule(solution: Solution) -> str | None:
    """Why k1 and k2 do not describe how this result's budget was split, if they do not."""
    if solution.costs is None:
        return "It needs the models' costs."
    if solution.options.sampling == "sobol":
        return "k1 and k2 describe independent rows, not Sobol rows."
    if method_of(solution.options).rule is None:
        return f"method={solution.options.method!r} has no stopping rule."
    return None


def decision_checks(
    solution: Solution, posterior: Posterior, rng: np.random.Generator
) -> list[Check]:
    skips = solution.model.skips
    if reason := why_no_rule(solution) or skips.get("stopping"):
        return skipped(reason, "subset", "stopping")
    if reason := skips.get("subset"):
        k1, k2 = (posterior.groups["posterior"][name] for name in ("k1", "k2"))
        return [*skipped(reason, "subset"), _stopping(_standing(solution, solution.subset, k1, k2))]
    chosen, *rivals = standings(solution, _RIVALS, rng)
    if not rivals:
        return [*skipped("No other subset ran on these rows.", "subset"), _stopping(chosen)]
    chances = [np.mean(chosen.loss > _REGRET * rival.loss) for rival in rivals]
    listed = ", ".join(solution.names[model] for model in rivals[np.argmax(chances)].subset)
    subset = judged(
        "subset",
        max(chances),
        f"chance that the best rival has {_REGRET:g} times less error",
        max(chances) > _LIKELY,
        f"The subset {{{listed}}} looks better than the chosen one: give its models more runs, "
        "as method='cascade' would.",
        "No rival subset is likely to be much better.",
    )
    return [subset, _stopping(chosen)]


def _stopping(chosen: Standing) -> Check:
    """A share f in place of the best g multiplies the loss by g^2/f + (1 - g)^2/(1 - f)."""
    best, given = chosen.share, min(chosen.spent_share, 1 - 1e-12)
    poor = best**2 / given + (1 - best) ** 2 / (1 - given) > _REGRET
    early, late = np.mean(poor & (best > given)), np.mean(poor & (best < given))
    check = judged(
        "stopping",
        early,
        f"chance that more trusted rows had {_REGRET:g} times less error",
        early > _LIKELY,
        f"The trusted runs stopped too soon: about {np.median(best) / given:.2g} times as many "
        "would have given less error for the same cost.",
        "The trusted runs did not stop too soon.",
    )
    if late > _LIKELY:
        advice = f"Trusted rows took {given:.0%} of the cost, more than their variance calls for."
        return check._replace(verdict="note", advice=advice)
    return check
