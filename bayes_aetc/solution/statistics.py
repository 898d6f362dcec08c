"""A solution's variance, probabilities and quantiles, in the shape of its output."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.distribution import Distribution
from bayes_aetc.estimators.interval_estimate import Figure, Support
from bayes_aetc.estimators.target_figures import distributions, target_figure
from bayes_aetc.notes import Note, notes_as_json
from bayes_aetc.problem.models import checked_level
from bayes_aetc.problem.targets import Target, by_component, component_targets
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
OF_EVERY_FIGURE = ("unmet-category", "partial-result", "inputs-unreached", "uneven-weights")
_OF_MOMENTS = (*OF_EVERY_FIGURE, "unmet-range", "exact-fit")
_OF_PROGRAMS = ("program-unconverged", "program-undefined", "program-unusable")
_OF_POSTERIORS = (*OF_EVERY_FIGURE, *_OF_PROGRAMS)
_KEPT: WeakKeyDictionary[Solution, list[Distribution]] = WeakKeyDictionary()
#: The form of a figure that belongs to no output, such as a share.
ONE_NUMBER = Runs((np.zeros((1, 1)),))


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """A figure of the trusted output's distribution, with its error.

    Its numbers have the form of `Result.mean`. An array of levels or thresholds adds its own axes
    in front, and a dict of them keeps only the outputs that it names.
    """

    _targets: list[list[Target]]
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
        values = np.transpose([drawn * np.nan if one is None else one for one in draws])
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
        return finite_json(figures | notes_as_json(self.notes))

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
    """`at` holds the levels or thresholds, or those by output. The caller knows it by `name`."""
    keys = list(at) if isinstance(at, Mapping) else [None]
    given = [at if key is None else at[key] for key in keys]
    each = [_checked_places(kind, one, name) if name else np.array(None) for one in given]
    try:
        each = list(np.broadcast_arrays(*each))
    except ValueError:
        raise InputError(f"The arrays in {name} must have one shape; got {at!r:.80}.") from None
    lists = [[Target(kind, one) for one in places.ravel().tolist()] for places in each]
    asked = dict(zip(keys, lists, strict=True))
    targets = by_component(asked.get(None, asked), name, solution.runs)
    return _statistic_of(solution, targets, each[0].shape, model_based)


def named_statistic(solution: Solution, text: Any, model_based: bool = False) -> Statistic:
    """The statistic that text such as "std" or "quantile=0.95" names, or those by output."""
    targets = {at: [one] for at, one in component_targets(text, solution.runs).items()}
    return _statistic_of(solution, targets, (), model_based)


def _statistic_of(
    solution: Solution, targets: dict[int, list[Target]], shape: tuple[int, ...], model_based: bool
) -> Statistic:
    """Each component's `targets`, which fill an array of this `shape`."""
    kinds = {target.kind for asked in targets.values() for target in asked}
    if kinds == {"mean"}:  # which needs no distribution
        columns = [[_mean_figure(solution, at)] for at in targets]
    else:
        columns = [
            [_figure(solution, at, one, target) for target in targets[at]]
            for at, one in enumerate(distributions_of(solution))
            if at in targets
        ]
    runs = _runs_of(solution.runs, list(targets))
    found = Statistic(_transposed(targets.values()), shape, _transposed(columns), runs)
    shared = OF_EVERY_FIGURE if kinds <= {"above", "below", "quantile"} else _OF_MOMENTS
    notes = (*_support_notes(found), *(note for note in solution.notes if note.code in shared))
    found = replace(found, _notes=notes)
    return _model_based(solution, targets, found) if model_based else found


def _figure(solution: Solution, at: int, distribution: Distribution, target: Target) -> Figure:
    if target.kind == "mean":
        return _mean_figure(solution, at)
    return target_figure(distribution, target, float(solution.runs.unit()[at]))


def _mean_figure(solution: Solution, at: int) -> Figure:
    one = solution.estimate.component(at)

    def bounds(level: float) -> tuple[float, float]:
        low, high = one.interval(level)[:, 0].tolist()
        return low, high

    figure = Figure(one.mean.item(), one.stderr.item(), bounds, one.variances[:, 0])
    return figure.times(float(solution.runs.unit()[at]))


def _runs_of(runs: Runs, components: list[int]) -> Runs:
    """The trusted runs of the named outputs that have these `components`."""
    if len(components) == runs.components:
        return runs
    kept = tuple((name, shape) for name, shape, part in runs.parts if part.start in components)
    masked = None if runs.masked is None else runs.masked[components]
    outputs, units = (runs.outputs[0][:, components],), {0: runs.unit()[components]}
    return Runs(outputs, (len(components),), labels=kept, masked=masked, units=units)


def _transposed(columns: Iterable[list[Any]]) -> list[list[Any]]:
    return [list(row) for row in zip(*columns, strict=True)]


def _model_based(
    solution: Solution, targets: dict[int, list[Target]], corrected: Statistic
) -> Statistic:
    """A component that never varied has no posterior, and keeps its `corrected` figures."""
    if not corrected._figures:
        return corrected
    runs, notes = solution.runs, list[Note]()
    columns = dict(zip(targets, _transposed(corrected._figures), strict=True))
    posteriors = own_posteriors(require_varied(solution), list(targets))
    for at, own in zip(targets, posteriors, strict=True):
        if own is None:
            continue
        figures, name = own.figures(targets[at], runs.unit()[at]), runs.component_names()[at]
        found = list(own.notes)
        for target, figure, other in zip(targets[at], figures, columns[at], strict=True):
            found += posterior_notes(_title(target), figure, other)
        notes += [Note(n.code, f"{name}: {n}", n.severity) if name else n for n in found]
        columns[at] = figures
    firsts = {note.code: note for note in reversed(notes)}
    shared = [note for note in solution.notes if note.code in _OF_POSTERIORS]
    by_target = _transposed(columns.values())
    return replace(corrected, _figures=by_target, _notes=(*firsts.values(), *shared))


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
    rows = []
    for target, component, (value, stderr, low, high) in figure_texts(found, most):
        name = _title(target) + (f" [{component}]" if component else "")
        rows.append((name, value, stderr, low and f"{low} to {high}"))
    return rows


def figure_texts(found: Statistic, most: int) -> Iterator[tuple[Target, str, list[str]]]:
    """The first figures' targets and components, with the value, its standard error and the ends
    of its 95% interval, rounded."""
    runs, names = found._runs, found._runs.component_names()
    for place, at in islice(np.ndindex(len(found._figures), runs.components), most):
        figure, texts = found._figures[place][at], ["none", "", "", ""]
        if runs.masked is None or not runs.masked[at]:
            low, high = figure.bounds(0.95)
            # Without a standard error, the finite end of the interval says how many digits count.
            sizes = [figure.stderr, (figure.value - low) / 2, (high - figure.value) / 2]
            size = next((one for one in sizes if 0 < one < np.inf), 0)
            texts = [rounded(one, size) for one in (*figure[:2], low, high)]
        yield found._targets[place][at], names[at], texts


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


def _support_notes(found: Statistic) -> Iterator[Note]:
    runs, targets, figures = found._runs, found._targets, found._figures
    supports = np.array([[one.support for one in row] for row in figures], dtype=int)
    supports = supports.reshape(len(targets), runs.components)
    if runs.masked is not None:
        supports[:, runs.masked] = Support.RUNS
    trusted = np.count_nonzero(~np.isnan(runs.outputs[0][:, 0]))
    for support in (Support.NONE, Support.REGRESSION):
        if not len(places := np.argwhere(supports == support)):
            continue
        place, component = places[0]
        what = _title(targets[place][component])
        if name := runs.component_names()[component]:
            what += f" of component {name}"
        if len(places) > 1:
            what += f", and {len(places) - 1:,} more of these figures"
        outputs = runs.outputs[0][:, component] * runs.unit()[component]
        low, high = np.nanmin(outputs), np.nanmax(outputs)
        reached = f"The {trusted:,} trusted runs " + (
            f"all gave {low:.6g}" if low == high else f"reached from {low:.6g} to {high:.6g}"
        )
        advice = ""
        if targets[place][component].kind in ("above", "below"):
            advice = " For a small probability, use rare_event."
        if support is Support.NONE:
            yield Note(
                "beyond-the-runs",
                f"The runs cannot tell the {what}. {reached}, and say too little of what lies "
                f"beyond. Rely on the interval, not on the value.{advice}",
            )
        else:
            yield Note(
                "regression-alone",
                f"The regression alone gives the {what}. {reached}, so none checks it beyond "
                f"that. The interval is widened, but may still be too narrow.{advice}",
            )
