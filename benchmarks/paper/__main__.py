"""Every experiment of the paper: `python -m benchmarks.paper`.

Each writes benchmarks/results/paper_*.json and its plots in docs/img.
`--methods cascade --runs 100` replaces one method's records, and `--only plot` redraws.
"""

from benchmarks.paper import (
    alpha,
    coefficients,
    field,
    oracles,
    points,
    scalar,
    surrogates,
    trajectories,
)
from benchmarks.paper.experiment import main

MODULES = (oracles, scalar, coefficients, trajectories, alpha, points, surrogates, field)

main(__doc__, *(module.EXPERIMENT for module in MODULES))
