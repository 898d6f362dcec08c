"""The error and cover of variances, probabilities and quantiles, alone and beside the peers.

Run with `python -m benchmarks.distributions [part ...]`. The peers are `pyapprox==2.0.0` and
`ppi-python==0.2.3`, and a part whose peer is missing is skipped.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.solution.statistics import named_statistic
from benchmarks import peer
from benchmarks.cases import case, is_available
from benchmarks.parts import Rows, main

RUNS = 300
LEVELS = (0.1, 0.5, 0.9, 0.99)
CELLS = [
    ("square", 4e5),
    ("monomial", 100),
    ("ishigami", 200),
    ("airfoil_drag", 4e5),
    ("kink", 200),
    ("fracture", 20_000),
]


def studies(name: str, budget: float, runs: int = RUNS, **options: Any) -> Iterator[ba.Result]:
    return (ba.estimate(case(name).problem, budget, seed=s, **options) for s in range(1, runs + 1))


def scored(found: ba.Statistic, truth: float) -> tuple[float, bool, bool]:
    low, high = found.interval()
    return (found.value - truth) ** 2, low <= truth <= high, bool(found.notes)


def summary(scores: Sequence[tuple[float, bool, bool]], plain: float) -> dict[str, float]:
    """`gain` is the `plain` mean squared error over that of `scores`."""
    errors, covered, noted = np.array(scores).T
    gain = plain / errors.mean()
    return {
        "error": errors.mean(),
        "gain": gain,
        "gain_se": gain * errors.std(ddof=1) / len(errors) ** 0.5 / errors.mean(),
        "cover": covered.mean(),
        "cover_or_note": np.maximum(covered, noted).mean(),
    }


def plain_samples(name: str, budget: float) -> np.ndarray:
    """Many plain Monte Carlo samples `(samples, runs)` of the trusted output, at this budget."""
    runs = int(budget / case(name).problem.costs[0])
    return np.random.default_rng(0).choice(case(name).table[:, 0], (5000, runs))


def truth_and_plain_error(name: str, budget: float, target: str) -> tuple[float, float]:
    kind, _, at = target.partition("=")
    figure = {
        "variance": lambda y: y.var(axis=-1, ddof=1),
        "quantile": lambda y: np.quantile(y, float(at), axis=-1),
        "below": lambda y: np.mean(y <= float(at), axis=-1),
    }[kind]
    truth = figure(case(name).table[:, 0])
    return truth, np.mean((figure(plain_samples(name, budget)) - truth) ** 2)


def gains() -> Rows:
    """On runs that were chosen for the mean."""
    for name, budget in (cell for cell in CELLS if is_available(cell[0])):
        cuts = np.quantile(case(name).table[:, 0], LEVELS)
        targets = {"variance": "variance"}
        for level, cut in zip(LEVELS, cuts, strict=True):
            targets |= {f"P at {level}": f"below={cut}", f"quantile {level}": f"quantile={level}"}
        known = {label: truth_and_plain_error(name, budget, t) for label, t in targets.items()}
        scores: dict[str, list[Any]] = {label: [] for label in targets}
        for result in studies(name, budget):
            for label, target in targets.items():
                found = named_statistic(result._solution, target)
                scores[label].append(scored(found, known[label][0]))
        yield f"{name}, {budget:g}", {x: summary(scores[x], known[x][1]) for x in targets}


def targets() -> Rows:
    """Runs chosen for a statistic beside runs chosen for the mean, on the same seeds."""
    for name, budget in (("square", 4e5), ("ishigami", 200), ("kink", 200), ("monomial", 100)):
        chosen = {target: [] for target in ("variance", "quantile=0.5", "quantile=0.95")}
        known = {target: truth_and_plain_error(name, budget, target) for target in chosen}
        for result in studies(name, budget, 150):
            for target, scores in chosen.items():
                scores.append(scored(named_statistic(result._solution, target), known[target][0]))
        for target, (truth, plain) in known.items():
            served = [
                scored(named_statistic(result._solution, target), truth)
                for result in studies(name, budget, 150, target=target)
            ]
            own, means = np.array(served)[:, 0], np.array(chosen[target])[:, 0]
            ratio = own.mean() / means.mean()
            spread = np.std(own - ratio * means, ddof=1) / len(own) ** 0.5 / means.mean()
            yield f"{name}, {target}", summary(served, plain) | {"ratio": ratio, "ratio_se": spread}


def three_powers() -> tuple[ba.Problem, float]:
    """x^5 from x^4 and x^3, and its variance."""
    models = [
        ba.Model(partial(lambda p, x: x[:, 0] ** p, power), cost, name=f"x{power}", vectorized=True)
        for power, cost in ((5, 1), (4, 0.1), (3, 0.01))
    ]
    return ba.Problem(models, [stats.uniform()]), 1 / 11 - 1 / 36


def our_variance() -> Rows:
    (problem, truth), seeds = three_powers(), range(1, 501)
    plain = (stats.beta(0.2, 1).stats("k") + 2) * truth**2 / 100
    for label, options in {
        "mean": {},
        "target": {"target": "variance"},
        "target, emulate": {"target": "variance", "emulate": True},
    }.items():
        found = (ba.estimate(problem, 100, seed=seed, **options).variance() for seed in seeds)
        yield label, summary([scored(one, truth) for one in found], plain)


def pyapprox_variance() -> Rows:
    if not peer.is_installed():
        return
    problem, truth = three_powers()
    for label, rows, is_paid in (("free pilot", 10_000, False), ("paid pilot", 20, True)):
        values = [peer.group_acv_variance(problem, 100, rows, is_paid, s) for s in range(1, 201)]
        errors = (np.array(values) - truth) ** 2
        spread = np.nanstd(errors) / len(errors) ** 0.5
        figures = {"error": np.nanmean(errors), "error_se": spread}
        yield f"PyApprox, {label}", figures | {"failed": int(np.isnan(errors).sum())}


def beside_ppi() -> Rows:
    """The 90th percentile from the same runs. ppi takes one cheap model, so it gets each in turn,
    calibrated by a line, and the one with the least error is reported."""
    if find_spec("ppi_py") is None:
        return
    from ppi_py import ppi_quantile_ci, ppi_quantile_pointestimate

    for name, budget in (("ishigami", 200), ("airfoil_drag", 4e5), ("fracture", 20_000)):
        if not is_available(name):
            continue
        truth, plain = truth_and_plain_error(name, budget, "quantile=0.9")
        ours, theirs = [], {}
        for result in studies(name, budget, 100):
            ours.append(scored(result.quantile(0.9), truth))
            (_, trusted), *cheap = result.runs.items()
            y = trusted[~np.isnan(trusted)]
            for model, outputs in cheap:
                # Its memory is the product of its grid and its rows.
                x = outputs[~np.isnan(outputs)][:3000]
                if len(x) > len(y) + 1:
                    fitted = np.polyval(np.polyfit(x[: len(y)], y, 1), x)
                    given = y, fitted[: len(y)], fitted[len(y) :], 0.9
                    low, high = ppi_quantile_ci(*given, alpha=0.05)
                    error = (ppi_quantile_pointestimate(*given) - truth) ** 2
                    theirs.setdefault(model, []).append((error, low <= truth <= high, False))
        usual = [summary(one, plain) for one in theirs.values() if len(one) > len(ours) / 2]
        yield name, {"ours": summary(ours, plain), "ppi": min(usual, key=lambda x: x["error"])}


def beside_cvmdl() -> Rows:
    """Our error over that of trusted runs alone, on the problem and budget of cvMDL's demo: the
    integrated squared error of the CDF, and the absolute errors of the other two."""
    if not is_available("fracture"):
        return
    outputs = np.sort(case("fracture").table[:, 0])
    grid = np.linspace(outputs[0], outputs[-1], 100)

    def figures(y: np.ndarray) -> list[Any]:
        cut = np.quantile(y, 0.95)
        tail = cut + np.maximum(y - cut, 0).mean() / 0.05
        return [np.mean(y[:, None] <= grid, axis=0), y.std(ddof=1), tail]

    def errors(found: list[Any]) -> list[float]:
        cdf, *others = (np.subtract(*pair) for pair in zip(found, truth, strict=True))
        return [np.mean(cdf**2), *np.abs(others)]

    truth = figures(outputs)
    plain = np.mean([errors(figures(y)) for y in plain_samples("fracture", 20_000)], axis=0)
    ours = [
        errors([one.cdf(grid).value, one.std().value, one.cvar(0.95).value])
        for one in studies("fracture", 20_000, 200)
    ]
    for label, ratios in zip(("CDF", "std", "CVaR"), (ours / plain).T, strict=True):
        yield label, {"ratio": ratios.mean(), "ratio_se": ratios.std() / len(ratios) ** 0.5}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    main(
        "distributions",
        gains=gains,
        targets=targets,
        variance=our_variance,
        pyapprox=pyapprox_variance,
        ppi=beside_ppi,
        cvmdl=beside_cvmdl,
    )
