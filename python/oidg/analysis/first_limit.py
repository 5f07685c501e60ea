"""The load at which the first voltage or thermal limit breaks, long before the collapse."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from oidg.analysis.limit_table import LimitTable
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Label
from oidg.solvers.interface import PlanRows

_SCAN_POINTS = 16
_HALVINGS = 26
#: How far to look on a feeder that never collapses.
_FARTHEST_LOAD_FACTOR = 1e6
_NAMES = {"v_min": "lower voltage limit", "v_max": "upper voltage limit", "thermal": "rating"}


@dataclass(frozen=True, kw_only=True)
class FirstLimit:
    """The limit that ends the range of loads within all voltage and thermal limits.

    If a limit is broken today, `load_factor` is below 1: the load would have to fall that far.
    It is None if no lighter load keeps the limits either; the limit is then today's worst.
    The kind is "collapse" if the nose comes before any limit.
    """

    load_factor: float | None
    kind: Literal["v_min", "v_max", "thermal", "collapse"]
    bus: Label | None = None
    branch: tuple[Label, Label] | None = None

    def __str__(self) -> str:
        if self.kind == "collapse":
            return "voltage collapse"
        if self.branch is not None:
            return "rating of branch {}-{}".format(*self.branch)
        return f"{_NAMES[self.kind]} at bus {self.bus}"


def first_limit(table: LimitTable, plan: PlanRows, nose: float) -> FirstLimit:
    """Scan from today's load up to the nose, or down if a limit is broken, and then bisect."""

    def holds(load_factor: float) -> bool:
        margins = table.margins(plan, load_factor) if load_factor <= nose else None
        return margins is not None and margins.values.min() >= -LIMIT_TOLERANCE

    def broken_at(load_factor: float, reported: float | None) -> FirstLimit:
        margins = table.margins(plan, load_factor)
        worst = margins and next(table.constraints(margins.values), None)
        if worst is None or worst.kind not in ("v_min", "v_max", "thermal"):
            return FirstLimit(load_factor=reported, kind="collapse")
        return FirstLimit(load_factor=reported, kind=worst.kind, bus=worst.bus, branch=worst.branch)

    top = nose * (1 - 1e-6) if math.isfinite(nose) else _FARTHEST_LOAD_FACTOR
    today = min(1.0, top)
    holds_today = holds(today)
    if holds_today:
        scan = np.geomspace(today, top, _SCAN_POINTS).tolist()
    else:
        scan = np.linspace(today, 0, 2 * _SCAN_POINTS).tolist()
    change = next((k for k in range(1, len(scan)) if holds(scan[k]) != holds_today), None)
    if change is None:
        return (
            FirstLimit(load_factor=nose, kind="collapse") if holds_today else broken_at(today, None)
        )
    within, beyond = sorted(scan[change - 1 : change + 1])
    for _ in range(_HALVINGS):
        middle = 0.5 * (within + beyond)
        within, beyond = (middle, beyond) if holds(middle) else (within, middle)
    return broken_at(beyond, within)
