"""The studies whose figures and stores were recorded from commit 86eb9b9. Never edit this folder.

To record them again, install that commit and run `python studies.py FOLDER`.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import bayes_aetc as ba

BUDGET, LARGER_BUDGET = 4000, 7000


# Sums and products only, which round alike on every machine.
def fine(x):
    series = 1.0
    for power in range(12, 0, -1):
        series = 1 + series * x[..., 0] / power
    return series + 0.1 * x[..., 1]


def medium(x):
    return 1 + x[..., 0] + x[..., 0] * x[..., 0] / 2 + 0.08 * x[..., 1]


def coarse(x):
    return x[..., 0] + 0.2 * x[..., 2]


def field(x):
    return np.stack([fine(x), fine(x) * x[..., 0], 3 * medium(x) + x[..., 2] / 4], axis=-1)


def fragile(x):
    return np.where(x[..., 2] > 0.7, np.nan, fine(x))


def sampler(rng, n):
    return 2 * rng.random((n, 3)) - 1


def problem(trusted=fine, inputs=None, **more):
    models = [
        ba.Model(fn, cost, name=name, vectorized=True)
        for fn, cost, name in ((trusted, 50, "fine"), (medium, 6, "medium"), (coarse, 2, "coarse"))
    ]
    return ba.Problem(models, inputs or [stats.uniform(-1, 2)] * 3, **more)


def stated_prior():
    return ba.Prior({"medium": (1.1, 0.3)}, intercept=(1.2, 0.2), sigma=0.05, at={"medium": 1.17})


def earlier_result():
    return ba.estimate(problem(), BUDGET, seed=99)


# Each gives the problem and the options, so that nothing runs on import.
STUDIES = {
    **{
        method: lambda method=method: (problem(), {"method": method})
        for method in ("cascade", "bayes", "aetc", "mfmc", "mc")
    },
    "recycle": lambda: (problem(), {"method": "aetc", "recycle": True, "alpha": lambda t: 2.0**-t}),
    "sampler": lambda: (problem(inputs=sampler), {"batch": 4, "max_size": 1}),
    "sobol": lambda: (problem(), {"sampling": "sobol"}),
    "sobol_mc": lambda: (problem(), {"sampling": "sobol", "method": "mc"}),
    "vector": lambda: (problem(field), {}),
    "weights": lambda: (problem(field, weights=[1, 2, 0.5]), {"method": "bayes"}),
    "prior": lambda: (problem(), {"prior": stated_prior()}),
    "prior_result": lambda: (problem(), {"prior": earlier_result(), "method": "bayes"}),
    "degree": lambda: (problem(), {"degree": 2}),
    "tolerance": lambda: (problem(), {"tolerance": 0.05}),
    "skip": lambda: (problem(fragile), {"on_failure": "skip"}),
    "skip_bayes": lambda: (problem(fragile), {"on_failure": "skip", "method": "bayes"}),
}
SEEDS = (1, 2, 3)
# Stores stopped after this many requests, the last of them half told.
UNFINISHED = {"cascade": 5, "aetc": 8, "sobol": 4, "vector": 6, "skip": 7, "tolerance": 5}


def run(name, seed, budget=BUDGET, **more):
    job, options = STUDIES[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.AETCWarning)
        return ba.estimate(job, budget, seed=seed, **options, **more)


def figures(result):
    return {
        "mean": np.ravel(result.mean).tolist(),
        "interval": np.ravel(result.interval()).tolist(),
        "counts": result.counts,
        "subset": list(result.subset),
        "failed": [[failure.model, failure.row] for failure in result.failures],
    }


def leave_unfinished(name, seed, requests, store):
    job, options = STUDIES[name]()
    with ba.Study(job, BUDGET, seed=seed, store=store, **options) as study:
        for made in range(1, requests + 1):
            request = study.ask()[0]
            request = request[: (len(request) + 1) // 2] if made == requests else request
            study.tell(request, job.models[request.model].fn(request.inputs))


def record(folder):
    stores = folder / "stores"
    found = {f"{name} {seed}": figures(run(name, seed)) for name in STUDIES for seed in SEEDS}
    for name in STUDIES:
        run(name, 1, store=stores / f"{name}.db")
        copy = stores / "copy.db"
        copy.write_bytes((stores / f"{name}.db").read_bytes())
        found[f"{name} extended"] = figures(run(name, 1, LARGER_BUDGET, store=copy))
        copy.unlink()
    for name, requests in UNFINISHED.items():
        leave_unfinished(name, 2, requests, stores / f"{name}_unfinished.db")
    for name in ("cascade", "sobol"):
        found[f"{name} 0"] = figures(run(name, 0))
        leave_unfinished(name, 0, 4, stores / f"{name}_seed0_unfinished.db")
    # NUTS differs between releases of JAX, so only the stored answer is pinned.
    sampled = ba.estimate(problem(), 1500, seed=1, noise="student_t", store=stores / "student_t.db")
    found["student_t 1"] = figures(sampled)
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items()]
    (folder / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
