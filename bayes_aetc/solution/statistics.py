"""A solution's variance, probabilities and quantiles, in the shape of its output."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.distribution import Distribution, Figure, Support
from bayes_aetc.estimators.target_figures import distributions, target_figure
from bayes_aetc.notes import Note, note_codes
from bayes_aetc.problem.targets import Target, checked_level, parsed_target
from bayes_aetc.regression.runs import Runs
from bayes_aetc.solution import Solution
from bayes_aetc.solution.posterior_statistics import own_posteriors, posterior_notes
from bayes_aetc.solution.selection import require_varied
from bayes_aetc.text.formatting import aligned, rounded
from bayes_aetc.text.json_values import finite_json

# A distribution holds a prediction for every row, so those of a field are not kept.
_MOST_KEPT = 16
_MOST_SHOWN = 12
# The result's notes that a statistic repeats. A few far outputs hardly move a probability.
_OF_EVERY_STATISTIC = ("unmet-category", "partial-result", "inputs-unreached", "uneven-weights")
_OF_MOMENTS = (*_OF_EVERY_STATISTIC, "unmet-range", "exact-fit")
_OF_POSTERIORS = (
    *_OF_EVERY_STATISTIC,
    "program-unconverged",
    "program-undefined",
    "program-unusable",
)
_KEPT: WeakKeyDictionary[Solution, list[Distribution]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """A figure of the trusted output's distribution, with its error.

    Its numbers have the form of `Result.mean`. An array of levels or thresholds adds its own axes
    in front.
    """

    _targets: list[Target]
    _shape: tuple[int, ...]
    _figures: list[list[Figure]]
    _runs: Runs
    _notes: tuple[Note, ...] = ()

    @property
    def value(self) -> Any:
        """The estimate."""
        return self._shaped(lambda figure: figure.value)

    @property
    def stderr(self) -> Any:
        """Its standard error, which is infinite where the runs cannot bound it."""
        return self._shaped(lambda figure: figure.stderr)

    @property
    def draws(self) -> Any:
        """With `model_based=True`, draws of its posterior along a further first axis; else None."""
        draws = [one.draws for row in self._figures for one in row]
        if (drawn := next((one for one in draws if one is not None), None)) is None:
            return None
        values = np.transpose(
            [np.full(len(drawn), np.nan) if one is None else one for one in draws]
        )
        return self._runs.shaped(values.reshape(-1, *self._shape, self._runs.components))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Says where the figure rests on inputs or outputs that no trusted run reached, or on a
        model that they contradict."""
        return self._notes

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high), within what the figure can be, and so not symmetric. Each interval holds
        on its own, not jointly."""
        level = checked_level(level)
        bounds = np.array([[one.bounds(level) for one in row] for row in self._figures])
        bounds = bounds.reshape(*self._shape, self._runs.components, 2)
        return self._runs.shaped(bounds[..., 0]), self._runs.shaped(bounds[..., 1])

    def to_dict(self) -> dict[str, Any]:
        """The figures in JSON's types, with None for one that is not finite."""
        figures = {"value": self.value, "stderr": self.stderr, "interval": self.interval()}
        return finite_json({**figures, "notes": self.notes, "note_codes": note_codes(self.notes)})

    def __repr__(self) -> str:
        rows = table_rows(self, _MOST_SHOWN)
        if len(rows) == 1:
            lines = ["{}: {} (standard error {}, 95% interval {})".format(*rows[0])]
        else:
            lines = aligned([("", "value", "standard error", "95% interval"), *rows])
        if (more := len(self._targets) * self._runs.components - _MOST_SHOWN) > 0:
            lines.append(f"and {more:,} more")
        return "\n".join([*lines, *self.notes])

    def _shaped(self, read: Callable[[Figure], float]) -> Any:
        values = np.array([[read(one) for one in row] for row in self._figures], dtype=float)
        return self._runs.shaped(values.reshape(*self._shape, self._runs.components))


def statistic(
    solution: Solution, kind: str, at: Any = None, name: str = "", model_based: bool = False
) -> Statistic:
    """`at` holds the levels or thresholds, which the caller knows by `name`."""
    places = np.array(None) if not name else _checked_places(kind, at, name)
    targets = [Target(kind, one) for one in places.ravel().tolist()]
    pairs = zip(distributions_of(solution), solution.runs.unit().tolist(), strict=True)
    by_component = [[target_figure(one, t, unit) for t in targets] for one, unit in pairs]
    figures = [list(row) for row in zip(*by_component, strict=True)]
    shared = _OF_MOMENTS if kind in ("variance", "std", "cvar") else _OF_EVERY_STATISTIC
    notes = (*_notes(solution, targets, figures), *(n for n in solution.notes if n.code in shared))
    found = Statistic(targets, places.shape, figures, solution.runs, notes)
    return _model_based(solution, found) if model_based else found


def named_statistic(solution: Solution, text: str, model_based: bool = False) -> Statistic:
    """The statistic that text such as "std" or "quantile=0.95" names."""
    target = parsed_target(text)
    if target.kind != "mean":
        name = "" if target.at is None else target.kind
        return statistic(solution, target.kind, target.at, name, model_based)
    estimate, units = solution.estimate, solution.runs.unit()

    def mean(at: int) -> Figure:
        one = estimate.component(at)

        def bounds(level: float) -> tuple[float, float]:
            low, high = one.interval(level)[:, 0].tolist()
            return low, high

        figure = Figure(one.mean.item(), one.stderr.item(), bounds, one.variances[:, 0])
        return figure.times(float(units[at]))

    found = Statistic([target], (), [list(map(mean, range(len(estimate.mean))))], solution.runs)
    return _model_based(solution, found) if model_based else found


def _model_based(solution: Solution, corrected: Statistic) -> Statistic:
    """A component that never varied has no posterior, and keeps its `corrected` figures."""
    targets, runs, notes = corrected._targets, solution.runs, list[Note]()
    by_component = [list(column) for column in zip(*corrected._figures, strict=True)]
    for at, own in enumerate(own_posteriors(require_varied(solution)) if targets else ()):
        if own is None:
            continue
        figures, name = own.figures(targets, runs.unit()[at]), runs.component_names()[at]
        found = list(own.notes)
        for target, figure, other in zip(targets, figures, by_component[at], strict=True):
            found += posterior_notes(_title(target), figure, other)
        notes += [Note(n.code, f"{name}: {n}", n.severity) if name else n for n in found]
        by_component[at] = figures
    firsts = {note.code: note for note in reversed(notes)}
    shared = [note for note in solution.notes if note.code in _OF_POSTERIORS]
    figures_by_target = [list(row) for row in zip(*by_component, strict=True)]
    return replace(corrected, _figures=figures_by_target, _notes=(*firsts.values(), *shared))


def distributions_of(solution: Solution) -> Iterable[Distribution]:
    """One for each component."""
    if solution in _KEPT:
        return _KEPT[solution]
    found = distributions(solution.model)
    if solution.runs.components > _MOST_KEPT:
        return found
    return _KEPT.setdefault(solution, list(found))


def table_rows(found: Statistic, most: int) -> list[tuple[str, str, str, str]]:
    """The name, value, standard error and 95% interval of the first figures, as text."""
    runs, rows = found._runs, list[tuple[str, str, str, str]]()
    components = runs.component_names()
    for target, figures in zip(found._targets, found._figures, strict=True):
        for at, figure in enumerate(figures[: most - len(rows)]):
            name = _title(target) + (f" [{components[at]}]" if components[at] else "")
            if runs.masked is not None and runs.masked[at]:
                rows.append((name, "none", "", ""))
                continue
            low, high = figure.bounds(0.95)
            # Without a standard error, the finite end of the interval says how many digits count.
            sizes = [figure.stderr, (figure.value - low) / 2, (high - figure.value) / 2]
            size = next((one for one in sizes if 0 < one < np.inf), 0)
            value, stderr, *ends = (rounded(x, size) for x in (*figure[:2], low, high))
            rows.append((name, value, stderr, " to ".join(ends)))
    return rows


def _title(target: Target) -> str:
    return {
        "std": "standard deviation",
        "quantile": "quantile at {:.10g}",
        "cvar": "CVaR at {:.10g}",
        "above": "P(output > {:.10g})",
        "below": "P(output <= {:.10g})",
    }.get(target.kind, target.kind).format(target.at)


def _checked_places(kind: str, given: Any, name: str) -> np.ndarray:
    try:
        places = np.asarray(given)
    except ValueError:
        places = np.array(None)
    if places.dtype.kind not in "iuf" or np.isnan(places).any():
        raise InputError(f"{name} must be a number or an array of numbers; got {given!r:.80}.")
    if kind in ("quantile", "cvar") and not ((places > 0) & (places < 1)).all():
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {given!r:.80}.")
    return places.astype(float)


def _notes(
    solution: Solution, targets: list[Target], figures: list[list[Figure]]
) -> Iterator[Note]:
    runs = solution.runs
    supports = np.array([[one.support for one in row] for row in figures], dtype=int)
    supports = supports.reshape(len(targets), runs.components)
    if runs.masked is not None:
        supports[:, runs.masked] = Support.RUNS
    trusted = np.count_nonzero(~np.isnan(runs.outputs[0][:, 0]))
    for support in (Support.NONE, Support.REGRESSION):
        if not len(places := np.argwhere(supports == support)):
            continue
        target, component = targets[places[0, 0]], places[0, 1]
        what = _title(target)
        if name := runs.component_names()[component]:
            what += f" of component {name}"
        if len(places) > 1:
            what += f", and {len(places) - 1:,} more of these figures"
        outputs = runs.outputs[0][:, component] * runs.unit()[component]
        low, high = np.nanmin(outputs), np.nanmax(outputs)
        reached = f"The {trusted:,} trusted runs " + (
            f"all gave {low:.6g}" if low == high else f"reached from {low:.6g} to {high:.6g}"
        )
        if support is Support.NONE:
            yield Note(
                "beyond-the-runs",
                f"The runs cannot tell the {what}. {reached}, and say too little of what lies "
                "beyond. Rely on the interval, not on the value.",
            )
        else:
            yield Note(
                "regression-alone",
                f"The regression alone gives the {what}. {reached}, so none checks it beyond "
                "that. The interval is widened, but may still be too narrow.",
            )
