"""The objectives. Each is one instance, which holds all that the searches and reports know of it.

To add one, make an `Objective` and name it in `OBJECTIVES`. If it optimises a new quantity, write
that quantity's criterion in `criteria/` too. A weighted sum and a user's function depend on the
options, so `objective_for` makes their instances.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oidg.analysis.evaluation.state import State
from oidg.analysis.hosting.estimates import least_estimates
from oidg.analysis.steps.operating_points import Steps
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.options import Settings
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.planning.criteria.base import Criterion
from oidg.planning.criteria.energy import EnergyLoss
from oidg.planning.criteria.headroom import LeastHeadroom
from oidg.planning.criteria.loss import PowerLoss
from oidg.planning.criteria.noses import LeastNose
from oidg.planning.criteria.of_function import OfFunction
from oidg.planning.criteria.size import TotalPower, TotalRating
from oidg.planning.criteria.user_function import BatchFunction, UserFunction
from oidg.planning.problem.weights import WeightedSum, as_weights
from oidg.solvers.interface import DEFAULT_TOLERANCE


class Wording(NamedTuple):
    """How reports show an objective's value."""

    #: What stands before a number, as in "losses 83 kW".
    noun: str
    #: What the best plan has, as in "least losses".
    best: str
    #: The title of a plot's axis.
    axis: str
    #: The value is multiplied by `factor`, and is then in `unit`.
    unit: str = ""
    factor: float = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """A quantity to optimise. It holds no feeder, so one instance serves every problem."""

    #: 1 if the value is to be raised, and -1 if it is to be lowered.
    sign: int
    #: Gives the value that a result reports, from the state with the plan and the plan's units.
    value: Callable[[State, Sequence[DG]], float | None]
    #: Makes the criterion that the searches maximise, which is the value times `sign`.
    criterion: Callable[[Steps], Criterion]
    wording: Wording
    #: How far the reported value may be from the true one. Where a requirement sets a least value,
    #: the search aims that much higher.
    accuracy: float = 0.0
    #: The penetration cap where none is given, as a share of the load.
    default_penetration: float = 1.0
    #: False if it has local optima to which gradients give no hint. The polish then searches wider.
    is_concave: bool = True
    #: Whether it is any function of a batch's figures, and so may have any shape, even jumps.
    is_function: bool = False
    #: About how many power flows it takes to find one plan's value, with the nodal solver.
    flows_per_value: int = 1
    #: Whether the limits must also hold at every share of the plan's output, from zero up.
    holds_from_zero: bool = False
    #: Whether it means nothing without new units, and so cannot be the objective of switching.
    needs_units: bool = False
    #: The objective that takes this one's place in a problem with a profile.
    over_profile: "Objective | None" = None
    #: Returns the sites at which the objective has a meaning. It raises an `InputError` if it has
    #: none for this kind of unit.
    usable_sites: Callable[[Steps, UnitKind, Sites], Sites] = lambda steps, kind, sites: sites


def _hosting_sites(steps: Steps, kind: UnitKind, sites: Sites) -> Sites:
    """No limit bounds a unit on a source's own busbar, so it is a site only if the user says so."""
    if not kind.active or not steps.output.any():
        raise InputError(
            "These units supply no P, so there is none to host. Check the DG type and the "
            "profile's output."
        )
    if sites.candidates is not None:
        return sites
    return sites.without(steps.table.feeder, np.isinf(least_estimates(steps, kind, sites)))


#: λmax, the load factor at which the voltage collapses, at the step where that is least.
LOADABILITY = Objective(
    sign=1,
    value=lambda state, _: state.lambda_max,
    criterion=LeastNose,
    wording=Wording("λmax", "greatest λmax", "λmax (× today's load)"),
    accuracy=DEFAULT_TOLERANCE / 2,
    flows_per_value=3,
)
#: The factor by which every step's loads can grow before a limit is violated.
HEADROOM = Objective(
    sign=1,
    value=lambda state, _: state.first_limit.load_factor,
    criterion=LeastHeadroom,
    wording=Wording("headroom", "greatest headroom", "Headroom (× today's load)"),
    accuracy=1e-8,
)
#: The loss at today's load in MW. Over a profile it is in MWh, and includes the iron losses.
LOSS = Objective(
    sign=-1,
    value=lambda state, _: state.p_loss_mw,
    criterion=PowerLoss,
    wording=Wording("losses", "least losses", "Losses (kW)", "kW", 1000),
    over_profile=Objective(
        sign=-1,
        value=lambda state, _: state.loss_mwh,
        criterion=EnergyLoss.of,
        wording=Wording("losses", "least losses", "Losses (MWh)", "MWh"),
    ),
)
#: The sum of the units' MW.
HOSTING = Objective(
    sign=1,
    value=lambda _, dgs: math.fsum(dg.p_mw for dg in dgs),
    criterion=TotalPower,
    wording=Wording("a total of", "greatest total size", "Total size (MW)", "MW"),
    default_penetration=math.inf,
    # A unit can be larger where more of its power is lost in the lines, so far buses can win too.
    is_concave=False,
    holds_from_zero=True,
    needs_units=True,
    usable_sites=_hosting_sites,
)
#: The sum of the units' MVA.
LEAST_SIZE = Objective(
    sign=-1,
    value=lambda _, dgs: math.fsum(dg.s_mva for dg in dgs),
    criterion=TotalRating,
    wording=Wording("a total of", "least total size", "Total size (MVA)", "MVA"),
    needs_units=True,
)

#: By the name that users give.
OBJECTIVES = {
    "loadability": LOADABILITY,
    "loss": LOSS,
    "headroom": HEADROOM,
    "hosting": HOSTING,
    "least-size": LEAST_SIZE,
}
#: The name of the weighted sum, and the name under which a result reports a user's function.
WEIGHTED, FUNCTION = "weighted", "function"
SWITCHING_OBJECTIVES = [name for name, each in OBJECTIVES.items() if not each.needs_units]


def objective_named(name: str, profile: object) -> Objective:
    """The objective of this name, for a problem with this profile or with None."""
    objective = OBJECTIVES[name]
    return objective if profile is None else objective.over_profile or objective


def objective_for(settings: Settings) -> Objective:
    """The objective that the settings of a search or of its result ask for."""
    asked = settings["objective"]
    if callable(asked):
        wording = Wording("a value of", "least value", "Value of the objective function")
        return _of_function(lambda _: asked, wording, settings)
    if asked == WEIGHTED:
        weights = as_weights("weights", settings["weights"])  # a study holds them as text
        wording = Wording("weighted sum", "least weighted sum", "Weighted sum")
        return _of_function(lambda steps: WeightedSum(steps, weights), wording, settings)
    return objective_named(asked, settings.get("profile"))


def name_of(objective: str | BatchFunction) -> str:
    """What results and reports call the value of the option `objective`."""
    return FUNCTION if callable(objective) else objective


def _of_function(
    function_on: Callable[[Steps], BatchFunction], wording: Wording, settings: Settings
) -> Objective:
    """The objective that minimises a function of a batch, which `function_on` makes."""

    def criterion(steps: Steps) -> Criterion:
        feeder = steps.table.feeder
        sites = Sites.of(feeder, settings).rows
        return OfFunction(steps, UserFunction(function_on(steps), feeder, settings["n_dg"], sites))

    return Objective(
        sign=-1,
        # The value is stored, since a function may give another one by the time that it is read.
        value=lambda state, _: state._function_value,
        criterion=criterion,
        wording=wording,
        is_function=True,
        flows_per_value=3,
    )
