"""The building blocks of an HTML report, and `page`, which puts a whole report together.

The page is built as an element tree and not from strings, so a user's text is always escaped and
can never become markup.
"""

import base64
import hashlib
import shlex
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import Element, tostring

from oidg._core import __version__
from oidg.report.description import Description, TextTable
from oidg.report.figures import Plot
from oidg.report.numbers import counted
from oidg.report.text import plain

#: The most rows that a table shows. A browser is slow to open more, and nobody reads them.
MOST_ROWS = 2000
#: The page's content security policy: nothing is loaded from elsewhere. `_policy` adds the scripts.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, *content: Element | str, **attributes: str) -> Element:
    """An HTML element. The strings in `content` become its text, and the elements follow that.

    Write `class_` for the attribute `class`.
    """
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    text = "".join(plain(item) for item in content if isinstance(item, str))
    element.text = text.replace(" %", "\N{NO-BREAK SPACE}%")
    element.extend(item for item in content if not isinstance(item, str))
    element.tail = "\n" if name not in ("td", "th") else None
    return element


def verbatim(name: str, text: str, **attributes: str) -> Element:
    """A script or style element. Its text is not escaped, so it must not hold a user's as it is."""
    element = Element(name, attributes)
    element.text = text
    return element


def section(title: str, *content: Element) -> Element:
    """A part of the page with its heading."""
    return tag("section", tag("h2", title), *content)


def folded(title: str, *content: Element) -> Element:
    """A collapsed section, which is shown and printed only if the reader opens it."""
    return tag("details", tag("summary", title), *content)


def note(text: str) -> Element:
    """A remark in small print."""
    return tag("p", text, class_="note")


def bullets(lines: Iterable[str]) -> Element:
    """A bulleted list."""
    return tag("ul", *(tag("li", line) for line in lines))


def code(text: str) -> Element:
    """Text to copy, with its lines and tabs kept."""
    block = tag("pre")
    block.text = "\n".join("\t".join(map(plain, line.split("\t"))) for line in text.splitlines())
    return block


def command_line(words: Sequence[str]) -> Element:
    """A command to copy, whose lines break only between its words."""
    spans = [Element("span") for _ in words]
    for span, word in zip(spans, words, strict=True):
        span.text, span.tail = plain(shlex.quote(word)), " "
    return tag("pre", *spans)


def table(rows: Sequence[Sequence[str]], *, text_columns: Sequence[int] = (0,)) -> Element:
    """A table whose first row holds the headings. All but `text_columns` hold numbers."""

    def line(name: str, cells: Sequence[str]) -> Element:
        looks = ({"class_": "text"} if n in text_columns else {} for n in range(len(cells)))
        return tag("tr", *(tag(name, c, **look) for c, look in zip(cells, looks, strict=True)))

    headings, *body = rows
    lines = [line("td", cells) for cells in body[:MOST_ROWS]]
    parts = [tag("table", tag("thead", line("th", headings)), tag("tbody", *lines))]
    if len(body) > MOST_ROWS:
        parts.append(note(f"{counted(len(body) - MOST_ROWS, 'more row')} left out."))
    return tag("div", *parts, class_="table")


def html_table(text_table: TextTable) -> Element:
    """The HTML form of a table that is also printed in the terminal."""
    return table(text_table.rows, text_columns=text_table.text_columns)


def facts(values: dict[str, str]) -> Element:
    """A definition list of names and their values."""
    pairs = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *pairs)


def figure(plot: Plot) -> Element:
    """Render a plot as SVG, and embed it in the page with its caption."""
    source = "data:image/svg+xml;base64," + base64.b64encode(plot.render("svg")).decode()
    return tag("figure", tag("img", src=source, alt=plot.caption), tag("figcaption", plot.caption))


def _policy(body: Element) -> str:
    """The content security policy. It names the page's own scripts by hash, so no other can run."""
    scripts = [each.text or "" for each in body.iter("script") if "type" not in each.attrib]
    hashes = (base64.b64encode(hashlib.sha256(text.encode()).digest()) for text in scripts)
    allowed = " ".join(f"'sha256-{each.decode()}'" for each in hashes)
    return f"{_POLICY}; script-src {allowed}" if allowed else _POLICY


def page(report: Description[Any], command: Sequence[str] | None) -> str:
    """The HTML text of a whole report: the headline and its details, and then the sections."""
    style = verbatim("style", files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    parts = list(report.sections(command))
    sections = [part for part in parts if part.tag != "style"]
    answer = tag(
        "section",
        tag("p", report.lead(), class_="headline"),
        bullets(report.details()),
        class_="answer" if report.is_good else "answer broken",
    )
    header = tag("header", tag("p", report.label), tag("h1", report.title))
    footer = tag("footer", f"Computed by oidg {__version__}.")
    body = tag("body", tag("main", header, answer, *sections, footer))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _policy(body)}),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{report.label}: {report.title}"),
        style,
        *(part for part in parts if part.tag == "style"),
    )
    document = tag("html", head, body, lang="en")
    return "<!DOCTYPE html>\n" + tostring(document, encoding="unicode", method="html")
