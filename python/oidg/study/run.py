"""`run_study`: the runs of a study, and then its CSV files and its report."""

import os
from collections.abc import Mapping
from typing import Any

from oidg.io.atomic import as_path
from oidg.model.progress import Progress, ProgressCallback, ignore_progress
from oidg.planning.study_results import StudyResult
from oidg.report.exports import write_csv, write_report
from oidg.report.own_files import check_files, check_page
from oidg.study.definition import read_study
from oidg.study.runner import complete_study

CSV_FILES = ("results.csv", "summary.csv")
REPORT_FILE = "report.html"
_RUNS_FOLDER = "runs"


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
) -> StudyResult:
    """Run every case and seed of a study, but for the runs that the folder `out` holds already.

    Writes results.csv, summary.csv and report.html there. A run that fails is recorded in them.

    Args:
        study: A TOML study file, or a mapping with the same keys.
        workers: How many processes to use on this machine. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        progress: Is called with a `Progress` after each run.
    """
    checked, folder = read_study(study), as_path("out", out)
    check_files(folder, CSV_FILES)
    check_page(folder / REPORT_FILE)
    progress = progress or ignore_progress
    result = complete_study(
        checked, folder / _RUNS_FOLDER, workers=workers, scheduler=scheduler, progress=progress
    )
    write_csv(result, folder)
    progress(Progress("Report"))
    write_report(result, folder / REPORT_FILE)
    return result
