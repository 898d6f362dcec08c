"""An informative conjugate prior for the trusted link."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.estimators.chain import Link, fit_chain
from bayes_aetc.estimators.cheap_means import Means, chain_means
from bayes_aetc.notes import doubt, warn_about
from bayes_aetc.posterior.conjugate import PseudoRows
from bayes_aetc.posterior.terms import moved_terms, origins
from bayes_aetc.problem.models import finite_number, positive_number
from bayes_aetc.regression.fit import centre, triangle
from bayes_aetc.regression.runs import Runs, row_count

CONFLICT = doubt(
    "prior-conflict",
    "The prior conflicts with the runs, and was set aside in each fit where it did. "
    "Check its units and model names, or discount it more.",
)
_AS_A_LINE = doubt(
    "prior-drops-program",
    "This result was made with program=, but a Prior is a line with normal noise. It keeps the "
    "runs and drops the program. To carry the program over, pass program= with its posterior as "
    "its prior; to use the line, give result.refit(program=None).",
)


class _Stated(NamedTuple):
    """Pseudo-rows over the terms of `models`, then the trusted output, each less its `origin`.

    `seed` stands for the rows that they summarise, if a study drew those. `cheap_runs`
    has that study's `mean` and `root` for the terms of `subset`, and each model's `rows`.
    """

    models: list[str]
    subset: list[str]
    degree: int
    origin: list[float]
    weight: float
    added_dof: float
    mean: list[float]
    scatter: list[list[float]]
    observed: bool
    seed: int | None = None
    cheap_runs: dict[str, Any] | None = None


class Prior:
    """A belief about trusted = intercept + sum b_j (x_j - at_j) + Normal(0, sigma).

    It is normal-inverse-gamma, in the outputs' own units. The noise variance is
    InvGamma(rows/2, rows sigma^2/2); given it, the intercept and coefficients are independent
    normals, with the stated deviations when the noise is `sigma`. It holds for exactly these
    models.

    Args:
        coefficients: (mean, standard deviation) for each cheap model, by name.
        intercept: (mean, standard deviation) of the line's height at `at`.
        sigma: The expected size of a residual.
        rows: How many runs the belief in `sigma` is worth.
        at: Outputs of the cheap models, by name; 0 by default. Give typical ones.
    """

    def __init__(
        self,
        coefficients: Mapping[str, tuple[float, float]],
        *,
        intercept: tuple[float, float],
        sigma: float,
        rows: float = 10,
        at: Mapping[str, float] | None = None,
    ) -> None:
        at = {} if at is None else at
        if not (isinstance(coefficients, Mapping) and coefficients and isinstance(at, Mapping)):
            raise InputError(
                "A Prior takes coefficients and at by model name, such as {'coarse': (1.0, 0.1)} "
                "and {'coarse': 9.6}."
            )
        if unknown := at.keys() - coefficients.keys():
            raise unknown_name("model in at", unknown.pop(), map(str, coefficients))
        sigma, rows = positive_number(sigma, "sigma"), positive_number(rows, "rows")
        level, level_sd = _normal(intercept, "intercept")
        names = list(coefficients)
        means, sds = np.array([_normal(coefficients[n], f"coefficient {n!r}") for n in names]).T
        slopes = np.column_stack([np.eye(len(names)), means]) * (sigma / sds)[:, None]
        self._stated = _Stated(
            models=names,
            subset=names,
            degree=1,
            origin=[*(finite_number(at.get(name, 0), f"at[{name!r}]") for name in names), level],
            weight=(sigma / level_sd) ** 2,
            added_dof=len(names) + 1 + rows,
            mean=[0.0] * (len(names) + 1),
            scatter=[*slopes.tolist(), [0.0] * len(names) + [sigma * rows**0.5]],
            observed=False,
        )

    @classmethod
    def from_result(cls, result: Any, discount: float = 0.5, *, cheap_runs: bool = False) -> Self:
        """The trusted runs of an earlier result, each counted as `discount` of a run.

        It holds for any subset of the models that ran on all those rows, matched by name. Give
        the new study another seed, or it counts the same inputs twice.

        Args:
            result: A result with a scalar output.
            discount: Above 0 and at most 1. It allows for a trusted model that has changed.
            cheap_runs: Also pool the cheap models' means with that study's, at full weight. They
                hold most of what it learnt, but only if the cheap models and the inputs'
                distribution are unchanged. Means that disagree are set aside with a warning.
        """
        if not hasattr(result, "_solution"):
            raise InputError(f"prior must be a Prior or an earlier Result; got {result!r:.80}.")
        if positive_number(discount, "discount") > 1:
            raise InputError(f"discount must be above 0 and at most 1; got {discount!r}.")
        solution, discount = result._solution, float(discount)
        runs, names = solution.runs, solution.names
        if runs.components > 1 or runs.is_constant:
            raise InputError("A prior needs a result whose trusted output is a scalar that varied.")
        if not isinstance(cheap_runs, bool | np.bool_):
            raise InputError(f"cheap_runs must be True or False; got {cheap_runs!r}.")
        if cheap_runs and (solution.options.sampling != "iid" or len(solution.data.links) < 2):
            raise InputError(
                "cheap_runs=True needs a result that used cheap runs on independent rows."
            )
        if solution.options.program is not None:
            warn_about([_AS_A_LINE])
        rows = solution.data.rows
        models = [
            model
            for model in range(1, len(names))
            if runs.counts[model] >= solution.data.links[-1].stop
            and not np.isnan(runs.outputs[model][rows]).any()
        ]
        columns = runs.columns([*models, 0], rows)[0]
        mean, weight = centre(columns), discount * row_count(rows)
        stated = _Stated(
            models=[names[model] for model in models],
            subset=[names[model] for model in solution.data.chain],
            degree=runs.degree,
            origin=origins(runs, [*models, 0])[0].tolist(),
            weight=weight,
            added_dof=weight,
            mean=mean.tolist(),
            scatter=(triangle(columns.T) * discount**0.5).tolist(),
            observed=True,
            seed=_rows_seed(solution.data.seed, solution.options.sampling),
            cheap_runs=_cheap_runs(runs, solution.data.links) if cheap_runs else None,
        )
        return cls.from_json(stated._asdict())

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """The prior that `to_json` gave."""
        prior = cls.__new__(cls)
        prior._stated = _Stated(**saved)
        return prior

    def to_json(self) -> dict[str, Any]:
        """The prior in JSON's types."""
        return self._stated._asdict()

    def __repr__(self) -> str:
        stated = self._stated
        return f"<Prior on {stated.subset}, worth {stated.weight:.3g} trusted runs>"


def check_prior(prior: Prior, names: Sequence[str], degree: int) -> None:
    stated = prior._stated
    for name in stated.subset:
        if name not in names[1:]:
            raise unknown_name("cheap model in prior=", name, names[1:])
    if stated.degree != degree:
        raise InputError(
            f"prior= is for degree={stated.degree}, so it cannot go with degree={degree}. "
            "Prior.from_result keeps the degree of its result."
        )


def prior_subset(prior: Prior | None, names: Sequence[str]) -> tuple[int, ...]:
    """Positions of the cheap models that the prior speaks of."""
    return () if prior is None else tuple(names.index(name) for name in prior._stated.subset)


def shares_rows(prior: Prior | None, seed: int | None, sampling: str) -> bool:
    """Whether such a study draws the very inputs that the prior was made from."""
    own = _rows_seed(seed, sampling)
    return prior is not None and own is not None and prior._stated.seed == own


def _rows_seed(seed: int | None, sampling: str) -> int | None:
    """One number for the rows: a seed's balanced rows are not its independent ones."""
    if seed is None or sampling == "sobol":
        return None
    return seed if sampling == "iid" else -1 - seed


def pseudo_rows(
    prior: Prior | None, runs: Runs, chain: Sequence[int], names: Sequence[str]
) -> PseudoRows | None:
    """The prior in the columns of `runs.columns([*chain, 0])`; None if it is not about `chain`."""
    if prior is None:
        return None
    stated, wanted = prior._stated, {names[model] for model in chain}
    if not (wanted <= set(stated.models) if stated.observed else wanted == set(stated.models)):
        return None
    places = [stated.models.index(names[model]) for model in chain]
    columns = [at * stated.degree + power for at in places for power in range(stated.degree)]
    shift = np.array(stated.origin)[[*places, -1]] - origins(runs, [*chain, 0])[0]
    (matrix,), (constant,) = moved_terms(shift[None, :-1], stated.degree)
    mean, scatter = np.array(stated.mean), np.array(stated.scatter)
    return PseudoRows(
        stated.weight,
        stated.added_dof,
        np.append(matrix @ mean[columns] + constant, mean[-1] + shift[-1]),
        np.column_stack([scatter[:, columns] @ matrix.T, scatter[:, -1]]),
        stated.observed,
    )


def earlier_means(
    prior: Prior | None, runs: Runs, chain: Sequence[int], names: Sequence[str]
) -> Means | None:
    """What the prior's cheap runs say of the means of `runs.columns(chain)`, if anything."""
    if prior is None or (stated := prior._stated).cheap_runs is None or not names:
        return None
    shared = [model for model in chain if names[model] in stated.subset]
    if not shared:
        return None

    def terms(places: Sequence[int]) -> np.ndarray:
        return np.add.outer(np.multiply(places, stated.degree), np.arange(stated.degree)).ravel()

    theirs = terms([stated.subset.index(names[model]) for model in shared])
    origin = np.array([stated.origin[stated.models.index(names[model])] for model in shared])
    (matrix,), (constant,) = moved_terms(origin - origins(runs, shared), stated.degree)
    mean, root = (np.array(stated.cheap_runs[key])[theirs] for key in ("mean", "root"))
    ours = terms([chain.index(model) for model in shared])
    return Means(matrix @ mean + constant, matrix @ root, ours)


def earlier_rows(prior: Prior | None, names: Sequence[str]) -> np.ndarray:
    """The cheap runs `(models,)` that the prior brings."""
    if prior is None or (stated := prior._stated).cheap_runs is None:
        return np.zeros(len(names))
    rows = dict(zip(stated.subset, stated.cheap_runs["rows"], strict=True))
    return np.array([rows.get(name, 0) for name in names], dtype=float)


def _cheap_runs(runs: Runs, links: Sequence[Link]) -> dict[str, Any]:
    fitted = fit_chain(runs, links)[1]
    means = chain_means(fitted)
    rows = [link.fit.rows for link in fitted[:-1] for _ in link.link.models]
    return {"mean": means.mean.tolist(), "root": means.root.tolist(), "rows": rows}


def _normal(pair: Any, name: str) -> tuple[float, float]:
    try:
        mean, sd = pair
    except (TypeError, ValueError):
        raise InputError(f"{name} must be (mean, standard deviation); got {pair!r}.") from None
    mean = finite_number(mean, f"The mean of {name}")
    return mean, positive_number(sd, f"The deviation of {name}")
