"""What undoes the corrections made since a release, so that the rest stays pinned exactly."""

from dataclasses import replace

import bayes_aetc as ba
from bayes_aetc.regression.risk import weigh_variances


def without_allowance(result):
    """The result with the sampling error alone: no allowance for unmet inputs, nor its notes."""
    solution = result._solution
    estimate = solution.estimate._replace(allowance=None, limits=None)
    notes = tuple(note for note in solution.notes if not note.code.startswith("unmet-"))
    return ba.Result(replace(solution.with_estimate(estimate), notes=notes))


def without_pointer(figures):
    """A probability beyond the runs now also names `rare_event`."""
    pointer = " For a small probability, use rare_event."
    notes = figures["statistics' notes"]
    bare = {name: [note.removesuffix(pointer) for note in its] for name, its in notes.items()}
    return figures | {"statistics' notes": bare}


def with_pooled_importance(result):
    """The result with the importance that pooled outputs in their own units, and credited an input
    with its whitened score. For one output of independent inputs nothing has changed."""
    model = result._solution.model
    data = model.data
    if model.effects is None or (data.runs.components == 1 and data.inputs.correlation is None):
        return result
    terms, residuals = model.emulation.terms, model.emulation.residuals.sum(axis=0)
    squares = weigh_variances(model.emulation.expansion.parts[terms] ** 2, data.weights).sum(axis=0)
    whole = squares.sum() + weigh_variances(residuals, data.weights).sum()
    shares = squares @ (terms.membership > 0) / whole
    model.effects.importance.update(zip(terms.coordinates.names, shares.tolist(), strict=True))
    return result
