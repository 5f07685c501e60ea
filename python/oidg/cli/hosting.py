"""`oidg hosting`: the hosting capacity, which is how much generation or load each bus can take."""

import oidg
from oidg.analysis.options import HOSTING
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, takes_files_and_geojson
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.output import JsonFlag
from oidg.cli.progress import progress_bar
from oidg.model.feeder import Feeder


@takes_feeder
@takes_files_and_geojson
@takes_flags(HOSTING)
def hosting(
    feeder: Feeder, *, keywords: Keywords, files: OutputFiles, as_json: JsonFlag = False
) -> None:
    """Show the largest unit or load that each bus can take alone, and the limit that sets it.

    Example: oidg hosting case69 --v-max 1.05 --light-load 0.3
    """
    with progress_bar() as progress:
        result = oidg.hosting_capacity(feeder, progress=progress, **keywords)
        # The sizes by criterion are found here, so that their progress shows.
        if as_json or files.csv or files.report or files.geojson:
            result.find_by_criterion(range(len(result.buses)), progress)
    files.deliver(result, as_json=as_json)
