"""What the searches know of a limit or an objective: the least of some smooth functions of a plan.

Higher is better. A condition holds where its least function is not negative.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Protocol, Self

import numpy as np

from oidg.analysis.steps import OperatingPoint, Steps
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.interface import BatchRows, Linearised, PlanRows, Verdicts


class Trial:
    """A batch of plans, which is solved once at each point for all criteria."""

    #: Whether values must tell equal from nearly equal, as no sizing follows.
    is_exact = False

    def __init__(self, plans: BatchRows, threads: int) -> None:
        self.plans, self.threads = plans, threads
        self._verdicts: dict[OperatingPoint, Verdicts] = {}
        self._noses: dict[OperatingPoint, Floats] = {}

    def some(self, rows: Ints | Bools) -> "Trial":
        """A trial of some of the plans."""
        return Trial(BatchRows._make(column[rows] for column in self.plans), self.threads)

    def at(self, point: OperatingPoint) -> BatchRows:
        """The plans at the point's output."""
        (buses, p_mw, q_mvar), output = self.plans, point.output
        return self.plans if output == 1 else BatchRows(buses, output * p_mw, output * q_mvar)

    def noses(self, point: OperatingPoint) -> Floats:
        """λmax of each plan."""
        if point not in self._noses:
            self._noses[point] = point.table.solver.noses(self.at(point), self.threads)
        return self._noses[point]

    def verdicts(self, point: OperatingPoint) -> Verdicts:
        """The power flows, against the point's limits."""
        if point not in self._verdicts:
            table, today = point.table, np.ones(len(self.plans.buses))
            self._verdicts[point] = table.solver.verdicts(
                self.at(point), today, table.bounds, self.threads
            )
        return self._verdicts[point]

    def loaded_breach(self, point: OperatingPoint, rows: Ints, load_factors: Floats) -> Floats:
        """For some plans, the worst breach of the limits that more load tightens."""
        some, table = self.some(rows).at(point), point.table
        return table.solver.verdicts(some, load_factors, table.loaded_bounds, self.threads).breach

    def lost_mwh(self, model: "EnergyModel") -> Floats:
        """By plan."""
        return model.lost_with(self.plans, self.threads)


class EnergyModel(Protocol):
    """The energy lost over a profile."""

    @property
    def weighted_points(self) -> list[tuple[OperatingPoint, float]]:
        """Points and their hours."""

    def lost_with(self, plans: BatchRows, threads: int) -> Floats:
        """MWh, by plan."""


class Criterion(ABC):
    """The least of `count` smooth pieces."""

    count = 1
    #: What every piece gains with each MVA of the plan. The gradients leave this out.
    per_mva = 0.0

    @abstractmethod
    def least(self, trial: Trial) -> Floats:
        """By plan; NaN without a solution."""

    @abstractmethod
    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        """All pieces, with the gradients of some, in rising order. None without a solution."""

    def worth_watching(self, values: Floats) -> Ints:
        """The pieces that a sizing should follow from a plan with these values."""
        return np.arange(self.count)

    def truer_at(self, plan: PlanRows, seen_on: Steps | None = None) -> Self | None:
        """A criterion may rest on a few of the steps. If all of them say otherwise of this plan,
        this is one that agrees with them there. `seen_on` are those of another configuration."""
        return None


class Scaled(Criterion):
    """Another criterion divided by `scale`, less `offset`."""

    def __init__(self, inner: Criterion, scale: float, offset: float = 0.0) -> None:
        self._inner, self._scale, self._offset = inner, scale, offset
        self.count, self.per_mva = inner.count, inner.per_mva / scale

    def least(self, trial: Trial) -> Floats:
        return self._inner.least(trial) / self._scale - self._offset

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        found = self._inner.pieces(plan, watched)
        return found and Linearised(
            found.values / self._scale - self._offset, found.gradients / self._scale
        )

    def worth_watching(self, values: Floats) -> Ints:
        return self._inner.worth_watching((values + self._offset) * self._scale)


class AllOf(Criterion):
    """The pieces of several criteria, one after another."""

    def __init__(self, parts: Sequence[Criterion]) -> None:
        starts = np.cumsum([0, *(part.count for part in parts)]).tolist()
        self._parts, self.count = list(zip(parts, starts, starts[1:], strict=False)), starts[-1]

    def least(self, trial: Trial) -> Floats:
        return reduce(np.minimum, [part.least(trial) for part, _, _ in self._parts])

    def pieces(self, plan: PlanRows, watched: Ints) -> Linearised | None:
        if len(self._parts) == 1:
            return self._parts[0][0].pieces(plan, watched)
        found = []
        for part, start, stop in self._parts:
            own = part.pieces(plan, watched[slice(*watched.searchsorted((start, stop)))] - start)
            if own is None:
                return None
            found.append(own)
        return Linearised(*map(np.concatenate, zip(*found, strict=True)))

    def worth_watching(self, values: Floats) -> Ints:
        return np.concatenate(
            [start + part.worth_watching(values[start:stop]) for part, start, stop in self._parts]
        )
