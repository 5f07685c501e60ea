"""`oidg reconfigure`: the best open switches."""

from typing import Annotated

import typer

import oidg
from oidg.cli.feeder_options import takes_mesh
from oidg.cli.files import OutputFiles, file_options
from oidg.cli.help import SEARCH
from oidg.cli.option_groups import filled_by, option
from oidg.cli.output import EXIT_INFEASIBLE, JsonFlag
from oidg.cli.plan_options import (
    ExistingOption,
    Keywords,
    LightLoadOption,
    ThreadsOption,
    limit_options,
    parse_plan,
    requirement_options,
)
from oidg.cli.profile_options import profile_options
from oidg.cli.progress import progress_bar
from oidg.cli.switching_options import SwitchingOptions, switching_options
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile
from oidg.planning.problem.objectives import SWITCHING_OBJECTIVES
from oidg.planning.search import Search


@takes_mesh
@filled_by("files", file_options)
@filled_by("profile", profile_options)
@filled_by("required", requirement_options)
@filled_by("limits", limit_options)
@filled_by("switches", switching_options)
def reconfigure(
    feeder: Feeder,
    *,
    objective: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of: {', '.join(SWITCHING_OBJECTIVES)}.")
    ] = "loadability",
    existing: ExistingOption = None,
    switches: SwitchingOptions,
    limits: Limits,
    required: Keywords,
    light_load: LightLoadOption = None,
    profile: Profile | None,
    seed: Annotated[int, option("--seed", "N", "Of the annealing.", SEARCH)] = Search.seed,
    certify: Annotated[
        bool, option("--certify", None, "Give the proof 600 s. Ctrl-C ends it early.", SEARCH)
    ] = False,
    time_limit: Annotated[
        float | None, option("--time-limit", "SECONDS", "Of the proof.", SEARCH, show_default="20")
    ] = None,
    threads: ThreadsOption = None,
    files: OutputFiles,
    as_json: JsonFlag = False,
) -> None:
    """Find the best switches to open, without any new units.

    Exits with 1 if no configuration within the limits is found; the closest is still shown.

    Example: oidg reconfigure case33bw --v-min 0.9
    """
    with progress_bar() as progress:
        result = oidg.reconfigure(
            feeder,
            objective=objective,
            switchable=switches.switchable,
            max_operations=switches.max_operations,
            limits=limits,
            existing=parse_plan(existing),
            light_load=light_load,
            profile=profile,
            seed=seed,
            certify=certify,
            time_limit_s=time_limit,
            threads=threads,
            progress=progress,
            **required,
        )
    switches.save(result)
    files.deliver(result, as_json=as_json)
    if not result.feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
