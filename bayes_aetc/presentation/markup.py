"""HTML from plain text. Any `str` that is not `Html` is escaped."""

import html
from collections.abc import Sequence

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


class Html(str):
    """Text that is already markup."""


def tag(name: str, *content: str, css: str = "") -> Html:
    inner = "".join(part if isinstance(part, Html) else html.escape(part) for part in content)
    attribute = f' class="{css}"' if css else ""
    return Html(f"<{name}{attribute}>{inner}</{name}>")


def table(rows: Sequence[Sequence[str]], css: str = "figures") -> Html:
    """The first row is the header."""
    lines = [
        tag("tr", *(tag("td" if at else "th", cell) for cell in row)) for at, row in enumerate(rows)
    ]
    return tag("div", tag("table", *lines, css=css), css="scroll")


def labelled(facts: Sequence[tuple[str, str]]) -> Html:
    return tag("table", *(tag("tr", tag("th", label), tag("td", value)) for label, value in facts))


def folded(title: str, *content: str) -> Html:
    return tag("details", tag("summary", title), *content)


def image(uri: str, caption: str) -> Html:
    picture = Html(f'<img src="{uri}" alt="{html.escape(caption)}">')
    return tag("figure", picture, tag("figcaption", caption))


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
