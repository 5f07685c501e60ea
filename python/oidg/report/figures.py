"""Which plots a result has, at what size, and their bytes in a file."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from oidg.analysis.curve import PVCurve
from oidg.analysis.evaluation import Evaluation
from oidg.planning.results import OptimizationResult, ParetoFront
from oidg.planning.study_results import Row, StudyResult
from oidg.report import plots
from oidg.report.plot_names import PlotName
from oidg.report.plots.layout import lay_out
from oidg.report.plots.study import draw_cases
from oidg.report.plots.style import shown
from oidg.report.study_summary import case_in_words, grouped, varying_keys
from oidg.report.tables import Result, check_result

Plottable: TypeAlias = Result | PVCurve

#: In inches. A figure of this width and the greatest height fits on an A4 or Letter page.
_WIDTH, _HEIGHT, _GREATEST_HEIGHT = 7.2, 2.9, 8.2
_HEIGHT_OF_A_REMARK = 1.2
_MOST_PANELS = 8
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
    draw: Callable[[Figure], object]
    height: float

    def render(self, plot_format: str) -> bytes:
        """The file's content. Neither pyplot's figures nor the user's style play a part."""
        file = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # In SVG the font only serves to measure. Elsewhere the missing letter shows as a box.
            warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently")
            figure = Figure(figsize=(_WIDTH, self.height), layout="constrained")
            self.draw(figure)
            figure.savefig(file, format=plot_format, metadata=_WITHOUT_DATE[plot_format])
        return file.getvalue()


_PLOTS: dict[PlotName, tuple[Callable[..., object], str]] = {
    "one_line": (
        plots.plot_one_line,
        "The feeder at today's load, coloured by voltage. Not to scale; open ties are left out.",
    ),
    "voltage_profile": (
        plots.plot_voltage_profile,
        "Voltages at today's load. Each line is one lateral.",
    ),
    "pv_curves": (
        plots.plot_pv_curves,
        "The weakest bus's voltage as all loads grow together, up to the collapse.",
    ),
    "branch_loading": (plots.plot_branch_loading, "Branch flows at today's load."),
    "convergence": (plots.plot_convergence, "The best plan within the limits as the search ran."),
    "pareto": (plots.plot_pareto, "Plans are numbered as in the table."),
}


def figures_of(result: Plottable) -> list[Plot]:
    """The plots of a result, in the order of its report."""
    if isinstance(result, PVCurve):
        return [_single("pv_curves", result)]
    check_result(result)
    if isinstance(result, ParetoFront):
        return [_single("pareto", result, 3.8)]
    if isinstance(result, StudyResult):
        return [_study(result)]
    return list(_of_evaluation(result))


def _of_evaluation(result: Evaluation) -> Iterator[Plot]:
    rows = int(np.ptp(lay_out(result.feeder).y)) + 1
    yield _single("one_line", result, min(1.5 + 0.27 * rows, _GREATEST_HEIGHT))
    # Long names stand upright below the axis.
    height = _HEIGHT + 0.06 * min(max(len(str(bus)) for bus in result.feeder.buses.label) - 3, 16)
    yield _single("voltage_profile", result, max(height, _HEIGHT))
    yield _single("pv_curves", result)
    yield _single("branch_loading", result, max(height, _HEIGHT))
    if isinstance(result, OptimizationResult):
        yield _single("convergence", result, 2.5 if result.feasible else _HEIGHT_OF_A_REMARK)


def _single(name: PlotName, result: Any, height: float = _HEIGHT) -> Plot:
    function, caption = _PLOTS[name]
    return Plot(name, caption, lambda figure: function(result, ax=figure.subplots()), height)


def _study(study: StudyResult) -> Plot:
    """A panel for each combination of the settings other than the units and the penetration."""
    rows = study.summary
    keys = [key for key in varying_keys(rows) if key not in ("n_dg", "penetration")]
    panels = grouped(rows, keys)
    caption = (
        "The best plan of each case; percentages are penetrations. "
        "A gap is a case without a plan within the limits."
    )
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(panels)} groups of cases are shown."
    panels = panels[:_MOST_PANELS]
    height = 3.6 if len(panels) == 1 else min(2.6 * math.ceil(len(panels) / 2), _GREATEST_HEIGHT)
    return Plot("study", caption, lambda figure: _draw_panels(figure, panels, keys), height)


def _draw_panels(figure: Figure, panels: list[list[Row]], keys: list[str]) -> None:
    columns = min(len(panels), 2)
    parts = figure.subfigures(math.ceil(len(panels) / columns), columns, squeeze=False)
    first_of_feeder: dict[tuple[str, str], Any] = {}
    for part, rows in zip(parts.flat, panels, strict=False):
        scale = rows[0]["feeder"], rows[0]["objective"]
        ax = part.subplots()
        if first_of_feeder.setdefault(scale, ax) is not ax:
            ax.sharey(first_of_feeder[scale])
        title = shown(case_in_words(rows[0], keys or ["feeder"]), 100 // columns)
        part.suptitle(title, fontsize="medium", fontweight="bold")
        draw_cases(ax, rows)
