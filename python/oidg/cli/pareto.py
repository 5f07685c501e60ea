"""`oidg pareto`: the plans that trade λmax against losses."""

from typing import Annotated

import typer

import oidg
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, file_options
from oidg.cli.option_groups import filled_by
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.plan_options import (
    DgsOption,
    Keywords,
    limit_options,
    requirement_options,
    unit_options,
    vortex_options,
)
from oidg.cli.profile_options import profile_options
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile


@takes_feeder
@filled_by("files", file_options)
@filled_by("vortex", vortex_options)
@filled_by("profile", profile_options)
@filled_by("required", requirement_options)
@filled_by("limits", limit_options)
@filled_by("units", unit_options)
def pareto(
    feeder: Feeder,
    *,
    dgs: DgsOption = 1,
    points: Annotated[int, typer.Option(metavar="N", help="The most plans to show.")] = 9,
    units: Keywords,
    limits: Limits,
    required: Keywords,
    profile: Profile | None,
    vortex: Keywords,
    files: OutputFiles,
    as_json: JsonFlag = False,
) -> None:
    """Show the plans that trade λmax against losses.

    Example: oidg pareto case33mg --dgs 2
    """
    with progress_bar() as progress:
        front = oidg.pareto(
            feeder,
            dgs,
            points=points,
            progress=progress,
            limits=limits,
            profile=profile,
            **vortex,
            **units,
            **required,
        )
    files.deliver(front, as_json=as_json)
    if not front.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
