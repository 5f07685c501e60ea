"""A figure of a result, and its bytes in a file. matplotlib is loaded only to draw it."""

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
]

#: In inches. A figure of this width and the greatest height fits on an A4 or Letter page.
_WIDTH, HEIGHT, _GREATEST_HEIGHT = 7.2, 2.9, 8.2
#: PV curves have a second axis, in MW.
PV_HEIGHT = 3.4
_STYLE = {
    "font.size": 9,
    "savefig.dpi": 200,
    "svg.fonttype": "none",  # as text, which a browser shows in any script
    "svg.hashsalt": "oidg",  # the same result gives the same bytes
    "pdf.fonttype": 42,
    "agg.path.chunksize": 10_000,
}
_WITHOUT_DATE = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Plot:
    """A figure that is not drawn yet. `height` is in inches."""

    name: PlotName
    caption: str
    draw: Callable[["Figure"], object]
    height: float

    def render(self, plot_format: str) -> bytes:
        """The file's content. Neither pyplot's figures nor the user's style play a part."""
        import matplotlib.style
        from matplotlib.figure import Figure

        file = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # In SVG the font only serves to measure. Elsewhere the missing letter shows as a box.
            warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently")
            figure = Figure(
                figsize=(_WIDTH, min(self.height, _GREATEST_HEIGHT)), layout="constrained"
            )
            self.draw(figure)
            figure.savefig(file, format=plot_format, metadata=_WITHOUT_DATE[plot_format])
        return file.getvalue()


_CAPTIONS: dict[PlotName, str] = {
    "one_line": (
        "The feeder at {when}, coloured by voltage. Not to scale; ties that stay open are left out."
    ),
    "voltage_profile": "Voltages at {when}. Each line is one lateral.",
    "pv_curves": "The weakest bus's voltage as all loads grow together, up to the collapse.",
    "branch_loading": "Branch flows at {when}.",
    "convergence": "The best plan within the limits as the search ran.",
    "voltage_range": "The lowest and the highest voltage of the feeder through the profile.",
    "duration": "Duration curves: for how many hours each value is passed.",
    "hosting": "Each bus coloured by the largest unit that it can take alone. Not to scale.",
    "pareto": "Plans are numbered as in the table.",
}


def single_plot(
    name: PlotName, result: Any, height: float = HEIGHT, when: str = "today's load"
) -> Plot:
    """The figure of one function of `oidg.report.plots`."""

    def draw(figure: "Figure") -> None:
        getattr(import_module("oidg.report.plots"), f"plot_{name}")(result, ax=figure.subplots())

    return Plot(name, _CAPTIONS[name].format(when=when), draw, height)
