"""Any two of `estimate`'s options work together, or are refused by name before any run."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import bayes_aetc as ba
from tests.toy import MEAN, Calls, distributions, fine, medium

# Enough for the 30 trusted runs that a tolerance needs.
BUDGET = 5000


def problem(wrap=lambda name, fn: fn):
    models = [
        ba.Model(wrap(fn.__name__, fn), cost, name=fn.__name__, vectorized=True)
        for fn, cost in [(fine, 100), (medium, 1)]
    ]
    return ba.Problem(models, distributions())


def program(x, y, scale):
    import numpyro
    import numpyro.distributions as dist

    intercept = numpyro.sample("intercept", dist.Normal())
    coefficients = numpyro.sample("coefficients", dist.Normal().expand([x.shape[1]]))
    sigma = numpyro.sample("sigma", dist.HalfNormal(3 * scale))
    numpyro.sample("y", dist.Normal(intercept + x @ coefficients, sigma), obs=y)


@cache
def earlier(degree):
    return ba.estimate(problem(), BUDGET, seed=99, degree=degree)


VALUES = {
    "max_size": 1,
    "alpha": lambda t: 2.0**-t,
    "recycle": True,
    "degree": 2,
    "covariance": [[0.436, 0.39], [0.39, 0.356]],
    "inference": "nuts",
    "noise": "student_t",
    "prior": earlier,
    "program": program,
    "sampling": "sobol",
    "tolerance": 0.4,
    "executor": ThreadPoolExecutor,
    "batch": 4,
    "store": "study.db",
    "on_failure": "skip",
    "progress": True,
    "rtol": 0.4,
    "emulate": True,
    "target": "variance",
    "pilot": earlier,
    "rounds": 2,
}
ANY = {"tolerance", "executor", "batch", "store", "progress", "rtol", "emulate", "pilot"}
POSTERIOR = {"inference", "noise", "prior", "program"}
REGRESSION = {"max_size", "degree", "on_failure"}
# The table in docs/choosing.md.
HONOURED = {
    "cascade": ANY | REGRESSION | POSTERIOR | {"sampling", "target", "rounds"},
    "auto": ANY | REGRESSION | POSTERIOR | {"sampling", "target", "rounds"},
    "bayes": ANY | REGRESSION | POSTERIOR,
    "aetc": ANY | REGRESSION | {"alpha", "recycle"},
    "mfmc": ANY | {"covariance"},
    "mc": ANY | {"on_failure", "sampling", "target", "rounds"},
}
CLASHES = [
    {"noise", "program"},
    {"prior", "program"},
    {"prior", "noise"},
    *({"sampling", name} for name in [*POSTERIOR, "on_failure", "target", "pilot", "rounds"]),
    *({"rounds", name} for name in ["tolerance", "rtol"]),
    *({"emulate", name} for name in POSTERIOR),
]


def attempt(method, names, folder, **more):
    options, calls = {name: VALUES[name] for name in names} | more, Calls()
    if "prior" in names:
        options["prior"] = earlier(options.get("degree", 1))
    if "pilot" in names:
        made = ba.estimate(problem(), BUDGET / 2, seed=98)
        options["pilot"] = made.inputs, made.runs
    if "store" in names:
        options["store"] = folder / options["store"]
    with ThreadPoolExecutor(2) as pool:
        if "executor" in names:
            options["executor"] = pool
        try:
            return ba.estimate(problem(calls), BUDGET, method=method, seed=0, **options)
        except ba.AETCError as error:
            assert not calls, error
            return str(error)


def cases():
    yield from ((method, (name,)) for method in HONOURED for name in VALUES)
    for names in combinations(VALUES, 2):
        able = [method for method, honoured in HONOURED.items() if set(names) <= honoured]
        yield (able[0] if able else "cascade"), names


def marked(method, names):
    samples = set(names) & POSTERIOR - {"prior"} and set(names) <= HONOURED[method]
    is_slow = method == "auto" or (samples and set(names) not in CLASHES)
    marks = [pytest.mark.slow] if is_slow else []
    return pytest.param(method, names, marks=marks, id="-".join([method, *names]))


@pytest.mark.parametrize(("method", "names"), [marked(*case) for case in cases()])
def test_options_work_or_are_refused_by_name(method, names, tmp_path):
    outcome, refused = attempt(method, names, tmp_path), set(names) - HONOURED[method]
    if refused:
        assert any(f"cannot honour {name}" in outcome for name in refused)
    elif set(names) in CLASHES:
        assert all(name in outcome for name in names)
    else:
        assert isinstance(outcome, ba.Result), outcome
        assert np.isfinite(outcome.stderr) and abs(outcome.mean - MEAN) < 6 * outcome.stderr
        assert outcome.spent <= BUDGET
        if "store" in names:
            assert ba.load(tmp_path / "study.db").to_dict() == outcome.to_dict()


@pytest.mark.parametrize(
    ("method", "names"),
    [marked(one, (name,)) for one in HONOURED for name in sorted(HONOURED[one] - {"sampling"})],
)
def test_balanced_rows_go_with_every_option(method, names, tmp_path):
    outcome = attempt(method, names, tmp_path, sampling="balanced")
    assert isinstance(outcome, ba.Result), outcome
    low, high = outcome.interval(0.999)
    assert low < MEAN < high < np.inf and outcome.spent <= BUDGET
