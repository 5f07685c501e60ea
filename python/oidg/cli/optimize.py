"""`oidg optimize` and `oidg pareto`: the commands that search for plans."""

from typing import Annotated

import typer

import oidg
from oidg.cli.feeder_options import takes_feeder, takes_feeder_or_mesh
from oidg.cli.files import DssOption, OutputFiles, check_script, file_options, write_script
from oidg.cli.option_groups import filled_by, option
from oidg.cli.output import JsonFlag, print_result
from oidg.cli.plan_options import (
    SEARCH,
    DgsOption,
    Keywords,
    limit_options,
    requirement_options,
    unit_options,
    vortex_options,
)
from oidg.cli.profile_options import profile_options
from oidg.cli.progress import progress_bar
from oidg.cli.switching_options import SWITCHING, SwitchingOptions, switching_options
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile
from oidg.planning.problem.objectives import OBJECTIVES

EXIT_INFEASIBLE = 1


@takes_feeder_or_mesh
@filled_by("files", file_options)
@filled_by("vortex", vortex_options)
@filled_by("switches", switching_options)
@filled_by("profile", profile_options)
@filled_by("required", requirement_options)
@filled_by("limits", limit_options)
@filled_by("units", unit_options)
def optimize(
    feeder: Feeder,
    *,
    dgs: DgsOption = 1,
    objective: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of: {', '.join(OBJECTIVES)}.")
    ] = "loadability",
    units: Keywords,
    limits: Limits,
    required: Keywords,
    profile: Profile | None,
    vortex: Keywords,
    reconfigure: Annotated[
        bool, option("--reconfigure", None, "Choose the open switches too.", SWITCHING)
    ] = False,
    switches: SwitchingOptions,
    no_polish: Annotated[
        bool, option("--no-polish", None, "Stop after Vortex search, as the paper does.", SEARCH)
    ] = False,
    certify: Annotated[
        bool, option("--certify", None, "Bound every possible plan. Ctrl-C ends it early.", SEARCH)
    ] = False,
    time_limit: Annotated[
        float | None, option("--time-limit", "SECONDS", "Of --certify.", SEARCH, show_default="600")
    ] = None,
    files: OutputFiles,
    dss: DssOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best sites, sizes and power factors for new units.

    Exits with 1 if no plan within the limits is found; the closest is still shown.

    Example: oidg optimize case69 --dgs 3 --pf optimal --certify
    """
    check_script(dss, feeder)
    if switches.path is not None and not reconfigure:
        raise InputError("--save writes the feeder as it is switched, so it needs --reconfigure.")
    with progress_bar() as progress:
        result = oidg.optimize(
            feeder,
            dgs,
            polish=not no_polish,
            certify=certify,
            time_limit_s=time_limit,
            reconfigure=reconfigure,
            switchable=switches.switchable,
            max_operations=switches.max_operations,
            progress=progress,
            **vortex,
            **units,
            **required,
            objective=objective,
            limits=limits,
            profile=profile,
        )
    switches.save(result)
    print_result(result, as_json=as_json)
    write_script(dss, result)
    files.write(result)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)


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
    print_result(front, as_json=as_json)
    files.write(front)
    if not front.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
