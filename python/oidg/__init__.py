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
    from oidg.analysis.constraints import Constraint
    from oidg.analysis.curve import PVCurve, pv_curve
    from oidg.analysis.evaluation import Evaluation, evaluate
    from oidg.analysis.first_limit import FirstLimit
    from oidg.analysis.indices import Indices, State
    from oidg.analysis.sensitivity import Sensitivities, sensitivities
    from oidg.io.native.writer import save_feeder
    from oidg.io.pandapower.export import to_pandapower
    from oidg.planning.optimize import optimize
    from oidg.planning.pareto import pareto
    from oidg.planning.results import Certificate, OptimizationResult, ParetoFront
    from oidg.planning.study_results import StudyResult
    from oidg.report.exports import to_dataframes, write_csv
    from oidg.report.html import write_report
    from oidg.report.plot_files import write_plots
    from oidg.study.run import run_study

# These load on first use, so that a caller of `lambda_max` waits for nothing else.
_LAZY = {
    "Constraint": "oidg.analysis.constraints",
    "PVCurve": "oidg.analysis.curve",
    "pv_curve": "oidg.analysis.curve",
    "Evaluation": "oidg.analysis.evaluation",
    "evaluate": "oidg.analysis.evaluation",
    "FirstLimit": "oidg.analysis.first_limit",
    "Indices": "oidg.analysis.indices",
    "State": "oidg.analysis.indices",
    "Sensitivities": "oidg.analysis.sensitivity",
    "sensitivities": "oidg.analysis.sensitivity",
    "save_feeder": "oidg.io.native.writer",
    "to_pandapower": "oidg.io.pandapower.export",
    "optimize": "oidg.planning.optimize",
    "pareto": "oidg.planning.pareto",
    "Certificate": "oidg.planning.results",
    "OptimizationResult": "oidg.planning.results",
    "ParetoFront": "oidg.planning.results",
    "run_study": "oidg.study.run",
    "StudyResult": "oidg.planning.study_results",
    "to_dataframes": "oidg.report.exports",
    "write_csv": "oidg.report.exports",
    "write_plots": "oidg.report.plot_files",
    "write_report": "oidg.report.html",
}

__all__ = [
    "DG",
    "Branches",
    "Buses",
    "Certificate",
    "Constraint",
    "Evaluation",
    "Feeder",
    "FeederError",
    "FirstLimit",
    "Indices",
    "InputError",
    "Limits",
    "NoSolutionError",
    "OidgError",
    "OptimizationResult",
    "PVCurve",
    "ParetoFront",
    "PowerFlow",
    "Progress",
    "Sensitivities",
    "Source",
    "State",
    "StudyResult",
    "TopologyError",
    "__version__",
    "builtin_feeders",
    "evaluate",
    "lambda_max",
    "lambda_max_batch",
    "load_feeder",
    "optimize",
    "pareto",
    "power_flow",
    "pv_curve",
    "run_study",
    "save_feeder",
    "sensitivities",
    "to_dataframes",
    "to_pandapower",
    "write_csv",
    "write_plots",
    "write_report",
]

if not TYPE_CHECKING:  # so that type checkers still reject a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'oidg' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_LAZY[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
