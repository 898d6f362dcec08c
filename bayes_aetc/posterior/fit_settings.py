"""How long, and how carefully, a posterior is sampled."""

from typing import NamedTuple

from bayes_aetc.problem.options import SAMPLER_OPTIONS, Options


class FitSettings(NamedTuple):
    """A fit that is not `patient` serves a plan, and may stop before it has fully converged."""

    seed: int = 0
    chains: int = 4
    draws: int = 1000
    warmup: int = 400
    target_accept: float = 0.9
    patient: bool = True


def fit_settings(options: Options, seed: int | None) -> FitSettings:
    """The defaults, but for what the user has set."""
    given = {name: getattr(options, name) for name in SAMPLER_OPTIONS}
    return FitSettings(seed or 0, **{name: one for name, one in given.items() if one is not None})
