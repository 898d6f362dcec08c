"""Progress bars for long studies and samplers, in terminals and notebooks."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2


@contextmanager
def progress_bar(
    wanted: bool | None, label: str, budget: float, spent: Callable[[], float]
) -> Iterator[Callable[[], object]]:
    """Gives a function that moves the bar. With `wanted=None` it appears only where someone is
    watching, and only on a long run."""
    if not (_is_watched() if wanted is None else wanted):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(
        total=budget,
        initial=min(spent(), budget),
        desc=label,
        delay=0 if wanted else _QUIET_SECONDS,
        miniters=0,
        leave=bool(wanted),
        bar_format="{desc}: {percentage:3.0f}% of the budget |{bar}| {elapsed}",
    ) as bar:
        yield lambda: bar.update(min(spent(), budget) - bar.n)


def shown(items: Sequence[Any], label: str, wanted: bool) -> Iterable[Any]:
    """`items`, with a bar from the start where someone is watching. The first may take seconds."""
    if not (wanted and items and _is_watched()):
        return items
    from tqdm import tqdm

    layout = "{desc}: {n} of {total} |{bar}| {elapsed}"
    bar: Iterable[Any] = tqdm(items, desc=label, leave=False, bar_format=layout)
    return bar


def _is_watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
