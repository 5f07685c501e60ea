"""The map's section of an HTML report, with the scripts and styles that it needs."""

import json
import re
from collections.abc import Iterator
from importlib.resources import files
from xml.etree.ElementTree import Element

from oidg.report.figures import Plot
from oidg.report.html.elements import figure, section, verbatim
from oidg.report.map.content import FeederMap

#: The comment by which a browser's debugger would look for a file that the page does not have.
_SOURCE_MAP = re.compile(r"^/[/*]# sourceMappingURL=.*", re.MULTILINE)
#: The characters that could end a script element, or start a comment in it, as JSON escapes.
_ESCAPES = {ord(character): f"\\u{ord(character):04x}" for character in "<>&"}


def map_section(content: FeederMap, still: Plot) -> Iterator[Element]:
    """The map's styles, and its section.

    The section holds the picture `still`, which is what is printed and what a reader without
    scripts sees. On a screen, the script puts the interactive map in its place.
    """
    from oidg.report.map.drawing import drawing

    data = json.dumps(drawing(content), separators=(",", ":"), allow_nan=False)
    library = f"/*\n{_text('vendor/LICENSE-leaflet')}*/\n{_text('vendor/leaflet.min.js')}"
    yield verbatim("style", _text("vendor/leaflet.css") + _text("map.css"))
    yield section(
        "Map",
        figure(still),
        verbatim("script", data.translate(_ESCAPES), type="application/json", id="map-data"),
        verbatim("script", library),
        verbatim("script", _text("map.js")),
    )


def _text(name: str) -> str:
    return _SOURCE_MAP.sub("", files(__package__).joinpath(name).read_text(encoding="utf-8"))
