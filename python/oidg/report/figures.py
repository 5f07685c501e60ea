"""`Plot`, a figure that is described now and drawn later, into the bytes of a PNG, SVG or PDF file.

matplotlib is slow to import, so it is imported only when a plot is rendered.
"""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotName = Literal[
    "one_line",
    "voltage_profile",
    "pv_curves",
    "branch_loading",
    "convergence",
    "pareto",
    "study",
    "voltage_range",
    "duration",
    "hosting",
    "hosting_by_step",
    "profile",
]

#: A figure's width and default height, in inches.
_WIDTH, HEIGHT = 7.2, 2.9
#: The greatest height, in inches, with which a figure still fits on an A4 or Letter page.
_GREATEST_HEIGHT = 8.2
#: The height of the PV curves, in inches. They need room for a second x axis, in MW.
PV_HEIGHT = 3.4
_STYLE = {
    "font.size": 9,
    "savefig.dpi": 200,
    "svg.fonttype": "none",  # keep text as text, so that a browser can show any alphabet
    "svg.hashsalt": "oidg",  # fixed, so that the same result gives the same bytes
    "pdf.fonttype": 42,
    "agg.path.chunksize": 10_000,
}
_WITHOUT_DATE = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Plot:
    """A figure that is not drawn yet. `draw` fills an empty `Figure`, and `height` is in inches."""

    name: PlotName
    caption: str
    draw: Callable[["Figure"], object]
    height: float

    def render(self, plot_format: str) -> bytes:
        """Draw the figure, and return the content of its file in the format "png", "svg" or "pdf".

        This neither touches pyplot's figures nor depends on the user's matplotlib style.
        """
        import matplotlib.style
        from matplotlib.figure import Figure

        file = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # A letter that the font lacks needs no warning. In SVG the font is used only to measure
            # the text, and in the other formats the letter shows as a box.
            warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently")
            figure = Figure(
                figsize=(_WIDTH, min(self.height, _GREATEST_HEIGHT)), layout="constrained"
            )
            self.draw(figure)
            figure.savefig(file, format=plot_format, metadata=_WITHOUT_DATE[plot_format])
        return file.getvalue()


_CAPTIONS: dict[PlotName, str] = {
    "one_line": "The feeder at {when}, coloured by voltage. Ties that stay open are left out.",
    "voltage_profile": "Voltages at {when}. Each line is one lateral.",
    "pv_curves": "The weakest bus's voltage as all loads grow together, up to the collapse.",
    "branch_loading": "Branch flows at {when}.",
    "convergence": "The best plan within the limits as the search ran.",
    "voltage_range": "The lowest and the highest voltage of the feeder through the profile.",
    "duration": "Duration curves: for how many hours each value is passed.",
    "hosting": "Each bus coloured by the most that it can take alone.",
    "hosting_by_step": "The limits by step at the bus of least capacity. A cell shows its least.",
    "pareto": "Plans are numbered as in the table.",
}


def single_plot(
    name: PlotName, result: Any, height: float = HEIGHT, when: str = "today's load"
) -> Plot:
    """The `Plot` that calls the function `plot_<name>` of `oidg.report.plots` on the result.

    `height` is in inches. `when` names the operating point in the caption.
    """

    def draw(figure: "Figure") -> None:
        getattr(import_module("oidg.report.plots"), f"plot_{name}")(result, ax=figure.subplots())

    return Plot(name, _CAPTIONS[name].format(when=when), draw, height)
