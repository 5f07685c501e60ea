"""The report: one HTML page that needs no other file, no script and no network."""

import os
from collections.abc import Sequence
from pathlib import Path

from oidg.io.atomic import as_path
from oidg.planning.results import ParetoFront
from oidg.planning.study_results import StudyResult
from oidg.report.html.elements import page
from oidg.report.html.front import front_report
from oidg.report.html.plan import plan_report
from oidg.report.html.study import study_report
from oidg.report.own_files import write_page
from oidg.report.tables import Result, check_result


def write_report(
    result: Result, path: str | os.PathLike[str], *, command: Sequence[str] | None = None
) -> Path:
    """Write the result of `evaluate`, `optimize`, `pareto` or `run_study`, and return the path.

    `command` is the command line that gave the result, if the page is to quote it.
    """
    check_result(result)
    target = as_path("path", path)
    if isinstance(result, StudyResult):
        report = study_report(result)
    elif isinstance(result, ParetoFront):
        report = front_report(result, command)
    else:
        report = plan_report(result, command)
    write_page(target, page(report))
    return target
