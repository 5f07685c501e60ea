"""Site and size distributed generation on radial feeders for the most loadability."""

from oidg._core import __version__
from oidg.analysis.batch import lambda_max_batch
from oidg.analysis.constraints import Constraint
from oidg.analysis.curve import PVCurve, pv_curve
from oidg.analysis.evaluation import Evaluation, evaluate
from oidg.analysis.first_limit import FirstLimit
from oidg.analysis.indices import Indices, State
from oidg.analysis.loadability import lambda_max
from oidg.analysis.loading import load_feeder
from oidg.analysis.power_flow import PowerFlow, power_flow
from oidg.analysis.sensitivity import Sensitivities, sensitivities
from oidg.io.catalogue import builtin_feeders
from oidg.io.native.writer import save_feeder
from oidg.io.pandapower.export import to_pandapower
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, NoSolutionError, OidgError, TopologyError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.tables import Branches, Buses, Source
