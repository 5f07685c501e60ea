"""Add one unit to a pandapower net, with the gen or the controllers that its control needs."""

import math
from importlib import import_module
from typing import Any

from oidg.io.control_curves import clipped, scaled
from oidg.io.pandapower.controllers import AVAILABLE_P
from oidg.model.dg import DG
from oidg.model.errors import InputError, listing
from oidg.model.inverter_control import Control

#: pandapower moves a controlled power by 1/damping of its error in each round. Its own default is
#: too little for volt-watt, whose curve is steep.
_VOLT_WATT_DAMPING = 8
#: A rating that falls short by only this share curtails nothing.
_ROUNDING = 1e-9


def add_unit(net: Any, bus: int, dg: DG, name: str) -> None:
    """Add the unit at the bus with this index. Raise if pandapower cannot model it."""
    if dg.phases is not None or dg.between is not None:
        raise InputError(
            f"The DG at bus {dg.site} has phases of its own, and runpp is balanced. Leave them out."
        )
    control = dg.control
    if control is None or dg.is_off or dg.is_idle:
        q_mvar = 0.0 if dg.is_off else dg.q_mvar
        import_module("pandapower").create_sgen(net, bus, dg.p_mw, q_mvar, name=name)
    elif control.v_set_pu is not None:
        _add_gen(net, bus, dg, control, name)
    else:
        _add_controlled_sgen(net, bus, dg, control, name)


def _spare_mvar(dg: DG) -> float:
    """The Q that the unit's rating leaves beside its available P."""
    return math.sqrt(max(dg.rated_mva**2 - dg.p_mw**2, 0.0))


def _add_gen(net: Any, bus: int, dg: DG, control: Control, name: str) -> None:
    pandapower = import_module("pandapower")
    least, most = dg.q_limits_mvar
    if max(-least, most) > _spare_mvar(dg) * (1 + _ROUNDING):
        raise InputError(
            f"The DG at bus {dg.bus} may curtail its P to hold its voltage, and a gen of "
            "pandapower cannot. Raise its rating, or narrow its limits on Q."
        )
    _enforce_q_limits(net)
    limits = {"min_q_mvar": least, "max_q_mvar": most}
    finite = {column: limit for column, limit in limits.items() if math.isfinite(limit)}
    pandapower.create_gen(net, bus, dg.p_mw, vm_pu=control.v_set_pu, name=name, **finite)


def _enforce_q_limits(net: Any) -> None:
    """Make runpp keep the gens' limits on Q, unless that changes what the net has already."""
    chosen = net.get("user_pf_options", {}).get("enforce_q_lims")
    if chosen is False:
        raise InputError(
            "A unit holds its voltage within limits on Q, but net.user_pf_options sets "
            "enforce_q_lims=False. Remove that option."
        )
    sgens = net["sgen"].reindex(columns=["q_mvar", "min_q_mvar", "max_q_mvar"]).astype(float)
    is_beyond = (sgens.q_mvar < sgens.min_q_mvar) | (sgens.q_mvar > sgens.max_q_mvar)
    if not chosen and (beyond := list(sgens.index[is_beyond & net["sgen"].in_service])):
        raise InputError(
            "A unit that holds its voltage needs enforce_q_lims, which would also change the Q of "
            f"sgen {listing(beyond)}. Bring that within its min_q_mvar and max_q_mvar."
        )
    import_module("pandapower").set_user_pf_options(net, enforce_q_lims=True)


def _add_controlled_sgen(net: Any, bus: int, dg: DG, control: Control, name: str) -> None:
    if dg.p_mw < 0:
        raise InputError(
            f"The DG at bus {dg.bus} draws power, which pandapower's DERController would set to "
            "0. Leave out its control."
        )
    if control.q_of_spare_rating and control.volt_watt:
        raise InputError(
            f"The Q of the DG at bus {dg.bus} follows the rating that volt-watt leaves, which no "
            "controller of pandapower can do. Give its curve in shares of the whole rating."
        )
    der = import_module("pandapower.control.controller.DERController")
    rating_mva = dg.rated_mva
    row = import_module("pandapower").create_sgen(
        net, bus, dg.p_mw, dg.q_mvar, sn_mva=rating_mva, name=name
    )
    settings: dict[str, Any] = {"damping_coef": _VOLT_WATT_DAMPING} if control.volt_watt else {}
    may_curtail = False
    if control.volt_var:
        spare = _spare_mvar(dg) / rating_mva
        curve = scaled(control.volt_var, spare if control.q_of_spare_rating else 1.0)
        settings["q_model"] = der.QModelQVCurve(der.QVCurve(*map(list, zip(*curve, strict=True))))
        settings |= {"saturate_sn_mva": rating_mva, "q_prio": not control.has_p_priority}
        most_share = max(abs(share) for _, share in curve)
        may_curtail = most_share > spare + _ROUNDING and not control.has_p_priority
    controller = der.DERController(net, [row], **settings)
    if may_curtail or control.volt_watt:
        # Without this, the controller takes a P that it has curtailed for all that is available.
        setattr(controller, AVAILABLE_P, net["sgen"].loc[[row], "p_mw"].copy())
    if control.volt_watt:
        controls = import_module("pandapower.control")
        p_curve = clipped(scaled(control.volt_watt, dg.full_mw), 0.0, dg.p_mw)
        characteristic = controls.Characteristic(net, *map(list, zip(*p_curve, strict=True)))
        controls.CharacteristicControl(
            net,
            *("controller", f"object.{AVAILABLE_P}", controller.index),
            *("res_bus", "vm_pu", bus),
            characteristic.index,
            tol=controller.max_p_error,
            order=-1,  # before the DERController, which then moves towards this P
        )
