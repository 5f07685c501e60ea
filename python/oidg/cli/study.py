"""`oidg study`: many cases and seeds from one file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Column, Table

from oidg.cli.feeder_options import print_notes
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption, print_written
from oidg.cli.output import JsonFlag, print_json, stderr, stdout
from oidg.cli.progress import progress_bar
from oidg.report.text import plain

if TYPE_CHECKING:
    from oidg.planning.study_results import StudyResult

_MOST_ERRORS_SHOWN = 10


def study(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="The study file.", show_default=False)
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for the runs, the tables and the report."),
    ],
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Processes on this machine. The default is one per core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
    ] = None,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Run many cases and seeds. The same command resumes a study that was stopped."""
    from oidg.study.run import CSV_FILES, REPORT_FILE, run_study

    files = OutputFiles(plots=plots, plot_format=plot_format)
    try:
        with progress_bar() as progress:
            result = run_study(file, out, workers=workers, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        stderr.print("The finished runs are stored. The same command resumes.", soft_wrap=True)
        raise
    _print_remarks(result)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_summary(result)
    print_written([out / name for name in (*CSV_FILES, REPORT_FILE)])
    files.write(result)
    if result.failed or not any(run["feasible"] for run in result.runs):
        raise typer.Exit(1)


def _print_remarks(result: "StudyResult") -> None:
    for feeder in result.feeders.values():
        print_notes(feeder)
    runs = result.runs
    if result.reused:
        stderr.print(f"{result.reused} of {len(runs)} runs were stored already.")
    for run in [run for run in runs if run["error"] is not None][:_MOST_ERRORS_SHOWN]:
        message = "Case {case}, seed {seed} failed: {error}".format(**run)
        stderr.print(plain(message), soft_wrap=True)


def _print_summary(result: "StudyResult") -> None:
    from oidg.report.study_summary import statistics_table, summarize_study

    headings, *rows = statistics_table(result.summary)
    columns = [Column(name, justify="right", overflow="fold") for name in headings]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for row in rows:
        table.add_row(*row)
    # A number that is folded or cut would be misread, so a narrow terminal gets long lines.
    width = stdout.measure(table, options=stdout.options.update_width(10_000)).maximum
    table.width = width
    stdout.print(plain(result.title), style="bold", soft_wrap=True)
    stdout.print(table, crop=False)
    summary = summarize_study(result)
    for line in ("", summary.headline, *summary.details):
        stdout.print(line, soft_wrap=True)
