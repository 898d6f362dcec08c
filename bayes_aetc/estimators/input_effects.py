"""What the input terms of `emulate=True` say about the inputs and the models."""

from typing import NamedTuple


class InputEffects(NamedTuple):
    """What the input terms found.

    Attributes:
        importance: By input, the share of the trusted output's variance that lies in the terms
            with that input. It is the total Sobol index as far as polynomials show it, so it is
            too low for an effect that they miss, and interactions make the sum exceed 1.
        explained: By model, the share of its link's residual variance that the terms remove, on
            rows left out of the fit.
    """

    importance: dict[str, float]
    explained: dict[str, float]
