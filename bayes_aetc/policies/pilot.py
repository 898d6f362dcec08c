"""Rows on which models run in order to be judged: the pilot, and outsiders carried along."""

from collections.abc import Sequence

from bayes_aetc.errors import ModelError
from bayes_aetc.policies.step import Situation, Step


def next_pilot(situation: Situation, rows: int) -> Step:
    return Step("explore", situation.raised([0, *situation.working], rows), rows)


def too_many_failures(situation: Situation, t: int) -> ModelError:
    return ModelError(
        f"Only {t} of {situation.counts[0]} pilot rows succeeded on every model, which is too few "
        "for an estimate, and the budget cannot pay for more. Raise it, or mend the failures."
    )


def with_outsiders(
    situation: Situation, counts: tuple[int, ...], chain: Sequence[int], share: float | None = None
) -> tuple[int, ...]:
    """Keep models outside the chain level with the trusted one, cheapest first, while that costs
    under `share` of the budget. They stay candidates, so an early misjudgement is not for good."""
    share = situation.tuning.carried_share if share is None else share
    outsiders = [model for model in situation.working if model not in chain]
    for cost in sorted({situation.costs[model] for model in outsiders}, reverse=True):
        carried = [model for model in outsiders if situation.costs[model] <= cost]
        raised = situation.raised(carried, counts[0], counts)
        affordable = situation.spend(raised) <= situation.budget
        if affordable and situation.cost_of(carried) * counts[0] <= share * situation.budget:
            return raised
    return counts
