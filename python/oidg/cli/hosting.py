"""`oidg hosting`: how much DG each bus can take."""

from typing import Annotated

import oidg
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, file_options
from oidg.cli.help import LIMITS, UNITS
from oidg.cli.option_groups import filled_by, option
from oidg.cli.output import JsonFlag
from oidg.cli.plan_options import (
    CandidatesOption,
    ExcludeOption,
    ExistingOption,
    LightLoadOption,
    ThreadsOption,
    limit_options,
    parse_buses,
    parse_plan,
)
from oidg.cli.profile_options import profile_options
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile


@takes_feeder
@filled_by("files", file_options)
@filled_by("profile", profile_options)
@filled_by("limits", limit_options)
def hosting(
    feeder: Feeder,
    *,
    pf: Annotated[float, option("--pf", "PF", "The unit's power factor.", UNITS)] = 1.0,
    dg_type: Annotated[
        int | None, option("--dg-type", "TYPE", "4 supplies Q, and 3 absorbs it.", UNITS)
    ] = None,
    candidates: CandidatesOption = None,
    exclude: ExcludeOption = None,
    existing: ExistingOption = None,
    max_v_change: Annotated[
        float | None,
        option("--max-v-change", "PU", "Of any voltage if the unit trips: 0.03.", LIMITS),
    ] = None,
    max_export: Annotated[
        float | None,
        option("--max-export", "MW", "The most that may flow back into a source.", LIMITS),
    ] = None,
    light_load: LightLoadOption = None,
    threads: ThreadsOption = None,
    limits: Limits,
    profile: Profile | None,
    files: OutputFiles,
    as_json: JsonFlag = False,
) -> None:
    """Show the largest unit that each bus can take alone, and the limit that stops it.

    Example: oidg hosting case69 --v-max 1.05 --light-load 0.3
    """
    with progress_bar() as progress:
        result = oidg.hosting_capacity(
            feeder,
            pf=pf,
            dg_type=dg_type,
            limits=limits,
            max_v_change_pu=max_v_change,
            max_export_mw=max_export,
            light_load=light_load,
            profile=profile,
            candidates=parse_buses(candidates),
            exclude=parse_buses(exclude),
            existing=parse_plan(existing),
            threads=threads,
            progress=progress,
        )
    files.deliver(result, as_json=as_json)
