"""The flags that write files: a report, plots, tables, GeoJSON, a feeder or a script.

Every path is checked before the computation starts, so that a long search is not lost to a path
that cannot be written. The files are written afterwards, and named on standard error.
"""

import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from oidg.analysis.evaluation.result import Evaluation
from oidg.cli.option_groups import filled_by, option
from oidg.cli.output import print_result, stderr
from oidg.io.native.writer import check_feeder_path, save_feeder
from oidg.io.opendss.export import require_circuit, to_opendss
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.options import Panel
from oidg.report.exports import check_plots, write_csv, write_geojson, write_plots, write_report
from oidg.report.kinds import Result
from oidg.report.map.geojson import coordinate_notes, require_coordinates
from oidg.report.own_files import DSS_SEAL, JSON_SEAL, check_files, check_page, write_page
from oidg.report.text import plain

_CSV_FILES = (
    "buses.csv",
    "branches.csv",
    "front.csv",
    "steps.csv",
    "nodes.csv",
    "hosting.csv",
    "hosting_by_step.csv",
    "violations.csv",
)


_option = partial(option, panel=Panel.FILES)
ReportOption = Annotated[
    Path | None, _option("--report", "FILE.html", "Write a self-contained HTML report.")
]
PlotsOption = Annotated[Path | None, _option("--plots", "DIR", "Write the plots to this folder.")]
PlotFormatOption = Annotated[
    str, _option("--plot-format", "FORMAT", "The format of the plots is png, svg or pdf.")
]
DssOption = Annotated[
    Path | None, _option("--dss", "FILE.dss", "Write the plan as OpenDSS commands.")
]
GeoJsonOption = Annotated[
    Path | None,
    _option("--geojson", "FILE", "Write the buses and branches with their results, for a GIS."),
]
CsvOption = Annotated[
    Path | None, _option("--csv", "DIR", "Write the tables of results to this folder.")
]


@dataclass(frozen=True)
class OutputFiles:
    """The report, plots, CSV tables and GeoJSON that the user asked for.

    Constructing this checks the paths, so construct it before the computation.
    """

    report: Path | None = None
    plots: Path | None = None
    plot_format: str = "png"
    csv: Path | None = None
    geojson: Path | None = None

    def __post_init__(self) -> None:
        if self.report is not None:
            check_page(self.report)
            self._check_name(self.report, "the report")
        if self.geojson is not None:
            check_page(self.geojson, JSON_SEAL)
            self._check_name(self.geojson, "the GeoJSON")
            if self.report is not None and self.report.resolve() == self.geojson.resolve():
                raise InputError(
                    f"{self.report} cannot be both the report and the GeoJSON. Rename one."
                )
        if self.plots is not None:
            check_plots(self.plots, self.plot_format)
        elif self.plot_format != "png":
            raise InputError("--plot-format needs --plots DIR.")
        if self.csv is not None:
            check_files(self.csv, _CSV_FILES)

    def _check_name(self, file: Path, role: str) -> None:
        for folder in filter(None, (self.plots, self.csv)):
            if folder.resolve().is_relative_to(file.resolve()):
                raise InputError(f"{file} cannot be both {role} and a folder. Rename one.")

    def deliver(self, result: Result, *, as_json: bool) -> None:
        """Print a result and write its files, even if printing fails because a pipe was closed."""
        try:
            print_result(result, as_json=as_json)
        finally:
            self.write(result)

    def write(self, result: Result) -> None:
        """Write what was asked for, and name the files on standard error."""
        if self.plots is not None:
            print_written(write_plots(result, self.plots, plot_format=self.plot_format))
        if self.csv is not None:
            print_written(write_csv(result, self.csv))
        if self.geojson is not None:
            print_written([write_geojson(result, self.geojson)])
        if self.report is not None:
            print_written([write_report(result, self.report, command=_typed_command())])


def file_options(
    report: ReportOption = None,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    csv: CsvOption = None,
) -> OutputFiles:
    """The flags --report, --plots, --plot-format and --csv, as a group for `filled_by`."""
    return OutputFiles(report, plots, plot_format, csv)


@filled_by("files", file_options)
def _with_geojson(files: OutputFiles, geojson: GeoJsonOption = None, **seen: Feeder) -> OutputFiles:
    if geojson is None:
        return files
    require_coordinates(seen["feeder"])
    files = replace(files, geojson=geojson)
    for note in coordinate_notes(seen["feeder"]):
        stderr.print(f"Note: {note}", soft_wrap=True)
    return files


#: Replaces a command's parameter `files` by the flags of `file_options` and --geojson. It needs the
#: loaded feeder, so it stands below the decorator that loads it.
takes_files_and_geojson = filled_by("files", _with_geojson, sees={"feeder": "feeder"})


@dataclass(frozen=True)
class SavedFeeder:
    """Where a switched feeder is to be saved, if anywhere."""

    path: Path | None
    overwrite: bool

    def write(self, result: Evaluation) -> None:
        """Write the switched feeder, if that was asked for."""
        if self.path is not None:
            save_feeder(result.feeder, self.path, overwrite=self.overwrite)
            print_written([self.path])


def save_options(
    save: Annotated[
        Path | None,
        option(
            "--save", "FILE", "Save the switched feeder, without any new units.", Panel.SWITCHING
        ),
    ] = None,
    overwrite: Annotated[
        bool, option("--overwrite", None, "Let --save replace an existing file.", Panel.SWITCHING)
    ] = False,
) -> SavedFeeder:
    """The flags --save and --overwrite, as a group for `filled_by`. The path is checked at once."""
    if save is not None:
        check_feeder_path(save, overwrite=overwrite)
    elif overwrite:
        raise InputError("--overwrite needs --save FILE.")
    return SavedFeeder(save, overwrite)


def check_script(path: Path | None, feeder: Feeder) -> None:
    """Raise if `--dss` was given and its OpenDSS script cannot be written for this feeder."""
    if path is not None:
        require_circuit(feeder)
        check_page(path, DSS_SEAL)


def write_script(path: Path | None, result: Evaluation) -> None:
    """Write the plan's units as an OpenDSS script, if `--dss` was given."""
    if path is not None:
        write_page(path, to_opendss(result.feeder, result.dgs), DSS_SEAL)
        print_written([path])


def print_written(paths: list[Path]) -> None:
    """Tell the user, on standard error, that these files were written."""
    for path in paths:
        stderr.print(f"Wrote {plain(path)}", soft_wrap=True)


def _typed_command() -> list[str] | None:
    """The command line as it was typed, or None if another program has called oidg.

    A report quotes it, because the result does not record which files the feeder was read from.
    """
    program = Path(sys.argv[0])
    is_oidg = program.stem == "oidg" or program.parts[-2:] == ("oidg", "__main__.py")
    return ["oidg", *sys.argv[1:]] if is_oidg else None
