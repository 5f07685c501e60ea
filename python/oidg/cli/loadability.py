"""`oidg loadability`: how far the load can grow before the voltage collapses."""

import oidg
from oidg.analysis.options import LOADABILITY
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption
from oidg.cli.library_options import Keywords, takes_flags
from oidg.cli.output import JsonFlag
from oidg.model.feeder import Feeder


@takes_feeder
@takes_flags(LOADABILITY)
def loadability(
    feeder: Feeder,
    *,
    keywords: Keywords,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Show λmax, the first limit to break, the weakest buses, the best sites and the PV curve.

    Example: oidg loadability case69 --method bisection
    """
    files = OutputFiles(plots=plots, plot_format=plot_format)
    files.deliver(oidg.loadability(feeder, **keywords), as_json=as_json)
