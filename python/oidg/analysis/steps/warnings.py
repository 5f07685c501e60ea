"""What is easily missed in a run over time steps: constant generation, and controls that hunt."""

import numpy as np

from oidg.analysis.flows.hunting import TODAY, hunting_warning
from oidg.analysis.flows.power_flow import try_power_flow
from oidg.analysis.steps.operating_points import Steps
from oidg.model.dg import DG, typed_dg
from oidg.model.profile import BUILT_IN_SERIES, Part
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Extremes

#: Generation below this is only what rounding leaves of a bus's total.
_NOTHING_MW = 1e-9


def hunting_warnings(steps: Steps, plan: Injections, found: Extremes) -> tuple[str, ...]:
    """One warning if controls hunt at any step. `found` holds the plan's run at every step."""
    hunting = np.flatnonzero(found.hunting_controls > 0)
    if not hunting.size:
        return ()
    point, others = steps.point(int(hunting[0])), len(hunting) - 1
    when = point.when or TODAY
    if others:
        when += f", nor at {others} more of the {len(steps)} steps"
    return hunting_warning(try_power_flow(point.table.feeder, point.units(plan), 1.0), when)


def generation_warnings(steps: Steps) -> tuple[str, ...]:
    """One warning if the new units' output varies and some existing generation has no series."""
    profile, feeder = steps.profile, steps.table.feeder
    if profile is None or profile.has_generation or profile.output.min() == profile.output.max():
        return ()
    with_series: list[DG | Part] = [
        *feeder.units_with_series,
        *(p for p in profile.parts if not p.is_load and p.unit is None),
    ]
    constant_mw = feeder.buses.p_gen_mw.copy()
    for unit in with_series:
        constant_mw[feeder.bus_index(unit.bus)] -= unit.p_mw
    profiled = {part.unit for part in profile.parts if part.unit}
    constant = [u for u in feeder.units if not (u.follows or u.name in profiled) and u.p_mw > 0]
    total_mw = constant_mw[constant_mw > _NOTHING_MW].sum()
    total_mw += sum(unit.p_mw for unit in constant if unit.is_separate)
    if not total_mw:
        return ()
    remedy = "Give the profile that column"
    for unit in [unit for unit in constant if not unit.is_separate][:1]:
        typed = typed_dg(unit).removesuffix(":0.0")
        varying, full = BUILT_IN_SERIES
        remedy += (
            f", or give each unit a series: --existing {typed}@{varying} follows the output of "
            f"the new units, and @{full} confirms full output"
        )
    return (
        f"{total_mw:.4g} MW of existing generation runs at full output at every step, day and "
        f"night, because the profile has no generation column. {remedy}.",
    )
