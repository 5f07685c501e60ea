"""Site and size distributed generation (DG) on distribution feeders for the most loadability.

Loadability is measured by λmax, the largest factor on all loads at which the power flow still has a
solution. A plan is a list of generating units, each a `DG`. Power is in MW and Mvar, and voltages
are per unit (pu). Wherever a feeder is needed, a built-in name or a file's path will do.

- Describe a problem with `load_feeder` or `Feeder.from_branches`, `Limits`, and `load_profile` or
  `Profile`. `builtin_feeders` lists the feeders that come with oidg.
- Solve one load level with `power_flow`, `lambda_max`, `pv_curve` and `sensitivities`.
- Bring your own optimiser to `evaluate_batch` and `lambda_max_batch`, which solve many plans at
  once, and compare it with `vortex_search`.
- Analyse a feeder or a plan with `evaluate`, `loadability`, `time_series` and `hosting_capacity`.
- Search for a plan with `optimize` or `pareto`, and for the best branches to open with
  `reconfigure`. `run_study` runs many searches from one file.
- Pass results on with `write_report`, `write_csv`, `write_plots`, `write_geojson` and
  `to_dataframes`, and feeders with `save_feeder`, `to_opendss` and `to_pandapower`.

Every error that oidg raises on purpose is an `OidgError`.

Example:
    >>> round(oidg.lambda_max("case69"), 3)
    3.212
    >>> result = oidg.evaluate("case69", [oidg.DG(61, p_mw=1.8, q_mvar=0.9)])
    >>> result.feasible, round(result.lambda_max, 3)
    (True, 4.136)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from oidg._core import __version__

if TYPE_CHECKING:
    from oidg.analysis.evaluation.batch import BatchEvaluation, evaluate_batch
    from oidg.analysis.evaluation.evaluate import evaluate
    from oidg.analysis.evaluation.indices import Indices
    from oidg.analysis.evaluation.loadability import Loadability, loadability
    from oidg.analysis.evaluation.result import Evaluation
    from oidg.analysis.evaluation.state import State
    from oidg.analysis.flows.nose import lambda_max
    from oidg.analysis.flows.nose_batch import lambda_max_batch
    from oidg.analysis.flows.power_flow import PowerFlow, power_flow
    from oidg.analysis.flows.pv_curve import PVCurve, pv_curve
    from oidg.analysis.flows.sensitivity import Sensitivities, sensitivities
    from oidg.analysis.flows.solved_units import SolvedUnit
    from oidg.analysis.hosting.capacity import hosting_capacity
    from oidg.analysis.hosting.result import BusCapacity, HostingCapacity
    from oidg.analysis.limits.applied import AppliedLimit
    from oidg.analysis.limits.constraints import Constraint
    from oidg.analysis.limits.first_limit import FirstLimit
    from oidg.analysis.steps.time_series import Extreme, TimeSeries, time_series
    from oidg.analysis.steps.unit_series import UnitSeries
    from oidg.io.catalogue import builtin_feeders
    from oidg.io.loading import load_feeder
    from oidg.io.native.writer import save_feeder
    from oidg.io.opendss.export import to_opendss
    from oidg.io.pandapower.export import to_pandapower
    from oidg.io.profiles.loading import load_profile
    from oidg.model.coordinates import Coordinates
    from oidg.model.dg import DG
    from oidg.model.errors import FeederError, InputError, NoSolutionError, OidgError, TopologyError
    from oidg.model.feeder import Feeder
    from oidg.model.inverter_control import Control
    from oidg.model.limits import Limits
    from oidg.model.phases import Phases
    from oidg.model.profile import Profile
    from oidg.model.progress import Progress
    from oidg.model.switching import Switching
    from oidg.model.tables import Branches, Buses, Source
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
    from oidg.planning.vortex.search import VortexResult, vortex_search
    from oidg.report.exports import (
        to_dataframes,
        write_csv,
        write_geojson,
        write_plots,
        write_report,
    )
    from oidg.study.run import run_study

# The public names, by module. Each module is imported on first use, so that no caller and no
# command waits for what it does not use.
_LAZY = {
    "analysis.limits.applied": "AppliedLimit",
    "analysis.evaluation.batch": "BatchEvaluation evaluate_batch",
    "analysis.evaluation.evaluate": "evaluate",
    "analysis.flows.nose_batch": "lambda_max_batch",
    "analysis.limits.constraints": "Constraint",
    "analysis.flows.pv_curve": "PVCurve pv_curve",
    "analysis.evaluation.result": "Evaluation",
    "analysis.limits.first_limit": "FirstLimit",
    "analysis.flows.solved_units": "SolvedUnit",
    "analysis.hosting.capacity": "hosting_capacity",
    "analysis.hosting.result": "BusCapacity HostingCapacity",
    "analysis.evaluation.indices": "Indices",
    "analysis.evaluation.loadability": "Loadability loadability",
    "analysis.flows.nose": "lambda_max",
    "analysis.flows.power_flow": "PowerFlow power_flow",
    "analysis.flows.sensitivity": "Sensitivities sensitivities",
    "analysis.evaluation.state": "State",
    "analysis.steps.time_series": "Extreme TimeSeries time_series",
    "analysis.steps.unit_series": "UnitSeries",
    "io.catalogue": "builtin_feeders",
    "io.loading": "load_feeder",
    "io.native.writer": "save_feeder",
    "io.opendss.export": "to_opendss",
    "io.pandapower.export": "to_pandapower",
    "io.profiles.loading": "load_profile",
    "model.coordinates": "Coordinates",
    "model.dg": "DG",
    "model.errors": "FeederError InputError NoSolutionError OidgError TopologyError",
    "model.feeder": "Feeder",
    "model.inverter_control": "Control",
    "model.limits": "Limits",
    "model.phases": "Phases",
    "model.profile": "Profile",
    "model.progress": "Progress",
    "model.switching": "Switching",
    "model.tables": "Branches Buses Source",
    "planning.optimize": "optimize",
    "planning.pareto": "pareto",
    "planning.reconfigure": "reconfigure",
    "planning.results": "Alone Certificate OptimizationResult ParetoFront Reconfiguration",
    "planning.study_results": "StudyResult",
    "planning.vortex.search": "VortexResult vortex_search",
    "report.exports": "to_dataframes write_csv write_geojson write_plots write_report",
    "study.run": "run_study",
}
_HOMES = {name: f"oidg.{module}" for module, names in _LAZY.items() for name in names.split()}

__all__ = [
    "DG",
    "Alone",
    "AppliedLimit",
    "BatchEvaluation",
    "Branches",
    "BusCapacity",
    "Buses",
    "Certificate",
    "Constraint",
    "Control",
    "Coordinates",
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
    "SolvedUnit",
    "Source",
    "State",
    "StudyResult",
    "Switching",
    "TimeSeries",
    "TopologyError",
    "UnitSeries",
    "VortexResult",
    "__version__",
    "builtin_feeders",
    "evaluate",
    "evaluate_batch",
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
    "vortex_search",
    "write_csv",
    "write_geojson",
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
