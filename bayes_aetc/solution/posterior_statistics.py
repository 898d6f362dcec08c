"""`model_based=True`: the link model's own posterior of a statistic, and whether to believe it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.interval_estimate import Figure, Support
from bayes_aetc.estimators.link_models.protocol import DrawRequest, LinkModel, Posterior
from bayes_aetc.estimators.model_based import (
    Bootstrap,
    StatisticDraws,
    posterior_figures,
    statistic_draws,
)
from bayes_aetc.notes import Note
from bayes_aetc.problem.targets import Target
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import identified, one_component, require_code

# Each costs thousands of new outputs, and more would not move an interval by a twentieth.
_MOST_DRAWS = 1000
_MOST_COMPONENTS = 64
_CORRECTED_LEVEL = 0.995


class OwnPosterior:
    """That of a scalar output."""

    def __init__(self, solution: Solution) -> None:
        self._model = model = identified(solution).model
        self._settings = model.data.settings
        sampler = "exact" if model.has_closed_form else "nuts"
        self._posterior = model.posterior(DrawRequest(sampler, self._settings, self._rng()))

    def figures(self, targets: Sequence[Target], unit: float) -> list[Figure]:
        count = self._settings.chains * self._settings.draws
        draws = np.linspace(0, count - 1, min(count, _MOST_DRAWS)).astype(int)
        found = drawn_statistics(
            self._model, self._posterior, "posterior", draws, targets, unit, self._rng()
        )
        return posterior_figures(found, targets)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        from bayes_aetc.posterior.pit import SHAPE_LEVEL, randomised_pit, worst_flaw

        posterior, rng = self._posterior, self._rng()
        predicted = posterior.by_row("posterior_predictive")
        log_likelihood = posterior.by_row("log_likelihood")
        seen = log_likelihood.any(axis=0)
        pit = randomised_pit(posterior.observed, predicted, log_likelihood, rng)
        p_value, flaw = worst_flaw(pit[seen], predicted.mean(axis=0)[seen], rng)
        if p_value >= SHAPE_LEVEL:
            return posterior.notes
        return (*posterior.notes, _contradicted(f"The trusted runs contradict the model in {flaw}"))

    def _rng(self) -> np.random.Generator:
        """The same numbers for every question, so that a CDF never falls."""
        return np.random.default_rng([self._settings.seed, _MOST_DRAWS])


def own_posteriors(solution: Solution, components: list[int]) -> Iterator[OwnPosterior | None]:
    """One for each of these `components`, or None for one that never varied."""
    require_code(solution)
    if len(components) > _MOST_COMPONENTS:
        raise InputError(
            f"model_based=True takes about a second for each of {len(components):,} "
            "components. Choose those that you need, as in result[0]."
        )
    constant = solution.runs.constant_components()
    for at in components:
        scalar = one_component(solution, at) if solution.runs.components > 1 else solution
        yield None if constant[at] else OwnPosterior(scalar)


def drawn_statistics(
    model: LinkModel,
    posterior: Posterior,
    group: str,
    draws: np.ndarray,
    targets: Sequence[Target],
    unit: float,
    rng: np.random.Generator,
) -> StatisticDraws:
    """At those of the group's `draws` that are in these positions."""
    if group not in posterior.outputs:
        raise InputError(
            f"{model.data.options.spelled(model.option)} has no posterior of new outputs. Refit "
            "with a line or a program."
        )
    (predictive,) = model.row_predictives()
    if len(predictive.values) < len(model.data.links):
        raise InputError(
            "The trusted runs are too few for the model's own posterior of a statistic. Refit on "
            "a smaller subset=."
        )
    outputs = posterior.outputs[group]
    return statistic_draws(outputs, Bootstrap(predictive), draws, targets, unit, rng)


def posterior_notes(title: str, own: Figure, corrected: Figure) -> list[Note]:
    """Says if the `own` figure lies too far out, or if the `corrected` one rules it out."""
    if own.support is Support.NONE:
        text = f"The model's draws on the cheap runs hardly reach the {title}."
        return [Note("beyond-the-runs", f"{text} Rely on the interval, not on the value.")]
    low, high = corrected.bounds(_CORRECTED_LEVEL)
    if low <= own.value <= high:
        return []
    return [_contradicted(f"The trusted runs correct the {title} to {corrected.value:.4g}")]


def _contradicted(finding: str) -> Note:
    return Note(
        "model-contradicted",
        f"{finding}, so the model's own posterior may be far off. Leave out model_based=True, or "
        "mend the model with the help of diagnose().",
        "warning",
    )
