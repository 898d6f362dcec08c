"""What every link model does. docs/architecture.md shows how to add one.

A link model says how the trusted output depends on the cheap ones. Its class methods serve a study
that is still choosing runs, and `fit` gives the instance that answers every later question.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayes_aetc.estimators.chain import Line
from bayes_aetc.estimators.estimate import Estimate
from bayes_aetc.estimators.input_effects import InputEffects
from bayes_aetc.estimators.linked_runs import Belief, Groups, LinkedRuns, Spreads
from bayes_aetc.estimators.neighbour_variance import NO_ROWS, RowErrors
from bayes_aetc.estimators.predictive import Predictive, predictives, unsaturated
from bayes_aetc.estimators.skew import Skew
from bayes_aetc.notes import Note
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options

# A check compares the runs with this many sets of rows that the model makes up.
REPLICATES = 2000
# A jackknife variance within this factor of the model's agrees with it.
JACKKNIFE_RATIO = 1.5

#: New scalar outputs `(draws, rows)`, for the draws at these positions and the rows of these ids.
Outputs = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


class Declined(Exception):
    """Raised by `fit` where the plain fit should stand in. Its arguments are notes that say why."""


class Kept(NamedTuple):
    """What a store keeps of a fit, so that `load` need not repeat it.

    Attributes:
        line: Kept with the study's final step.
        facts, arrays, notes: Kept with its answer; `facts` are in JSON's types.
    """

    line: Line | None = None
    facts: dict[str, Any] | None = None
    arrays: tuple[np.ndarray, ...] = ()
    notes: tuple[Note, ...] = ()


class DrawRequest(NamedTuple):
    """The posterior draws that are wanted.

    Attributes:
        sampler: "nuts" or "exact".
        with_prior: Whether prior draws are worth their seconds of compiling.
        k1: k1 `(draws,)` from each cheap model's d_j `(models, draws)` and k2; None without costs.
    """

    sampler: str
    settings: FitSettings
    rng: np.random.Generator
    with_prior: bool = False
    k1: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @property
    def size(self) -> int:
        return self.settings.chains * self.settings.draws


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws for ArviZ, by the names of its groups.

    Attributes:
        groups: The library's variables, `(components, ..., draws)`; data have no draws.
        about: How the draws of `mean` were made.
        sites: A program's own variables, `(draws, ...)`.
        labels: The coordinates of a model's own axes.
        stats, converged: The sampler's statistics `(chains, draws)`; None for exact draws.
        outputs: By group, "posterior" or "prior", what its draws give on the dearest cheap rows.
        expected: Each draw's expected output `(draws, rows)`, where that is no line.
    """

    groups: Groups
    about: str
    sites: Groups = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)
    stats: dict[str, np.ndarray] | None = None
    converged: bool | None = None
    outputs: dict[str, Outputs] = field(default_factory=dict)
    expected: np.ndarray | None = None
    notes: tuple[Note, ...] = ()

    @property
    def observed(self) -> np.ndarray:
        """A scalar output's trusted runs `(rows,)`."""
        return self.groups["observed_data"]["y"][0]

    def by_row(self, group: str) -> np.ndarray:
        """A scalar output's "log_likelihood" or "posterior_predictive", `(draws, rows)`."""
        return self.groups[group]["y"][0].T

    def made_up_noise(self, centre: np.ndarray | float) -> np.ndarray:
        """Rows `(replicates, rows)` that the posterior predicts, less their `centre`."""
        noise = self.by_row("posterior_predictive") - centre
        return noise[:: max(len(noise) // REPLICATES, 1)]


class FittedRows(NamedTuple):
    """A scalar output's first `residuals`, the `mean` that they lead to, and their `source`."""

    residuals: np.ndarray
    mean: float
    source: str = "from the cheap models"


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkModel(ABC):
    """A model fitted to `data`, with the `estimate` that it gives and `notes` on the fit."""

    data: LinkedRuns
    estimate: Estimate
    notes: tuple[Note, ...] = ()

    #: The option, and its value, by which a user asks for this model.
    option: ClassVar[str]
    value: ClassVar[Any]
    #: It is a line in the cheap columns, whatever else it adds.
    is_linear: ClassVar[bool] = True
    #: It can be drawn from without NUTS.
    has_closed_form: ClassVar[bool] = True
    #: It came from a store without its code, so it cannot be fitted or drawn from again.
    is_lost: ClassVar[bool] = False
    #: By name, why a check of `diagnose` does not apply, and why one's warning is only a note.
    skips: ClassVar[Mapping[str, str]] = {}
    excuses: ClassVar[Mapping[str, str]] = {}

    # While the runs are chosen.

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        return bool(getattr(options, cls.option) == cls.value)

    @classmethod
    def checked(cls, options: Options, names: Sequence[str]) -> Options:
        """`options` in normal form. Refuses what cannot work, before any run."""
        return options

    @classmethod
    def check_inputs(
        cls, options: Options, names: Sequence[str], inputs: KnownInputs | None
    ) -> None:
        """Likewise, once the input rows are known. A plan has none."""
        return

    @classmethod
    def belief(cls, data: LinkedRuns, rows: slice | np.ndarray) -> Belief:
        """What the stopping rule takes from the posterior on `rows`."""
        return data.belief(rows)

    @classmethod
    def spreads(cls, data: LinkedRuns) -> Spreads:
        """The variances that the stages of a cascade plan with."""
        return data.spreads()

    @classmethod
    def planning_predictives(cls, data: LinkedRuns) -> Iterator[Predictive]:
        """Quick `predictives`, from which a cascade plans for a statistic."""
        return predictives(data.runs, unsaturated(data.runs, data.links))

    @classmethod
    def left_by_inputs(cls, data: LinkedRuns) -> tuple[np.ndarray, np.ndarray] | None:
        """For a model that uses the inputs: the variance `(links,)` that it leaves in each link,
        and the share `(links,)` that it removes."""
        return None

    @classmethod
    def final_line(cls, data: LinkedRuns) -> Kept:
        """The line that the study's final step keeps, if the model has one, with its notes."""
        return Kept()

    # The fit, and every figure that follows from it.

    @classmethod
    @abstractmethod
    def fit(cls, data: LinkedRuns, kept: Kept | None) -> "LinkModel":
        """`kept` is what a study or its store already holds; None in a refit."""

    @abstractmethod
    def predictives(self) -> Iterator[Predictive]:
        """Each component's predictions, from which all statistics but the mean come."""

    @abstractmethod
    def posterior(self, request: DrawRequest) -> Posterior:
        """At least `k2`, `mean`, and the data with their likelihood and predictions."""

    def row_predictives(self) -> Iterator[Predictive]:
        """The `predictives`, with how their rows are balanced and weighted."""
        for one in self.predictives():
            assert one.ids is not None
            yield one._replace(balance=self.data.balance, ratios=self.data.ratios(one.ids))

    def own_residuals(self) -> np.ndarray | None:
        """Left-out residuals `(components, trusted rows)`, if they are not those of a line."""
        return None

    @property
    def tail_stderr(self) -> np.ndarray:
        """The part `(components,)` of the standard error that lies in the tails of the inputs."""
        return np.zeros_like(self.estimate.mean)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the most that the model allows an output to be."""
        return -np.inf, np.inf

    def row_errors(self) -> list[RowErrors]:
        """For each part of the estimate's variance, what its rows add to the error. Without them
        the interval on balanced rows is as wide as on independent ones."""
        return [NO_ROWS] * len(self.estimate.variances)

    def kept(self) -> Kept:
        return Kept()

    def component(self, at: int) -> Self:
        """The model of one component, as if that were the whole output."""
        return replace(self, data=self.data.component(at), estimate=self.estimate.component(at))

    def mean_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About `count` quick draws of a scalar output's mean, for a plot."""
        return self.estimate.mean + self.estimate.errors(count, rng).sum(axis=0)[0]

    @property
    def effects(self) -> InputEffects | None:
        """Which inputs matter, if the model knows."""
        return None

    @property
    def regressors(self) -> str:
        """What the trusted output is regressed on, as the report says it."""
        return "the cheap ones"

    @property
    def is_scrambled(self) -> bool:
        """Whether its errors come from the differences between Sobol scramblings."""
        return False

    @property
    def is_sample_mean(self) -> bool:
        """Whether the estimate is plain Monte Carlo's."""
        return False

    # For the checks, which see one component at a time.

    @abstractmethod
    def fitted_rows(self) -> FittedRows: ...

    @abstractmethod
    def replicated_residuals(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Residuals `(1 + replicates, rows)` of the runs, then of rows that the model makes up;
        and the centred fitted values `(rows,)`."""

    @abstractmethod
    def jackknife(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[float, np.ndarray | None]:
        """The jackknife's variance over the model's. To tell that from chance, a statistic
        `(1 + replicates,)` of the runs and of made-up rows; None where chance needs no test."""

    def exact_fit(self) -> str | None:
        """A sentence that says so, if no residual is left to check."""
        is_exact = self.data.closed_form()[0].is_exact_fit
        return "The cheap models fit the trusted rows exactly." if is_exact else None

    def outlier_shares(self) -> np.ndarray:
        """Each left-out row's share `(rows,)` of the residual sum of squares."""
        closed = self.data.closed_form()[0]
        leverages = 1 / closed.rows + np.sum(closed.basis[0] ** 2, axis=0)
        return closed.residuals[0] ** 2 / np.maximum(1 - leverages, 1e-9) / closed.rss[0]

    def bend_skew(self) -> Skew | None:
        """The skew that a bend, which the model lacks, leaves in the residuals of all rows."""
        return None

    @property
    def has_flat_prior(self) -> bool:
        """Whether the trusted rows alone set the fit."""
        return False
