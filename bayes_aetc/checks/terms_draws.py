"""The posterior of a result with input terms: its variables, and the groups by row."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_aetc.checks.draws import estimate_errors, raw_line
from bayes_aetc.checks.loss_terms import k1_draws
from bayes_aetc.checks.row_groups import Groups, data_groups, kept_rows, normal_density
from bayes_aetc.estimators.chain import cheaper_models, link_rows, split_rows
from bayes_aetc.estimators.emulation import Emulation
from bayes_aetc.posterior.input_terms import LineDraws, TermsLink, exact_line_draws, one_group
from bayes_aetc.regression.polynomials import InputTerms
from bayes_aetc.regression.ridge import Design
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.solution import Solution

if TYPE_CHECKING:
    from bayes_aetc.posterior.nuts import Chains


class TermsDraws(NamedTuple):
    """Attributes:
    components, rows: Those that `by_row` holds.
    labels: The terms' names.
    link: The closed form, if the output has one component. Only then are the terms drawn.
    """

    variables: dict[str, np.ndarray]
    by_row: Groups
    components: np.ndarray
    rows: np.ndarray
    labels: list[str]
    link: TermsLink | None
    chains: "Chains | None"


def terms_draws(
    solution: Solution, sampler: str, chains: int, draws: int, rng: np.random.Generator
) -> TermsDraws:
    """NUTS needs a scalar output and some noise; otherwise the closed form stands in."""
    runs, emulation, count = solution.runs, solution.emulation, chains * draws
    assert emulation is not None
    fit, terms, (kept, rows) = emulation.trusted, emulation.terms, kept_rows(solution)
    fitted, _ = split_rows(link_rows(runs, solution.links), fit.left_out.shape[1])
    design, columns = Design(terms, fitted), [*cheaper_models(solution.links), 0]
    values, links = runs.columns(columns, fitted), []
    for at in kept:
        scales, x, y = terms.prior_scales(fit.decay[at]), values[at, :-1], values[at, -1]
        links.append(TermsLink(design, scales, one_group(fit, at), x, y))
    link, sampled = links[0] if runs.components == 1 else None, None
    by_row, of_terms = data_groups(solution, kept, rows), {}

    if link is None or sampler == "exact" or link.is_exact_fit:
        line = exact_line_draws(fit, count, rng)
        if link is not None:
            normals = np.vstack([line.normals[0], rng.standard_normal((len(terms), count))])
            moved = link.axes[-len(terms) :] @ normals * line.sigma
            of_terms["terms"] = (fit.coefficients.T + moved)[None]
    else:
        from bayes_aetc.posterior.sampled import sample_terms

        line, drawn, sampled = sample_terms(link, terms.at(fitted), chains, draws, rng)
        of_terms["terms"] = drawn[None]
    if link is not None:
        by_row["constant_data"] |= {"phi": terms.at(rows)[None], "scales": link.scales[None]}

    given_others = [
        [part[: len(rows)] for part in one.given_other_rows(LineDraws(*(d[[at]] for d in line)))]
        for at, one in zip(kept, links, strict=True)
    ]
    errors, variances = np.swapaxes(given_others, 0, 1)
    noise = np.sqrt(variances) * rng.standard_normal(errors.shape)
    by_row["log_likelihood"] = {"y": normal_density(errors, variances)}
    by_row["posterior_predictive"] = {"y": by_row["observed_data"]["y"][..., None] - errors + noise}
    variables = _variables(solution, emulation, line, rng) | of_terms
    return TermsDraws(variables, by_row, kept, rows, _labels(terms), link, sampled)


def _variables(
    solution: Solution, emulation: Emulation, line: LineDraws, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    fit, estimate, count = emulation.trusted, emulation.estimate, line.sigma.shape[1]
    errors = line.errors(fit)
    height = solution.runs.origin(0)[:, None] + fit.y_mean + errors[:, 0]
    variables = raw_line(solution, fit.x_mean, height, fit.slopes.mT + errors[:, 1:])
    variables["sigma"] = line.sigma

    # The fit chose its prior on these rows, so its own posterior of the mean can be too narrow.
    # The interval allows for that. Its draws are put in the order of the drawn lines' means.
    own = errors[:, 0] + ((emulation.target - fit.x_mean)[:, None] @ errors[:, 1:])[:, 0]
    parts = estimate_errors(estimate, count, rng)
    parts[-1] = np.take_along_axis(np.sort(parts[-1]), own.argsort().argsort(), axis=1)

    left = weigh_variances(emulation.residuals.T, solution.weights).sum(axis=0)
    dofs = np.median(estimate.dofs, axis=1, keepdims=True)
    left = left[:, None] * dofs / rng.chisquare(dofs, (len(left), count))
    if solution.costs is not None and (chain := cheaper_models(solution.links)):
        # A link's variance belongs to its dearest model, since it needs them all.
        by_model = np.zeros((len(chain), count))
        by_model[np.cumsum([len(one.models) for one in solution.links[:-1]]) - 1] = left[:-1]
        variables["k1"] = k1_draws(solution, chain, by_model, left[-1])
    return variables | {"k2": left[-1], "mean": estimate.mean[:, None] + parts.sum(axis=0)}


def _labels(terms: InputTerms) -> list[str]:
    """Such as "P2(speed) P1(ribs)", a product of orthonormal polynomials of these degrees."""
    names = terms.coordinates.names
    return [" ".join(f"P{degree}({names[at]})" for at, degree in term) for term in terms.terms]
