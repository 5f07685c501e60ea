"""`oidg evaluate` and `oidg loadability`: the commands that examine a given plan."""

from typing import Annotated

import typer

import oidg
from oidg.analysis.loadability import margin
from oidg.analysis.nose import Method
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption, file_options
from oidg.cli.option_groups import filled_by
from oidg.cli.output import JsonFlag, print_result, stderr
from oidg.cli.plan_options import (
    ExistingOption,
    PenetrationOption,
    PlanOption,
    limit_options,
    parse_plan,
)
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.report.terminal import evaluation_view, margin_view


@takes_feeder
@filled_by("files", file_options)
@filled_by("limits", limit_options)
def evaluate(
    feeder: Feeder,
    *,
    dg: PlanOption = None,
    existing: ExistingOption = None,
    penetration: PenetrationOption = "100%",
    limits: Limits,
    files: OutputFiles,
    as_json: JsonFlag = False,
) -> None:
    """Show the power flow, λmax, indices and violations of a plan, or of none.

    Exits with 0 whatever limits the plan breaks.

    Example: oidg evaluate case69 --dg 61:1.8:0.9
    """
    result = oidg.evaluate(
        feeder,
        parse_plan(dg),
        limits=limits,
        penetration=penetration,
        existing=parse_plan(existing),
    )
    print_result(result, evaluation_view, as_json=as_json)
    files.write(result)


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
    result = margin(feeder, units, method=method, tol=tol, limits=limits, count=top)
    print_result(result, margin_view, as_json=as_json)
    if result.curve is not None:
        files.write(result.curve)
    elif plots is not None:
        stderr.print("A feeder that never collapses has no PV curve to plot.")
