"""Time and memory of `read_runs` against `pandas.read_csv`, which is told the file's dialect.

Run with `python -m benchmarks.reading`.
"""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables import size_limits
from bayes_aetc.io.tables.reading import read_runs

RESULTS = Path(__file__).parent / "results" / "reading.json"
DIALECTS: dict[str, dict[str, Any]] = {
    "csv": {},
    "csv with ids and blanks": {},
    "csv with levels": {},
    "csv with names": {},
    "semicolons, decimal commas": {"sep": ";", "decimal": ","},
}
ROWS = 1_000_000


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compare(path: Path, dialect: str, rows: int) -> dict[str, Any]:
    values = np.random.default_rng(0).normal(size=(rows, 3))
    frame = pd.DataFrame(values, columns=["fine", "medium", "coarse"])
    if "ids" in dialect:
        frame.insert(0, "id", range(rows))
        frame.loc[rows // 100 :, "fine"] = np.nan
    expected = frame.astype(float)
    if "levels" in dialect:
        frame["level"] = np.where(frame.index < rows // 100, "fine", "coarse")
    if "names" in dialect:
        frame.insert(0, "job", [f"job{row}" for row in range(rows)])
    frame.to_csv(path, index=False, **DIALECTS[dialect])
    ours, peer = partial(read_runs, path), partial(pd.read_csv, path, **DIALECTS[dialect])
    our_time, peer_time = np.median([(cpu_seconds(ours), cpu_seconds(peer)) for _ in range(5)], 0)
    size = path.stat().st_size
    return {
        "dialect": dialect,
        "rows": rows,
        "file_mb": round(size / 1e6, 1),
        "cpu_seconds": round(our_time, 2),
        "times_pandas": round(our_time / peer_time, 1),
        "peak_memory_over_file_size": round(peak_bytes(ours) / size, 1),
        "exact": ours().equals(frame.assign(**expected)),
    }


def refusal_seconds(path: Path) -> float:
    start = time.process_time()
    with suppress(InputError):
        read_runs(path)
        raise AssertionError("a table past the limit was read")
    return round(time.process_time() - start, 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.csv")
        reads = [compare(path, dialect, ROWS) for dialect in DIALECTS]
        path.write_bytes(b"1,2,3,4,5\n" * (size_limits.MAX_CELLS // 5 + 1))
        refusals = {"too_many_cells": refusal_seconds(path)}
        with path.open("r+b") as file:
            file.truncate(size_limits.MAX_BYTES + 1)
        refusals["too_many_bytes"] = refusal_seconds(path)
    record = {"pandas": pd.__version__, "reads": reads, "refusal_cpu_seconds": refusals}
    RESULTS.write_text(text := json.dumps(record, indent=1) + "\n")
    print(text)


if __name__ == "__main__":
    main()
