"""One self-contained HTML page about a result."""

import os
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from bayes_aetc.errors import InputError
from bayes_aetc.presentation.sections import sections
from bayes_aetc.presentation.summary import result_summary
from bayes_aetc.solution import Solution
from bayes_aetc.solution.statistics import Statistic
from bayes_aetc.text.html_tags import Html, tag

DOCTYPE = "<!DOCTYPE html>"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #c9d0d9; }
table { border-collapse: collapse; margin: .75rem 0; font-size: .92rem; }
th, td { padding: .25rem 1.25rem .25rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e6eaef; }
th { white-space: nowrap; }
figure { margin: 1rem 0; break-inside: avoid; }
img { max-width: 100%; }
summary { cursor: pointer; }
figcaption, footer, .aside, .skipped { color: #596574; font-size: .9rem; }
footer { margin-top: 2.5rem; }
.answer { font-size: 1.1rem; padding-left: 1.25rem; }
.answer li { margin: .3rem 0; }
.pair { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: flex-start; }
.pair > * { flex: 1 1 19rem; min-width: 0; }
.pair > .scroll { flex: 0 1 auto; }
.figures td { white-space: nowrap; }
.scroll { overflow-x: auto; }
.figures td + td, .figures th + th { text-align: right; font-variant-numeric: tabular-nums; }
.ok { color: #1a6b35; }
.warn { color: #a3260f; font-weight: 600; }
.caution { background: #fff4e5; border-left: 4px solid #d9822b; padding: .5rem .75rem; }
@media print {
  body { font-size: 10pt; margin: 0; }
  table, figcaption, .aside, .skipped { font-size: 9pt; }
  .answer { font-size: 11pt; }
  h2, h3 { break-after: avoid; }
  tr, .pair { break-inside: avoid; }
  .scroll { overflow: visible; }
}
"""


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


def page(title: str, parts: Sequence[Html]) -> str:
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        tag("title", title),
        f"<style>{_STYLE}</style>",
    ]
    lines = [DOCTYPE, '<html lang="en">', "<head>", *head, "</head>", "<body>", *parts, "</body>"]
    return "\n".join([*lines, "</html>\n"])
