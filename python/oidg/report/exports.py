"""A result as files and DataFrames."""

import csv
import io
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from oidg.io.atomic import as_path
from oidg.model.errors import OidgError
from oidg.model.values import as_choice
from oidg.report.columns import Columns
from oidg.report.figures import PlotName
from oidg.report.html.elements import page
from oidg.report.kinds import Result, describe
from oidg.report.own_files import check_files, write_files, write_page
from oidg.report.text import plain

_PLOT_FORMATS = ("png", "svg", "pdf")
#: Where a spreadsheet would start a formula. Many split their cells at semicolons.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def write_report(
    result: Result, path: str | os.PathLike[str], *, command: Sequence[str] | None = None
) -> Path:
    """Write a result as one HTML page, and return the path.

    `command` is the command line that gave the result, if the page is to quote it.
    """
    description, target = describe(result), as_path("path", path)
    write_page(target, page(description, command))
    return target


def check_plots(folder: Path, plot_format: str) -> None:
    """Raise unless the plots of any result may be written in this folder."""
    as_choice("The plot format", plot_format, _PLOT_FORMATS)
    check_files(folder, (f"{name}.{plot_format}" for name in get_args(PlotName)))


def write_plots(
    result: Result, folder: str | os.PathLike[str], *, plot_format: str = "png"
) -> list[Path]:
    """Write each plot of a result to a "png", "svg" or "pdf" file, and return the paths."""
    as_choice("The plot format", plot_format, _PLOT_FORMATS)
    files = {f"{p.name}.{plot_format}": p.render(plot_format) for p in describe(result).plots()}
    return write_files(as_path("folder", folder), files)


def write_csv(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a result's tables to a folder, and return the paths.

    They are buses.csv and branches.csv, with front.csv for a Pareto front, or results.csv and
    summary.csv for a study. Text that a spreadsheet would run as a formula gets a ' in front.
    """
    files = {f"{name}.csv": _csv(columns) for name, columns in describe(result).tables().items()}
    return write_files(as_path("folder", folder), files)


def to_dataframes(result: Result) -> dict[str, Any]:
    """The tables of `write_csv` as pandas DataFrames, by name: "buses", "branches" and so on."""
    try:
        import pandas
    except ImportError:
        raise OidgError("DataFrames need pandas. Install it: pip install pandas.") from None
    return {
        name: pandas.DataFrame({key: _with_nan(cells) for key, cells in columns.items()})
        for name, columns in describe(result).tables().items()
    }


def _with_nan(cells: list[Any]) -> list[Any]:
    """NaN for what is missing, as pandas has it, so that an empty column is still of numbers."""
    return [math.nan if cell is None else cell for cell in cells]


def _csv(columns: Columns) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, cells) for cells in columns.values()), strict=True))
    text = file.getvalue()
    # Excel reads UTF-8 only after a byte order mark, which other readers are spared if possible.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", plain(value))
    return str(value).lower() if isinstance(value, bool) else value
