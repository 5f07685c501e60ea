"""Site and size distributed generation on radial feeders for the most loadability."""

from importlib import import_module
from typing import TYPE_CHECKING

from oidg._core import __version__
from oidg.analysis.batch import lambda_max_batch
from oidg.analysis.nose import lambda_max
from oidg.analysis.power_flow import PowerFlow, power_flow
from oidg.io.catalogue import builtin_feeders
from oidg.io.loading import load_feeder
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, NoSolutionError, OidgError, TopologyError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.progress import Progress
from oidg.model.tables import Branches, Buses, Source

if TYPE_CHECKING:
    from oidg.analysis.applied_limits import AppliedLimit
    from oidg.analysis.baseline import evaluate
    from oidg.analysis.constraints import Constraint
    from oidg.analysis.curve import PVCurve, pv_curve
    from oidg.analysis.evaluation import Evaluation
    from oidg.analysis.first_limit import FirstLimit
    from oidg.analysis.hosting import BusCapacity, HostingCapacity, hosting_capacity
    from oidg.analysis.indices import Indices
    from oidg.analysis.loadability import Loadability, loadability
    from oidg.analysis.sensitivity import Sensitivities, sensitivities
    from oidg.analysis.state import State
    from oidg.analysis.time_series import Extreme, TimeSeries, time_series
    from oidg.io.native.writer import save_feeder
    from oidg.io.opendss.export import to_opendss
    from oidg.io.pandapower.export import to_pandapower
    from oidg.io.profiles import load_profile
    from oidg.model.phases import Phases
    from oidg.model.profile import Profile
    from oidg.model.switching import Switching
    from oidg.planning.optimize import optimize
    from oidg.planning.pareto import pareto
    from oidg.planning.reconfigure import reconfigure
    from oidg.planning.results import (
        Alone,
        Certificate,
        OptimizationResult,
        ParetoFront,
        Reconfiguration,
    )
    from oidg.planning.study_results import StudyResult
    from oidg.report.exports import to_dataframes, write_csv, write_plots, write_report
    from oidg.study.run import run_study

# These load on first use, so that a caller of `lambda_max` waits for nothing else.
_LAZY = {
    "oidg.analysis.applied_limits": "AppliedLimit",
    "oidg.analysis.constraints": "Constraint",
    "oidg.analysis.curve": "PVCurve pv_curve",
    "oidg.analysis.evaluation": "Evaluation",
    "oidg.analysis.baseline": "evaluate",
    "oidg.analysis.hosting": "BusCapacity HostingCapacity hosting_capacity",
    "oidg.analysis.time_series": "Extreme TimeSeries time_series",
    "oidg.analysis.first_limit": "FirstLimit",
    "oidg.analysis.indices": "Indices",
    "oidg.analysis.state": "State",
    "oidg.analysis.loadability": "Loadability loadability",
    "oidg.analysis.sensitivity": "Sensitivities sensitivities",
    "oidg.io.native.writer": "save_feeder",
    "oidg.io.pandapower.export": "to_pandapower",
    "oidg.io.opendss.export": "to_opendss",
    "oidg.model.phases": "Phases",
    "oidg.io.profiles": "load_profile",
    "oidg.model.profile": "Profile",
    "oidg.planning.optimize": "optimize",
    "oidg.planning.pareto": "pareto",
    "oidg.planning.results": "Alone Certificate OptimizationResult ParetoFront Reconfiguration",
    "oidg.planning.reconfigure": "reconfigure",
    "oidg.model.switching": "Switching",
    "oidg.planning.study_results": "StudyResult",
    "oidg.report.exports": "to_dataframes write_csv write_plots write_report",
    "oidg.study.run": "run_study",
}
_HOMES = {name: module for module, names in _LAZY.items() for name in names.split()}

__all__ = [
    "DG",
    "Alone",
    "AppliedLimit",
    "Branches",
    "BusCapacity",
    "Buses",
    "Certificate",
    "Constraint",
    "Evaluation",
    "Extreme",
    "Feeder",
    "FeederError",
    "FirstLimit",
    "HostingCapacity",
    "Indices",
    "InputError",
    "Limits",
    "Loadability",
    "NoSolutionError",
    "OidgError",
    "OptimizationResult",
    "PVCurve",
    "ParetoFront",
    "Phases",
    "PowerFlow",
    "Profile",
    "Progress",
    "Reconfiguration",
    "Sensitivities",
    "Source",
    "State",
    "StudyResult",
    "Switching",
    "TimeSeries",
    "TopologyError",
    "__version__",
    "builtin_feeders",
    "evaluate",
    "hosting_capacity",
    "lambda_max",
    "lambda_max_batch",
    "load_feeder",
    "load_profile",
    "loadability",
    "optimize",
    "pareto",
    "power_flow",
    "pv_curve",
    "reconfigure",
    "run_study",
    "save_feeder",
    "sensitivities",
    "time_series",
    "to_dataframes",
    "to_opendss",
    "to_pandapower",
    "write_csv",
    "write_plots",
    "write_report",
]

if not TYPE_CHECKING:  # so that type checkers still reject a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'oidg' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
