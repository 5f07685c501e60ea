"""Finds violations that no new unit can remove, so that a search for a plan would be in vain.

Such an obstacle is a source whose fixed voltage is outside the limits, or a violated limit whose
gradient is zero at every allowed site, or a violation at a time step when the units supply nothing.
"""

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Ints
from oidg.solvers.injections import NO_PLAN

#: The gradient of each violation costs a sweep. The worst of each lateral is examined first.
_MOST_VIOLATIONS_EXAMINED = 64
_EXCUSE = "or let it stand with --excuse-breaches"


def obstacle(point: OperatingPoint, sites: Ints) -> str | None:
    """A message that says why no plan can keep the limits at this point, and what to do.

    `sites` are the bus rows that may take a unit. It is None if some plan might keep the limits.
    """
    table, feeder = point.table, point.table.feeder
    # An unbalanced feeder's source has an impedance, so its bus is not held.
    for source in () if table.excused or feeder.circuit else feeder.sources:
        row = feeder.bus_index(source.bus)
        for side, flag, limit_pu, sign in (
            ("below the lower", "--v-min", table.v_min_pu[row], -1),
            ("above the upper", "--v-max", table.v_max_pu[row], 1),
        ):
            if sign * (source.v_pu - limit_pu) > LIMIT_TOLERANCE:
                return (
                    f"The source at bus {source.bus} is held at {source.v_pu:g} pu, {side} voltage "
                    f"limit of {limit_pu:g} pu, and no DG can change that. Set its voltage with "
                    f"--v-source, or the limit with {flag}."
                )
    before = table.margins(NO_PLAN)
    if before is None:
        return None
    violated = table.tightest(before.values, -LIMIT_TOLERANCE)[:_MOST_VIOLATIONS_EXAMINED]
    slopes = table.margins(NO_PLAN, 1.0, violated) or before
    for row, gradient in zip(violated, slopes.gradients[:, :2], strict=True):
        violation = point.dated(table.constraint(row, before.values[row]))
        if not gradient.any():
            return (
                f"{violation} The source holds it there, and no DG can change that. Set the "
                f"source's voltage with --v-source, change the limit, {_EXCUSE}."
            )
        if not np.any(gradient[:, sites]):
            return (
                f"{violation} No allowed site can change that, as none lies on the same line from "
                f"the source. Allow one there, {_EXCUSE}."
            )
    return None


def obstacle_without_output(point: OperatingPoint) -> str | None:
    """A message about the worst violation at a step where the new units supply nothing, or None."""
    constraints = point.constraints(NO_PLAN)
    if constraints is None:
        return (
            f"The power flow has no solution {point.when}, where the new units supply nothing. "
            "Check the profile's load."
        )
    return (
        (
            f"{constraints[0]} The new units supply nothing then, so no plan can change that. "
            f"Change the limit, {_EXCUSE}."
        )
        if constraints
        else None
    )
