"""Simulation-based calibration of the programs in `bayes_aetc.programs` that have a proper prior.

They scale their priors by the trusted outputs, which no simulation from a prior can do. So each is
held at the prior that it states for `y=None`. The log likelihood is ranked too, since it shows
faults that single parameters hide.
"""

import json

import numpy as np

import bayes_aetc as ba
from bayes_aetc.posterior.contract import bound, given_inputs
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.program_fit import ProgramCurves, ProgramFit
from bayes_aetc.problem.known_inputs import HeldInputs
from benchmarks.calibration import DRAWS, PICTURE, RESULTS, THIN, draw, histogram, p_values

PROGRAMS = ("student_t", "horseshoe", "spline", "kennedy_ohagan")
ROUNDS, ROWS = 60, 30


def ranks(name: str, rounds: int) -> dict[str, np.ndarray]:
    """For each quantity, the truth's rank `(rounds,)` among `DRAWS` draws."""
    rng, program = np.random.default_rng(0), getattr(ba.programs, name)
    u = rng.uniform(-1, 1, (ROWS, 2))
    x, inputs = np.column_stack([u[:, 0], u[:, 0] + u[:, 1] ** 2]), HeldInputs(u)
    stated = bound(program, 2, inputs, sees_y=False)
    x = x if given_inputs(program, inputs) is None else np.hstack([x, u])
    prior = ProgramCurves(stated, x, np.zeros(ROWS), FitSettings(0, 1, rounds)).prior(rng)
    assert prior is not None
    found = []
    for at, y in enumerate(prior.sites(rng).predicted):
        fit = ProgramFit(stated, x, y, FitSettings(at, 1, DRAWS * THIN, patient=False))
        both = ProgramCurves(stated, x, y, fit.settings)
        both.draws = np.vstack([prior.draws[at], fit.draws[::THIN]])
        sites = both.sites(rng)
        quantities = {
            "sigma": sites.values["sigma"],
            "mean of mu": both.fitted.mean(axis=1),
            "mu on one row": both.fitted[:, 0],
            "log likelihood": sites.log_likelihood.sum(axis=1),
        }
        found.append([np.sum(one[1:] < one[0]) for one in quantities.values()])
    return dict(zip(quantities, np.array(found).T, strict=True))


def main() -> None:
    panels, summary = {}, {}
    for name in PROGRAMS:
        found = panels[name] = ranks(name, ROUNDS)
        summary[name] = {
            "rounds": ROUNDS,
            "p_values": {label: float(f"{p:.3g}") for label, p in p_values(found).items()},
            "histograms": {
                label: " ".join(map(str, histogram(one))) for label, one in found.items()
            },
        }
        print(name, summary[name], flush=True)
    RESULTS.with_name("program_calibration.json").write_text(json.dumps(summary, indent=1) + "\n")
    draw(panels, PICTURE.with_name("program_calibration.png"))


if __name__ == "__main__":
    main()
