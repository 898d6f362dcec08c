"""What is sent to a user's process pool, and how often a replayed generator is reported.

Run with `python -m benchmarks.workers`; `--smoke` runs a short version and saves nothing.
"""

import argparse
import json
import multiprocessing
import random
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import bayes_aetc as ba

RESULTS = Path(__file__).parent / "results" / "workers.json"
Function = Callable[[Any], Any]


class MeteredPool(ProcessPoolExecutor):
    tasks = sent = 0

    def submit(self, fn: Any, /, *args: Any, **keywords: Any) -> Future[Any]:
        self.tasks, self.sent = self.tasks + 1, self.sent + len(cloudpickle.dumps(args))
        return super().submit(fn, *args, **keywords)


def sound_models(seed: int) -> dict[str, Function]:
    table, idle = np.random.default_rng(seed).normal(size=8), np.random.default_rng(seed)
    legacy, features = np.random.RandomState(seed), list[np.ndarray]()

    def sets_itself_up(x: np.ndarray) -> Any:
        features.extend([] if features else [idle.normal(size=2)])
        return x @ features[0]

    def seeds_from_its_row(x: np.ndarray) -> Any:
        legacy.seed(int(x[1] * 2**31))
        return x[0] + legacy.normal()

    return {
        "discrete output": lambda x: x[0] > 0.5,
        "resampled table": lambda x: table[int(8 * x[0])],
        "unused generator": lambda x: x[0] + (idle is None),
        "unseeded noise": lambda x: x[0] + np.random.default_rng().normal(),
        "sets itself up": sets_itself_up,
        "seeds from its row": seeds_from_its_row,
    }


def replaying_models(seed: int) -> dict[str, Function]:
    new, legacy, plain = (
        np.random.default_rng(seed),
        np.random.RandomState(seed),
        random.Random(seed),
    )
    return {
        "Generator": lambda x: x[0] + new.normal(),
        "RandomState": lambda x: x[0] + legacy.normal(),
        "random.Random": lambda x: plain.random() < x[0],
    }


def study(fn: Function, seed: int, pool: MeteredPool, runs: int) -> ba.Result:
    model = ba.Model(lambda x: time.sleep(0.002) or fn(x), 1)  # type: ignore[func-returns-value]
    problem = ba.Problem([model], lambda rng, n: rng.random((n, 2)))
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        return ba.estimate(problem, runs, method="mc", seed=seed, executor=pool, progress=False)


def alarms(models: Callable[[int], dict[str, Function]], studies: int, pool: MeteredPool) -> Any:
    found = dict.fromkeys(models(0), 0)
    for seed in range(1, studies + 1):
        for name, fn in models(seed).items():
            found[name] += any("generator" in note for note in study(fn, seed, pool, 30).notes)
    return found


def copies_sent(studies: int, pool: MeteredPool) -> dict[str, Any]:
    weights, copies, tasks = np.zeros(1_000_000), [], []
    for seed in range(1, studies + 1):
        pool.tasks = pool.sent = 0
        study(lambda x: x[0] + weights[0], seed, pool, 500)
        copies.append(round(pool.sent / weights.nbytes))
        tasks.append(pool.tasks)
    return {
        "tasks": float(np.median(tasks)),
        "median": float(np.median(copies)),
        "most": max(copies),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true")
    smoke = parser.parse_args().smoke
    studies = 2 if smoke else 50
    with MeteredPool(2, multiprocessing.get_context("spawn")) as pool:
        while len({one.result() for one in [pool.submit(_pid) for _ in range(2)]}) < 2:
            pass  # both workers must have started
        record = {
            "studies_of_each": studies,
            "alarms_on_sound_models": alarms(sound_models, studies, pool),
            "alarms_on_replaying_models": alarms(replaying_models, studies, pool),
            "copies_sent_to_two_workers": copies_sent(studies // 2, pool),
        }
    print(text := json.dumps(record, indent=1))
    if not smoke:
        RESULTS.write_text(text + "\n")


def _pid() -> Any:
    time.sleep(0.1)
    return multiprocessing.current_process().pid


if __name__ == "__main__":
    main()
