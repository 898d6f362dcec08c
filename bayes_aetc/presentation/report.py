"""One self-contained HTML page about a result."""

import os
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from bayes_aetc.errors import InputError
from bayes_aetc.presentation.markup import DOCTYPE, Html, page, tag
from bayes_aetc.presentation.sections import sections
from bayes_aetc.presentation.summary import result_summary
from bayes_aetc.solution import Solution
from bayes_aetc.solution.statistics import Statistic


def write_report(
    solution: Solution,
    path: str | os.PathLike[str],
    title: str | None,
    asked: Sequence[Statistic],
    source: Sequence[str] = (),
) -> Path:
    """See `Result.report`. `source` is lines on where the runs came from."""
    usual = result_summary(solution).title
    return write_page(path, title, usual, lambda: sections(solution, asked, source))


def write_page(
    path: str | os.PathLike[str], title: str | None, usual: str, body: Callable[[], list[Html]]
) -> Path:
    """Under the user's `title`, or else the `usual` one."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, such as 'report.html'; got {path!r:.80}.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text; got {title!r:.80}.")
    target = Path(path).expanduser()
    try:
        _check_target(target)  # before the slow part
        footer = tag("footer", f"Made by bayes-aetc {version('bayes-aetc')}.")
        html = page(title or usual, [tag("h1", title or usual), *body(), footer])
        target.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None
    return target


def _check_target(target: Path) -> None:
    """A slip of the hand must not replace a store or a table of runs."""
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {target}: {cause}.")
    if target.is_file() and target.suffix.lower() not in (".html", ".htm"):
        with target.open("rb") as file:
            if file.read(len(DOCTYPE)) not in (b"", DOCTYPE.encode()):
                raise InputError(f"{target} exists and is not a web page. It was left as it is.")
