"""How often 90% posterior intervals hold the true k1, k2 and mean, and when skew is warned of."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import bayes_aetc as ba
from benchmarks import flaws

RESULTS = Path(__file__).parent / "results" / "posterior_cover.json"
RUNS, SKEW_RUNS, BUDGET, SKEW_BUDGET = 1000, 300, 1e4, 3e3


def normal(rng: np.random.Generator, rows: int) -> np.ndarray:
    return rng.standard_normal((rows, 3))


def uniform(rng: np.random.Generator, rows: int) -> np.ndarray:
    return rng.uniform(-1, 1, (rows, 3))


def pair(
    fine: Any, inputs: Any = normal, coarse: Any = flaws.coarse, cost: float = 1
) -> ba.Problem:
    models = [
        ba.Model(fine, 100, name="fine", vectorized=True),
        ba.Model(coarse, cost, name="coarse", vectorized=True),
    ]
    return ba.Problem(models, inputs)


# Each problem, and the variance that each cheap model adds to the cheaper ones, with its cost.
LINES = {
    "one": (pair(lambda z: 3 + z[:, 0] + 0.2 * z[:, 2]), [(1, 1)]),
    "two": (flaws.problem(), [(1, 1), (1, 5)]),
    "one, uniform": (
        pair(
            lambda z: 3 + z[:, 0] + 0.2 * z[:, 2],
            lambda r, n: np.hstack([uniform(r, n)[:, :1], normal(r, n)[:, 1:]]),
        ),
        [(1 / 3, 1)],
    ),
}
# Each problem and its mean. Only the first two have skewed residuals.
SKEWS = {
    "exp(0.8 x)": (pair(lambda z: np.exp(0.8 * z[:, 0])), np.exp(0.32)),
    "exp(0.8 x) + noise": (pair(lambda z: np.exp(0.8 * z[:, 0]) + 0.2 * z[:, 1]), np.exp(0.32)),
    "exp(2 x), uniform": (pair(lambda z: np.exp(2 * z[:, 0]), uniform), np.sinh(2) / 2),
    "line": (LINES["one"][0], 3),
}


def cover(name: str, method: str, seeds: range) -> dict[str, float]:
    problem, links = LINES[name]
    parts, costs = np.array(links).T
    k1 = costs.sum() * parts.sum() if method == "bayes" else np.sqrt(costs * parts).sum() ** 2
    truth, hits = {"k1": k1, "k2": 0.04, "mean": 3}, []
    for seed in seeds:
        result = ba.estimate(problem, BUDGET, method=method, seed=seed)
        draws = result.to_arviz("exact", chains=1)["posterior"]
        hits.append(
            [0.05 < np.mean(draws[key].values < value) < 0.95 for key, value in truth.items()]
        )
    return dict(zip(truth, np.mean(hits, axis=0).round(3).tolist(), strict=True))


def skew_warnings(name: str, method: str, seeds: range) -> dict[str, float]:
    (problem, truth), found = SKEWS[name], []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):
            result = ba.estimate(problem, SKEW_BUDGET, method=method, seed=seed)
        low, high = result.interval()
        warned = any(note.code == "skewed-residuals" for note in result.notes)
        found.append(
            (
                result.counts["fine"],
                low <= truth <= high,
                warned,
                not (warned or low <= truth <= high),
            )
        )
    keys = ("trusted_rows", "cover", "warned", "missed_in_silence")
    return dict(zip(keys, np.mean(found, axis=0).round(3).tolist(), strict=True))


def main() -> None:
    methods, cells = ("cascade", "bayes"), []
    for figures, names, runs in ((cover, LINES, RUNS), (skew_warnings, SKEWS, SKEW_RUNS)):
        for name, method in ((name, method) for name in names for method in methods):
            found = figures(name, method, range(1, runs + 1))
            cells.append({"problem": name, "method": method, "runs": runs} | found)
            print(cells[-1], flush=True)
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
