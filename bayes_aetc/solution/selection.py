"""The part of a result's solution that a posterior is asked about."""

from dataclasses import replace
from itertools import groupby
from numbers import Integral
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link
from bayes_aetc.estimators.link_models import fit_links
from bayes_aetc.estimators.link_models.protocol import Kept
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.refit import cheap_positions

_LISTED_NAMES = 50


def require_varied(solution: Solution) -> Solution:
    if solution.runs.is_constant:
        raise InputError("The trusted model's output never varied, so it has no posterior.")
    return solution


def require_code(solution: Solution) -> None:
    if solution.model.is_lost:
        raise InputError(
            "This result was made with program=, and a store keeps no code. Pass program= again, "
            "or noise='normal' for the built-in one, to refit or to to_arviz."
        )


def identified(solution: Solution) -> Solution:
    """Without the dearest cheap links, if the trusted rows are too few for a proper posterior."""
    data = solution.data
    while solution.model.is_linear and data.chain and data.closed_form()[0].dof.min() < 1:
        options = replace(data.options, emulate=False)
        data = replace(data, links=[*data.links[:-2], data.links[-1]], options=options)
    if data is solution.data:
        return solution
    return replace(solution, model=fit_links(data, Kept())).with_estimate(solution.estimate)


def one_component(solution: Solution, component: Any) -> Solution:
    """The solution of a scalar problem. See `component_index` for `component`."""
    at = component_index(solution.runs, component)
    return replace(solution, model=solution.model.component(at))


def component_index(runs: Runs, component: Any) -> int:
    """`component` is a flat index, one for each axis, or a name such as "lift" or "stress[2]"."""
    if isinstance(component, str) and runs.labels is not None:
        if component not in (names := runs.component_names()):
            raise unknown_name("component", component, names[:_LISTED_NAMES])
        at = names.index(component)
    else:
        try:
            shape = (runs.components,) if isinstance(component, Integral) else runs.shape
            places = np.atleast_1d(component)
            at = int(np.ravel_multi_index(tuple(places + (places < 0) * np.array(shape)), shape))
        except (TypeError, ValueError):
            raise InputError(
                f"component must index the output, whose shape is {runs.shape}; got {component!r}."
            ) from None
    if runs.masked is not None and runs.masked[at] and not runs.masked.all():
        raise InputError(f"Component {component!r} is masked in every run, so it has no posterior.")
    return at


def least_certain_component(solution: Solution) -> tuple[int, ...] | str:
    """The index, or else the name, of the component that adds most to the risk. Outputs by name
    have units of their own, so without weights each counts relative to its own variance."""
    runs, weights = solution.runs, solution.data.weights
    risks = np.nan_to_num(solution.estimate.variances.sum(axis=0), posinf=0)
    if weights is not None:
        risks = risks * np.sum(np.atleast_2d(weights) ** 2, axis=0)
    elif runs.labels is not None:
        risks = risks / np.maximum(runs.output_variances(), 1e-300)
    risks = np.where(runs.constant_components(), -1, risks)
    risks = risks if runs.masked is None else np.where(runs.masked, -2, risks)
    if runs.labels is not None:
        return runs.component_names()[risks.argmax()]
    return tuple(int(at) for at in np.unravel_index(risks.argmax(), runs.shape))


def shown_component(solution: Solution, component: Any) -> tuple[int, str]:
    """The position and a label of `component`; by default, of the least certain one."""
    runs = solution.runs
    if component is None and not runs.shape:
        return 0, solution.title
    at = component_index(
        runs, least_certain_component(solution) if component is None else component
    )
    name = runs.component_names()[at]
    return at, f"{solution.title}[{name}]" if runs.labels is None else f"{name} of {solution.title}"


def on_shared_rows(solution: Solution, subset: Any) -> Solution:
    """The regression on other cheap models. Every subset gets the same rows, those that all
    models ran on, so that their predictive scores can be compared."""
    runs, names = solution.runs, solution.names
    chain = sorted(cheap_positions(subset, names), key=lambda j: (-runs.counts[j], j))
    ran = models_that_ran(solution)
    if idle := set(chain) - set(ran):
        raise InputError(f"Model {names[min(idle)]!r} has no runs in this result.")
    stop = min(runs.counts[model] for model in [0, *ran])
    missing = np.any([np.isnan(runs.outputs[model][:stop, 0]) for model in [0, *ran]], axis=0)
    if (rows := stop - int(missing.sum())) < runs.width(chain) + 2:
        raise InputError(
            f"This subset needs {runs.width(chain) + 2} rows on which every model ran; the result "
            f"has {rows}."
        )
    trusted = np.where(missing[:, None], np.nan, runs.outputs[0][:stop])
    links = [Link(tuple(same), 0, n) for n, same in groupby(chain, key=runs.counts.__getitem__)]
    runs, links = replace(runs, outputs=(trusted, *runs.outputs[1:])), [*links, Link((0,), 0, stop)]
    data = replace(solution.data, runs=runs, links=links)
    return replace(solution, model=fit_links(data, Kept()))


def models_that_ran(solution: Solution) -> list[int]:
    outputs = solution.runs.outputs
    return [j for j in range(1, len(outputs)) if not np.isnan(outputs[j][:, 0]).all()]
