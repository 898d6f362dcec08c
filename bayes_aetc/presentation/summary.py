"""Results and plans as text for terminals, and as HTML for notebooks."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_aetc.estimators.input_effects import InputEffects
from bayes_aetc.notes import Note
from bayes_aetc.presentation.input_text import changes_text
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.targets import target_text
from bayes_aetc.solution import Solution
from bayes_aetc.solution.statistics import named_statistic, table_rows
from bayes_aetc.text.formatting import aligned, figure, rounded
from bayes_aetc.text.html_tags import notebook_row, notebook_view, tag

LISTED_COMPONENTS = 12
_LISTED_OUTPUTS = 20
_LISTED_INPUTS = 5
_ON_ROWS = {"sobol": " on Sobol rows", "balanced": " on balanced rows"}


class Summary(NamedTuple):
    """A title, labelled facts, tables whose first row is the header, and notes."""

    title: str
    facts: list[tuple[str, str]]
    tables: list[list[Sequence[str]]]
    notes: Sequence[Note]

    def text(self) -> str:
        width = max(len(label) for label, _ in self.facts)
        lines = [self.title, *(f"  {label:<{width}}  {value}" for label, value in self.facts)]
        for table in self.tables:
            lines += ["", *(f"  {line}" for line in aligned(table))]
        if self.notes:
            lines += ["", *(f"  {note}" for note in self.notes)]
        return "\n".join(lines)

    def html(self) -> str:
        left = "text-align:left"
        tables = [
            [tag("tr", tag("th", a, style=left), tag("td", b, style=left)) for a, b in self.facts]
        ]
        for header, *rows in self.tables:
            cells = [notebook_row("td", row, "right") for row in rows]
            tables.append([notebook_row("th", header, "right"), *cells])
        return notebook_view(self.title, tables, self.notes)


def result_summary(solution: Solution) -> Summary:
    names, costs = solution.names, solution.costs
    facts, tables = _answer(solution), list[list[Sequence[str]]]()
    if solution.runs.shape and solution.runs.components <= LISTED_COMPONENTS:
        rows = [(name, mean, *ends) for name, mean, _, *ends in component_figures(solution)]
        kind = "component" if solution.runs.labels is None else "output"
        tables.append([(kind, "mean", "95% low", "95% high"), *rows])
    if (weighting := solution.data.reweighting) is not None:
        facts.insert(0, ("under", changes_text(weighting)))
    facts += study_facts(solution)
    notes, target = list(solution.notes), solution.options.target
    if target != "mean":
        facts.append(("target", f"{target_text(target)} (what the budget served)"))
        found = named_statistic(solution, target)
        header = ("target", "value", "standard error", "95% interval")
        tables.append([header, *table_rows(found, LISTED_COMPONENTS)])
        notes += [note for note in found.notes if note not in notes]
    if solution.tolerance_met is not None:
        verdict = "met" if solution.tolerance_met else "not met"
        subject = "" if target == "mean" else " for the target"
        facts.append(("tolerance", f"{_tolerance_text(solution.options)}{subject}, {verdict}"))

    models: list[Sequence[str]] = [
        ("model", "runs", *(() if costs is None else ("cost a run", "share")))
    ]
    for position, (name, runs) in enumerate(zip(names, solution.counts, strict=True)):
        spend: tuple[str, ...] = ()
        if costs is not None and (total := (solution.spent or 0) + solution.pilot_cost):
            spend = (figure(costs[position], 4), f"{costs[position] * runs / total:.1%}")
        models.append((name, f"{runs:,}", *spend))
    sampling = _ON_ROWS.get(solution.options.sampling, "")
    seed = "" if solution.data.seed is None else f", seed {solution.data.seed}"
    title = f"Mean of {solution.title} by {solution.options.method}{sampling}{seed}"
    return Summary(title, facts, [*tables, models], notes)


def study_facts(solution: Solution) -> list[tuple[str, str]]:
    """The gain, the fit and the spending."""
    names, facts = solution.names, []
    if solution.gain is not None:
        meaning = "plain Monte Carlo's variance at this spend over ours"
        facts.append(("gain", f"{figure(solution.gain)} ({meaning})"))
    facts.append(("subset", subset_text(solution.subset, names)))
    if terms := model_terms(solution):
        facts.append(("fit", ", ".join(terms)))
    if (effects := solution.model.effects) is not None:
        facts += _effect_facts(effects)
    if solution.spent is not None:
        of_budget = "" if solution.budget is None else f" of {figure(solution.budget, 7)}"
        pilot = f", with a pilot of {solution.n_explore:,} rows" if solution.n_explore else ""
        if solution.pilot_cost:
            pilot += f", and {figure(solution.pilot_cost, 7)} for runs already made"
        facts.append(("spent", f"{figure(solution.spent, 7)}{of_budget}{pilot}"))
    return facts


def leading_inputs(effects: InputEffects, most: int) -> list[tuple[str, float]]:
    return sorted(effects.importance.items(), key=lambda pair: -pair[1])[:most]


def share_text(share: float) -> str:
    """Near all or nothing, rounding to whole per cents would hide what matters."""
    if 0.9999 < share < 1 or 0 < share < 0.001:
        return ">99.99%" if share > 0.5 else "<0.1%"
    return f"{share:.{2 if 0.99 < share < 1 else 1 if 0 < share < 0.01 else 0}%}"


def _effect_facts(effects: InputEffects) -> list[tuple[str, str]]:
    def listed(shares: Any) -> str:
        return ", ".join(f"{name} {share_text(share)}" for name, share in shares)

    inputs, more = leading_inputs(effects, _LISTED_INPUTS), len(effects.importance) - _LISTED_INPUTS
    rest = f", and {more:,} more" if more > 0 else ""
    return [
        ("inputs", f"{listed(inputs)}{rest} (share of the output's variance)"),
        ("explained", f"{listed(effects.explained.items())} (of each link, by input terms)"),
    ]


def model_terms(solution: Solution) -> list[str]:
    """The options that set this fit apart from the plain line."""
    options = solution.options
    changed = [name for name in ("degree", "noise", "emulate") if name in options.changed()]
    terms = list(map(options.spelled, changed))
    if options.program is not None:
        name = getattr(options.program, "__name__", None)
        terms.append("a program" if name is None else f"program={name}")
    return terms if options.prior is None else [*terms, "a prior"]


def flat_figures(solution: Solution) -> np.ndarray:
    """The mean, standard error and 95% interval `(4, components)`; NaN where masked."""
    estimate, masked = solution.estimate, solution.runs.masked
    figures = np.array([estimate.mean, estimate.stderr, *estimate.interval(0.95)])
    figures = figures * solution.runs.unit()
    return figures if masked is None else np.where(masked, np.nan, figures)


def component_figures(solution: Solution) -> Iterator[tuple[str, ...]]:
    """Each component's name, mean, standard error and the ends of its 95% interval."""
    names = solution.runs.component_names()
    for name, (mean, stderr, low, high) in zip(names, flat_figures(solution).T, strict=True):
        if np.isnan(mean):
            yield name, "masked", "", "", ""
        else:
            ends = rounded(low, stderr), rounded(high, stderr)
            yield name, rounded(mean, stderr), f"{stderr:.2g}", *ends


def _answer(solution: Solution) -> list[tuple[str, str]]:
    runs = solution.runs
    if not runs.shape:
        _, mean, stderr, low, high = next(component_figures(solution))
        return [("mean", f"{mean} (standard error {stderr})"), ("95% interval", f"{low} to {high}")]
    means, stderrs, *_ = flat_figures(solution)

    def spans(part: Any) -> tuple[str, str]:
        given = ~np.isnan(means[part])
        if not given.any():
            return "masked", "masked"
        mean, stderr = means[part][given], stderrs[part][given]
        if means[part].size == 1 and runs.labels is not None:
            return rounded(mean[0], stderr[0]), f"{stderr[0]:.2g}"
        return (
            f"from {mean.min():.6g} to {mean.max():.6g}",
            f"from {stderr.min():.2g} to {stderr.max():.2g}",
        )

    if runs.labels is None:
        mean, stderr = spans(slice(None))
        return [("mean", f"shape {runs.shape}, {mean}"), ("standard error", stderr)]
    # Outputs by name have units of their own, so each gets its own line.
    facts = []
    for name, shape, part in runs.parts[:_LISTED_OUTPUTS]:
        mean, stderr = spans(part)
        sized = f"shape {shape}, " if shape else ""
        facts.append((f"mean of {name}", f"{sized}{mean} (standard error {stderr})"))
    if (more := len(runs.labels) - _LISTED_OUTPUTS) > 0:
        facts.append(("", f"and {more:,} more outputs"))
    return facts


def _tolerance_text(options: Options) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{name}: {text(one)}" for name, one in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return f"{value:g}"

    given = (("", options.tolerance), ("relative ", options.rtol))
    shown = [kind + textwrap.shorten(text(value), 60) for kind, value in given if value is not None]
    return " or ".join(shown)


def subset_text(subset: Sequence[int], names: Sequence[str]) -> str:
    if not subset:
        return "none: the trusted model alone"
    return f"{{{', '.join(map(str, subset))}}}: {', '.join(names[model] for model in subset)}"
