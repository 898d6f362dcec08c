"""How long a study of the elasticity square takes when NUTS drives the stopping rule.

Each cell runs in a fresh process, so its time includes imports, compiling and the real solves.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import bayes_aetc as ba
import bayes_aetc_models as examples
from bayes_aetc.estimators.link_models.least_squares import UNCONVERGED

RESULTS = Path(__file__).parent / "results" / "nuts.json"
BUDGET = 4e5
OPTIONS = ({"inference": "exact"}, {"inference": "nuts"}, {"noise": "student_t"})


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


def main() -> None:
    cells = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for options in OPTIONS:
            cells.append(pool.submit(cell, "bayes", options).result())
            print(cells[-1], flush=True)
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
