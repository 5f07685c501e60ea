"""Finds the load factors at which a plan first violates a limit, as the load grows or falls.

The load factor multiplies all loads, and is 1 today. The controls settle anew at each load factor,
and `ramps` finds the first violation however they jump. The nose, where the voltage collapses,
ends the scan.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from oidg.analysis.limits.ramps import LANES, Resolution, Samples, first_violations
from oidg.analysis.limits.table import LimitTable
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Label
from oidg.solvers.injections import Injections

_SCAN_POINTS = 16
#: A limit is found to this change of the load factor.
_RESOLUTION = 1e-9
#: The end of the scan on a feeder that never collapses.
_FARTHEST_LOAD_FACTOR = 1e6
_NAMES = {"v_min": "lower voltage limit", "v_max": "upper voltage limit", "thermal": "rating"}


@dataclass(frozen=True, kw_only=True)
class FirstLimit:
    """The limit that ends the range of loads over which all voltage and thermal limits hold.

    Attributes:
        load_factor: The factor on all loads at which the limit is reached. If a limit is violated
            today, it is below 1: the load would have to fall that far. It is None if no lighter
            load keeps the limits either, and the limit is then today's worst.
        kind: "v_min", "v_max" or "thermal", or "collapse" if the nose comes before any limit.
        bus, branch: Where the limit applies: a bus label, or (from_bus, to_bus).
        step: Over a profile, the factor multiplies the loads of every time step, and this is the
            step that reaches a limit first.
    """

    load_factor: float | None
    kind: Literal["v_min", "v_max", "thermal", "collapse"]
    bus: Label | None = None
    branch: tuple[Label, Label] | None = None
    step: int | None = None

    def __str__(self) -> str:
        if self.kind == "collapse":
            return "voltage collapse"
        if self.branch is not None:
            return "rating of branch {}-{}".format(*self.branch)
        return f"{_NAMES[self.kind]} at bus {self.bus}"


class LoadScan:
    """Finds the ends of the range of loads within which a plan keeps the limits."""

    def __init__(self, table: LimitTable, plan: Injections, nose: float) -> None:
        self._table, self._plan, self._nose = table, plan, nose
        self._resolution = Resolution.for_solver(table.solver, _RESOLUTION, _RESOLUTION)

    def first_limit(self) -> FirstLimit:
        """Scan from today's load up to the nose, or down to 0 if a limit is violated today."""
        top = self._nose * (1 - 1e-6) if math.isfinite(self._nose) else _FARTHEST_LOAD_FACTOR
        today = min(1.0, top)
        if today > 0 and self._holds(today):
            grid = np.geomspace(today, top, _SCAN_POINTS)
            return self._first_violation(grid) or FirstLimit(
                load_factor=self._nose, kind="collapse"
            )
        # Find a lighter load that keeps the limits, and then the first violation above it.
        lighter = np.linspace(today, 0, 2 * _SCAN_POINTS)
        for first in range(1, len(lighter), LANES):
            holds = self._sample(lighter[first : first + LANES]).cause == 0
            if holds.any():
                point = first + holds.argmax()
                found = self._first_violation(lighter[[point, point - 1]])
                return found or self._violated_at(today, float(lighter[point]))
        return self._violated_at(today, None)

    def light_limit(self, start: float) -> FirstLimit | None:
        """The first limit to be violated as the load factor falls from `start`, or None.

        The plan must keep all limits at `start`.
        """
        return self._first_violation(np.linspace(start, 0, _SCAN_POINTS))

    def _first_violation(self, grid: Floats) -> FirstLimit | None:
        """The first limit to be violated along `grid`, at whose start all hold; or None."""
        (within,), (beyond,) = first_violations(
            lambda _, load_factors: self._sample(load_factors), grid, 1, self._resolution
        )
        return None if math.isnan(within) else self._violated_at(float(beyond), float(within))

    def _sample(self, load_factors: Floats) -> Samples:
        plans = self._plan.as_batch(len(load_factors))
        flows = self._table.solver.flows(plans, load_factors, self._table.bounds, 1)
        samples = Samples.of(flows)
        # A batch gives up sooner near the nose than a single power flow does.
        for row in np.flatnonzero(np.isnan(flows.violation)):
            samples.cause[row] = not self._holds(load_factors[row])
        return samples

    def _holds(self, load_factor: float) -> bool:
        margins = (
            self._table.margins(self._plan, load_factor) if load_factor <= self._nose else None
        )
        return margins is not None and margins.values.min(initial=0) >= -LIMIT_TOLERANCE

    def _violated_at(self, load_factor: float, reported: float | None) -> FirstLimit:
        """The worst violation at `load_factor`, as a `FirstLimit` at the `reported` load factor."""
        margins = self._table.margins(self._plan, load_factor)
        worst = margins and next(self._table.constraints(margins.values), None)
        if worst is None or worst.kind not in ("v_min", "v_max", "thermal"):
            return FirstLimit(load_factor=reported, kind="collapse")
        return FirstLimit(load_factor=reported, kind=worst.kind, bus=worst.bus, branch=worst.branch)
