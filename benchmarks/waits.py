"""How long the calls of a notebook take, in a fresh process and so with their first imports.

Run with `python -m benchmarks.waits` on an idle machine.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from scipy import stats

import bayes_aetc as ba
from benchmarks.mount import mount
from benchmarks.parts import Rows, main

BUDGET = 10_000


def _report(result: ba.Result) -> None:
    with tempfile.TemporaryDirectory() as folder:
        result.report(f"{folder}/report.html", statistics=["quantile=0.95"])


def _refit(result: ba.Result, program: str) -> None:
    result["force"].refit(program=getattr(ba.programs, program))


CALLS: dict[str, Callable[[ba.Result], Any]] = {
    "estimate": lambda _: ba.estimate(mount(), BUDGET, seed=2),
    "estimate, auto": lambda _: ba.estimate(mount(), BUDGET, method="auto", seed=2),
    "quantile": lambda result: result.quantile(0.95),
    "sensitivity": lambda result: result["force"].sensitivity(),
    "derive": lambda result: result.derive(lambda y: y["force"] / y["travel"]),
    "under": lambda result: result.under({"speed": stats.norm(1.55, 0.12)}),
    "rare_event": lambda _: ba.rare_event(mount(), 3 * BUDGET, above=3000, output="force", seed=1),
    "diagnose, exact": lambda result: result.diagnose("exact"),
    "diagnose": lambda result: result.diagnose(),
    "to_arviz": lambda result: result["force"].to_arviz(),
    "report": _report,
    "refit, spline": lambda result: _refit(result, "spline"),
    "refit, kennedy_ohagan": lambda result: _refit(result, "kennedy_ohagan"),
}


def _timed(name: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    result, found = ba.estimate(mount(), BUDGET, seed=1), {}
    for which in ("first", "again"):
        start = time.perf_counter()
        CALLS[name](result)
        found[which] = round(time.perf_counter() - start, 2)
    return found


def calls() -> Rows:
    """On a shock mount with 7 inputs, 3 outputs and 3 nearly free models."""
    for name in CALLS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield name, pool.submit(_timed, name).result()


def demo() -> Rows:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "bayes_aetc", "demo"], check=True, capture_output=True)
    yield "demo", round(time.perf_counter() - start, 1)


if __name__ == "__main__":
    main("waits", calls=calls, demo=demo)
