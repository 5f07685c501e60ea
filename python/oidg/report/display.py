"""Show a result in Python: as a few lines for `print`, or as HTML for a notebook."""

from typing import Any
from xml.etree.ElementTree import Element, tostring

from oidg.report.description import Line, TextTable
from oidg.report.html.elements import html_table, tag
from oidg.report.kinds import describe
from oidg.report.text import plain


def as_text(result: Any) -> str:
    """The result's headline and its most important sentences, one on each line."""
    description = describe(result)
    return "\n".join(map(plain, (description.lead(), *description.brief())))


def as_html(result: Any) -> str:
    """The lines and tables that the command prints, as HTML that takes on the notebook's style."""
    parts = map(_element, describe(result).screen())
    return tostring(tag("div", *parts), encoding="unicode", method="html")


def _element(part: Line | TextTable) -> Element:
    if isinstance(part, Line):
        return tag("p", tag("b", part.text) if "bold" in part.style else part.text)
    element = html_table(part)
    for cell in element.iterfind(".//*[@class='text']"):
        cell.set("style", "text-align: left")
    return element
