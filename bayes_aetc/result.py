"""What a study returns."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_aetc.errors import InputError, explains_keywords
from bayes_aetc.estimators.input_effects import InputEffects
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.execution.outcome import Failure
from bayes_aetc.notes import Note, notes_as_json, warn_about
from bayes_aetc.policies.step import row_limit
from bayes_aetc.policies.stopping_rule import Decision
from bayes_aetc.presentation.summary import result_summary
from bayes_aetc.problem.models import checked_level
from bayes_aetc.problem.targets import listed_targets, target_text
from bayes_aetc.solution import Solution
from bayes_aetc.solution.derived import derived
from bayes_aetc.solution.one_output import one_output
from bayes_aetc.solution.paired import paired
from bayes_aetc.solution.predictions import predicted
from bayes_aetc.solution.refit import refit
from bayes_aetc.solution.sensitivity import Sensitivity, sensitivity
from bayes_aetc.solution.statistics import Statistic, named_statistic, statistic
from bayes_aetc.solution.what_if import reweighted
from bayes_aetc.text.json_values import finite_json

if TYPE_CHECKING:
    from bayes_aetc.checks import Diagnosis


class _AsBefore:
    def __repr__(self) -> str:
        return "<as before>"


# None resets an option of `refit`, so it cannot also mean "not given".
_AS_BEFORE: Any = _AsBefore()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The trusted model's estimated mean. Each figure has the form of that model's output."""

    _solution: Solution

    @property
    def mean(self) -> Any:
        """The estimate of the trusted output's mean."""
        return self._solution.mean

    @property
    def stderr(self) -> Any:
        """The root of the links' summed variances; infinite if the trusted output never varied."""
        return self._solution.stderr

    @property
    def method(self) -> str:
        """The method that chose the runs."""
        return self._solution.options.method

    @property
    def subset(self) -> tuple[int, ...]:
        """Sorted positions in `models` of the cheap models in the estimate."""
        return self._solution.subset

    @property
    def counts(self) -> dict[str, int]:
        """Runs by model name, failed ones included."""
        return dict(zip(self._solution.names, self._solution.counts, strict=True))

    @property
    def spent(self) -> float | None:
        """The cost of all runs; None for a table analysed without costs."""
        return self._solution.spent

    @property
    def tolerance_met(self) -> bool | None:
        """None unless a tolerance was given."""
        return self._solution.tolerance_met

    @property
    def failures(self) -> tuple[Failure, ...]:
        """Each skipped run's model, row, input and error."""
        return self._solution.failures

    @property
    def notes(self) -> tuple[Note, ...]:
        """Whatever qualifies the result: texts, each with a `code` and a `severity`."""
        return self._solution.notes

    @property
    def n_explore(self) -> int:
        """The pilot's rows, on which every model ran."""
        return self._solution.n_explore

    @property
    def history(self) -> tuple[Decision, ...]:
        """The leading subset at each decision: t, subset, k1, k2, m and loss."""
        return self._solution.history

    @property
    def seed(self) -> int | None:
        """The seed that repeats the study, whether it was given or drawn."""
        return self._solution.data.seed

    @property
    def gain(self) -> float | None:
        """Plain Monte Carlo's variance at the same spend over ours; None without costs."""
        return self._solution.gain

    @property
    def emulation(self) -> InputEffects | None:
        """Which inputs matter, and how much the input terms explain; None without such terms."""
        return self._solution.model.effects

    @property
    def runs(self) -> dict[str, Any]:
        """Each model's outputs `(rows, ...)` by its name, NaN where it failed or did not run.

        `analyze` and, for scalar outputs, `pandas.DataFrame` take this as it is. A large field is
        not padded with NaN past its last run.
        """
        solution, found = self._solution, {}
        runs, outputs = solution.runs, solution.table or solution.runs.outputs
        rows = max(map(len, outputs))
        for model, (name, output) in enumerate(zip(solution.names, outputs, strict=True)):
            missing = rows - len(output) if rows <= row_limit(output.shape[1]) else 0
            padding = [(0, missing), (0, 0)]
            padded = np.pad(output * runs.unit(model), padding, constant_values=np.nan)
            is_like_trusted, own = (
                output.shape[1] == runs.components,
                0 if solution.table else model,
            )
            found[name] = runs.shaped(padded, own) if is_like_trusted else padded[:, 0]
        return found

    @property
    def inputs(self) -> Any:
        """The input rows `(rows, ...)` of `runs`; None for a table analysed without them."""
        solution = self._solution
        if solution.data.inputs is None:
            return None
        rows = max(map(len, solution.table or solution.runs.outputs))
        return solution.data.inputs.take(0, int(min(rows, solution.data.inputs.limit)))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high) = mean -+ sqrt(sum t_nu^2 v), over links with variance v and nu degrees of
        freedom, and wider where some inputs met no trusted run. Each component's interval
        holds on its own, not jointly."""
        return self._solution.interval(checked_level(level))

    def variance(self, *, model_based: bool = False) -> Statistic:
        """E (Y - mean)^2, for the trusted output Y.

        This and the other statistics run no model. They use the result's own regression, so a
        refit that narrows the mean's interval narrows theirs too. The trusted runs correct it, so
        a wrong model costs precision and not coverage.

        Args:
            model_based: Give the model's own posterior instead, with `draws`. It is sharper,
                above all in the tails, but right only if the model is. A note says where the
                runs contradict it.
        """
        return statistic(self._solution, "variance", model_based=model_based)

    def std(self, *, model_based: bool = False) -> Statistic:
        """The root of `variance`."""
        return statistic(self._solution, "std", model_based=model_based)

    def probability(
        self, *, above: Any = None, below: Any = None, model_based: bool = False
    ) -> Statistic:
        """P(Y > above) or P(Y <= below), for one threshold or an array of them.

        This, `cdf`, `quantile` and `cvar` also take a dict by output name, such as
        `above={"sag": 8, "stress": 340}`. For the chance that any limit fails, use `derive`.
        """
        if (above is None) == (below is None):
            raise InputError("probability takes either above= or below=, as in above=3.2.")
        kind, threshold = ("below", below) if above is None else ("above", above)
        return statistic(self._solution, kind, threshold, kind, model_based)

    def cdf(self, t: Any, *, model_based: bool = False) -> Statistic:
        """P(Y <= t), for one threshold or an array of them. It never falls as t grows."""
        return statistic(self._solution, "below", t, "t", model_based)

    def quantile(self, q: Any, *, model_based: bool = False) -> Statistic:
        """The least t with P(Y <= t) >= q, for one level in (0, 1) or an array of them."""
        return statistic(self._solution, "quantile", q, "q", model_based)

    def cvar(self, level: Any, *, model_based: bool = False) -> Statistic:
        """The mean of the outputs above the quantile t at `level`, also called the expected
        shortfall: t + E max(Y - t, 0)/(1 - level)."""
        return statistic(self._solution, "cvar", level, "level", model_based)

    def predict(self, inputs: Any) -> Statistic:
        """The trusted output at new input rows, with intervals for single runs. It runs no model.

        Each link is emulated as by `emulate="gp"`, whatever gave the mean, and the predictions
        pass up the chain. A row outside the inputs' range gets a warning.

        Args:
            inputs: An array `(rows, inputs)`, or a DataFrame or dict with a column for each input.
                The figures then have a first axis for the rows, which one bare row does not get.
        """
        return predicted(self._solution, inputs)

    def sensitivity(self) -> Sensitivity:
        """Each input's first-order and total Sobol index, with intervals, from the emulator of
        `predict`. Of several outputs, take one first: `result[name].sensitivity()`."""
        return sensitivity(self._solution)

    def __getitem__(self, output: str | int | tuple[int, ...]) -> "Result":
        """One output by its name, or one component by its name or index, as a result of its own
        from the same runs. It can take a program, a threshold and a report."""
        return self._changed(one_output(self._solution, output))

    # Python would otherwise iterate by calling `__getitem__` until it raises an `IndexError`.
    __iter__ = None

    def derive(self, fn: Callable[[Any], Any]) -> "Result":
        """The result for `fn(outputs)`, from the same runs. It runs no model.

        A cheap model on whose runs `fn` raises or gives NaN is left out, with a note. `degree` and
        `emulate` carry over; a prior or a program was about other outputs, and does not.

        Args:
            fn: Gets one model's outputs `(rows, ...)`, or a dict of them by name, and returns a
                value for each row in either form. True and False count as 1 and 0.
        """
        return self._changed(derived(self._solution, fn))

    def under(self, inputs: Mapping[str | int, Any]) -> "Result":
        """The result under other distributions of some inputs. It runs no model.

        Each link's mean is weighted by w = new density/old density, and any correlation is kept.
        Where the runs do not reach, a warning names the input, or the call is refused.

        Args:
            inputs: By an input's name or position, its new distribution. For categories, give
                `{value: probability}` or one value.
        """
        return self._changed(reweighted(self._solution, inputs))

    @explains_keywords("option of refit")
    def refit(
        self,
        *,
        degree: int | None = _AS_BEFORE,
        subset: Iterable[str | int] | None = _AS_BEFORE,
        noise: str | None = _AS_BEFORE,
        prior: "Prior | Result | None" = _AS_BEFORE,
        program: Callable[..., Any] | None = _AS_BEFORE,
        emulate: bool | str | None = _AS_BEFORE,
        chains: int | None = _AS_BEFORE,
        draws: int | None = _AS_BEFORE,
        warmup: int | None = _AS_BEFORE,
        target_accept: float | None = _AS_BEFORE,
    ) -> "Result":
        """The same runs under another model. It runs nothing, and leaves this result as it is.

        An option that is not named carries over, and None resets one. `noise`, `prior`, `program`
        and `emulate` are each a whole model, so naming one drops the others.

        Args:
            degree, noise, prior, program, emulate: As in `estimate`.
            chains, draws, warmup, target_accept: Likewise.
            subset: The cheap models to use, by name or position.
        """
        named = {name: one for name, one in locals().items() if one is not _AS_BEFORE}
        return self._changed(refit(named.pop("self")._solution, **named))

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types, with None for a figure that is not finite."""
        solution = self._solution
        summary = {
            "method": self.method,
            "sampling": solution.options.sampling,
            "mean": self.mean,
            "stderr": self.stderr,
            "interval": self.interval(),
            "models": solution.names,
            "subset": self.subset,
            "counts": self.counts,
            "costs": solution.costs,
            "n_explore": self.n_explore,
            "spent": self.spent,
            "budget": solution.budget,
            "gain": self.gain,
            "seed": self.seed,
            "tolerance_met": self.tolerance_met,
            "history": [decision._asdict() for decision in self.history],
            "failures": [failure._asdict() for failure in self.failures],
            **notes_as_json(self.notes),
        }
        if (effects := self.emulation) is not None:
            summary["emulation"] = effects._asdict()
        if (target := solution.options.target) != "mean":
            found = named_statistic(solution, target)
            summary["statistics"] = {target_text(target): found.to_dict()}
        return finite_json(summary)

    def to_arviz(self, sampler: str = "nuts", **settings: Any) -> Any:
        """The posterior, as ArviZ's `InferenceData` (0.23) or `DataTree` (1.x).

        It holds `coefficients` by model, `intercept`, `sigma`, `k1`, `k2` and `mean`, the estimand,
        which includes the cheap models' sampling error; on Sobol rows `mean` rests on the
        scramblings. The pointwise likelihood, predictions and data come with it. With input terms
        it also holds `terms`; with a program, the program's own sites and `model_mean`. A proper
        prior adds the groups `prior`, `prior_predictive` and `log_prior`.

        Args:
            sampler: "nuts" runs the trusted link's NumPyro program; "exact" draws from its closed
                form, as vector outputs and fits without noise always do.

        Keyword Args:
            chains, draws, warmup, target_accept: By default the result's, with fewer draws for a
                large field.
            seed: By default the result's.
            subset: Other cheap models, by name or position, fitted on the rows that all models
                ran on, for `az.compare`.
            component: One index into a vector output, treated as a scalar output.
            noise, program: Another model of the same runs, as in `estimate`.
            statistics: Such as `{"q99": "quantile=0.99", "risk": "above=5"}`. Each becomes a
                variable of the posterior and of a proper prior, as with `model_based=True`.
        """
        from bayes_aetc.checks.export import to_arviz

        return to_arviz(self._solution, sampler, settings)

    def diagnose(self, sampler: str = "nuts", **settings: Any) -> "Diagnosis":
        """Named checks of the sampler, the regression and the decisions, each with its figure, a
        verdict and a sentence of advice.

        The arguments are those of `to_arviz`, less `subset` and `statistics`. `sampler="exact"`
        skips NUTS, and its few seconds of compiling, where there is a closed form.
        """
        from bayes_aetc.checks.diagnose import diagnose

        return diagnose(self._solution, sampler, settings)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        statistics: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    ) -> Path:
        """Write one self-contained HTML page for a reviewer, and return its path.

        It has the figures in words, the inputs, the models, the Sobol indices and the checks of
        `diagnose`.

        Args:
            path: The file to write.
            title: The page's heading.
            statistics: The figures that it opens with, beside the mean. They are names such as
                `["std", "quantile=0.95"]`, or such lists by output name.
        """
        from bayes_aetc.presentation.report import write_report

        asked = [named_statistic(self._solution, one) for one in listed_targets(statistics)]
        return write_report(self._solution, path, title, asked)

    def _changed(self, solution: Solution) -> "Result":
        warn_about([note for note in solution.notes if note not in self.notes])
        return Result(solution)

    def __repr__(self) -> str:
        return result_summary(self._solution).text()

    def _repr_html_(self) -> str:
        return result_summary(self._solution).html()


def difference(b: Result, a: Result) -> Result:
    """The result for Y_b - Y_a, from two studies of the same input rows. It runs no model.

    Subtracting row by row cancels what the designs share, so the error is far below that of
    `b.mean - a.mean`. Give both studies the same inputs, `seed` and `sampling`. Their budgets,
    counts and chosen models may differ; cheap models are matched by name, or else by position.
    """
    if not isinstance(b, Result) or not isinstance(a, Result):
        raise InputError(f"difference takes two results; got {b!r:.40} and {a!r:.40}.")
    return b._changed(paired(b._solution, a._solution))
