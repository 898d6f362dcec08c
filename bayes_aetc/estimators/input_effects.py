"""What the input terms of `emulate=` say about the inputs and the models."""

from typing import NamedTuple


class InputEffects(NamedTuple):
    """What the input terms found.

    Attributes:
        importance: By input, its total Sobol index as far as the terms show it, so it is too low
            for an effect that they miss. Several outputs count alike, unless they have weights.
            `Result.sensitivity` gives the indices of one output with their intervals.
        explained: By model, the share of its link's residual variance that the terms remove, on
            rows left out of the fit.
    """

    importance: dict[str, float]
    explained: dict[str, float]
