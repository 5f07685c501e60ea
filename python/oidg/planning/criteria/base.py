"""What the searches know of a limit or an objective: the least of some smooth functions of a plan.

Higher is better. A condition holds where its least function is not negative.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Protocol, Self

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.interface import FlowResults, InjectionBatch, Injections, Linearised


class PlanBatch:
    """A batch of plans, which is solved once at each point for all criteria."""

    #: Whether values must tell equal from nearly equal, as no sizing follows.
    is_exact = False

    def __init__(self, plans: InjectionBatch, threads: int) -> None:
        self.plans, self.threads = plans, threads
        self._verdicts: dict[OperatingPoint, FlowResults] = {}
        self._noses: dict[OperatingPoint, Floats] = {}

    def some(self, rows: Ints | Bools) -> "PlanBatch":
        """A batch of some of the plans."""
        return PlanBatch(InjectionBatch._make(column[rows] for column in self.plans), self.threads)

    def at(self, point: OperatingPoint) -> InjectionBatch:
        """The plans at the point's output."""
        (buses, p_mw, q_mvar), output = self.plans, point.output
        return self.plans if output == 1 else InjectionBatch(buses, output * p_mw, output * q_mvar)

    def noses(self, point: OperatingPoint) -> Floats:
        """λmax of each plan."""
        if point not in self._noses:
            self._noses[point] = point.table.solver.noses(self.at(point), self.threads)
        return self._noses[point]

    def flows(self, point: OperatingPoint) -> FlowResults:
        """The power flows, against the point's limits."""
        if point not in self._verdicts:
            table, today = point.table, np.ones(len(self.plans.buses))
            self._verdicts[point] = table.solver.flows(
                self.at(point), today, table.bounds, self.threads
            )
        return self._verdicts[point]

    def violation_under_growth(
        self, point: OperatingPoint, rows: Ints, load_factors: Floats
    ) -> Floats:
        """For some plans, the worst violation of the limits that more load tightens."""
        some, table = self.some(rows).at(point), point.table
        return table.solver.flows(some, load_factors, table.growth_bounds, self.threads).violation

    def lost_mwh(self, model: "EnergyModel") -> Floats:
        """By plan."""
        return model.lost_with(self.plans, self.threads)


class EnergyModel(Protocol):
    """The energy lost over a profile."""

    @property
    def weighted_points(self) -> list[tuple[OperatingPoint, float]]:
        """Points and their hours."""

    def lost_with(self, plans: InjectionBatch, threads: int) -> Floats:
        """MWh, by plan."""


class Criterion(ABC):
    """The least of `count` smooth terms."""

    count = 1
    #: What every term gains with each MVA of the plan. The gradients leave this out.
    per_mva = 0.0

    @abstractmethod
    def least(self, batch: PlanBatch) -> Floats:
        """By plan; NaN without a solution."""

    @abstractmethod
    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        """All terms, with the gradients of some, in rising order. None without a solution."""

    def nearly_active(self, values: Floats) -> Ints:
        """The terms that a sizing should follow from a plan with these values."""
        return np.arange(self.count)

    def truer_at(self, plan: Injections, seen_on: Steps | None = None) -> Self | None:
        """A criterion may rest on a few of the steps. If all of them say otherwise of this plan,
        this is one that agrees with them there. `seen_on` are those of another configuration."""
        return None


class Scaled(Criterion):
    """Another criterion divided by `scale`, less `offset`."""

    def __init__(self, inner: Criterion, scale: float, offset: float = 0.0) -> None:
        self._inner, self._scale, self._offset = inner, scale, offset
        self.count, self.per_mva = inner.count, inner.per_mva / scale

    def least(self, batch: PlanBatch) -> Floats:
        return self._inner.least(batch) / self._scale - self._offset

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        found = self._inner.terms(plan, differentiated)
        return found and Linearised(
            found.values / self._scale - self._offset, found.gradients / self._scale
        )

    def nearly_active(self, values: Floats) -> Ints:
        return self._inner.nearly_active((values + self._offset) * self._scale)


class AllOf(Criterion):
    """The terms of several criteria, one after another."""

    def __init__(self, parts: Sequence[Criterion]) -> None:
        starts = np.cumsum([0, *(part.count for part in parts)]).tolist()
        self._parts, self.count = list(zip(parts, starts, starts[1:], strict=False)), starts[-1]

    def least(self, batch: PlanBatch) -> Floats:
        return reduce(np.minimum, [part.least(batch) for part, _, _ in self._parts])

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        if len(self._parts) == 1:
            return self._parts[0][0].terms(plan, differentiated)
        found = []
        for part, start, stop in self._parts:
            own = part.terms(
                plan, differentiated[slice(*differentiated.searchsorted((start, stop)))] - start
            )
            if own is None:
                return None
            found.append(own)
        return Linearised(*map(np.concatenate, zip(*found, strict=True)))

    def nearly_active(self, values: Floats) -> Ints:
        return np.concatenate(
            [start + part.nearly_active(values[start:stop]) for part, start, stop in self._parts]
        )
