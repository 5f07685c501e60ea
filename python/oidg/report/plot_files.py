"""A result's plots as files. matplotlib is loaded only when they are drawn."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from oidg.io.atomic import as_path
from oidg.model.values import as_choice
from oidg.report.own_files import check_files, write_files
from oidg.report.plot_names import PlotName

if TYPE_CHECKING:
    from oidg.report.figures import Plottable

PlotFormat = Literal["png", "svg", "pdf"]


def check_plots(folder: Path, plot_format: str) -> None:
    """Raise unless the plots of any result may be written in this folder."""
    as_choice("The plot format", plot_format, get_args(PlotFormat))
    check_files(folder, (f"{name}.{plot_format}" for name in get_args(PlotName)))


def write_plots(
    result: "Plottable", folder: str | os.PathLike[str], *, plot_format: str = "png"
) -> list[Path]:
    """Write each plot of a result to a "png", "svg" or "pdf" file, and return the paths."""
    from oidg.report.figures import figures_of

    as_choice("The plot format", plot_format, get_args(PlotFormat))
    files = {f"{plot.name}.{plot_format}": plot.render(plot_format) for plot in figures_of(result)}
    return write_files(as_path("folder", folder), files)
