"""`run_study`: read a study, do the runs that are not stored yet, and write tables and a report."""

from __future__ import annotations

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
    """Run `optimize` for every case and seed of a study, and write the results to a folder.

    The folder gets results.csv, summary.csv and report.html, and each finished run is stored in its
    subfolder runs/. Stored runs are not repeated, so the same call resumes a study that was
    stopped. A run that fails raises no error: it is recorded in the results, and the next call
    tries it again.

    Args:
        study: The path of a TOML study file, or a mapping with the same keys.
        out: The folder to write to. It is created if it does not exist.
        workers: The number of processes to use on this machine. Default: one for each core.
        scheduler: The address of a Dask scheduler, such as "tcp://127.0.0.1:8786", to run on its
            cluster. It cannot be combined with `workers`. Default: run on this machine.
        progress: A function that is called with a `Progress` after each run. Default: none.

    Returns:
        A `StudyResult`, with a row for each run in `runs` and a row for each case in `summary`.

    Example:
        >>> study = {"feeder": "case33mg", "n_dg": [1, 2], "objective": "loss"}
        >>> result = oidg.run_study(study, "my_study", workers=1)
        >>> [(row["n_dg"], round(row["best_p_loss_mw"], 3)) for row in result.summary]
        [(1, 0.115), (2, 0.087)]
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
