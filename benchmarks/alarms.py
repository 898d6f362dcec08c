"""How often `diagnose` warns, on a sound problem and on flawed ones."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import bayes_aetc as ba
from benchmarks import flaws

RESULTS = Path(__file__).parent / "results" / "alarms.json"
_WITH_TERMS = "sound, with input terms"
# Flaw, method, budget, sampler and runs.
CELLS = [
    ("sound", "cascade", 3e3, "exact", 100),
    ("sound", "cascade", 3e4, "exact", 100),
    ("sound", "bayes", 1e4, "exact", 100),
    ("sound", "cascade", 3e4, "nuts", 20),
    *((flaw, "cascade", 3e4, "exact", 20) for flaw in ("curved", "uneven", "heavy")),
    (_WITH_TERMS, "cascade", 1e4, "exact", 100),
]


def alarms(flaw: str, method: str, budget: float, sampler: str, seeds: range) -> dict[str, Any]:
    """`any` is the share of runs with a warning, and `by_check` the share for each check."""
    emulate, warned, any_warned, rows = flaw == _WITH_TERMS, Counter[str](), 0, 0
    problem = flaws.smooth_with_noise() if emulate else flaws.problem(flaw)
    for seed in seeds:
        result = ba.estimate(problem, budget, method=method, seed=seed, emulate=emulate)
        diagnosis = result.diagnose(sampler)
        warned.update(check.name for check in diagnosis.warnings)
        any_warned += not diagnosis.ok
        rows += result.counts["fine"]
    share = any_warned / len(seeds)
    return {
        "runs": len(seeds),
        "trusted_rows": round(rows / len(seeds)),
        "any": round(share, 3),
        "any_se": round((share * (1 - share) / len(seeds)) ** 0.5, 3),
        "by_check": {name: round(count / len(seeds), 3) for name, count in warned.most_common()},
    }


def main() -> None:
    cells, first = [], 0
    for flaw, method, budget, sampler, runs in CELLS:
        found = alarms(flaw, method, budget, sampler, range(first, first + runs))
        cells.append({"flaw": flaw, "method": method, "budget": budget, "sampler": sampler} | found)
        first += runs
        print(cells[-1], flush=True)
    RESULTS.write_text(json.dumps(cells, indent=1) + "\n")


if __name__ == "__main__":
    main()
