"""Put a plan back into a pandapower net."""

import copy
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError


def to_pandapower(net: Any, dgs: Iterable[DG]) -> Any:
    """A copy of a pandapower net with each unit as a static generator, named "DG 1" and so on."""
    plan = as_plan(dgs)
    if not (isinstance(net, Mapping) and hasattr(net, "sgen")):
        raise InputError(
            "to_pandapower takes the pandapower net that the plan was made for, not a "
            f"{type(net).__name__}. Load a JSON file with pandapower.from_json."
        )
    pandapower = import_module("pandapower")  # it is installed, since the caller has a net
    planned = copy.deepcopy(net)
    index_of = {str(bus): bus for bus in net["bus"].index}
    for number, dg in enumerate(plan, start=1):
        if str(dg.bus) not in index_of:
            raise InputError(f"The net has no bus {dg.bus}. Buses go by their index in net.bus.")
        pandapower.create_sgen(
            planned, index_of[str(dg.bus)], p_mw=dg.p_mw, q_mvar=dg.q_mvar, name=f"DG {number}"
        )
    return planned
