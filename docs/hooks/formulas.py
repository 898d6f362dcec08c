"""Draw each formula as SVG while the site is built, so that a browser needs no script or font."""

import html
import logging
import re
from xml.etree import ElementTree

import ziamath
from mkdocs.structure.pages import Page
from ziamath.tex import tex2mml

log = logging.getLogger("mkdocs.hooks.formulas")
# What pymdownx.arithmatex leaves of $...$ and $$...$$.
FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</(?:span|div)>)', re.DOTALL)
CODE = re.compile(r"<(pre|code)\b.*?</\1>", re.DOTALL)
WIDE_HAT, HAT = "<mo>&#x00302;", '<mo stretchy="false">&#x002C6;'
UNITS_PER_EM = 21  # ziamath draws at 24, so its letters come out as tall as the text's

ziamath.config.svg2 = False  # plain paths, since the ids of shared glyphs would clash on a page


def on_page_content(content: str, page: Page, **_: object) -> str:
    def drawn(formula: re.Match[str]) -> str:
        tex = html.unescape(formula[2]).strip()
        try:
            return svg(tex, inline=formula[1] == "(")
        except Exception as error:  # the parser's errors have no common base
            log.warning("%s: cannot draw %s (%r)", page.file.src_uri, tex, error)
            return formula[0]

    if stray := re.search(r"\$.*\$.{0,40}", CODE.sub("", content)):
        log.warning("%s: a formula is not rendered near %r", page.file.src_uri, stray[0])
    return FORMULA.sub(drawn, content)


def svg(tex: str, inline: bool) -> str:
    # ziamath would stretch a hat far beyond its letter.
    formula = ziamath.Math(tex2mml(tex, inline).replace(WIDE_HAT, HAT))
    if unknown := re.search(r"\\\w+", " ".join(formula.mathml.itertext())):
        raise ValueError(f"unknown command {unknown[0]}")
    picture = formula.svgxml()
    _, top, width, height = (float(n) / UNITS_PER_EM for n in picture.attrib["viewBox"].split())
    style = f"width:{width:.3f}em;height:{height:.3f}em;vertical-align:{-top - height:.3f}em"
    picture.attrib |= {"style": style, "role": "img", "aria-label": tex}
    return ElementTree.tostring(picture, encoding="unicode")
