"""`oidg optimize`: the best plan."""

from typing import Annotated

import typer

import oidg
from oidg.cli.feeder_options import takes_feeder_or_mesh
from oidg.cli.files import DssOption, OutputFiles, check_script, file_options, write_script
from oidg.cli.help import SEARCH, SWITCHING
from oidg.cli.option_groups import filled_by, option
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
from oidg.cli.switching_options import SwitchingOptions, switching_options
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile
from oidg.planning.problem.objectives import OBJECTIVES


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
        bool, option("--certify", None, "Prove the plan best. Ctrl-C ends the proof.", None)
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

    Example: oidg optimize case69 --pf optimal --v-max 1.05 --light-load 0.3 --certify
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
    write_script(dss, result)
    files.deliver(result, as_json=as_json)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
