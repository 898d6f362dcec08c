"""How often `analyze` warns of sound and of faulty tables, and its cover on runs not nested.

Run with `python -m benchmarks.tables`.
"""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bayes_aetc as ba
from bayes_aetc.problem.existing_runs import run_table
from bayes_aetc.study.screening import screened

RESULTS = Path(__file__).parent / "results" / "tables.json"
DRAWS = 200
SIZES = [(12, 12, 12), (12, 40, 200), (40, 150, 600)]

# Each turns three correlated standard normal columns into the outputs of three models.
SOUND: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "normal": lambda z: z,
    "lognormal": np.exp,
    "very skewed": lambda z: np.exp(2 * z),
    "long tails": lambda z: z**3,
    "two decimals": lambda z: np.round(15 + 3 * z, 2),
    "indicator": lambda z: 1.0 * (z > 0.5),
    "rare event": lambda z: 1.0 * (z > 2),
    "counts": lambda z: np.floor(np.exp(1 + z / 2)),
    "mostly zero": lambda z: np.maximum(z - 0.5, 0),
    "sometimes zero": lambda z: np.maximum(z + 1.3, 0),
    "clipped": lambda z: np.clip(z / 3, -1, 0.5),
    "jump": lambda z: z + 5 * (z > 1.3),
    "discrete inputs": lambda z: np.sqrt(20 + np.round(3 * z)),
    "resampled": lambda z: z,
}


def latent(rng: np.random.Generator, rows: int) -> np.ndarray:
    shared = rng.normal(size=(rows, 1))
    return (shared + [0.1, 0.1, 0.3] * rng.normal(size=(rows, 3))) / np.hypot(1, [0.1, 0.1, 0.3])


def blanked(table: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    return np.where(np.arange(len(table))[:, None] < counts, table, np.nan)


def sound_table(kind: str, rng: np.random.Generator, counts: tuple[int, ...]) -> np.ndarray:
    rows = counts[-1]
    if kind == "resampled":
        return blanked(latent(rng, rows)[rng.integers(rows, size=rows)], counts)
    return blanked(SOUND[kind](latent(rng, rows)), counts)


def faulty_tables(rng: np.random.Generator) -> dict[str, np.ndarray]:
    counts = SIZES[-1]
    full = 15 + 3 * latent(rng, counts[-1])
    sound = blanked(full, counts)

    def changed(rows: Any, columns: Any, values: Any) -> np.ndarray:
        table = sound.copy()
        table[rows, columns] = values
        return table

    return {
        "best candidates": blanked(full[np.argsort(-full[:, 2])], counts),
        "from the better half": blanked(full[np.argsort(full[:, 2] < 15, stable=True)], counts),
        "-999": changed([3, 9], 0, -999),
        "1e30": changed(300, 2, 1e30),
        "0": changed([3, 9], 0, 0),
        "line of costs": np.vstack([[100, 10, 1], sound]),
        "slip of units": changed(5, np.s_[:], 1000 * sound[5]),
        "pasted twice": np.vstack([sound, sound]),
        "ten rows pasted twice": np.vstack([sound, sound[:10]]),
        "doubled and shuffled": rng.permutation(np.vstack([sound, sound])),
        "swapped columns": sound[:, ::-1],
    }


def warns(table: np.ndarray) -> bool:
    return any(note.severity == "warning" for note in screened(run_table(table)))


def pairs(rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Multilevel Monte Carlo's 30 and 300 pairs, and 4,000 runs of the cheapest model."""
    x, other = rng.uniform(-1, 1, (2, 4330))
    table = np.c_[np.exp(x) + 0.1 * other, np.exp(x) + 0.09 * other, 1 + x + x**2 / 2]
    table[:30, 2] = table[30:, 0] = table[330:, 1] = np.nan
    return table, float(np.sinh(1))


def scattered(rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Lognormal outputs, with each model run on its own random share of the rows."""
    table = np.exp(latent(rng, 1000) / 2)
    return np.where(rng.random(table.shape) < [0.06, 0.3, 0.8], table, np.nan), np.exp(1 / 8)


def cover(design: Callable[..., tuple[np.ndarray, float]], draws: int) -> dict[str, float]:
    rng, found = np.random.default_rng(0), []
    for _ in range(draws):
        table, truth = design(rng)
        with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
            result = ba.analyze(table)
            nested = result.refit(degree=1)
        low, high = result.interval()
        found.append([low < truth < high, (result.mean - truth) ** 2, (nested.mean - truth) ** 2])
    covered, pooled, alone = np.mean(found, axis=0)
    return {"cover": covered, "rmse": round(pooled**0.5, 4), "nested_rmse": round(alone**0.5, 4)}


def main() -> None:
    rng = np.random.default_rng(0)
    false_alarms = {
        kind: np.mean([warns(sound_table(kind, rng, n)) for n in SIZES for _ in range(DRAWS)])
        for kind in SOUND
    }
    faults = [{k: warns(one) for k, one in faulty_tables(rng).items()} for _ in range(DRAWS // 2)]
    record = {
        "false_alarms": {kind: round(rate, 4) for kind, rate in false_alarms.items()},
        "false_alarms_in_all": round(np.mean(list(false_alarms.values())), 4),
        "caught": {kind: np.mean([one[kind] for one in faults]) for kind in faults[0]},
        "not_nested": {design.__name__: cover(design, 5 * DRAWS) for design in (pairs, scattered)},
    }
    RESULTS.write_text(text := json.dumps(record, indent=1) + "\n")
    print(text)


if __name__ == "__main__":
    main()
