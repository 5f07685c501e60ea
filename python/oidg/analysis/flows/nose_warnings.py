"""Warnings about λmax on feeders that are unbalanced, or whose loads depend on voltage.

On those, the PV curve may have no nose, or a nose that says little about the real feeder.
"""

import math
from typing import TypedDict

from oidg.model.feeder import Feeder
from oidg.solvers import solver_for
from oidg.solvers.injections import Injections

#: No load model holds below this voltage: motors have stalled and electronics have dropped out.
_MEANINGLESS_PU = 0.3
#: On a feeder with higher voltages, a bus below this that lacks a phase is a customer's service.
_LOW_VOLTAGE_KV = 1.0
#: The remedy that a message offers where λmax does not exist or means little.
INSTEAD = "Use --objective headroom, or --load-model power for the cautious λmax."


class AboutNose(TypedDict):
    """The fields of `State` and of `Loadability` that describe the nose."""

    weakest_node: str | None
    nose_warnings: tuple[str, ...]


def has_voltage_dependent_loads(feeder: Feeder) -> bool:
    """Whether some loads depend on the voltage. If they fall with it, there may be no nose."""
    return feeder.legs is not None and feeder.legs.depends_on_voltage


def about_nose(feeder: Feeder, plan: Injections, lambda_max: float) -> AboutNose:
    """The weakest node at the nose and any warnings, for a plan whose `lambda_max` is known."""
    end = solver_for(feeder, plan).collapse(plan)
    if end is None:
        return {"weakest_node": None, "nose_warnings": ()}
    if math.isinf(lambda_max):
        missing = f"There is no nose, as the loads fade with the voltage: no λmax exists. {INSTEAD}"
        return {
            "weakest_node": None,
            "nose_warnings": (missing,) * has_voltage_dependent_loads(feeder),
        }
    warnings, base_kv = [], feeder.buses.base_kv
    if end.v_pu < _MEANINGLESS_PU and has_voltage_dependent_loads(feeder):
        warnings.append(
            f"The nose lies at {end.v_pu:.2f} pu, where no load model holds, so λmax means little. "
            + INSTEAD
        )
    if end.fragile_from is not None:
        warnings.append(
            f"This λmax rests on the feeder's perfect balance: beyond {end.fragile_from:.4g} times "
            "the load, the least unbalance can collapse one phase."
        )
    is_service = 0 < base_kv[end.bus] < _LOW_VOLTAGE_KV < base_kv.max()
    if is_service and not feeder.has_all_phases[end.bus]:
        warnings.append(
            f"A single service, at node {end.node}, may be what sets λmax for the whole feeder."
        )
    return {"weakest_node": end.node, "nose_warnings": tuple(warnings)}
