"""`oidg pareto`: the plans that trade λmax against losses."""

import typer

import oidg
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import (
    OutputFiles,
    file_options,
)
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.option_groups import filled_by
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder
from oidg.planning.options import PARETO


@takes_feeder
@filled_by("files", file_options)
@takes_flags(PARETO)
def pareto(
    feeder: Feeder, *, keywords: Keywords, files: OutputFiles, as_json: JsonFlag = False
) -> None:
    """Show the plans that trade λmax against losses.

    Example: oidg pareto case33mg --dgs 2
    """
    with progress_bar() as progress:
        front = oidg.pareto(feeder, progress=progress, **keywords)
    files.deliver(front, as_json=as_json)
    if not front.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
