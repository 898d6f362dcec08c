"""HTML from plain text. Any `str` that is not `Html` is escaped."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Text that is already markup."""


def tag(name: str, *content: str, css: str = "", style: str = "") -> Html:
    inner = "".join(part if isinstance(part, Html) else html.escape(part) for part in content)
    attribute = f' class="{css}"' if css else f' style="{style}"' if style else ""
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


def notebook_row(kind: str, cells: Sequence[str], later: str = "left") -> Html:
    """A notebook has no style sheet of ours, so each cell has its side: the first is left."""
    sides = ["left", *[later] * (len(cells) - 1)]
    pairs = zip(cells, sides, strict=True)
    return tag("tr", *(tag(kind, cell, style=f"text-align:{side}") for cell, side in pairs))


def notebook_view(title: str, tables: Iterable[Sequence[Html]], notes: Iterable[str]) -> str:
    parts = [*(tag("table", *rows) for rows in tables), *(tag("p", note) for note in notes)]
    return tag("div", tag("p", tag("strong", title)), *parts)
