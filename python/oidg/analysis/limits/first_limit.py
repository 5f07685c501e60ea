"""Finds the load factors at which a plan first violates a limit, as the load grows or falls.

The load factor multiplies all loads, and is 1 today. It is scanned at a few points until the plan
goes from keeping the voltage and thermal limits to violating one, or the reverse. That interval is
then bisected. The nose, where the voltage collapses, ends the scan.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from oidg.analysis.limits.table import LimitTable
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Label
from oidg.solvers.injections import Injections

_SCAN_POINTS = 16
_BISECTIONS = 26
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

    def first_limit(self) -> FirstLimit:
        """Scan from today's load up to the nose, or down to 0 if a limit is violated today."""
        top = self._nose * (1 - 1e-6) if math.isfinite(self._nose) else _FARTHEST_LOAD_FACTOR
        today = min(1.0, top)
        if today > 0 and self._holds(today):
            found = self._boundary(np.geomspace(today, top, _SCAN_POINTS), holds_at_first=True)
            return found or FirstLimit(load_factor=self._nose, kind="collapse")
        found = self._boundary(np.linspace(today, 0, 2 * _SCAN_POINTS), holds_at_first=False)
        return found or self._violated_at(today, None)

    def light_limit(self, start: float) -> FirstLimit | None:
        """The first limit to be violated as the load factor falls from `start`, or None.

        The plan must keep all limits at `start`.
        """
        return self._boundary(np.linspace(start, 0, _SCAN_POINTS), holds_at_first=True)

    def _boundary(self, scan: Floats, *, holds_at_first: bool) -> FirstLimit | None:
        """The limit at which feasibility first changes along `scan`, or None if it never does."""
        for earlier, later in pairwise(scan.tolist()):
            if self._holds(later) != holds_at_first:
                within, beyond = (earlier, later) if holds_at_first else (later, earlier)
                for _ in range(_BISECTIONS):
                    middle = 0.5 * (within + beyond)
                    within, beyond = (middle, beyond) if self._holds(middle) else (within, middle)
                return self._violated_at(beyond, within)
        return None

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
