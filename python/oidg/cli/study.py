"""`oidg study`: run `optimize` for the many cases and seeds of a study file."""

from pathlib import Path
from typing import Annotated

import typer

from oidg.cli.feeder_options import print_notes
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption, print_written
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag, stderr
from oidg.cli.progress import progress_bar
from oidg.planning.study_results import StudyResult
from oidg.report.text import plain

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
        typer.Option(
            metavar="N",
            help="How many processes run on this machine. The default is one for each core.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
    ] = None,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Run many cases and seeds. To resume a study that was stopped, repeat the command."""
    from oidg.study.run import CSV_FILES, REPORT_FILE, run_study

    files = OutputFiles(plots=plots, plot_format=plot_format)
    try:
        with progress_bar() as progress:
            result = run_study(file, out, workers=workers, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        stderr.print("The finished runs are stored. The same command resumes.", soft_wrap=True)
        raise
    _print_remarks(result)
    print_written([out / name for name in (*CSV_FILES, REPORT_FILE)])
    files.deliver(result, as_json=as_json)
    if result.failed or not any(run["feasible"] for run in result.runs):
        raise typer.Exit(EXIT_INFEASIBLE)


def _print_remarks(result: StudyResult) -> None:
    """Print the readers' notes, the count of reused runs and the first errors on standard error."""
    for feeder in result.feeders.values():
        print_notes(feeder)
    for profile in result.profiles.values():
        print_notes(profile)
    runs = result.runs
    if result.reused:
        stderr.print(f"{result.reused} of {len(runs)} runs were stored already.")
    for run in [run for run in runs if run["error"] is not None][:_MOST_ERRORS_SHOWN]:
        message = "Case {case}, seed {seed} failed: {error}".format(**run)
        stderr.print(plain(message), soft_wrap=True)
