"""What undoes the corrections made since a release, so that the rest stays pinned exactly."""

from dataclasses import replace

import bayes_aetc as ba


def without_allowance(result):
    """The result with the sampling error alone: no allowance for unmet inputs, nor its notes."""
    solution = result._solution
    estimate = solution.estimate._replace(allowance=None, limits=None)
    notes = tuple(note for note in solution.notes if not note.code.startswith("unmet-"))
    return ba.Result(replace(solution.with_estimate(estimate), notes=notes))
