"""`oidg evaluate`: compare a feeder with and without a given plan, and check the limits."""

import oidg
from oidg.analysis.options import EVALUATE
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import (
    DssOption,
    OutputFiles,
    check_script,
    takes_files_and_geojson,
    write_script,
)
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.output import JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder


@takes_feeder
@takes_files_and_geojson
@takes_flags(EVALUATE)
def evaluate(
    feeder: Feeder,
    *,
    keywords: Keywords,
    files: OutputFiles,
    dss: DssOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the power flow, λmax, indices and violations of a plan, or of the feeder as it is.

    Exits with 0 even if the plan violates limits.

    Example: oidg evaluate case69 --dg 61:1.8:0.9
    """
    check_script(dss, feeder)
    with progress_bar() as progress:
        result = oidg.evaluate(feeder, progress=progress, **keywords)
    write_script(dss, result)
    files.deliver(result, as_json=as_json)
