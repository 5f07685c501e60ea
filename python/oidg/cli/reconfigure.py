"""`oidg reconfigure`: search for the best switches to open."""

import typer

import oidg
from oidg.cli.feeder_options import takes_mesh
from oidg.cli.files import (
    OutputFiles,
    SavedFeeder,
    file_options,
    save_options,
)
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.option_groups import filled_by
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder
from oidg.planning.options import RECONFIGURE


@takes_mesh
@filled_by("files", file_options)
@filled_by("saved", save_options)
@takes_flags(RECONFIGURE)
def reconfigure(
    feeder: Feeder,
    *,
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
        result = oidg.reconfigure(feeder, progress=progress, **keywords)
    saved.write(result)
    files.deliver(result, as_json=as_json)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
