"""What NUTS costs: in a study of the elasticity square, and beside NumPyro's `MCMC`.

Each cell runs in a fresh process, so its time includes imports, compiling and the real solves.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import bayes_aetc as ba
import bayes_aetc_models as examples
from bayes_aetc.estimators.link_models.least_squares import UNCONVERGED

RESULTS = Path(__file__).parent / "results" / "nuts.json"
BUDGET = 4e5
OPTIONS = ({"inference": "exact"}, {"inference": "nuts"}, {"noise": "student_t"})
# The chains of ten decisions, of ten left-out folds, and of the final fit.
CHAIN_LENGTHS = [500] * 20 + [200] * 10 + [1000] * 4


def cell(method: str, options: dict[str, str]) -> dict[str, Any]:
    warnings.simplefilter("ignore", ba.AETCWarning)
    wall, cpu = time.perf_counter(), time.process_time()
    result = ba.estimate(
        examples.elasticity(), BUDGET, method=method, seed=0, progress=False, **options
    )
    return {
        "method": method,
        **options,
        "seconds": round(time.perf_counter() - wall, 1),
        "cpu_seconds": round(time.process_time() - cpu, 1),
        "decisions": len(result.history),
        "subset": " ".join(map(str, result.subset)),
        "trusted_runs": result.counts["mesh128"],
        "mean": round(result.mean, 5),
        "stderr": round(result.stderr, 5),
        "converged": UNCONVERGED not in result.notes,
    }


def driver(name: str) -> float:
    """CPU seconds for the chains of a study with a program, by our driver or by `MCMC`.

    `MCMC` is compiled whole and reused for each length, which is its quickest use.
    """
    import jax
    import numpy as np
    from numpyro.infer import MCMC, NUTS

    from bayes_aetc.posterior import nuts
    from bayes_aetc.posterior.fit_settings import FitSettings

    rng = np.random.default_rng(0)
    x = rng.normal(size=(128, 4))
    rows = x, x.sum(axis=1) + rng.normal(size=len(x))

    class Regression(nuts.Surface):
        def start(self, where: Any, key: Any) -> Any:
            return np.zeros(5), key

        def potential(self, where: Any, position: Any) -> Any:
            misses = (where[1] - where[0] @ position[:4]) * jax.numpy.exp(-position[4])
            return len(misses) * position[4] + misses @ misses / 2

        def sites(self, where: Any, position: Any) -> Any:
            return position

    surface, settings = Regression(), FitSettings()

    @partial(jax.jit, static_argnums=1)
    def by_mcmc(where: Any, draws: int, seed: int) -> Any:
        potential = partial(surface.potential, where)
        kernel = NUTS(
            potential_fn=potential,
            target_accept_prob=settings.target_accept,
            max_tree_depth=nuts.TREE_DEPTH,
        )
        mcmc = MCMC(kernel, num_warmup=settings.warmup, num_samples=draws, progress_bar=False)
        mcmc.run(jax.random.key(seed), init_params=np.zeros(5))
        return mcmc.get_samples()

    start = time.process_time()
    with jax.enable_x64(True):
        for seed, draws in enumerate(CHAIN_LENGTHS):
            if name == "ours":
                nuts.run_chains(surface, [rows], settings._replace(draws=draws), 1, rng)
            else:
                np.asarray(by_mcmc(rows, draws, seed))
    return time.process_time() - start


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        ours, theirs = pool.map(driver, ["ours", "MCMC"])
        cells = [{"MCMC_over_our_driver": round(theirs / ours, 2)}]
        for options in OPTIONS:
            cells.append(pool.submit(cell, "bayes", options).result())
    print(*cells, sep="\n")
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
