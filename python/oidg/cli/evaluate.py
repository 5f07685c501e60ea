"""`oidg evaluate`: what a given plan does."""

import oidg
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import DssOption, OutputFiles, check_script, file_options, write_script
from oidg.cli.option_groups import filled_by
from oidg.cli.output import JsonFlag
from oidg.cli.plan_options import (
    ExistingOption,
    LightLoadOption,
    PenetrationOption,
    PlanOption,
    limit_options,
    parse_plan,
)
from oidg.cli.profile_options import profile_options
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.profile import Profile


@takes_feeder
@filled_by("files", file_options)
@filled_by("profile", profile_options)
@filled_by("limits", limit_options)
def evaluate(
    feeder: Feeder,
    *,
    dg: PlanOption = None,
    existing: ExistingOption = None,
    penetration: PenetrationOption = "100%",
    light_load: LightLoadOption = None,
    limits: Limits,
    profile: Profile | None,
    files: OutputFiles,
    dss: DssOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the power flow, λmax, indices and violations of a plan, or of none.

    Exits with 0 whatever limits the plan breaks.

    Example: oidg evaluate case69 --dg 61:1.8:0.9
    """
    check_script(dss, feeder)
    result = oidg.evaluate(
        feeder,
        parse_plan(dg),
        limits=limits,
        light_load=light_load,
        profile=profile,
        penetration=penetration,
        existing=parse_plan(existing),
    )
    write_script(dss, result)
    files.deliver(result, as_json=as_json)
