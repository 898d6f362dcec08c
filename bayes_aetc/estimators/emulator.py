"""`emulate=True`: input terms for a study's chain, or the reason why it has none."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.chain import Link, link_rows, split_rows
from bayes_aetc.estimators.emulation import Emulation, emulate
from bayes_aetc.estimators.scrambled import scrambled_estimate
from bayes_aetc.notes import Note, doubt
from bayes_aetc.problem.input_scores import input_coordinates
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.options import Options
from bayes_aetc.regression.risk import weigh_variances
from bayes_aetc.regression.runs import Runs, row_count
from bayes_aetc.regression.subsets import is_exact_fit
from bayes_aetc.regression.ties import unseen_share


def emulated(
    runs: Runs,
    links: Sequence[Link],
    options: Options,
    weights: np.ndarray | None,
    inputs: KnownInputs | None,
) -> tuple[Emulation | None, tuple[str, ...]]:
    """The chain with input terms and its notes, or None and a note that says why not."""
    if inputs is None or inputs.limit < links[0].stop:
        return _without("The input rows of these runs are not all known.")
    if runs.constant_components().all():
        return _without("The trusted output never varied.")
    try:
        emulation = emulate(input_coordinates(inputs), runs, links, weights)
    except InputError as error:
        return _without(str(error))
    if emulation is None:
        return _without("Polynomials of the inputs explain nothing that the cheap models do not.")
    if options.sampling == "sobol" and not _is_tighter(emulation, runs, links, weights):
        return _without("The Sobol rows give a smaller error without them.")
    return emulation, tuple(_notes(emulation, runs, links))


def _notes(emulation: Emulation, runs: Runs, links: Sequence[Link]) -> Iterator[str]:
    trusted_rows, all_rows = link_rows(runs, links), row_count(link_rows(runs, links[:1]))
    terms, estimate, rows = emulation.terms, emulation.estimate, row_count(trusted_rows)
    if terms.mean_rows:
        yield Note(
            "sampled-term-means",
            "The inputs' joint distribution is not known in closed form, so the means of the "
            f"input terms come from {terms.mean_rows:,} input rows. Their error is counted.",
        )
    names, families = terms.coordinates.names, terms.coordinates.families
    spans = np.ptp(terms.coordinates.at(split_rows(trusted_rows, 10_000)[0]), axis=1)
    if fixed := [
        n for n, f, span in zip(names, families, spans, strict=True) if f.degree > span == 0
    ]:
        yield doubt(
            "input-never-varied",
            f"The input {fixed[0]!r} had the same value in all {rows:,} trusted runs. What "
            "its other values do to the trusted model alone is missing from the interval.",
        )
    if is_exact_fit(emulation.residuals[-1].sum(), np.sum(emulation.coefficients**2)):
        yield Note(
            "exact-fit",
            f"With the input terms, the fit is exact on all {rows:,} trusted runs. It may still "
            f"miss on up to {unseen_share(rows):.2g} of the inputs (95% limit), and the interval "
            "cannot know by how much.",
        )
    # An unmet jump of one standard deviation would outweigh the standard error.
    elif estimate.risk < unseen_share(all_rows) ** 2 * estimate.single_run_risk:
        yield Note(
            "assumes-smoothness",
            "The interval takes the output to be smooth between the runs. A jump on up to "
            f"{unseen_share(all_rows):.2g} of the inputs (95% limit) may have escaped all "
            f"{all_rows:,} rows, and would move the mean by that share of its size.",
        )


def _is_tighter(
    emulation: Emulation, runs: Runs, links: Sequence[Link], weights: np.ndarray | None
) -> bool:
    """The terms' error is reckoned as if rows were independent, which overstates it on Sobol rows.
    So where it is still the smaller one, the terms are the better choice."""
    plain = scrambled_estimate(runs, links, weights).variances
    difference = emulation.estimate.variances.sum(axis=0) - plain.sum(axis=0)
    return bool(weigh_variances(difference, weights).sum() < 0)


def _without(reason: str) -> tuple[None, tuple[str, ...]]:
    return None, (Note("no-input-terms", f"No input terms were used. {reason}"),)
