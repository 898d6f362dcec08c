"""The oracle tables and limiting subsets: `python -m benchmarks.paper.oracles`.

The paper's values for models 0 to 6 follow; ours are in the records. Both sides use 50,000 random
rows, so a weak correlation with model 0 may differ by 0.01 through noise.

    square    correlation       1   0.998   0.992   0.976   0.940   0.841  -0.146
              mean          9.641   9.197   8.749   8.287   7.782   7.141   6.160
              deviation     0.127   0.113   0.099   0.086   0.072   0.052   0.027
    L-shape   correlation       1   0.999   0.995   0.980   0.932   0.733  -0.344
              mean         25.940  24.256  22.902  21.180  19.054  16.072  12.275
              deviation     0.290   0.242   0.195   0.149   0.104   0.061   0.070
    d = 20    correlation       1   0.998   0.989   0.966   0.914   0.789  -0.135
              mean          9.645   9.200   8.752   8.290   7.784   7.142   6.160
              deviation     0.137   0.120   0.104   0.089   0.073   0.052   0.027
"""

from collections.abc import Iterator

import numpy as np

import bayes_aetc as ba
from benchmarks.paper import problems
from benchmarks.paper.experiment import Experiment, Record, main


def measure(method: str, runs: int) -> Iterator[Record]:
    for name in problems.NAMES:
        table, oracle = problems.table(name), problems.oracle(name)
        record = {
            "problem": name,
            "rows": len(table.columns[0]),
            "subset": oracle.subset,
            "k1": oracle.k1,
            "k2": oracle.k2,
            "m_over_budget": oracle.m,
            "loss_times_budget": oracle.loss,
            "limit_times_budget": oracle.limit,
            "monte_carlo_times_budget": oracle.monte_carlo,
            "condition_number": np.linalg.cond(problems.cheap_moments(name, oracle.subset)[1]),
        }
        yield record | (scalar_statistics(name) if table.columns[0].ndim == 1 else {})


def scalar_statistics(name: str) -> Record:
    table = problems.table(name)
    outputs, costs = table.outputs, np.array(table.costs)
    # A pair whose costs add up to c_all has the loss that its cheap model has in the full ensemble.
    alone = [
        ba.oracle(outputs[:, [0, model]], [costs.sum() - costs[model], costs[model]]).loss
        for model in range(1, len(costs))
    ]
    return {
        "one_minus_correlation": (1 - np.corrcoef(outputs.T)[0, 1:]).tolist(),
        "mean": outputs.mean(axis=0).tolist(),
        "deviation": outputs.std(axis=0).tolist(),
        "coefficients": problems.oracle_coefficients(name),
        "loss_alone_times_budget": alone,
    }


EXPERIMENT = Experiment("paper_oracles", ["oracle"], measure)

if __name__ == "__main__":
    main(__doc__, EXPERIMENT)
