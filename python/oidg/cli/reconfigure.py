"""`oidg reconfigure`: search for the best switches to open."""

import time

import typer

from oidg.cli.feeder_options import takes_mesh
from oidg.cli.files import (
    OutputFiles,
    SavedFeeder,
    save_options,
    takes_files_and_geojson,
)
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.option_groups import filled_by
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder
from oidg.planning.options import RECONFIGURE
from oidg.planning.reconfigure import ReconfigureTask


def _now() -> float:
    """The time before the feeder is read, from which --time-limit counts."""
    return time.monotonic()


@filled_by("started", _now)
@takes_mesh
@takes_files_and_geojson
@filled_by("saved", save_options)
@takes_flags(RECONFIGURE)
def reconfigure(
    feeder: Feeder,
    *,
    started: float,
    keywords: Keywords,
    saved: SavedFeeder,
    files: OutputFiles,
    as_json: JsonFlag = False,
) -> None:
    """Find the best switches to open, without any new units.

    Exits with 1 if no configuration within the limits is found; the closest is still shown.

    Example: oidg reconfigure case33bw --v-min 0.9
    """
    with progress_bar() as progress:
        result = ReconfigureTask(feeder, {**keywords, "progress": progress}, started).solve()
    saved.write(result)
    files.deliver(result, as_json=as_json)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
