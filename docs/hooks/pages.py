"""Lay the site out like the repository, so that one relative link works in both.

The README is the home page. A notebook becomes a page with its saved outputs, and so does any
other file or folder that a page links to.
"""

import html
import posixpath
import re
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\]\(([\w./-]+)[#)]")


class SourcePage(File):
    """A page that goes by the path of a notebook, file or folder."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def site_file(uri: str, kind: type[File] = File) -> File:
        return kind(uri, str(ROOT), config.site_dir, config.use_directory_urls)

    def source_page(uri: str, markdown: str) -> File:
        page = site_file(uri, SourcePage)
        page.dest_uri, page.content_string = f"{uri.removesuffix('.ipynb')}.html", markdown
        return page

    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
        if file.inclusion.is_included():
            files.append(site_file(f"docs/{file.src_uri}"))
    for path in sorted(ROOT.glob("*.md")):
        files.append(site_file(path.name))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(source_page(f"notebooks/{path.name}", notebook(path)))

    unread = list(files.documentation_pages())
    while unread:
        page = unread.pop()
        for link in LINK.findall(page.content_string):
            uri = posixpath.normpath(posixpath.join(posixpath.dirname(page.src_uri), link))
            if files.get_file_from_path(uri) is None and (ROOT / uri).exists():
                linked = source_page(uri, listing(uri))
                linked.inclusion = InclusionLevel.NOT_IN_NAV
                files.append(linked)
                unread.append(linked)
    return files


def listing(uri: str) -> str:
    """A file's text, or links to a folder's files."""
    path = ROOT / uri
    if path.is_file():
        return f"# `{uri}`\n\n{fenced(path.read_text(encoding='utf-8'), path.suffix[1:])}"
    names = sorted(one.name for one in path.iterdir() if is_source(one))
    return f"# `{uri}`\n\n" + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)


def is_source(path: Path) -> bool:
    """Leaves out the hidden files, caches and stores that running an example makes."""
    if path.name.startswith((".", "__pycache__")):
        return False
    return path.is_dir() or b"\0" not in path.read_bytes()


def notebook(path: Path) -> str:
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "code":
            parts += [fenced(cell.source, "python"), *map(output, cell.outputs)]
        else:
            parts.append(cell.source)
    return "\n\n".join(parts)


def output(saved: nbformat.NotebookNode) -> str:
    """The richest form of a cell's saved output."""
    data = saved.get("data") or {"text/plain": saved.text}
    if "image/png" in data:
        shown = f'<img alt="Plot" src="data:image/png;base64,{data["image/png"].strip()}">'
    else:
        shown = data.get("text/html") or f"<pre>{html.escape(data['text/plain'])}</pre>"
    return f'<div class="output">{shown}</div>'


def fenced(text: str, language: str) -> str:
    return f"````{language}\n{text}\n````\n"
