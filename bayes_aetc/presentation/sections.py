"""What a report says, from top to bottom."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from bayes_aetc.checks import Diagnosis
from bayes_aetc.checks.diagnose import examination
from bayes_aetc.checks.diagnosis import check_table
from bayes_aetc.checks.export import Export
from bayes_aetc.errors import InputError
from bayes_aetc.execution.outcome import Failure, describe_failure
from bayes_aetc.presentation import figures
from bayes_aetc.presentation import posterior_panels as panels
from bayes_aetc.presentation.cdf import distribution_section
from bayes_aetc.presentation.indices import index_section
from bayes_aetc.presentation.input_text import changes_text, correlation_text, input_table
from bayes_aetc.presentation.pictures import components, picture
from bayes_aetc.presentation.summary import (
    LISTED_COMPONENTS,
    Summary,
    component_figures,
    result_summary,
    study_facts,
)
from bayes_aetc.problem.reweighting import entry_widths
from bayes_aetc.problem.targets import Target
from bayes_aetc.solution import Solution
from bayes_aetc.solution.selection import least_certain_component
from bayes_aetc.solution.statistics import Statistic, figure_texts, named_statistic
from bayes_aetc.text.formatting import figure
from bayes_aetc.text.html_tags import Html, folded, labelled, table, tag

_MOST_LISTED = 100
_MOST_DRAWN = 6
_ROWS = {"iid": "independent", "balanced": "balanced", "sobol": "scrambled Sobol"}
_SUBJECTS = {
    "mean": "The mean of {name}",
    "variance": "The variance of {name}",
    "std": "The standard deviation of {name}",
    "quantile": "The {rank} percentile of {name}",
    "cvar": "The mean of {name} above its {rank} percentile (CVaR)",
    "above": "The probability that {name} exceeds {at:.10g}",
    "below": "The probability that {name} is at most {at:.10g}",
}


def sections(solution: Solution, asked: Sequence[Statistic], source: Sequence[str]) -> list[Html]:
    # An answer that rests on a closed form has no sampler to check.
    is_exact = solution.model.has_closed_form and solution.options.inference == "exact"
    diagnosis, found = examination(solution, "exact" if is_exact else "nuts", {})
    summary = result_summary(solution)
    return [
        *(tag("div", line, css="aside") for line in source),
        *_answer(solution, asked, summary, diagnosis),
        *_components(solution),
        *_inputs(solution),
        tag("h2", "Models, costs and seed"),
        *_spending(solution, summary),
        *_input_effects(solution),
        *distribution_section(solution),
        tag("h2", "Checks"),
        *_checks(solution, diagnosis, found),
        *_model(solution, found),
        tag("h3", "Decision history"),
        *_decisions(solution),
    ]


def _answer(
    solution: Solution, asked: Sequence[Statistic], summary: Summary, diagnosis: Diagnosis
) -> Iterator[Html]:
    """The figures that were asked for, then the target and the means."""
    if (weighting := solution.data.reweighting) is not None:
        yield tag("p", f"Every figure is under other inputs: {changes_text(weighting)}.")
    further = [solution.options.target] if solution.options.target != "mean" else []
    further += ["mean"] if solution.runs.components <= LISTED_COMPONENTS else []
    every = [*asked, *(named_statistic(solution, one) for one in further)]
    said = (one for found in every for one in sentences(found, solution.title, _MOST_LISTED))
    items = [tag("li", a, tag("strong", value), b) for a, value, b in dict.fromkeys(said)]
    yield tag("ul", *items, css="answer")
    for note in dict.fromkeys([*summary.notes, *(note for one in asked for note in one.notes)]):
        yield tag("p", note, css="caution" if note.severity == "warning" else "")
    if diagnosis.warnings:
        warned = ", ".join(check.name for check in diagnosis.warnings)
        yield tag("p", f"Posterior checks warned: {warned}. Their advice is below.", css="caution")


def _components(solution: Solution) -> Iterator[Html]:
    arrays = [at for at, (_, shape, _) in enumerate(solution.runs.parts) if shape]
    for output in arrays[:_MOST_DRAWN]:
        caption = "The mean of each component, and its error."
        yield picture(partial(components, output=output), solution, caption, panels=2)
    if solution.runs.components > LISTED_COMPONENTS:
        rows: list[Sequence[str]] = [("component", "mean", "standard error", "95% interval")]
        for *cells, low, high in islice(component_figures(solution), _MOST_LISTED):
            rows.append((*cells, low and f"{low} to {high}"))
        yield folded(_listing(solution.runs.components, "components", "first"), table(rows))


def _inputs(solution: Solution) -> Iterator[Html]:
    yield tag("h2", "Inputs")
    try:
        if (inputs := solution.data.population) is None:
            raise InputError("The runs came without their inputs.")
        yield table(input_table(inputs, _MOST_LISTED), css="")
    except InputError as error:
        yield tag("p", str(error))
        return
    if (more := len(entry_widths(inputs)[0]) - _MOST_LISTED) > 0:
        yield tag("p", f"There are {more:,} more.", css="aside")
    if pairs := correlation_text(inputs):
        yield tag("p", f"Rank correlations: {pairs}.")


def _input_effects(solution: Solution) -> Iterator[Html]:
    if (indices := list(index_section(solution))) or solution.model.effects is not None:
        yield tag("h2", "Which inputs matter")
        yield from indices
    if indices or solution.model.effects is None:
        return
    caption = (
        "An input's share includes its interactions, and is too low for an effect that the terms "
        "miss. A model's link is what the cheaper models leave unexplained of it."
    )
    yield picture(figures.importance, solution, caption, panels=2)


def _spending(solution: Solution, summary: Summary) -> Iterator[Html]:
    caption = (
        "Each model's runs; no costs were given." if solution.spent is None else "Cost by model."
    )
    caption += " The pilot is the first rows, run to compare all models."
    bars = picture(figures.budget, solution, caption, height=1.2 + 0.25 * len(solution.counts))
    header, *rows = summary.tables[-1]
    numbered = [header, *([f"{at}: {name}", *rest] for at, (name, *rest) in enumerate(rows))]
    yield tag("div", table(numbered), bars, css="pair")
    options, seed = solution.options, solution.data.seed
    facts = [("method", options.method), ("rows", _ROWS[options.sampling])]
    yield labelled(
        [*facts, ("seed", "none" if seed is None else str(seed)), *study_facts(solution)]
    )
    yield from failure_list(solution.failures)


def failure_list(failures: Sequence[Failure]) -> Iterator[Html]:
    if listed := [tag("li", describe_failure(one)) for one in failures[:_MOST_LISTED]]:
        yield folded(_listing(len(failures), "failed runs", "first"), tag("ul", *listed))


def _decisions(solution: Solution) -> Iterator[Html]:
    if not solution.history:
        yield tag("p", "No stopping rule was applied to these runs.")
        return
    yield tag(
        "p",
        "After t trusted runs, the subsets of cheap models still in play were scored by their "
        "expected squared error. k1 is the part that more cheap runs reduce, k2 the part that only "
        "trusted runs reduce, and m the number of trusted runs that balances the two.",
    )
    if len({decision.t for decision in solution.history}) > 1:
        caption = "The leading subset at each decision, with 90% posterior bands where they apply."
        yield picture(figures.history, solution, caption, panels=3)
    rows: list[Sequence[str]] = [("subset", "t", "k1", "k2", "m", "squared error")]
    for one in solution.history[-_MOST_LISTED:]:
        subset = ", ".join(solution.names[model] for model in one.subset) or "no cheap model"
        rows.append((subset, f"{one.t:,}", *map(figure, (one.k1, one.k2, one.m, one.loss))))
    listed = table(rows)
    if len(rows) > 13:
        listed = folded(_listing(len(solution.history), "decisions", "last"), listed)
    caption = "The chosen subset and its best rivals: posterior median and 90% band."
    yield tag("div", listed, picture(figures.ranking, solution, caption), css="pair")


def _model(solution: Solution, found: Export | None) -> Iterator[Html]:
    if found is None:
        return
    yield tag("h3", "Coefficients")
    about = f"The posterior of the trusted output's regression on {solution.model.regressors}"
    if solution.runs.shape:
        about += f", for component {least_certain_component(solution)!r}, the least certain"
    if solution.model.is_lost:
        about += ". A store keeps no code, so this is least squares and not the study's program"
    yield tag("p", f"{about}.")
    yield table(panels.coefficient_table(found))


def _checks(solution: Solution, diagnosis: Diagnosis, found: Export | None) -> Iterator[Html]:
    header, *rows = check_table(diagnosis)
    marked = [(name, tag("span", verdict, css=verdict), *rest) for name, verdict, *rest in rows]
    yield table([header, *marked], css="")
    yield from (tag("p", note, css="aside") for note in diagnosis.notes)
    if solution.subset:
        caption = "The regression behind the estimate. Residuals should form a level band."
        yield picture(figures.fit, solution, caption, panels=2)
    which = "the least certain component's mean" if solution.runs.shape else "the mean"
    pair = [picture(figures.posterior, solution, f"The posterior of {which}.")]
    if found is not None:
        caption = "LOO-PIT: where left-out rows fell. A sound model mostly keeps to the band."
        pair.append(picture(panels.loo_pit, found, caption))
    yield tag("div", *pair, css="pair")
    if found is not None and found.posterior.converged is not None:
        caption = "Ranks of each chain's draws. Chains that agree are all level at 1."
        yield picture(panels.ranks, found, caption, panels=panels.RANK_PANELS, height=2.2)


def _listing(count: int, things: str, end: str) -> str:
    shown = f"the {end} {_MOST_LISTED} of " if count > _MOST_LISTED else ""
    return f"List of {things} ({shown}{count:,})"


def sentences(found: Statistic, subject: str, most: int) -> Iterator[tuple[str, str, str]]:
    """For each of the first figures: the words before its value, the value, and those after it."""
    for target, component, (value, _, low, high) in figure_texts(found, most):
        name = component if found._runs.labels else f"{subject} [{component}]"
        opening = _opening(target, name if component else subject)
        if not low:
            yield f"{opening} is ", "not known", ", since no run gave it."
        else:
            ends = f"{low} to {high}".replace("inf", "∞")
            yield f"{opening} is ", value, f", with a 95% interval from {ends}."


def _opening(target: Target, name: str) -> str:
    percent = f"{100 * (target.at or 0):.10g}"
    is_regular = "." in percent or percent[-2:] in ("11", "12", "13")
    ending = "th" if is_regular else {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th")
    return _SUBJECTS[target.kind].format(name=name, at=target.at, rank=percent + ending)
