"""A result within Python: a few lines for `print`, and its answer and tables for a notebook."""

from typing import Any
from xml.etree.ElementTree import Element, tostring

from oidg.report.description import Grid, Line
from oidg.report.html.elements import grid_table, tag
from oidg.report.kinds import describe
from oidg.report.text import plain


def as_text(result: Any) -> str:
    """The answer, and the sentences that matter most."""
    description = describe(result)
    return "\n".join(map(plain, (description.headline(), *description.brief())))


def as_html(result: Any) -> str:
    """What the command prints, in the notebook's own style."""
    parts = map(_element, describe(result).screen())
    return tostring(tag("div", *parts), encoding="unicode", method="html")


def _element(part: Line | Grid) -> Element:
    if isinstance(part, Line):
        return tag("p", tag("b", part.text) if "bold" in part.style else part.text)
    element = grid_table(part)
    for cell in element.iterfind(".//*[@class='text']"):
        cell.set("style", "text-align: left")
    return element
