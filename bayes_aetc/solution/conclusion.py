"""From finished runs to a `Solution`, with whatever the user must be told about it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.allowance import unmet_notes, with_allowance
from bayes_aetc.estimators.chain import exactly_fitted_rows
from bayes_aetc.estimators.extrapolation import REAL_SHARE
from bayes_aetc.estimators.target_figures import TOLERANCE_RUNS, meets_tolerance, tolerance_excess
from bayes_aetc.notes import Note, as_note, doubt
from bayes_aetc.policies.methods import balances_components, method_of
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.ties import unseen_share
from bayes_aetc.solution import Solution

_SWAMPING_SHARE = 0.99


def concluded(
    solution: Solution, fit_notes: Sequence[str] = (), *, allows: bool = True
) -> Solution:
    """`solution` with `tolerance_met`, and with the notes that its runs and estimate call for.

    The notes that it comes with must be about its runs, so that they hold under any other fit.
    `allows` is False for a stored answer from before intervals allowed for unmet inputs.
    """
    notes = [*solution.notes, *fit_notes, *solution.model.notes]
    if allows:
        solution = replace(solution, model=with_allowance(solution.model))
        notes += unmet_notes(solution.model)
    runs, estimate = solution.runs, solution.estimate
    constant = runs.constant_components()
    never_given = np.zeros_like(constant) if runs.masked is None else runs.masked
    if constant.all():
        unknown = np.full_like(estimate.variances, np.inf)
        solution = solution.with_estimate(estimate._replace(variances=unknown))
    elif (constant & ~never_given).any():
        notes.append(_constant_note(constant & ~never_given, solution.counts[0]))
    if not constant.all() and (rows := exactly_fitted_rows(runs, solution.data.links)):
        notes.append(_exact_fit_note(rows))
    met = None
    if solution.options.has_tolerance:
        met = meets_tolerance(solution.model) if allows else tolerance_excess(solution.model) <= 1
    notes = [*_cautions(solution, met), *notes]
    return replace(
        solution,
        tolerance_met=met,
        notes=tuple(dict.fromkeys(map(as_note, notes))),
        run_notes=solution.notes,
    )


def _cautions(solution: Solution, met: bool | None) -> Iterator[Note]:
    trusted_runs = solution.counts[0]
    if solution.runs.is_constant:
        yield doubt(
            "constant-output",
            f"The trusted model gave the same output in all {trusted_runs} runs, so they cannot "
            "bound its error, and the interval is infinite. Other outputs may still have a "
            f"probability of up to {unseen_share(trusted_runs):.2g} (95% limit).",
        )
    if solution.failures:
        by_model = Counter(failure.model for failure in solution.failures)
        listed = ", ".join(f"{count} of {name!r}" for name, count in by_model.items())
        yield doubt(
            "failed-runs",
            f"Failed runs were charged and skipped: {listed}. Failures that depend on the input "
            "bias the mean; their inputs are in result.failures.",
        )
    for model, unit in solution.runs.units.items():
        yield Note(
            "outputs-rescaled",
            f"The squares of the outputs of {solution.names[model]!r} leave the range of floats, "
            f"so they were rescaled to a unit of {unit[unit != 1][0]:g}. The mean and the "
            "statistics are in your own unit. Plots, the posterior, priors, programs and other "
            "notes use the rescaled outputs.",
        )
    if met is False:
        text = f"The budget ran out before {_tolerance_text(solution.options)} was met."
        if tolerance_excess(solution.model) <= 1:
            text += (
                f" The interval is narrow enough, but it counts only on {TOLERANCE_RUNS} trusted "
                f"runs or more that meet every category of {REAL_SHARE:.0%} or more."
            )
        yield doubt("tolerance-missed", text)
    # A table's runs were chosen by no budget of ours.
    if solution.budget is not None and (swamping := _swamping_component(solution)) is not None:
        yield doubt(
            "swamping-component",
            f"Component {swamping} has over {_SWAMPING_SHARE:.0%} of the output's variance, so its "
            "scale swamps the unweighted risk and the budget served it alone. Give "
            "Problem(weights=...) to balance the components.",
        )


def _tolerance_text(options: Options) -> str:
    given = {"the tolerance": options.tolerance, "the relative tolerance": options.rtol}
    return " or ".join(
        f"{name} {value:g}" if isinstance(value, float) else name
        for name, value in given.items()
        if value is not None
    )


def _swamping_component(solution: Solution) -> str | None:
    runs = solution.runs
    varying = ~runs.constant_components()
    is_balanced = solution.data.weights is not None or balances_components(solution.options, runs)
    if is_balanced or varying.sum() < 2 or not method_of(solution.options).runs_cheap_models:
        return None
    variances = np.nanvar(runs.outputs[0], axis=0)
    if variances.max() <= _SWAMPING_SHARE * variances.sum():
        return None
    name = runs.component_names()[variances.argmax()]
    return f"[{name}]" if runs.labels is None else repr(name)


def _constant_note(constant: np.ndarray, trusted_runs: int) -> Note:
    return Note(
        "constant-components",
        f"{constant.sum()} of {len(constant)} components were constant in all {trusted_runs} "
        "trusted runs, and have a standard error of 0. That is wrong for a rare event.",
    )


def _exact_fit_note(rows: int) -> Note:
    return Note(
        "exact-fit",
        f"The cheap models fit all {rows:,} trusted runs exactly. They may still miss on up to "
        f"{unseen_share(rows):.2g} of the inputs (95% limit), and the interval cannot know by "
        "how much.",
    )
