"""The public functions that export a result: as an HTML report, plots, tables or GeoJSON.

They take their content from the result's `Description`. They replace an existing file only if oidg
wrote it and it has not been changed since.
"""

from __future__ import annotations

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
from oidg.report.map.geojson import unclosed_geojson
from oidg.report.own_files import JSON_SEAL, check_files, write_files, write_page
from oidg.report.text import plain

_PLOT_FORMATS = ("png", "svg", "pdf")
#: Matches where a spreadsheet would see the start of a formula. That includes the place after a
#: semicolon, because many spreadsheets split cells there.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def write_report(
    result: Result, path: str | os.PathLike[str], *, command: Sequence[str] | None = None
) -> Path:
    """Write a result as one HTML page, which needs no other file and no network.

    An existing file is replaced only if oidg wrote it and it has not been changed since.

    Args:
        result: A result of `evaluate`, `optimize`, `reconfigure`, `pareto`, `loadability`,
            `hosting_capacity`, `time_series` or `run_study`.
        path: The file to write.
        command: The words of the command line that gave the result. The page quotes them if it
            cannot name the feeder's or the profile's files otherwise. Default: none.

    Returns:
        The path of the file.

    Example:
        >>> result = oidg.loadability("case33mg")
        >>> oidg.write_report(result, "report.html").name
        'report.html'
    """
    description, target = describe(result), as_path("path", path)
    write_page(target, page(description, command))
    return target


def check_plots(folder: Path, plot_format: str) -> None:
    """Raise unless the format is known and every plot's file may be written in this folder."""
    as_choice("The plot format", plot_format, _PLOT_FORMATS)
    check_files(folder, (f"{name}.{plot_format}" for name in get_args(PlotName)))


def write_plots(
    result: Result, folder: str | os.PathLike[str], *, plot_format: str = "png"
) -> list[Path]:
    """Write each plot of a result to a file of its own.

    An existing file is replaced only if oidg wrote it and it has not been changed since.

    Args:
        result: Any result that `write_report` takes, or a `PVCurve`.
        folder: The folder to write to. It is created if it does not exist.
        plot_format: "png", "svg" or "pdf". Default: "png".

    Returns:
        The paths of the files.

    Example:
        >>> result = oidg.loadability("case33mg")
        >>> [path.name for path in oidg.write_plots(result, "plots", plot_format="svg")]
        ['pv_curves.svg']
    """
    as_choice("The plot format", plot_format, _PLOT_FORMATS)
    files = {f"{p.name}.{plot_format}": p.render(plot_format) for p in describe(result).plots()}
    return write_files(as_path("folder", folder), files)


def write_csv(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write each table of a result to a CSV file of its own.

    A plan has buses.csv and branches.csv, with nodes.csv on an unbalanced feeder and steps.csv over
    a profile. A Pareto front adds front.csv to those. A study has results.csv and summary.csv, a
    hosting capacity has hosting.csv, and a time series has steps.csv. The result of `loadability`
    has weakest_buses.csv and best_sites.csv.

    Text that a spreadsheet would run as a formula gets a ' in front. An existing file is replaced
    only if oidg wrote it and it has not been changed since.

    Args:
        result: Any result that `write_report` takes.
        folder: The folder to write to. It is created if it does not exist.

    Returns:
        The paths of the files.

    Example:
        >>> result = oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)])
        >>> [path.name for path in oidg.write_csv(result, "tables")]
        ['buses.csv', 'branches.csv']
    """
    files = {f"{name}.csv": _csv(columns) for name, columns in describe(result).tables().items()}
    return write_files(as_path("folder", folder), files)


def write_geojson(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write the buses and branches with their results as GeoJSON, for a GIS.

    The feeder must have coordinates. If they are not longitude and latitude, they are written as
    they are, and the file says so in its `description` and `is_lon_lat`. An existing file is
    replaced only if oidg wrote it and it has not been changed since.

    Args:
        result: A result of `evaluate`, `optimize`, `reconfigure` or `hosting_capacity`.
        path: The file to write.

    Returns:
        The path of the file.

    Example:
        >>> from dataclasses import replace
        >>> points = oidg.Coordinates(bus=[1, 10], x=[7.8, 7.9], y=[48.4, 48.5], is_lon_lat=True)
        >>> feeder = replace(oidg.load_feeder("case10ba"), coordinates=points)
        >>> oidg.write_geojson(oidg.hosting_capacity(feeder), "hosting.geojson").name
        'hosting.geojson'
    """
    description, target = describe(result), as_path("path", path)
    buses, branches = description.features()
    write_page(target, unclosed_geojson(description.result.feeder, buses, branches), JSON_SEAL)
    return target


def to_dataframes(result: Result) -> dict[str, Any]:
    """Return the tables of `write_csv` as pandas DataFrames. This needs pandas to be installed.

    Args:
        result: Any result that `write_report` takes.

    Returns:
        A DataFrame for each table, by name: "buses", "branches" and so on. Units are in the names
        of the columns, and a missing value is NaN.

    Example:
        >>> tables = oidg.to_dataframes(oidg.evaluate("case69"))
        >>> list(tables), round(float(tables["buses"]["v_pu"].min()), 4)
        (['buses', 'branches'], 0.9092)
    """
    try:
        import pandas
    except ImportError:
        raise OidgError("DataFrames need pandas. Install it: pip install pandas.") from None
    return {
        name: pandas.DataFrame({key: _with_nan(cells) for key, cells in columns.items()})
        for name, columns in describe(result).tables().items()
    }


def _with_nan(cells: list[Any]) -> list[Any]:
    """Replace None by NaN, so that pandas takes even a column without any value as numeric."""
    return [math.nan if cell is None else cell for cell in cells]


def _csv(columns: Columns) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, cells) for cells in columns.values()), strict=True))
    text = file.getvalue()
    # Excel recognises UTF-8 only by a byte order mark. The mark can trouble other programs, so a
    # file that is all ASCII is written without it.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", plain(value))
    return str(value).lower() if isinstance(value, bool) else value
