"""`oidg loadability`: how far a feeder is from collapse."""

from typing import Annotated

import typer

import oidg
from oidg.analysis.flows.nose import Method
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption
from oidg.cli.option_groups import filled_by
from oidg.cli.output import JsonFlag
from oidg.cli.plan_options import (
    ExistingOption,
    PlanOption,
    limit_options,
    parse_plan,
)
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits


@takes_feeder
@filled_by("limits", limit_options)
def loadability(
    feeder: Feeder,
    *,
    dg: PlanOption = None,
    existing: ExistingOption = None,
    method: Annotated[
        Method, typer.Option(help="The fast route, the paper's bisection, or classical stepping.")
    ] = "nose",
    tol: Annotated[
        float | None, typer.Option(help="Accuracy of λmax.", show_default="1e-6; 0.001 for step")
    ] = None,
    top: Annotated[int, typer.Option(metavar="N", help="How many buses to list.")] = 5,
    limits: Limits,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Show λmax, the first limit to break, the weakest buses, the best sites and the PV curve.

    Example: oidg loadability case69 --method bisection
    """
    files = OutputFiles(plots=plots, plot_format=plot_format)
    units = parse_plan(dg) + parse_plan(existing)
    result = oidg.loadability(feeder, units, method=method, tol=tol, limits=limits, top=top)
    files.deliver(result, as_json=as_json)
