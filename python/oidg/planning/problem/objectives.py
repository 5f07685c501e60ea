"""The objectives. Each class holds all that the stages and the reports know of one."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from oidg.analysis.indices import State
from oidg.analysis.limit_table import LimitTable
from oidg.analysis.nose import lambda_max
from oidg.model.errors import InputError
from oidg.model.values import Floats, Ints, as_choice
from oidg.planning.problem.criteria import Criterion, Scaled, Trial
from oidg.solvers.interface import NO_PLAN, Linearised, PlanRows

#: Weights, and the variables of a convex program that they multiply.
Sum = tuple[Floats, Ints]


class Relaxed(Protocol):
    """What the certificate's program can state. No real plan is better than these sums allow."""

    def nose(self, typical: float) -> Sum:
        """λmax, which is near `typical`."""

    def loss(self) -> Sum:
        """The loss in MW."""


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

    def __init__(self, table: LimitTable) -> None:
        self._table = table

    @staticmethod
    @abstractmethod
    def value(state: State) -> float | None:
        """The value that a result reports."""

    @abstractmethod
    def typical(self) -> float | None:
        """The size of the value, by which the searches divide it. None stands for the cap's."""

    @abstractmethod
    def relaxed(self, program: Relaxed) -> Sum:
        """The value in the certificate's program."""

    def no_worse_than(self, value: float) -> Criterion:
        """The condition that sets a floor under this objective, or a cap on it."""
        return Scaled(self, value, self.sign)


class Loadability(Objective):
    """λmax. Its pieces are the noses of the sections, which lack its kinks."""

    sign, wording = 1, Wording("λmax", "greatest λmax", "λmax (× today's load)")

    def __init__(self, table: LimitTable) -> None:
        super().__init__(table)
        self.count = int(table.solver.sections.max()) + 1

    @staticmethod
    def value(state: State) -> float | None:
        return state.lambda_max

    def typical(self) -> float:
        nose = lambda_max(self._table.feeder)
        if math.isinf(nose):
            raise InputError(
                f"{self._table.feeder.name} never collapses, so there is no λmax to raise. "
                "Check its loads and impedances."
            )
        return nose

    def least(self, trial: Trial) -> Floats:
        return trial.noses(self._table.solver)

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised:
        noses, gradient = self._table.solver.nose_gradient(plan)
        if self.count == 1 and noses[0] < np.inf:
            return Linearised(noses, gradient[: len(watched)])
        in_section = self._table.solver.sections == watched[:, None, None]
        return Linearised(np.nan_to_num(noses, posinf=1e12), in_section * gradient)

    def relaxed(self, program: Relaxed) -> Sum:
        return program.nose(self.typical())


class Loss(Objective):
    """The loss at today's load, in MW."""

    sign, wording = -1, Wording("losses", "least losses", "Losses (kW)", "kW", 1000)

    @staticmethod
    def value(state: State) -> float | None:
        return state.p_loss_mw

    def typical(self) -> float | None:
        loss = self._table.solver.loss(NO_PLAN)
        return loss and float(loss.values[0])

    def least(self, trial: Trial) -> Floats:
        return -trial.verdicts(self._table).p_loss_mw

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        loss = self._table.solver.loss(plan)
        return loss and Linearised(-loss.values, -loss.gradients[: len(watched)])

    def relaxed(self, program: Relaxed) -> Sum:
        return program.loss()


OBJECTIVES: dict[str, type[Objective]] = {"loadability": Loadability, "loss": Loss}


def objective_for(settings: Mapping[str, Any]) -> type[Objective]:
    """The objective that these options of `optimize` ask for."""
    return OBJECTIVES[as_choice("objective", settings["objective"], list(OBJECTIVES))]
