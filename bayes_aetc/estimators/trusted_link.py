"""The trusted link's posterior when an option replaces the reference closed form."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Line, Link, cheaper_models, link_rows
from bayes_aetc.estimators.prediction import Prediction
from bayes_aetc.estimators.prior import Prior, check_prior, prior_subset, pseudo_rows, shares_rows
from bayes_aetc.notes import Note, doubt
from bayes_aetc.posterior.conflict import Agreement, weighed
from bayes_aetc.posterior.conjugate import Conjugate, conjugate, explained_draws
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.fit import triangle
from bayes_aetc.regression.runs import Runs
from bayes_aetc.regression.subsets import EXACT_FIT

CONFLICT = doubt(
    "prior-conflict",
    "The prior conflicts with the runs, and was set aside in each fit where it did. "
    "Check its units and model names, or discount it more.",
)
UNCONVERGED = doubt(
    "nuts-unconverged",
    "NUTS did not converge in some fits, even on a longer run. The closed form with normal "
    "noise decided in their place.",
)
_SAME_ROWS = doubt(
    "prior-same-seed",
    "The prior comes from a study with this same seed, so their shared inputs count twice "
    "and the interval is too narrow. Give the two studies different seeds.",
)
_CHAINS, _DRAWS = 4, 500
_PLANNING_DRAWS = (2, 500)
_PLANNING_ROWS = 4096


class Belief(NamedTuple):
    """What the stopping rule and the estimate take from a posterior.

    Attributes:
        explained: For each model of the chain `(s,)`, the posterior mean of the variance of the
            trusted output that it explains beyond the earlier ones.
        noise: k2, the posterior mean of the residual variance.
        prior_rows: How many trusted runs the prior is credited with, at most the real ones.
        line: Replaces least squares in the estimate; None keeps least squares.
        notes: What the user must be told, such as a fit that did not converge.
    """

    explained: np.ndarray
    noise: float
    prior_rows: float = 0.0
    line: Line | None = None
    notes: tuple[Note, ...] = ()


def checked_posterior_options(options: Options, names: Sequence[str]) -> Options:
    """`options` with its prior in normal form; refuses what cannot work, before any run."""
    models = [name for name in options.posterior_options if name != "inference"]
    if len(models) > 1:
        first, second = map(options.spelled, models[:2])
        raise InputError(
            f"{first} cannot go with {second}: a Prior is conjugate to normal noise only, and a "
            "program states its own noise and prior. Write what you need as one program."
        )
    if options.program is not None:
        _check_program(options, len(names) - 1)
    if options.prior is None:
        return options
    prior = options.prior if isinstance(options.prior, Prior) else Prior.from_result(options.prior)
    check_prior(prior, names, options.degree)
    return replace(options, prior=prior)


def predicts(options: Options) -> bool:
    """Whether a `program(x, y=None)` gives the prediction. The other kind gives only slopes."""
    if options.program is None:
        return False
    from bayes_aetc.posterior.contract import is_standardised

    return not is_standardised(options.program)


def program_prediction(
    runs: Runs, links: Sequence[Link], options: Options, seed: int | None
) -> Prediction | None:
    """The prediction that the estimate rests on; None if there is nothing to predict, or from."""
    from bayes_aetc.estimators.predictor import prediction_of
    from bayes_aetc.posterior.program_fit import fit_program

    chain, rows = cheaper_models(links), link_rows(runs, links)
    if not chain or options.program is None or runs.constant_components().all():
        return None
    fit = fit_program(options.program, runs, chain, rows, seed or 0)
    return prediction_of(fit, runs, chain, rows, links[-2].stop)


def planning_prediction(
    runs: Runs,
    chain: Sequence[int],
    rows: slice | np.ndarray,
    options: Options,
    seed: int,
    stop: int,
) -> Prediction:
    """A quicker prediction, on the rows before `stop`."""
    from bayes_aetc.estimators.predictor import prediction_of
    from bayes_aetc.posterior.program_fit import fit_program

    assert options.program is not None
    fit = fit_program(options.program, runs, chain, rows, seed, *_PLANNING_DRAWS, patient=False)
    return prediction_of(fit, runs, chain, rows, stop)


def unusable(error: InputError) -> Note:
    text = f"Least squares stood in where the program could not be fitted. {error}"
    return doubt("program-unusable", text)


def is_about_the_fit(note: Note) -> bool:
    """Such a note speaks of one model of the runs, and not of a refit with another."""
    return note.code in (CONFLICT.code, UNCONVERGED.code, _SAME_ROWS.code, "program-unusable")


def prior_models(options: Options, names: Sequence[str]) -> tuple[int, ...]:
    """Positions of the cheap models that the prior speaks of; empty without a prior."""
    return () if options.prior is None else prior_subset(options.prior, names)


def link_belief(
    runs: Runs,
    chain: Sequence[int],
    rows: slice | np.ndarray,
    options: Options,
    names: Sequence[str],
    seed: int,
) -> Belief:
    """The posterior of the trusted output regressed on the models of `chain`, on `rows`.

    Its `noise` is infinite if the rows are too few for a posterior mean.
    """
    x, y = runs.columns(chain, rows), runs.columns([0], rows)
    posterior, agreement = weighed(x, y, pseudo_rows(options.prior, runs, chain, names))
    notes = (CONFLICT,) if agreement is not None and posterior.pseudo is None else ()
    if posterior.dof[0] <= 2:
        return Belief(np.zeros(len(chain)), np.inf, notes=notes)

    noise = float(posterior.rss[0] / (posterior.dof[0] - 2))
    # The loadings' mean and the root of their covariance, side by side, give the second moments.
    moments = np.hstack([posterior.loadings.T, np.diag(posterior.active[0] * noise**0.5)])
    belief = Belief(_explained(posterior, moments, runs.degree), noise, notes=notes)
    if agreement is not None and posterior.pseudo is not None:
        line = _informed_line(posterior, agreement, x, y)
        # A prior that replaced the whole pilot would leave no rows to test it on.
        belief = belief._replace(prior_rows=min(agreement.rows, posterior.t), line=line)
    if chain and predicts(options):
        return _program_belief(runs, chain, rows, options, seed, belief)
    if options.inference == "exact" or not chain or posterior.is_exact_fit:
        return belief

    from bayes_aetc.posterior.sampled import sample_link

    # The stream depends on neither the order of the user's list nor the decisions made so far.
    rng = np.random.default_rng([seed, posterior.t, len(chain)])
    sampled = sample_link(posterior, options.noise, options.program, _CHAINS, _DRAWS, rng)
    if not sampled.chains.converged:
        return belief._replace(notes=(*notes, UNCONVERGED))
    loadings = sampled.draws.loadings[0]
    explained = _explained(posterior, loadings / loadings.shape[1] ** 0.5, runs.degree)
    if options.noise != "normal" or options.program is not None:
        belief = belief._replace(
            line=Line((loadings.mean(axis=1) @ posterior.whitener[0]).tolist())
        )
    return belief._replace(explained=explained, noise=float(sampled.draws.variance.mean()))


def final_belief(
    runs: Runs,
    chain: Sequence[int],
    rows: slice | np.ndarray,
    options: Options,
    names: Sequence[str],
    seed: int | None,
) -> Belief:
    """The posterior that the final estimate rests on. A table has no `seed`."""
    if predicts(options):
        options = replace(options, program=None, inference="exact")  # it gives no line
    belief = link_belief(runs, chain, rows, options, names, seed or 0)
    if belief.line is not None and seed is not None and shares_rows(options.prior, seed):
        return belief._replace(notes=(*belief.notes, _SAME_ROWS))
    return belief


def _check_program(options: Options, cheap_models: int) -> None:
    if options.program is None or not isinstance(options.program, Hashable):
        raise InputError("program must be hashable, as a plain function is: JAX compiles it once.")
    if predicts(options):
        from bayes_aetc.posterior.program_fit import check_program

        check_program(options.program, min(cheap_models, options.max_size or cheap_models))
    else:
        from bayes_aetc.posterior.sampled import check_standardised_program

        check_standardised_program(options.program)


def _program_belief(
    runs: Runs,
    chain: Sequence[int],
    rows: slice | np.ndarray,
    options: Options,
    seed: int,
    line: Belief,
) -> Belief:
    """k2 is the variance of the left-out residuals, and the chain explains that of the prediction.

    A subset whose size the program is not written for does not compete.
    """
    from bayes_aetc.posterior.program_fit import takes

    assert options.program is not None
    if not takes(options.program, len(chain)):
        return line._replace(noise=np.inf)
    stop = min(*(runs.counts[model] for model in chain), max(_PLANNING_ROWS, runs.counts[0]))
    try:
        prediction = planning_prediction(runs, chain, rows, options, seed, stop)
    except InputError as error:
        return line._replace(notes=(unusable(error),))
    known = runs.succeeded(chain, 0, stop)
    g = prediction.values[known]
    on_cheaper = conjugate(runs.columns(chain[:-1], known), g[None, None])
    explained = _explained(on_cheaper, on_cheaper.loadings.T, runs.degree)
    noise = np.var(runs.outputs[0][rows, 0] - prediction.left_out[rows], ddof=1)
    explained = np.append(explained, on_cheaper.rss / (len(g) - 1))
    return Belief(explained, float(max(noise, EXACT_FIT * explained.sum())))


def _explained(posterior: Conjugate, moments: np.ndarray, degree: int) -> np.ndarray:
    by_term = np.sum(explained_draws(posterior, moments[None])[0] ** 2, axis=1)
    return by_term.reshape(-1, degree).sum(axis=1)


def _informed_line(
    posterior: Conjugate, agreement: Agreement, x: np.ndarray, y: np.ndarray
) -> Line:
    """The posterior line, about the real rows' means."""
    whitener, loadings = posterior.whitener[0], posterior.loadings[0]
    lever = whitener @ (x[0].mean(axis=1) - posterior.x_mean[0])
    shift = float(posterior.y_mean[0] + loadings @ lever - y.mean())
    errors = np.vstack([np.zeros((2, 1 + x.shape[1])), np.column_stack([lever, whitener])])
    errors[0, 0] = posterior.rows**-0.5
    errors *= np.sqrt(posterior.rss[0] / posterior.dof[0])
    # A prior that is off by too little to be caught still pulls the line. The part of the pull
    # that chance does not explain counts as error.
    errors[1, 0] = shift * np.sqrt(1 - 1 / max(agreement.gap**2, 1))
    root = triangle(errors).T
    return Line((loadings @ whitener).tolist(), shift, root.tolist(), float(posterior.dof[0]))
