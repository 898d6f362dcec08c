"""A benchmark in parts, each of which can be run again alone."""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Rows = Iterator[tuple[str, Any]]


def main(name: str, **parts: Callable[[], Rows]) -> None:
    """Run the parts named on the command line, or all, saving each row as it comes."""
    path = Path(__file__).parent / "results" / f"{name}.json"
    for part in sys.argv[1:] or parts:
        rows = {}
        for label, figures in parts[part]():
            rows[label] = figures
            print(label, json.dumps(figures), flush=True)
            saved = json.loads(path.read_text()) if path.exists() else {}
            path.write_text(json.dumps(saved | {part: rows}, indent=1) + "\n")
