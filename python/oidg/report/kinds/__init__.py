"""A subclass of `Description` for each kind of result, which says what to show of that result."""

from typing import Any, TypeAlias

from oidg.analysis.evaluation.loadability import Loadability
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.flows.pv_curve import PVCurve
from oidg.analysis.hosting.result import HostingCapacity
from oidg.analysis.steps.time_series import TimeSeries
from oidg.model.errors import InputError
from oidg.planning.results import OptimizationResult, ParetoFront, Reconfiguration
from oidg.planning.study_results import StudyResult
from oidg.report.description import Description
from oidg.report.kinds.front import FrontDescription
from oidg.report.kinds.hosting import HostingDescription
from oidg.report.kinds.loadability import CurveDescription, LoadabilityDescription
from oidg.report.kinds.plan import OptimizedDescription, PlanDescription, ReconfiguredDescription
from oidg.report.kinds.series import SeriesDescription
from oidg.report.kinds.study import StudyDescription

Result: TypeAlias = (
    Evaluation | ParetoFront | Loadability | PVCurve | HostingCapacity | TimeSeries | StudyResult
)

#: The first match is used, so the subclasses of `Evaluation` must come before it.
_KINDS: dict[type, type[Description[Any]]] = {
    OptimizationResult: OptimizedDescription,
    Reconfiguration: ReconfiguredDescription,
    Evaluation: PlanDescription,
    ParetoFront: FrontDescription,
    Loadability: LoadabilityDescription,
    PVCurve: CurveDescription,
    HostingCapacity: HostingDescription,
    TimeSeries: SeriesDescription,
    StudyResult: StudyDescription,
}


def describe(result: Result) -> Description[Any]:
    """Return the `Description` of a result. Raise an `InputError` if it is not a known result."""
    for kind, description in _KINDS.items():
        if isinstance(result, kind):
            return description(result)
    raise InputError(
        "This takes the result of evaluate, optimize, reconfigure, pareto, loadability, "
        f"hosting_capacity, time_series or run_study, not a {type(result).__name__}."
    )
