"""The studies whose figures and stores were recorded from commit bcb1537. Never edit this folder.

They use the public names alone. `record.py` made the files beside this one.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_aetc as ba
from tests.released import studies as first
from tests.released.studies import BUDGET, coarse, field, fine, fragile, medium, problem

NUTS_BUDGET = 1500
CORRELATION = [[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]]


def as_array(p):
    return np.stack([p["load"], p["ribs"] / 4, (p["skin"] == "steel") - 0.5], axis=-1)


def named_fine(p):
    x = as_array(p)
    return {"sag": fine(x), "mass": x[..., 1] * (2 + x[..., 2]) + x[..., 0] * x[..., 0] / 9}


def named_medium(p):
    x = as_array(p)
    return {"sag": medium(x), "mass": 2 * x[..., 1] + x[..., 2]}


def named_coarse(p):
    return {"sag": coarse(as_array(p))}


def named_problem(inputs=None):
    inputs = inputs if inputs is not None else named_inputs()
    models = [
        ba.Model(fn, cost, name=fn.__name__.removeprefix("named_"), vectorized=True)
        for fn, cost in ((named_fine, 50), (named_medium, 6), (named_coarse, 2))
    ]
    return ba.Problem(models, inputs)


def named_inputs():
    return {"load": stats.uniform(-1, 2), "ribs": stats.randint(3, 7), "skin": ["steel", "alloy"]}


def draws():
    rng = np.random.default_rng(5)
    load, ribs = 2 * rng.random(400) - 1, 3 + (4 * rng.random(400)).astype(int)
    return pd.DataFrame({"load": load, "ribs": ribs, "skin": ["steel", "alloy"] * 200})


# Input terms cannot fit this one exactly, so its error is not mere rounding.
def kinked(x):
    return fine(x) + 0.2 * np.abs(x[..., 1] - x[..., 2])


def kinked_field(x):
    return np.stack([kinked(x), kinked(x) * x[..., 0]], axis=-1)


def table(trusted=kinked, counts=(30, 120, 500)):
    """Input rows, and each model's runs on the first of them."""
    rows = first.sampler(np.random.default_rng(11), max(counts))
    models = {"fine": trusted, "medium": medium, "coarse": coarse}
    return rows, {name: fn(rows[:n]) for (name, fn), n in zip(models.items(), counts, strict=True)}


def pairs():
    """Runs that are not nested."""
    _, runs = table(counts=(400, 400, 400))
    runs["fine"][40:] = runs["medium"][160:] = runs["coarse"][:40] = np.nan
    return runs


def curve(x, y=None):
    import numpyro
    import numpyro.distributions as dist

    level = numpyro.sample("level", dist.Normal(0, 3))
    slopes = numpyro.sample("slopes", dist.Normal(0, 3).expand([x.shape[1]]))
    bend = numpyro.sample("bend", dist.Normal(0, 1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    mu = numpyro.deterministic("mu", level + x @ slopes + bend * x[:, 0] ** 2)
    numpyro.sample("y", dist.Normal(mu, sigma), obs=y)


def standardised(x, y, scale):
    import numpyro
    import numpyro.distributions as dist

    intercept = numpyro.sample("intercept", dist.Normal(0, 1))
    coefficients = numpyro.sample("coefficients", dist.Normal(0, 2).expand([x.shape[1]]))
    sigma = numpyro.sample("sigma", dist.HalfNormal(3 * scale))
    numpyro.sample("y", dist.Normal(intercept + x @ coefficients, sigma), obs=y)


def rough(**more):
    return problem(kinked, **more)


def learnt_prior(**how):
    return ba.Prior.from_result(ba.estimate(rough(), BUDGET, seed=99), **how)


def one_cheap_model():
    return ba.Problem(rough().models[::2], [stats.uniform(-1, 2)] * 3)


METHODS = ("cascade", "bayes", "aetc", "mfmc", "mc")
COVARIANCE = [[0.45, 0.39, 0.37], [0.39, 0.36, 0.33], [0.37, 0.33, 0.35]]
# Each gives the problem and the options, so that nothing runs on import.
STUDIES = {
    **first.STUDIES,
    **{f"emulate_{m}": lambda m=m: (rough(), {"method": m, "emulate": True}) for m in METHODS},
    "emulate_sobol": lambda: (rough(), {"emulate": True, "sampling": "sobol"}),
    "emulate_vector": lambda: (problem(kinked_field), {"emulate": True}),
    "emulate_named": lambda: (named_problem(), {"emulate": True}),
    "emulate_correlation": lambda: (rough(correlation=CORRELATION), {"emulate": True}),
    "emulate_tolerance": lambda: (rough(), {"emulate": True, "tolerance": 0.03}),
    "emulate_skip": lambda: (problem(fragile), {"emulate": True, "on_failure": "skip"}),
    "target_std": lambda: (rough(), {"target": "std"}),
    "target_quantile": lambda: (rough(), {"target": "quantile=0.9"}),
    "target_cvar": lambda: (rough(), {"target": "cvar=0.8"}),
    "target_above": lambda: (rough(), {"target": "above=2", "tolerance": 0.05}),
    "target_mc": lambda: (rough(), {"target": "below=1", "method": "mc"}),
    "rtol": lambda: (problem(field), {"rtol": 0.1}),
    "pilot": lambda: (rough(), {"pilot": table(counts=(12, 12, 40))}),
    "covariance": lambda: (rough(), {"method": "mfmc", "covariance": COVARIANCE}),
    "from_result": lambda: (rough(), {"prior": learnt_prior(discount=0.8)}),
    "from_cheap_runs": lambda: (rough(), {"prior": learnt_prior(cheap_runs=True)}),
    "named": lambda: (named_problem(), {}),
    "named_tolerance": lambda: (named_problem(), {"tolerance": {"sag": 0.06, "mass": 0.05}}),
    "draws": lambda: (named_problem(draws()), {}),
    "correlation": lambda: (rough(correlation=CORRELATION), {}),
}
NUTS_STUDIES = {
    "nuts": lambda: (one_cheap_model(), {"inference": "nuts"}),
    "student_t": lambda: (one_cheap_model(), {"noise": "student_t"}),
    "program": lambda: (one_cheap_model(), {"program": curve}),
    "standardised": lambda: (one_cheap_model(), {"program": standardised, "method": "bayes"}),
}
STORED = (
    *("cascade", "aetc", "mfmc", "sobol", "vector", "prior", "skip", "degree", "named", "pilot"),
    *("emulate_cascade", "emulate_mc", "emulate_named", "target_quantile", "from_cheap_runs"),
    "correlation",
)
# Stores stopped after this many requests, the last of them half told.
UNFINISHED = {
    **{"cascade": 5, "aetc": 8, "sobol": 4, "prior": 4, "skip": 7, "named": 5, "pilot": 2},
    **{"emulate_cascade": 5, "target_quantile": 5, "student_t": 4, "program": 4},
}


def base():
    return ba.estimate(rough(), BUDGET, seed=1)


# Results from runs that exist already.
ANALYSES = {
    "analyze": lambda: ba.analyze(table()[1], [50, 6, 2]),
    "analyze_degree": lambda: ba.analyze(table()[1], degree=2),
    "analyze_inputs": lambda: ba.analyze(table()[1], [50, 6, 2], inputs=table()[0]),
    "analyze_vector": lambda: ba.analyze(table(kinked_field)[1], [50, 6, 2], weights=[1, 3]),
    "analyze_pairs": lambda: ba.analyze(pairs(), [50, 6, 2]),
    "refit_degree": lambda: base().refit(degree=3),
    "refit_subset": lambda: base().refit(subset=["coarse"]),
    "refit_prior": lambda: base().refit(prior=learnt_prior()),
    "refit_emulate": lambda: base().refit(emulate=True),
    "refit_reset": lambda: base().refit(emulate=True, degree=2).refit(emulate=None),
}
NUTS_REFITS = {
    "refit_student_t": lambda: base().refit(noise="student_t"),
    "refit_program": lambda: base().refit(program=curve),
    "refit_standardised": lambda: base().refit(program=standardised),
    **{
        f"programs_{name}": lambda name=name: base().refit(program=getattr(ba.programs, name))
        for name in ("linear", "student_t", "horseshoe", "spline")
    },
}
PLANS = {
    "budget": {"budget": 20_000},
    "bayes": {"budget": 20_000, "method": "bayes"},
    "aetc": {"budget": 20_000, "method": "aetc"},
    "tolerance": {"tolerance": 0.02},
    "capped": {"budget": 5000, "rtol": 0.005},
    "degree": {"budget": 20_000, "degree": 2, "max_size": 1},
}


def arguments(name):
    job, options = (STUDIES | NUTS_STUDIES)[name]()
    return job, NUTS_BUDGET if name in NUTS_STUDIES else BUDGET, options


def run(name, budget=None, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.AETCWarning)
        if name in ANALYSES | NUTS_REFITS:
            return (ANALYSES | NUTS_REFITS)[name]()
        job, usual, options = arguments(name)
        return ba.estimate(job, budget or usual, seed=1, **options, **more)


def flat(value):
    """The numbers of an output in any form, or of a pair of them."""
    if isinstance(value, dict | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in flat(part)]
    return np.ravel(value).tolist()


def figures(result):
    """What a result says, in parts that are compared apart."""
    statistics = {
        "std": result.std(),
        "quantile": result.quantile([0.5, 0.9]),
        "above": result.probability(above=2),
        "below": result.probability(below=1),
        "cvar": result.cvar(0.8),
    }
    effects = result.emulation
    return {
        "runs": {
            "counts": result.counts,
            "subset": list(result.subset),
            "n_explore": result.n_explore,
            "spent": result.spent,
            "tolerance_met": result.tolerance_met,
            "failed": [[failure.model, failure.row] for failure in result.failures],
        },
        "mean": flat(result.mean),
        "stderr": flat(result.stderr),
        "interval": flat(result.interval()),
        "notes": list(result.notes),
        "statistics": {name: flat(one.value) for name, one in statistics.items()},
        "statistics' errors": {name: flat(one.stderr) for name, one in statistics.items()},
        "statistics' intervals": {name: flat(one.interval()) for name, one in statistics.items()},
        "statistics' notes": {name: list(one.notes) for name, one in statistics.items()},
        "input effects": effects and result.to_dict()["emulation"],
    }


def planned(name):
    plan = ba.plan(table(counts=(30, 30, 30))[1], [50, 6, 2], **PLANS[name])
    fields = ("explore", "n_explore", "counts", "additional", "cost", "tolerance_met", "k1", "k2")
    found = {field: getattr(plan, field) for field in (*fields, "mean", "stderr")}
    return found | {"subset": list(plan.subset), "notes": list(plan.notes)}
