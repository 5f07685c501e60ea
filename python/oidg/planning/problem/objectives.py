"""The objectives. Each class holds all that the stages and the reports know of one."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from oidg.analysis.evaluation.state import State
from oidg.analysis.flows.nose_warnings import INSTEAD, has_fading_loads
from oidg.analysis.hosting.estimates import least_estimates
from oidg.analysis.limits.table import NO_GRADIENTS
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.dg import DG
from oidg.model.errors import InputError
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats, Ints, as_choice
from oidg.planning.criteria.base import Criterion, PlanBatch
from oidg.planning.criteria.energy import LostEnergy
from oidg.planning.criteria.headroom import Growth
from oidg.planning.criteria.noses import Noses
from oidg.planning.criteria.over_steps import OverSteps
from oidg.solvers.interface import DEFAULT_TOLERANCE, GRADIENT_ROWS, NO_PLAN, Injections, Linearised

#: Weights, and the variables of a convex program that they multiply.
Sum = tuple[Floats, Ints]


class Relaxed(Protocol):
    """What the certificate's program can state. No real plan is better than these sums allow."""

    def load_factor(
        self, points: Sequence[OperatingPoint], typical: float, *, within_limits: bool
    ) -> Sum:
        """A factor near `typical` by which the loads of all these points can grow."""

    def loss(self, point: OperatingPoint, *, with_shunts: bool) -> Sum:
        """The loss in MW."""

    def total(self, *, apparent: bool) -> Sum:
        """The units' MW, or their MVA."""


class Wording(NamedTuple):
    """How a value is shown: times `factor` it is in `unit`."""

    noun: str
    best: str
    axis: str
    unit: str = ""
    factor: float = 1.0


class Objective(Criterion):
    """As a criterion, an objective is its value times `sign`."""

    #: 1 if the value is to be raised, -1 if it is to be lowered.
    sign: ClassVar[int]
    wording: ClassVar[Wording]
    #: The cap on the units' total size where none is given, as a share of the load.
    penetration: ClassVar[float] = 1.0
    #: How far the value that a result reports may be from the true one.
    accuracy: ClassVar[float] = 0.0
    #: False if the best plans lie in corners that the prices do not lead to.
    is_concave: ClassVar[bool] = True
    #: False if the value in a search is that of a few mean steps.
    is_whole = True
    #: Why a gap can remain that no more time would close.
    inexact = "the convex relaxation is not exact here"

    def __init__(self, steps: Steps) -> None:
        self._steps = steps

    @staticmethod
    @abstractmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        """The value that a result reports."""

    @abstractmethod
    def relaxed(self, program: Relaxed) -> Sum:
        """The value in the certificate's program."""

    @staticmethod
    def restrict(steps: Steps, kind: UnitKind, sites: Sites) -> None:
        """Refuse units, or take out sites, with which the objective would mean nothing."""

    def typical(self) -> float | None:
        """The size of the value, by which the searches divide it. 0 or None takes the plan's."""
        before = self.terms(NO_PLAN, NO_GRADIENTS)
        return before and abs(float(before.values.min()))

    def _flat(self, watched: Ints) -> Floats:
        return np.zeros((len(watched), GRADIENT_ROWS, len(self._steps.table.feeder.buses)))


class Loadability(OverSteps, Objective):
    """The least λmax over the steps."""

    sign, wording = 1, Wording("λmax", "greatest λmax", "λmax (× today's load)")
    accuracy = DEFAULT_TOLERANCE / 2

    def __init__(self, steps: Steps) -> None:
        super().__init__(Noses, steps, Noses.worst_steps(steps, NO_PLAN))

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return state.lambda_max

    def typical(self) -> float:
        nose = self.points[0].table.solver.lambda_max(NO_PLAN, "nose", DEFAULT_TOLERANCE)
        if math.isinf(nose):
            feeder = self._steps.table.feeder
            if has_fading_loads(feeder):
                raise InputError(
                    f"With these loads {feeder.name} has no nose, and so no λmax. {INSTEAD}"
                )
            raise InputError(
                f"{feeder.name} never collapses, so there is no λmax to raise. "
                "Check its loads and impedances."
            )
        return nose if nose > 0 else 1.0

    def relaxed(self, program: Relaxed) -> Sum:
        return program.load_factor(self.points, self.typical(), within_limits=False)


class Headroom(OverSteps, Objective):
    """The factor by which every step's loads can grow before a limit breaks."""

    sign, wording = 1, Wording("headroom", "greatest headroom", "Headroom (× today's load)")
    accuracy = 1e-8

    def __init__(self, steps: Steps) -> None:
        super().__init__(Growth, steps, [steps.peak])

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return state.first_limit.load_factor

    def typical(self) -> float:
        if not has_fading_loads(self._steps.table.feeder):
            Loadability(self._steps).typical()  # refuses a feeder without load to grow
        return max(super().typical() or 1.0, 1.0)

    def relaxed(self, program: Relaxed) -> Sum:
        return program.load_factor(self.points, self.typical(), within_limits=True)


class Loss(Objective):
    """The loss at today's load, in MW."""

    sign, wording = -1, Wording("losses", "least losses", "Losses (kW)", "kW", 1000)

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return state.p_loss_mw

    def least(self, batch: PlanBatch) -> Floats:
        return -trial.flows(self._steps.point(0)).p_loss_mw

    def terms(self, plan: Injections, watched: Ints) -> Linearised | None:
        loss = self._steps.point(0).table.solver.loss(plan)
        return loss and Linearised(-loss.values, -loss.gradients[: len(watched)])

    def relaxed(self, program: Relaxed) -> Sum:
        return program.loss(self._steps.point(0), with_shunts=False)


class Energy(LostEnergy, Objective):
    """The loss over a profile, iron losses included, in MWh."""

    sign, wording = -1, Wording("losses", "least losses", "Losses (MWh)", "MWh")

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps)
        if not self.is_whole:
            self.inexact = "the bound is that of a few mean steps, which lose less than all steps"

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return state.loss_mwh

    def relaxed(self, program: Relaxed) -> Sum:
        sums = [(program.loss(at, with_shunts=True), hours) for at, hours in self.weighted_points]
        weights = np.concatenate([hours * weights for (weights, _), hours in sums])
        return weights, np.concatenate([variables for (_, variables), _ in sums])


class Hosting(Objective):
    """The units' total P, in MW."""

    sign, wording = 1, Wording("a total of", "greatest total size", "Total size (MW)", "MW")
    penetration = math.inf
    is_concave = False  # more fits where more is lost

    @staticmethod
    def restrict(steps: Steps, kind: UnitKind, sites: Sites) -> None:
        if not kind.active or not steps.output.any():
            raise InputError(
                "These units supply no P, so there is none to host. Check the DG type and the "
                "profile's output."
            )
        if sites.candidates is None:  # a unit on a source's own busbar is not on the feeder
            sites.leave_out(np.flatnonzero(np.isinf(least_estimates(steps, kind))).tolist())

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return math.fsum(dg.p_mw for dg in dgs)

    def least(self, batch: PlanBatch) -> Floats:
        return np.asarray(batch.plans.p_mw.sum(axis=1))

    def terms(self, plan: Injections, watched: Ints) -> Linearised:
        gradients = self._flat(watched)
        gradients[:, 0] = 1
        return Linearised(np.array([math.fsum(plan.p_mw)]), gradients)

    def relaxed(self, program: Relaxed) -> Sum:
        return program.total(apparent=False)


class LeastSize(Objective):
    """The units' total MVA."""

    sign, wording = -1, Wording("a total of", "least total size", "Total size (MVA)", "MVA")
    per_mva = -1.0

    @staticmethod
    def value(state: State, dgs: Sequence[DG]) -> float | None:
        return math.fsum(dg.s_mva for dg in dgs)

    def least(self, batch: PlanBatch) -> Floats:
        return np.asarray(-np.hypot(batch.plans.p_mw, batch.plans.q_mvar).sum(axis=1))

    def terms(self, plan: Injections, watched: Ints) -> Linearised:
        total = math.fsum(map(math.hypot, plan.p_mw, plan.q_mvar))
        return Linearised(np.array([-total]), self._flat(watched))

    def relaxed(self, program: Relaxed) -> Sum:
        return program.total(apparent=True)


OBJECTIVES: dict[str, type[Objective]] = {
    "loadability": Loadability,
    "loss": Loss,
    "headroom": Headroom,
    "hosting": Hosting,
    "least-size": LeastSize,
}
#: Those that mean something without new units.
SWITCHING_OBJECTIVES = ("loadability", "headroom", "loss")


def objective_named(name: str, profile: object) -> type[Objective]:
    """An objective, for a problem with this profile or None."""
    objective = OBJECTIVES[as_choice("objective", name, list(OBJECTIVES))]
    return Energy if objective is Loss and profile is not None else objective


def objective_for(settings: Mapping[str, Any]) -> type[Objective]:
    """The objective that these options of `optimize` ask for."""
    return objective_named(settings["objective"], settings.get("profile"))
